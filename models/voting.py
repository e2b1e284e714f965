"""The fault-tolerant computer of Kioussis and Miller: four processors, of which three vote."""

import math
from numbers import Real
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxrare as jr

PROCESSORS = 4
FAULT_RATE = 1 / 360_000
CYCLE = 10.0
VOTE = 7.0

_NUMBERS = np.arange(PROCESSORS)


class Computer(NamedTuple):
    """`faulty` marks undetected faults. The unit `second` has the second fault, at `second_time`."""

    time: Array
    present: Array
    faulty: Array
    crashed: Array
    second_time: Array  # Infinite once that fault has come.
    second: Array


@jr.model()
def voting(error: float = 0.002, diagnosis: float = 0.002, mission: float = 3600) -> jr.Process:
    """A voting computer with latent faults, over a mission of one hour.

    Each 10 s cycle has 7 s of work, a vote, and 3 s of diagnosis; the rotating spare is diagnosed throughout.
    `error` is the probability that the faulty voters err at a vote, and `diagnosis` the rate of detection per
    second of diagnosis. Failure takes two faults, so paths are drawn given two within `mission` seconds.
    """
    for name, value, highest, rule in (
        ("error", error, 1, "a probability from 0 to 1"),
        ("diagnosis", diagnosis, 1e3, "a rate from 0 to 1000 per second"),
    ):
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= highest:
            raise jr.InputError(f"{name} must be {rule}, not {value!r}.")
    if isinstance(mission, bool) or not isinstance(mission, Real) or not 0 < float(mission) < math.inf:
        raise jr.InputError(f"mission must be a number of seconds above zero, not {mission!r}.")
    faults = jr.lifetimes_given_failures([jr.Exponential(FAULT_RATE)] * PROCESSORS, at_least=2, time=mission)
    error_hazard = abs(math.log1p(-error)) if error < 1 else math.inf

    def start(key: Array) -> Computer:
        """Nothing happens before the first fault, so paths begin there."""
        lifetimes = faults.draw(key)
        first = lifetimes.argmin() == _NUMBERS
        later = jnp.where(first, jnp.inf, lifetimes)
        present = jnp.ones(PROCESSORS, bool)
        return Computer(lifetimes.min(), present, first, jnp.array(False), later.min(), later.argmin())

    def step(now: Computer, key: Array) -> Computer:
        """Go to the next fault, erring vote or probe. A probe detects its fault only during diagnosis."""
        waiting, voting, choosing = 1 - jax.random.uniform(key, (3,))
        # Faults after the second are drawn as they come, so that branches do not share them.
        fault_rate = jnp.where(now.second_time < jnp.inf, 0.0, FAULT_RATE)
        rates = jnp.cumsum(jnp.where(now.faulty, diagnosis, now.present * fault_rate))
        drawn_time = now.time + jnp.where(rates[-1] > 0, -jnp.log(waiting) / rates[-1], jnp.inf)
        drawn = (rates < choosing * rates[-1]).sum() == _NUMBERS
        cycles = jnp.floor((now.time - VOTE) / CYCLE) + 1 + jnp.floor(-jnp.log(voting) / error_hazard)
        vote_time = jnp.where(now.faulty.any() & (error > 0), cycles * CYCLE + VOTE, jnp.inf)

        sooner = jnp.minimum(drawn_time, vote_time)
        time, is_second = jnp.minimum(sooner, now.second_time), now.second_time <= sooner
        is_vote = ~is_second & (vote_time <= drawn_time)
        drawn &= ~is_second & ~is_vote
        left, cycle = now.present.sum(), jnp.floor(time / CYCLE)
        spare = (left == PROCESSORS) & (cycle - PROCESSORS * jnp.floor(cycle / PROCESSORS) == _NUMBERS)
        erring = is_vote & now.faulty & ~spare
        detected = drawn & now.faulty & (spare | (time - cycle * CYCLE >= VOTE))
        crashed = (erring.sum() >= 2) | (erring.any() & (left <= 2)) | (detected.any() & (left == 1))
        present = now.present & ~erring & ~detected
        faulty = present & (now.faulty | drawn | (is_second & (now.second == _NUMBERS)))
        return Computer(
            time, present, faulty, crashed, jnp.where(is_second, jnp.inf, now.second_time), now.second
        )

    return jr.Process(
        start,
        step,
        down=lambda now: now.crashed,
        time=lambda now: now.time,
        weight=faults.probability,
        sets=[jr.Split(lambda now: now.faulty.sum() >= 2)],
        horizon=mission,
    )
