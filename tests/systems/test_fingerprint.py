"""Each model is built twice alike, and once with each edit."""

import copy

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrare as jr
from jaxrare.systems.fingerprint import fingerprint


def built(rate=1e-3, units=3, policy="class", join=jr.series, slope=0.5):
    first = jr.Component("a", units=units, failure=rate, repair=1.0)
    second = jr.Component("b", failure=lambda failed: 1e-4 * (1 + slope * failed["a"]), repair=2.0)
    return jr.system(join(first, second), repair=policy)


def built_net(shape=2.0, cost=None):
    net = jr.system(jr.Component("a", units=2, failure=jr.Weibull(shape, 100.0)))
    if cost:
        net.reward("cost", cost)
    return net


def maintained(**changes):
    def of(*names, **defaults):
        return {name: changes.get(name, defaults.get(name)) for name in (*names, *defaults)}

    test = jr.ProofTest(**of("offset", interval=10, coverage=0.9))
    visit = jr.Inspection(changes.get("visits", 7), offset=changes.get("first"), **of(renews_all=False))
    crew, cause = jr.Repairer(**of(serves="random", preempts=True)), jr.CommonCause(**of(beta=0.1))
    shared = {"failure": 1e-3, "test": test, "common_cause": cause, "repairer": crew}
    first = jr.Component("a", inspection=visit, **shared, **of(wear=0.1, replace_at=50))
    second = jr.Component("b", inspection=copy.copy(visit) if changes.get("apart") else visit, **shared)
    switch = jr.Component("c", failure=1e-4, units=2, **of(common_cause=0.2))
    pair = jr.standby(
        first, second, switch=changes.get("switch", switch), **of(dormancy=0.1, fails_to_start=0)
    )
    return jr.system(jr.series(pair, switch))


def chain(rate=1e-9, height=500, stride=1, deep_rate=0.3):
    def rates(state):
        return jnp.where(state < 400, rate, deep_rate), jnp.where(state > 0, 1.0, 0.0)

    return jr.MarkovChain(
        [0], rates, lambda x, event: x + jnp.where(event == 0, stride, -1), lambda x: x[0] >= height
    )


def net(rate=0.1, tokens=2, place="up", chance=0.5):
    made = jr.ActivityNetwork({"up": tokens, "off": 0}, down=lambda m: m[place] == 0)
    cases = [jr.Case(chance, gives="off"), jr.Case(1 - chance)]
    made.timed("fail", lambda m: jr.Exponential(rate * m["up"]), takes="up", cases=cases)
    return made


def process(chance=1e-9, start=1, top=900):
    def step(jobs, key):
        return jobs + jnp.where(jax.random.uniform(key) < chance, 1, -1)

    return jr.Process(lambda key: start, step, lambda jobs: jobs >= top, stop=lambda jobs: jobs == 0)


def tree(kind="and", shared="a", q=0.1):
    return jr.StaticStructure.from_gates(
        jr.Gate("or", jr.Gate(kind, "a", "b"), jr.Gate("and", shared, "c")), q
    )


def graph(end=2, terminal=1):
    return jr.StaticStructure.from_graph([(0, 1), (1, 2), (0, end)], 0.1, [0, terminal])


def demand(repair=2.0, level=1.0, join=jnp.logical_or):
    elements = [jr.Element(jr.Exponential(0.1), jr.Exponential(repair))] * 2
    return jr.DemandSystem(elements, lambda working: 2.0 * join(*working), level)


EDITS = {
    built: {"rate": 1.000001e-3, "units": 4, "policy": "shared", "join": jr.parallel, "slope": 0.6},
    built_net: {"shape": 3.0, "cost": 5.0},
    maintained: {"interval": 11, "offset": 2, "coverage": 0.8, "beta": 0.2, "common_cause": 0.3}
    | {
        "visits": jr.Erlang(2, 1),
        "first": 1,
        "renews_all": True,
        "apart": True,
        "wear": 0.2,
        "replace_at": 60,
    }
    | {"serves": "first-come", "preempts": False, "switch": None, "dormancy": 0, "fails_to_start": 0.1},
    chain: {"rate": 2e-9, "height": 501, "stride": 2, "deep_rate": 0.4},
    net: {"rate": 0.2, "tokens": 3, "place": "off", "chance": 0.4},
    process: {"chance": 2e-9, "start": 2, "top": 901},
    tree: {"kind": "or", "shared": "d", "q": 0.11},
    graph: {"end": 1, "terminal": 2},
    demand: {"repair": 3.0, "level": 1.5, "join": jnp.logical_and},
}


def alike(first, second):
    measure = jr.Unreliability()
    return fingerprint(first, measure).matches(fingerprint(second, measure))


@pytest.mark.parametrize("build", EDITS, ids=lambda build: build.__name__)
def test_every_edit_shows(build, float64):
    original = fingerprint(build(), jr.Unreliability())
    changes = {"nothing": {}} | {name: {name: value} for name, value in EDITS[build].items()}
    found = {name: fingerprint(build(**change), jr.Unreliability()) for name, change in changes.items()}
    assert [name for name, each in found.items() if each.matches(original)] == ["nothing"]


def test_last_digits_and_guides_do_not_count(float64):
    assert alike(built(), built(rate=np.nextafter(1e-3, 1)))
    guided = process()
    guided.score = lambda jobs: jobs
    assert alike(process(), guided)


def test_a_file_counts_by_its_text_and_that_of_what_it_includes(tmp_path):
    def loaded(chance, encoding="utf-8", newline="\n"):
        event = f'<opsa-mef>\n<model-data><define-basic-event name="a"><float value="{chance}"/>'
        (tmp_path / "data.xml").write_text(
            f"{event}</define-basic-event></model-data></opsa-mef>", encoding, newline=newline
        )
        return jr.load(tmp_path / "top.xml")

    (tmp_path / "top.xml").write_text(
        '<opsa-mef xmlns:xi="http://www.w3.org/2001/XInclude"><define-fault-tree name="t">'
        '<define-gate name="top"><basic-event name="a"/></define-gate></define-fault-tree>'
        '<xi:include href="data.xml" xpointer="xpointer(/opsa-mef/*)"/></opsa-mef>'
    )
    assert alike(loaded(0.1), loaded(0.1, "utf-16", "\r\n"))
    assert not alike(loaded(0.1), loaded(0.2))
