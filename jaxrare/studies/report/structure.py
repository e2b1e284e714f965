"""What a page shows of a model, for each kind of model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from jaxrare.studies import canvas
from jaxrare.studies.report import graphs
from jaxrare.studies.report.graphs import Edge, Picture, Vertex
from jaxrare.studies.report.listings import Listing, listing, listings_of, names_text, timing_text
from jaxrare.studies.report.trees import Drawing
from jaxrare.systems.commands.description import Event, GuardedCommands
from jaxrare.systems.demand import DemandSystem
from jaxrare.systems.description import Description
from jaxrare.systems.expressions.spelling import spelt
from jaxrare.systems.markov import MarkovChain
from jaxrare.systems.model import Model
from jaxrare.systems.network.activities import Activity
from jaxrare.systems.network.description import ActivityNetwork
from jaxrare.systems.static.graph import Graph
from jaxrare.systems.static.sequences import EventTrees
from jaxrare.systems.static.structure import StaticStructure
from jaxrare.tables import counted

_DRAWN_DEMANDS, _DRAWN_PERIODS = 5, 10
_LONGEST_GOAL = 600


class Structure(NamedTuple):
    """`summary` says what the model is, and `key` how to read its picture or chart."""

    summary: str
    listings: Sequence[Listing] = ()
    tree: Drawing | None = None
    picture: Picture | None = None
    chart: Figure | None = None
    key: str = ""
    goal: str = ""


def structure_of(model: Model, time: float | None, elasticities: Mapping[str, float]) -> Structure:
    if isinstance(model.description, Description):
        return _components(model, time, elasticities)
    if isinstance(model.description, GuardedCommands):
        return _commands(model.description)
    if isinstance(model, StaticStructure) and isinstance(model.logic, Graph):
        return _network(model, model.logic, time, elasticities)
    if isinstance(model, DemandSystem):
        return _demand(model, time)
    if isinstance(model, ActivityNetwork):
        return _net(model)
    if isinstance(model, EventTrees):
        initiators = counted(len({each.initiator for each in model.ends}), "initiating event")
        return Structure(
            f"Event trees with {initiators} and {counted(len(model.ends), 'sequence')}. The report of one sequence "
            "draws its fault tree: set sequence=NAME."
        )
    summary = f"This {model.kind_title} is given as Python functions, so it has no structure to draw."
    if not isinstance(model, MarkovChain):
        return Structure(summary)
    start = model.start
    summary += f" Its state holds {counted(start.size, 'number')}, and starts at [{names_text(start.flat)}]."
    return Structure(summary, [listing("Events", model.event_names or (), lambda name: {"event": name})])


def _components(model: Model, time: float | None, elasticities: Mapping[str, float]) -> Structure:
    tree: Description = model.description
    classes, units = len(tree.components), sum(each.units for each in tree.components.values())
    parts = (
        counted(units, "component")
        if units == classes
        else f"{units:,} units in {counted(classes, 'class', 'classes')}"
    )
    drawing = Drawing(tree, elasticities)
    summary = f"{parts}, under {counted(drawing.gates, 'gate')}."
    probabilities = {}
    if isinstance(model, StaticStructure):
        probabilities = dict(zip(model.components, model.probabilities(time).tolist(), strict=True))
        if any(map(callable, model.given_probabilities)):
            summary += f" The probabilities listed are those at time {time:g}."
    return Structure(summary, listings_of(tree, elasticities, probabilities), drawing)


def _network(
    model: StaticStructure, graph: Graph, time: float | None, elasticities: Mapping[str, float]
) -> Structure:
    terminals = set(graph.terminals)
    vertices = [Vertex(str(name), at in terminals) for at, name in enumerate(model.vertices)]
    weights = np.abs([elasticities.get(str(name), 0.0) for name in model.components])
    one_way = np.zeros(graph.size, bool) if graph.one_way is None else graph.one_way
    edges = [
        Edge(tail, head, bool(one_way[at]), weights[at] / (weights.max() or 1), str(model.components[at]))
        for at, (tail, head) in enumerate(graph.ends.tolist())
    ]
    first, *others = (vertices[at].name for at in graph.terminals)
    rule = (
        f"lead from {first} to {names_text(others)}"
        if one_way.any()
        else f"join {names_text([first, *others])}"
    )
    if len(terminals) == len(vertices) and not one_way.any():
        rule = "join all vertices"
    q = model.probabilities(time).tolist()
    order = np.argsort(-weights, kind="stable").tolist()
    return Structure(
        f"A network of {counted(len(vertices), 'vertex', 'vertices')} and {counted(len(edges), 'link')}. It is down "
        f"when the working links do not {rule}.",
        [listing("Links", order, lambda at: {"link": edges[at].name, "probability": q[at]})],
        picture=graphs.picture(vertices, edges),
        key="The terminals are filled." + " Thick links have the largest elasticities." * bool(weights.any()),
    )


def _commands(chain: GuardedCommands) -> Structure:
    terms, names = chain.terms, {each.term: each.name for each in chain.variables}
    numbers = {term: at for at, term in enumerate(names)}
    in_goal = set() if chain.goal is None else terms.variables_in(chain.goal)
    influences = set()
    for event in chain.events:
        read = names.keys() & terms.parts([event.guard, event.rate, *event.updates.values()])
        influences |= {(numbers[first], numbers[second]) for first in read for second in event.updates}
    edges = [
        Edge(first, second, directed=(second, first) not in influences)
        for first, second in sorted(influences)
        if first < second or (second, first) not in influences
    ]

    constants = [
        {"constant": node.name, "value": f"{terms.value(at):.10g}"}
        for at, node in enumerate(terms.nodes)
        if node.operator == "parameter"
    ]

    def variable(each: Any) -> dict[str, Any]:
        if terms.kind(each.term) == "bool":
            return {"variable": each.name, "range": "bool", "starts at": bool(each.start)}
        return {"variable": each.name, "range": f"{each.low} to {each.high}", "starts at": each.start}

    def command(event: Event) -> dict[str, Any]:
        updates = (f"{names[own]}'={spelt(terms, new, names)}" for own, new in event.updates.items())
        return {
            "action": event.action,
            "guard": spelt(terms, event.guard, names),
            "rate": spelt(terms, event.rate, names),
            "updates": names_text(updates),
        }

    return Structure(
        f"A Markov chain of {counted(len(names), 'variable')} and {counted(len(chain.events), 'command')}, once those "
        f"that share an action are joined.",
        [
            listing("Constants", constants),
            listing("Variables", chain.variables, variable),
            listing("Commands", chain.events, command),
        ],
        picture=graphs.picture([Vertex(name, term in in_goal) for term, name in names.items()], edges),
        key="An arrow leads from a variable to one whose changes depend on it, and a plain line goes both ways."
        + " The variables of the goal are filled." * bool(in_goal),
        goal="" if chain.goal is None else spelt(terms, chain.goal, names, _LONGEST_GOAL),
    )


def _net(net: ActivityNetwork) -> Structure:
    numbers = {name: at for at, name in enumerate(net.places)}
    vertices = [Vertex(name, bool(tokens)) for name, tokens in net.places.items()]
    edges: list[Edge] = []

    def given(activity: Activity) -> list[str]:
        return [*dict.fromkeys(name for case in activity.cases for name in case.gives)]

    for at, each in enumerate(net.activities, len(vertices)):
        vertices.append(Vertex(each.name, square=True))
        edges += [Edge(numbers[name], at, True) for name in each.takes]
        edges += [Edge(at, numbers[name], True) for name in given(each)]

    def activity(each: Activity) -> dict[str, Any]:
        has_gates = each.when or each.effect or any(case.effect for case in each.cases)
        return {
            "activity": each.name,
            "time": "at once" if each.time is None else timing_text(each.time),
            "takes": names_text(each.takes),
            "gives": names_text(given(each)),
            "gates": "in Python" if has_gates else "",
        }

    activities = counted(len(net.activities), "activity", "activities")
    return Structure(
        f"An activity network of {counted(len(numbers), 'place')} and {activities}.",
        [
            listing(
                "Places", [{"place": name, "tokens at the start": own} for name, own in net.places.items()]
            ),
            listing("Activities", net.activities, activity),
        ],
        picture=graphs.picture(vertices, edges),
        key="Circles are places, filled if they start with tokens, and squares are activities. Arrows are arcs; "
        "what a Python function reads or changes is not drawn.",
    )


def _demand(system: DemandSystem, time: float | None) -> Structure:
    units: dict[int, list[int]] = {}
    for at, owner in enumerate(system.owners.tolist()):
        units.setdefault(owner, []).append(at)

    def row(own: list[int]) -> tuple[tuple[str, Any], ...]:
        unit, *deratings = (system.elements[at] for at in own)
        capacities = system.given_performance[own].tolist() if system.additive else [None]
        lost = (
            f"{capacity:.4g}: {timing_text(each.lifetime)}, repair {timing_text(each.repair) or 'never'}"
            for capacity, each in zip(capacities[1:], deratings, strict=True)
        )
        return (
            ("capacity", sum(capacities) if system.additive else None),
            ("life", timing_text(unit.lifetime)),
            ("repair", timing_text(unit.repair)),
            ("share repairable", unit.repairable if 0 < unit.repairable < 1 else None),
            ("deratings", "; ".join(lost)),
        )

    alike: dict[Any, list[str]] = {}
    for owner, own in units.items():
        alike.setdefault(row(own), []).append(system.class_names[system.classes[owner]])
    classes = [
        {"name": names_text(dict.fromkeys(names), most=2), "units": len(names), **dict(cells)}
        for cells, names in alike.items()
    ]
    summary = f"{counted(len(units), 'unit')} that must meet a demand. "
    if system.additive:
        summary += f"Their capacities add up to {system.given_performance.sum():,.6g}."
    else:
        summary += "Their performance is a Python function."
    if store := system.storage:
        summary += f" Storage gives up to {store.power:g}, and holds {store.energy:g}."
    summary += " They start new." if system.start == "new" else " They start in equilibrium."
    key = "The demand is drawn anew for each path, and these are examples." * system.demand.drawn
    return Structure(summary, [listing("Units", classes)], chart=_demand_chart(system, time), key=key)


def _demand_chart(system: DemandSystem, time: float | None) -> Figure:
    demand, (figure, (axes,)) = system.demand, canvas.panels(1, None)
    end = time or (demand.end if np.isfinite(demand.end) else 1.1 * demand.times.max() or 1.0)
    periods = int(min(np.ceil(end / demand.end), _DRAWN_PERIODS)) if demand.periodic else 1
    shifts = demand.end * np.arange(periods) if demand.periodic else np.zeros(1)
    end = min(end, periods * demand.end)
    for at, (times, levels) in enumerate(zip(demand.times[:_DRAWN_DEMANDS], demand.levels, strict=False)):
        begins = (shifts[:, None] + times).ravel()
        steps = np.tile(levels, periods)[begins < end], np.append(begins[begins < end], end)
        axes.stairs(*steps, baseline=None, color=canvas.INK, linewidth=0.6, label=None if at else "demand")
    if system.additive:
        axes.axhline(
            system.given_performance.sum(), color=canvas.look(1)["color"], ls="--", label="all capacity"
        )
    axes.set(axisbelow=True, xlabel="time", xlim=(0, end), ylim=(min(0, demand.levels.min()), None))
    figure.legend(loc="outside upper right", ncols=2)
    return figure
