"""The ages of the units whose lives are not exponential, as arrays over those units."""

from typing import Any, NamedTuple

import numpy as np

from jaxrare.arrays import JUST_UNDER_ONE, entry, first_least, pick, stored, take, total, with_entry
from jaxrare.deferred import Array, jnp, lax
from jaxrare.systems.components.timings import Timings, quadrature, without_repeats
from jaxrare.systems.description import Description, UnitClass
from jaxrare.systems.distributions import Distribution, Erlang, Exponential

# A path's first steps give this many units each their first life. A start is evaluated on every step.
_BORN_AT_ONCE = 32
# A life in equilibrium is drawn from a table of this many quantiles, the last with a chance of exp(−_FURTHEST).
_QUANTILES, _FURTHEST = 256, 25.0
_NEW, _IN_PROGRESS, _MEAN_BEYOND = range(3)
_UNDRAWN = -1.0
_JUST_OVER = 1 + 1e-9


class Ages(NamedTuple):
    """Each unit's `age`, and the age at which it is `due` to fail: infinite while it is failed.

    `born` counts the units that have been given their first life. A later life that is `_UNDRAWN` is drawn in a step of
    its own. Where lives begin afresh as spares are claimed, `dormant` says which kind of life each unit is in.
    Where units start in equilibrium, `since` is how far they have aged since: by class, or in one entry for all.
    """

    age: Array
    due: Array
    born: Array
    dormant: Array | None
    since: Array | None


def life_distribution(unit: UnitClass) -> Distribution | None:
    """None if the life is exponential."""
    if isinstance(unit.life, Distribution):
        return unit.life
    if unit.phases > 1 and unit.life:
        return Erlang(unit.phases, unit.life)
    return Exponential(unit.life) if unit.dormant_life else None


