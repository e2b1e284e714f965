"""One system from every source of a model: two like units in parallel, each with its own repairer."""

import numpy as np
from open_psa_text import element, events, refer, tree

import jaxrare as jr
from jaxrare.deferred import jax, jnp

FAILURE, REPAIR, TIME = 0.4, 1.0, 2.0
# A static structure's units are failed with this chance.
Q = 0.2
GENERATOR = np.array(
    [[-2 * FAILURE, 2 * FAILURE, 0], [REPAIR, -REPAIR - FAILURE, FAILURE], [0, 2 * REPAIR, -2 * REPAIR]]
)
GLM = element("GLM", 0, FAILURE, REPAIR, "<system-mission-time/>")

FILES = {
    "pair.dft": f"toplevel T; T and A B; A lambda={FAILURE} repair={REPAIR}; B lambda={FAILURE} repair={REPAIR};",
    "pair.sm": f"""ctmc
        module pair
            x : [0..2];
            [] x<2 -> (2-x)*{FAILURE} : (x'=x+1);
            [] x>0 -> x*{REPAIR} : (x'=x-1);
        endmodule
        label "down" = x=2;
        rewards "downtime" x=2 : 1; endrewards""",
    "pair.xml": element("opsa-mef", tree(element("and", refer("a", "b")), events(a=Q, b=Q))),
    "repaired.xml": element("opsa-mef", tree(element("and", refer("a", "b")), events(a=GLM, b=GLM))),
    "pair.csv": f"source,target,q\nx,y,{Q}\nx,y,{Q}\n",
}
ARGUMENTS = {"pair.sm": {"property": 'T=? [ F "down" ]'}, "pair.csv": {"terminals": "all"}}


def built(failure=FAILURE):
    return jr.system(jr.Component("unit", units=2, failure=failure, repair=REPAIR), repair="unit")


def built_net():
    return built(jr.Weibull(1, 1 / FAILURE))


def hand_chain():
    return jr.MarkovChain(
        np.zeros(1, int),
        lambda state: ((2 - state) * FAILURE, state * REPAIR),
        lambda state, event: state + jnp.where(event == 0, 1, -1),
        down=lambda state: state[0] == 2,
        rewards={"downtime": lambda state: state[0] == 2},
        distance=lambda state: 2 - state[0],
        slack=lambda state: 1 - state,
    )


def hand_net():
    net = jr.ActivityNetwork({"up": 2, "out": 0}, down=lambda m: m["up"] == 0, score=lambda m: m["out"])
    net.timed(
        "fail", jr.Exponential(FAILURE), takes="up", gives="out", role="failure", speed=lambda m: m["up"]
    )
    net.timed(
        "mend", jr.Exponential(REPAIR), takes="out", gives="up", role="repair", speed=lambda m: m["out"]
    )
    net.reward("downtime", lambda m: m["up"] == 0)
    return net


def hand_process():
    def step(state, key):
        (failed, now), (wait, choice) = state, jax.random.uniform(key, (2,))
        failing, total = (2 - failed) * FAILURE, (2 - failed) * FAILURE + failed * REPAIR
        return failed + jnp.where(choice * total < failing, 1, -1), now - jnp.log1p(-wait) / total

    return jr.Process(
        lambda key: (0, 0.0),
        step,
        lambda state: state[0] == 2,
        time=lambda state: state[1],
        score=lambda state: state[0],
    )


def hand_demand():
    return jr.DemandSystem([jr.Element(jr.Exponential(FAILURE), jr.Exponential(REPAIR))] * 2, [1, 1], 1)


def hand_structure():
    return jr.StaticStructure.from_cuts([["a", "b"]], Q)


WRITTEN = {
    each.__name__: each
    for each in (built, built_net, hand_chain, hand_net, hand_process, hand_demand, hand_structure)
}
SOURCES = [*WRITTEN, *FILES]


def inspected():
    """The inspection finds nothing to do, as the repairs do not wait for it."""
    unit = jr.Component("unit", units=2, failure=FAILURE, repair=REPAIR, inspection=jr.Inspection(0.7))
    return jr.system(unit, repair="unit")


MAINTAINED = ["inspected"]
WRITTEN["inspected"] = inspected


def model_from(source, folder):
    if source in WRITTEN:
        return WRITTEN[source]()
    (folder / source).write_text(FILES[source])
    return jr.load(folder / source, **ARGUMENTS.get(source, {}))
