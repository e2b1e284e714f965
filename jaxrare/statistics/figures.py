"""An estimate with its error and interval, in a unit that lets them lie beyond the range of a float."""

import math
import sys
from typing import NamedTuple

SMALLEST = sys.float_info.min


class Figures(NamedTuple):
    """Each number is to be multiplied by 2^`exponent`."""

    estimate: float
    std_error: float
    low: float
    high: float
    exponent: int = 0

    @classmethod
    def of_log(cls, log: float, relative_error: float) -> "Figures":
        exponent = round(log / math.log(2))
        value = math.exp(log - exponent * math.log(2))
        error = value * (relative_error + abs(log) * sys.float_info.epsilon)
        return cls(value, error, value - error, value + error, exponent)

    @property
    def relative_error(self) -> float:
        """The interval's half-width over the estimate."""
        if self.low == self.high:
            return 0.0
        usable = self.estimate != 0 and math.isfinite(self.estimate)
        return (self.high - self.low) / 2 / abs(self.estimate) if usable else math.inf

    @property
    def is_beyond_floats(self) -> bool:
        return 0 < abs(self.estimate) < math.inf and not SMALLEST <= abs(self.in_units(0).estimate) < math.inf

    def in_units(self, exponent: int) -> "Figures":
        """An end of the interval that is lost to rounding moves outwards."""
        estimate, std_error, low, high = (_shifted(each, self.exponent - exponent) for each in self[:4])
        if low == math.inf > self.low or low == 0 > self.low:
            low = math.nextafter(low, -math.inf)
        if high == -math.inf < self.high or high == 0 < self.high:
            high = math.nextafter(high, math.inf)
        return Figures(estimate, std_error, low, high, exponent)

    def within(self, least: float, most: float) -> "Figures":
        """With the interval cut to these plain numbers, though never past the estimate."""
        bounds = Figures(0.0, 0.0, least, most).in_units(self.exponent)
        low = min(max(self.low, bounds.low), self.estimate)
        return self._replace(low=low, high=max(min(self.high, bounds.high), self.estimate))

    def widened(self, relative_error: float) -> "Figures":
        """With a numerical error as well."""
        margin = relative_error * abs(self.estimate)
        return self._replace(
            std_error=math.hypot(self.std_error, margin), low=self.low - margin, high=self.high + margin
        )

    def times(self, factor: float) -> "Figures":
        """For a `factor` of 0 or more."""
        fraction, exponent = math.frexp(factor)
        estimate, std_error, low, high = (each * fraction for each in self[:4])
        return Figures(estimate, std_error, low, high, self.exponent + exponent)

    def log_of(self, number: float) -> float:
        """The natural logarithm of the size of a number in this unit."""
        return math.log(abs(number)) + self.exponent * math.log(2) if number else -math.inf


def _shifted(number: float, exponent: int) -> float:
    try:
        return math.ldexp(number, exponent)
    except OverflowError:
        return math.copysign(math.inf, number)
