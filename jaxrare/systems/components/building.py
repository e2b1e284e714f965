"""Builds a model from classes of components."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jaxrare.errors import ModelError, unknown_name
from jaxrare.systems.components.as_chain import SystemChain
from jaxrare.systems.components.designs import Design, description_of
from jaxrare.systems.components.parts import Block, Component, Repairer, series
from jaxrare.systems.description import CountFunction, Description
from jaxrare.systems.model import Model

POLICIES = ("class", "unit", "shared", "priority")


def system(
    parts: Block | Component | Sequence[Component],
    *,
    up: CountFunction | None = None,
    repair: str = "class",
    rewards: Mapping[str, CountFunction] | None = None,
    name: str = "system",
) -> Any:
    """A Markov chain of the components, or an activity network if they do not make one.

    Args:
        parts: Components joined by `series`, `parallel` and `k_of_n`; or a list of them, with `up`.
        up: Any structure function: it takes each class's working units by name, and tells if the system is up.
        repair: A repairer for each "class" or each "unit", or one for all, whose effort is "shared" equally
            among the failed units or among those of the highest "priority".
        rewards: Reward rates by name, each a function of the failed units by class name. The reward
            "downtime" is always there.
    """
    rule, components = _rule_and_components(parts, up)
    _check_names(components)
    design = Design(components, rule, _repairers(components, repair), rewards or {})
    return model_of(description_of(design), name).described(source=design)


def model_of(description: Description, name: str) -> Model:
    if description.is_markov:
        return SystemChain(description, name)
    from jaxrare.systems.components.as_network import system_network

    return system_network(description, name)


def _rule_and_components(parts: Any, up: CountFunction | None) -> tuple[Any, tuple[Component, ...]]:
    if isinstance(parts, Block) and up is not None:
        raise ModelError("Give either blocks or an `up` function with a list of components, not both.")
    if isinstance(parts, list | tuple) and up is None:
        raise ModelError(
            "A list of components needs an `up` function. Or join them by series, parallel or k_of_n."
        )
    block = (
        parts
        if isinstance(parts, Block)
        else series(*(parts if isinstance(parts, list | tuple) else [parts]))
    )
    return up or block, block.components()


def _check_names(components: Sequence[Component]) -> None:
    names = Counter(each.name for each in components)
    if len(names) < len(components):
        raise ModelError(f"Two components are named {names.most_common(1)[0][0]!r}. Give each its own name.")
    for component in components:
        for victim in (victim for victims, _ in component.spread for victim in victims):
            if victim not in names:
                raise ModelError(
                    f"{component.name!r} cannot propagate. {unknown_name('component', victim, names)}"
                )


def _repairers(components: Sequence[Component], policy: str) -> tuple[Repairer, ...]:
    if policy not in POLICIES:
        raise ModelError(unknown_name("repair policy", policy, POLICIES))
    for each in components:
        if each.priority and each.repairer is None and policy != "priority":
            raise ModelError(
                f"{each.name!r} has a priority, which {policy!r} repair ignores. Use repair='priority'."
            )
    if policy in ("shared", "priority"):
        common = Repairer()
        return tuple(each.repairer or common for each in components)
    return tuple(each.repairer or Repairer(each.units if policy == "unit" else 1) for each in components)
