"""Tells an edited model from an unchanged one, in any release.

Checkpoints store fingerprints, so what goes into one must never change. Only the user's own input does: a
file's text, the data given to a builder, and the behaviour of hand-written functions. What merely guides a
sampler (a score, a distance, a governor) does not change the answer, and is left out.
"""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxrare.measures import Measure, Unreliability
from jaxrare.systems.model import FileSource, Model

# For each number. It allows for last digits, which differ between machines and compilers.
_TOLERANCE = 1e-11
# For a measure that reads a static structure's probabilities all through the mission.
_PROBED_TIMES = 64


class Fingerprint(NamedTuple):
    """`digest` covers texts, shapes and signs. `checksum` is a weighted sum of the logs of `size` numbers."""

    digest: str
    checksum: float
    size: int

    def matches(self, other: "Fingerprint") -> bool:
        return self.digest == other.digest and abs(self.checksum - other.checksum) <= _TOLERANCE * self.size


def fingerprint(model: Model, measure: Measure) -> Fingerprint:
    """Needs float64 mode. Only a model with functions or distributions of the user's imports JAX."""
    digest, sizes = hashlib.sha256(), [np.empty(0)]
    for leaf in _leaves(_input(model, measure)):
        if isinstance(leaf, str):
            digest.update(json.dumps(leaf).encode())
            continue
        classes = np.select([np.isnan(leaf), np.isinf(leaf)], [3, 2 * np.sign(leaf)], np.sign(leaf))
        digest.update(str(leaf.shape).encode() + classes.astype(np.int8).tobytes())
        sizes.append(np.abs(leaf[np.abs(classes) == 1]))
    logs = np.log(np.concatenate(sizes))
    weights = 1 + np.random.RandomState(0).random_sample(len(logs))
    return Fingerprint(digest.hexdigest(), math.fsum(weights * logs), len(logs))


def _leaves(value: Any) -> Iterator[str | np.ndarray]:
    if value is None or isinstance(value, str):
        yield str(value)
    elif isinstance(value, Mapping):
        yield from _leaves(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}"
        for each in value:
            yield from _leaves(each)
    elif np.asarray(value).dtype.kind in "biuf":
        yield np.asarray(value, float)
    else:
        yield str(value)


def _input(model: Any, measure: Measure) -> Any:
    if isinstance(model.source, FileSource):
        return model.source.digests, model.source.parameters, model.property_text
    if model.kind == "static":
        return _static(model, measure)
    if model.source is not None:
        return _built(model.source)
    return {"chain": _chain, "network": _network, "process": _process, "demand": _demand}[model.kind](model)


class _Functions(list[Any]):
    """Collects the user's functions, to be probed together."""

    def noted(self, value: Any) -> Any:
        if callable(value):
            self.append(value)
            return "function"
        if value is None or np.isscalar(value):
            return value
        return _probing().observed(value)


def _probing() -> Any:
    from jaxrare.systems import probing

    return probing


def _built(source: Any) -> Any:
    """A builder's design, or those of the parts that were joined, by label."""
    return (
        {label: _built(each) for label, each in source.items()}
        if isinstance(source, Mapping)
        else _components(source)
    )


def _components(design: Any) -> Any:
    functions, crews = _Functions(), list(dict.fromkeys(design.repairers))
    shared = [one for each in design.components for one in (each.inspection, each.common_cause)]

    def block(part: Any) -> Any:
        if not hasattr(part, "parts"):
            return part.name
        reserve = (
            (part.dormancy, part.switch and block(part.switch), part.fails_to_start)
            if hasattr(part, "switch")
            else ()
        )
        return part.needed, [*map(block, part.parts)], *reserve

    classes = [
        (
            (each.name, each.units, each.needed, functions.noted(each.failure)),
            [(mode.probability, functions.noted(mode.repair)) for mode in each.all_modes],
            (each.spread, each.priority, crews.index(repairer), repairer.crews),
            *([repairer.order, repairer.preempts] if repairer.order != "together" else []),
            *([_maintenance(each, shared, functions)] if each.is_maintained else []),
        )
        for each, repairer in zip(design.components, design.repairers, strict=True)
    ]
    rule = design.rule
    up = functions.noted(rule) if callable(rule) else block(rule)
    rewards = {name: functions.noted(rate) for name, rate in sorted(design.rewards.items())}
    units = {each.name: each.units for each in design.components}
    return classes, up, rewards, _probing().on_counts(functions, units) if functions else None


