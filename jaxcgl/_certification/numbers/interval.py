"""Real interval arithmetic."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .number import Number

# Each result is widened by this share of its size: 16 times the rounding of float64.
_OUTWARD = 2.0**-49


@dataclass(frozen=True)
class Interval(Number):
    """The numbers from `low` to `high`. NaN ends mean that nothing is known."""

    low: Any
    high: Any

    @staticmethod
    def around(middle: Any, radius: Any) -> "Interval":
        return _outward(middle - radius, middle + radius)

    @staticmethod
    def stack(intervals: Sequence["Interval"]) -> "Interval":
        """Along a new last axis."""
        low = np.stack([x.low for x in intervals], axis=-1)
        return Interval(low, np.stack([x.high for x in intervals], axis=-1))

    @property
    def magnitude(self) -> np.ndarray:
        return np.maximum(-self.low, self.high)

    @property
    def middle(self) -> np.ndarray:
        return (self.low + self.high) / 2

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(self.low[index], self.high[index])

    def __add__(self, other: Any) -> "Interval":
        if isinstance(other, Interval):
            return _outward(self.low + other.low, self.high + other.high)
        return _outward(self.low + other, self.high + other)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __mul__(self, other: Any) -> "Interval":
        ends = (other.low, other.high) if isinstance(other, Interval) else (other,)
        products = [a * b for a in (self.low, self.high) for b in ends]
        low, high = (functools.reduce(f, products) for f in (np.minimum, np.maximum))
        return _outward(low, high)

    def __matmul__(self, matrix: Any) -> "Interval":
        """The product with a matrix of numbers, or of intervals."""
        middle, radius = self._ball()
        if not isinstance(matrix, Interval):
            return Interval.around(middle @ matrix, radius @ abs(matrix))
        other, spread = matrix._ball()
        radius = radius @ (abs(other) + spread) + abs(middle) @ spread
        return Interval.around(middle @ other, radius)

    def square(self) -> "Interval":
        nearest = np.maximum(np.maximum(self.low, -self.high), 0.0)
        return _outward(nearest**2, self.magnitude**2)

    def reciprocal(self) -> "Interval":
        """Of a positive interval; any other gives NaN."""
        low, high = self._positive()
        return _outward(1 / high, 1 / low)

    def sqrt(self) -> "Interval":
        """Of a positive interval; any other gives NaN."""
        low, high = self._positive()
        return _outward(np.sqrt(low), np.sqrt(high))

    def widened(self, margin: Any) -> "Interval":
        return _outward(self.low - margin, self.high + margin)

    def toward_zero(self) -> "Interval":
        """This interval times [0, 1]."""
        return Interval(np.minimum(self.low, 0.0), np.maximum(self.high, 0.0))

    def _positive(self) -> tuple[np.ndarray, np.ndarray]:
        factor = np.where(self.low > 0, 1.0, np.nan)
        return self.low * factor, self.high * factor

    def _ball(self) -> tuple[np.ndarray, np.ndarray]:
        """A middle, and a radius that also covers the rounding of a matrix product."""
        slack = _OUTWARD * max(self.low.shape[-1], 64) * self.magnitude
        return self.middle, (self.high - self.low) / 2 + slack


def cosine(middle: Any, radius: Any) -> Interval:
    """The cosines of the angles within `radius` of `middle`."""
    turn = abs(middle - 2 * np.pi * np.round(middle / (2 * np.pi)))
    low = np.cos(np.minimum(turn + radius, np.pi))
    high = np.cos(np.maximum(turn - radius, 0.0))
    slack = _OUTWARD * (2 + abs(middle))
    return Interval(low - slack, high + slack)


def sine(middle: Any, radius: Any) -> Interval:
    return cosine(middle - np.pi / 2, radius)


def _outward(low: Any, high: Any) -> Interval:
    return Interval(low - _OUTWARD * abs(low), high + _OUTWARD * abs(high))