class Lives:
    """Units start new if `just_repaired` is None. Otherwise only that share of each class does, which stands for the
    units that a long run would find under repair. The rest start at the ages that it would find them at.
    A share of 1 starts the whole class new.

    Such an age stays unknown to a sampler: until the unit is renewed, its `hazard` is the mean over all that it could
    have. Otherwise the weight of a cut set would be a product of several unlike hazards, and vary widely.
    """

    def __init__(self, description: Description, just_repaired: np.ndarray | None) -> None:
        classes = list(description.components.values())
        self.distributions = [life_distribution(each) for each in classes]
        self.is_ageing = np.array([each is not None for each in self.distributions])
        self.sizes = np.array([each.units for each in classes], np.int32) * self.is_ageing
        self.count = int(self.sizes.sum())
        self.opening_steps = -(-self.count // _BORN_AT_ONCE)
        self.class_of = np.repeat(np.arange(len(classes), dtype=np.int32), self.sizes)
        self._firsts = (np.cumsum(self.sizes) - self.sizes).astype(np.int32)
        self._restarts = np.array([each.dormant_life is not None for each in classes])
        in_reserve = [each.dormant_life for each in classes] if self._restarts.any() else []
        self._timings = Timings(self.distributions + in_reserve)
        self._limits = np.array([each.replaced_at for each in classes])
        # The table of lives is too coarse for those that a replacement cuts short, or that are soon begun afresh.
        self._is_drawn_later = np.zeros(len(classes), bool)
        if just_repaired is not None:
            self._is_drawn_later = self.is_ageing & ((just_repaired == 1) | (self._limits < np.inf))
        self.draws_later = bool(description.maintained) or bool(self._restarts.any())
        self._equilibrium = (
            (just_repaired, *self._tables()) if just_repaired is not None and self.count else None
        )
        self._paces = len(classes) if description.is_dynamic or description.maintained else 1

    def start(self) -> Ages:
        dormant = jnp.zeros(self.count, bool) if self._restarts.any() else None
        return Ages(
            jnp.zeros(self.count),
            jnp.full(self.count, jnp.inf),
            jnp.int32(0),
            dormant,
            None if self._equilibrium is None else jnp.zeros(self._paces),
        )

    def is_ready(self, ages: Ages) -> Array:
        """Whether every life has been drawn."""
        is_born = ages.born >= self.count
        return is_born & (ages.due >= 0).all() if self.draws_later else is_born

    def first_unit(self, own_class: Array) -> Array:
        """−1 if the class does not age."""
        return jnp.where(entry(self.is_ageing, own_class), entry(self._firsts, own_class), -1)

    def first_ages(self, ages: Ages) -> Array:
        """By class."""
        return take(ages.age, self._firsts.clip(max=self.count - 1)) * self.is_ageing

    def restarted(self, ages: Ages, is_active: Array) -> Ages:
        """With a fresh life for each unit that takes one on a change between dormant and active."""
        if ages.dormant is None:
            return ages
        dormant = take(~is_active & self._restarts, self.class_of)
        return _begun(ages, (dormant != ages.dormant) & (ages.due < jnp.inf))._replace(dormant=dormant)

    def cared_for(self, ages: Ages, renewed: Array, failed: Array) -> Ages:
        """After some classes of one unit were renewed, and others have failed."""
        ages = _begun(ages, take(renewed, self.class_of))
        return ages._replace(due=jnp.where(take(failed, self.class_of), jnp.inf, ages.due))

    def speeds(self, by_class: Any) -> Any:
        return 1.0 if by_class is None else take(by_class, self.class_of.tolist())

    def next_failure(self, ages: Ages, speeds: Any) -> tuple[Array, Array]:
        """How soon a life ends, and whose."""
        left = jnp.maximum(ages.due - ages.age, 0.0)
        return earliest(left if isinstance(speeds, float) else jnp.where(speeds > 0, left / speeds, jnp.inf))

    def any_unit(self, own_class: Array, uniform: Array) -> Array:
        """One of a class, whether it works or not."""
        return entry(self._firsts, own_class) + (uniform * entry(self.sizes, own_class)).astype(jnp.int32)

    def working_unit(self, ages: Ages, own_class: Array, uniform: Array) -> Array:
        candidates = stored(((self.class_of == own_class) & (ages.due < jnp.inf)).astype(jnp.int32))
        return pick(candidates, (uniform * JUST_UNDER_ONE * total(candidates)).astype(jnp.int32))

    def hazard(self, ages: Ages, unit: Array, wear: Array) -> Array:
        """Of a unit that has aged by a further `wear`; 0 if it has failed."""
        hazard = self._timings.hazard(self._life_of(ages, unit), entry(ages.age, unit) + wear)
        if self._equilibrium is not None:
            own_class = entry(self.class_of, unit)
            since = entry(ages.since, own_class)  # type: ignore[arg-type]
            is_unknown = (entry(ages.age, unit) > since * _JUST_OVER) & ~entry(
                self._is_drawn_later, own_class
            )
            hazard = jnp.where(
                is_unknown, self._mean_hazard(own_class, jnp.maximum(since + wear, 0.0)), hazard
            )
        return jnp.where(entry(ages.due, unit) < jnp.inf, jnp.where(jnp.isnan(hazard), jnp.inf, hazard), 0.0)

    def aged(self, ages: Ages, by_class: Any, span: Array) -> Ages:
        since = None if ages.since is None else ages.since + (1.0 if by_class is None else by_class) * span
        return ages._replace(age=ages.age + self.speeds(by_class) * span, since=since)

    def changed(self, ages: Ages, unit: Array, is_renewed: Array, draws: Any) -> Ages:
        """After a unit has failed or been renewed; the unit −1 is none. A path's first steps give the first lives."""
        age: Any = 0.0
        if self.draws_later:
            undrawn = jnp.where(ages.due < 0, lax.iota(jnp.int32, self.count), -1).max()
            is_renewed, unit = stored((is_renewed | (unit < 0), jnp.where(unit < 0, undrawn, unit)))
        if self._is_drawn_later.any():
            age = jnp.where(entry(ages.due, unit) < 0, entry(ages.age, unit), 0.0)
            life = age + self._timings.remaining(self._life_of(ages, unit), age, draws.exponential())
        else:
            life = self._timings.time_at(self._life_of(ages, unit), draws.exponential())
        unit, due = stored((unit, jnp.where(is_renewed, life, jnp.inf)))
        width = min(_BORN_AT_ONCE, self.count)
        first_ages, first_dues = stored(self._first_lives(ages.born + lax.iota(jnp.int32, width), draws))
        is_born = np.arange(self.count, dtype=np.int32) // width * width == ages.born

        def spread(values: Array) -> Array:
            return take(values, (np.arange(self.count) % width).tolist())

        age, due = with_entry(ages.age, unit, age), with_entry(ages.due, unit, due)
        age = age if first_ages is None else jnp.where(is_born, spread(first_ages), age)
        born = jnp.where(ages.born < self.count, ages.born + width, ages.born)
        return ages._replace(age=age, due=jnp.where(is_born, spread(first_dues), due), born=born)

    def _life_of(self, ages: Ages, unit: Array) -> Array:
        own_class = entry(self.class_of, unit)
        return own_class if ages.dormant is None else own_class + len(self.sizes) * entry(ages.dormant, unit)

    def _first_lives(self, units: Array, draws: Any) -> tuple[Array | None, Array]:
        classes = entry(self.class_of, units)
        if self._equilibrium is None:
            life = self._timings.time_at(classes, draws.exponential(units.shape))
            # A spare's first life is drawn once it is known to be dormant or active.
            return None, jnp.where(
                entry(self._restarts, classes), _UNDRAWN, life
            ) if self._restarts.any() else life
        share, uniform = entry(self._equilibrium[0], classes), draws.uniform(units.shape)
        life = self._looked_up(
            classes, jnp.where(uniform > share, _IN_PROGRESS, _NEW), draws.exponential(units.shape)
        )
        age = life * jnp.where(uniform > share, (uniform - share) / (1 - share), 0.0)
        return age, jnp.where(
            entry(self._is_drawn_later, classes), _UNDRAWN, life
        ) if self._is_drawn_later.any() else life

    def _mean_hazard(self, own_class: Array, since: Array) -> Array:
        """Of a unit that has lasted so long from a random moment: 1 over the mean life that is left at that age."""
        lives = self._looked_up(own_class, _MEAN_BEYOND, -self._timings.log_survival(own_class, since))
        return 1 / jnp.maximum(lives - since, 0.0)

    def _looked_up(self, classes: Array, which: Any, cumulative_hazard: Array) -> Array:
        _, rows, table = self._equilibrium  # type: ignore[misc]
        place = jnp.sqrt(jnp.sqrt(jnp.clip(cumulative_hazard / _FURTHEST, 0, JUST_UNDER_ONE))) * _QUANTILES
        cell = (3 * entry(rows, classes) + which) * (_QUANTILES + 1) + place.astype(jnp.int32)
        low, high = entry(table, cell), entry(table, cell + 1)
        return low + (high - low) * (place - jnp.floor(place))

    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles of each life; those of one that is in progress at a random moment, which favours the long ones;
        and the mean of the lives beyond each quantile.
        """
        distinct, rows = without_repeats([each or Exponential(1.0) for each in self.distributions])
        (weights, lives), kinds = quadrature(distinct), [*zip(rows, self._limits, strict=True)]
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
        wanted, table = _FURTHEST * (np.arange(_QUANTILES + 1) / _QUANTILES) ** 4, []
        for own in (lives[row].clip(max=limit) for row, limit in numbers):
            beyond, lived = (np.cumsum(each[::-1])[::-1] for each in (weights, own * weights))
            for tail, masses in ((beyond, weights), (lived, own * weights)):
                table.append(np.interp(wanted, -np.log((tail - masses / 2) / tail[0]), own))
            table.append(np.interp(wanted, -np.log(beyond / beyond[0]), lived / beyond))
        return np.array([numbers[kind] for kind in kinds], np.int32), np.concatenate(table)


def _begun(ages: Ages, which: Array) -> Ages:
    return ages._replace(age=jnp.where(which, 0.0, ages.age), due=jnp.where(which, _UNDRAWN, ages.due))


def earliest(times: Array) -> tuple[Array, Array]:
    """The least of some times, to its last bit, and its first position. None may be negative."""
    times = stored(times)
    return stored(times.min()), first_least(times)[1]