def _maintenance(component: Any, shared: list[Any], functions: _Functions) -> Any:
    """An inspection or a common cause is known by its first place among those that components may have `shared`."""
    visit, cause = component.inspection, component.common_cause
    return (
        [
            [(each.interval, each.offset, each.coverage) for each in mode.tests]
            for mode in component.all_modes
        ],
        (functions.noted(component.wear), component.replace_at),
        visit and (shared.index(visit), functions.noted(visit.interval), visit.offset, visit.renews_all),
        (shared.index(cause), cause.beta) if hasattr(cause, "beta") else cause,
    )


def _static(model: Any, measure: Measure) -> Any:
    """Components are numbered as they are met, since a name may be any object."""
    chances = model.probabilities(measure.time)
    if not isinstance(measure, Unreliability):
        shares = np.random.RandomState(0).random_sample(_PROBED_TIMES).tolist()
        earlier = [model.probabilities(share * (measure.time or 0.0)) for share in shares]
        chances = np.column_stack([chances, *earlier])
    if model.source is None or isinstance(model.source, tuple):
        return model.source, chances
    by_name = dict(zip(model.components, chances, strict=True))
    numbers, met, rows = {model.source: 0}, [model.source], []
    for each in met:
        if not isinstance(each, type(model.source)):
            rows.append(by_name.get(each))
            continue
        for child in each.inputs:
            if not isinstance(child, bool) and child not in numbers:
                numbers[child] = len(met)
                met.append(child)
        inputs = [str(child if isinstance(child, bool) else numbers[child]) for child in each.inputs]
        rows.append(f"{each.kind} {each.least} {each.most}: {' '.join(inputs)}")
    return rows


def _chain(chain: Any) -> Any:
    return tuple(chain.starts), sorted(chain.rewards), _probing().along_chain(chain)


def _network(net: Any) -> Any:
    functions = _Functions()
    noted = functions.noted
    activities = [
        (
            (each.name, each.takes, each.priority),
            [
                noted(part)
                for part in (each.when, each.effect, each.time, each.speed, each.reactivate, each.weight)
            ],
            [(noted(case.probability), case.gives, noted(case.effect)) for case in each.cases],
        )
        for each in net.activities
    ]
    rewards = [
        (each.name, noted(each.rate), {name: noted(amount) for name, amount in each.impulses.items()})
        for each in net.rewards
    ]
    down = noted(net.down)
    return net.places, activities, rewards, down, _probing().on_markings(functions, net.places)


def _process(process: Any) -> Any:
    return _probing().along_process(process)


def _demand(system: Any) -> Any:
    probing, demand = _probing(), system.demand
    elements = [
        (probing.observed(each.lifetime), probing.observed(each.repair), each.repairable)
        for each in system.elements
    ]
    steps = probing.on_keys(demand.of_path) if demand.drawn else (demand.levels[0], demand.times[0])
    performance = system.given_performance
    if callable(performance):
        performance = probing.on_working(performance, len(elements))
    # These go in only where they are used, which keeps the fingerprints of systems without them.
    more = {
        "start": system.start != "new" and system.start,
        "owners": system.has_deratings and system.owners.tolist(),
        "storage": system.storage and vars(system.storage),
    }
    used = [(name, value) for name, value in more.items() if value]
    return elements, performance, steps, demand.end, demand.periodic, *used
