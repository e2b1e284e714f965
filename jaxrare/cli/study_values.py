"""The values of `--over` and `--time`: lists, ranges and limits."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrare.cli.arguments import assignments, value_of
from jaxrare.errors import InputError
from jaxrare.studies.sweeping import MOST_POINTS


def grid_of(texts: Sequence[str]) -> dict[str, list[Any]]:
    """For `sweep`: each name's values, from a list whose items may be ranges."""
    grid = {}
    for name, text in assignments("--over", texts).items():
        grid[name] = values_in(text)
        if not grid[name]:
            raise InputError(f"--over gives {name} no values. List some, as in {name}=0.5,0.7.")
    return grid


def values_in(text: str) -> list[Any]:
    items = [each.strip() for each in text.split(",") if each.strip()]
    return [value for item in items for value in (_range(item) if ":" in item else [value_of(item)])]


def limits_of(texts: Sequence[str] | None) -> dict[str, Any] | None:
    """For `tune`: each name, with its (low, high) if it has them."""
    if not texts:
        return None
    names = [name.strip() for text in texts if "=" not in text for name in text.split(",")]
    limited = assignments("--over", [text for text in texts if "=" in text])
    for name, text in limited.items():
        if text.count(":") != 1:
            raise InputError(f"To tune, --over takes {name} or {name}=LOW:HIGH, not {name}={text}.")
    return dict.fromkeys(names) | {
        name: tuple(map(value_of, text.split(":"))) for name, text in limited.items()
    }


def _range(text: str) -> list[int | float]:
    parts = [value_of(each.strip()) for each in text.split(":")]
    numbers, spacing = parts[:3], parts[3:]
    is_range = len(numbers) == 3 and all(type(each) in (int, float) and abs(each) < 1e300 for each in numbers)
    if not is_range or spacing not in ([], ["log"]):
        raise InputError(f"{text!r} is not a range. Write LOW:HIGH:COUNT, or LOW:HIGH:COUNT:log.")
    low, high, count = numbers
    if count % 1 or not 2 <= count <= MOST_POINTS:
        raise InputError(
            f"The range {text} must end in a count of values from 2 to {MOST_POINTS:,}, not a step."
        )
    if spacing and min(low, high) <= 0:
        raise InputError(f"The ends of the logarithmic range {text} must be above zero.")
    spaced = (np.geomspace if spacing else np.linspace)(float(low), float(high), math.floor(count))
    values = [float(f"{each:.12g}") for each in spaced]
    whole = isinstance(low, int) and isinstance(high, int) and not any(each % 1 for each in values)
    return [int(each) if whole else each for each in values]
