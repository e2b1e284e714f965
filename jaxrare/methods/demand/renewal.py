"""Draws an element's next life and repair so that it is likelier to be out during a given stretch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import entry, stored
from jaxrare.engine.randomness import Draws
from jaxrare.methods.demand.fleet import Fleet
from jaxrare.systems.distributions import Distribution

# The kinds of outage that touch a stretch: (repairable, begun inside it).
OUTAGES = ((True, False), (True, True), (False, False), (False, True))
# The last fate is a failure that is repaired before the stretch, and so leaves another chance of an outage.
_REPAIRABLE = (*(repairable for repairable, _ in OUTAGES), True)
# A higher cap lets more repairs be drawn long, and makes a short one heavier.
_MOST_LENGTHENED = 0.9


class Target(NamedTuple):
    """A stretch that `begins` and `ends` this long from now, and the element's mean repair time.

    Each fate is 1 + its bias times as likely, against lasting through the stretch, as in the model. The
    fates are the `OUTAGES`, then a failure repaired in good time. `age` is None for an element that is always new.

    Outages are to have `lasted` so long by the stretch. A repair that long has the cumulative hazard `least_effort`.
    """

    begins: Array
    ends: Array
    repair_time: Array
    biases: Sequence[Array]
    age: Array | None = None
    lasted: Any = 0.0
    least_effort: Any = 0.0


def renewal(fleet: Fleet, element: Array, target: Target, draws: Draws) -> tuple[Array, Array, Array, Array]:
    """The life, the repair time (infinite for none), the log likelihood ratio and the outage's bit."""

    def cumulative_hazard_at(span: Array) -> Array:
        def over_span(life: Distribution) -> Array:
            ahead = jnp.maximum(span, 0.0)
            return -life.log_survival(ahead) if target.age is None else life.exposure(target.age, ahead)

        return stored(fleet.lifetimes.of(element, over_span))

    def fates(repair: Array) -> tuple[list[tuple[Any, Any]], list[Array], list[Array]]:
        lead = cumulative_hazard_at(target.begins - jnp.maximum(repair, target.lasted))
        ranges: list[Any] = [(lead, start), (start, end), (0.0, start), (start, end), (0.0, lead)]
        widths = stored([jnp.where(high > low, -jnp.expm1(low - high), 0.0) for low, high in ranges])
        masses = [
            bias * (repairable if mends else 1 - repairable) * jnp.exp(-low) * width
            for bias, mends, (low, _), width in zip(target.biases, _REPAIRABLE, ranges, widths, strict=True)
        ]
        return ranges, widths, stored(masses)

    repairable = entry(fleet.repairable, element)
    start, end = (cumulative_hazard_at(each - target.lasted) for each in (target.begins, target.ends))
    # A long repair is likelier to reach the stretch, so as often as one should, the repair is drawn longer.
    typical = fates(target.lasted + target.repair_time)[2]
    reaching = typical[0] + jnp.where(target.least_effort > 0, typical[1], 0.0)
    lengthened = jnp.minimum(reaching / (1 + sum(typical)), _MOST_LENGTHENED)
    is_long = draws.uniform() < lengthened
    effort = -jnp.log(draws.uniform() * jnp.where(is_long, draws.uniform(), 1.0))
    effort = stored(effort + jnp.where(is_long, target.least_effort, 0.0))
    repair = stored(fleet.repairs.of(element, lambda distribution: distribution.time_at(effort)))

    ranges, widths, masses = fates(repair)
    rest = draws.uniform() * (1 + sum(masses))
    forced, mended, least, reach = jnp.int8(0), draws.uniform() < repairable, jnp.zeros(()), jnp.ones(())
    for fate, mends in enumerate(_REPAIRABLE):
        taken = (rest >= 0) & (rest < masses[fate])
        forced, mended = jnp.where(taken, 1 << fate, forced), jnp.where(taken, mends, mended)
        least, reach = jnp.where(taken, ranges[fate][0], least), jnp.where(taken, widths[fate], reach)
        rest -= masses[fate]
    used, forced, mended = stored((least - jnp.log1p(-draws.uniform() * reach), forced, mended))

    met, density = forced, jnp.ones(())
    for fate, (mends, (low, high)) in enumerate(zip(_REPAIRABLE, ranges, strict=True)):
        met = jnp.where((forced == 0) & (mended == mends) & (low < used) & (used <= high), 1 << fate, met)
    for fate, bias in enumerate(target.biases):
        density += jnp.where(met == 1 << fate, bias, 0.0)
    longer = jnp.maximum(effort - target.least_effort, 0.0) * jnp.exp(target.least_effort)
    log_ratio = jnp.log((1 + sum(masses)) / (density * (1 + lengthened * (longer - 1))))
    life = fleet.lifetimes.of(
        element, lambda life: life.time_at(used) if target.age is None else life.remaining(target.age, used)
    )
    return stored((life, jnp.where(mended, repair, jnp.inf), log_ratio, met & ((1 << len(OUTAGES)) - 1)))
