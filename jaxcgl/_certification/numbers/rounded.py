"""Real numbers that carry how far float32 takes them from their exact values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .interval import Interval
from .number import Number

UNIT_ROUNDOFF = 2.0**-24  # of float32

# A root or a reciprocal may be an ulp out, or be computed from one that is.
LOOSE = 4


@dataclass(frozen=True)
class Rounded(Number):
    """A number whose exact value, and whose value in float32, both lie in `span`.

    The second exceeds the first by `Σ slopes[k]·δₖ`, give or take `rest`. Each `δₖ` in
    [−1, 1] is the error of one input, over the largest that it can be. All numbers
    share the `δₖ`, so what an input's error adds along one path cancels along another.

    The slopes are divided differences, which hold between any two values in the spans.
    Nothing is linearised, and so no term of second order is left out.
    """

    span: Interval
    slopes: Interval  # with a first axis for the inputs
    rest: Any

    @staticmethod
    def inputs(exact: Sequence[Interval], errors: Sequence[Any]) -> list["Rounded"]:
        """Numbers with one axis, which are each out by at most their error."""
        units = np.eye(len(exact))[:, :, None]
        return [
            Rounded(x.widened(error), Interval(unit * error, unit * error), 0 * error)
            for x, error, unit in zip(exact, errors, units, strict=True)
        ]

    @property
    def error(self) -> np.ndarray:
        return self.slopes.magnitude.sum(0) + self.rest

    def __add__(self, other: Any) -> "Rounded":
        if isinstance(other, Rounded):
            span, slopes = self.span + other.span, self.slopes + other.slopes
            return Rounded(span, slopes, self.rest + other.rest).rounded(1)
        miss = UNIT_ROUNDOFF * abs(other)  # A constant is rounded too.
        span = (self.span + other).widened(miss)
        return Rounded(span, self.slopes, self.rest + miss).rounded(1)

    def __neg__(self) -> "Rounded":
        return Rounded(-self.span, -self.slopes, self.rest)

    def __mul__(self, other: Any) -> "Rounded":
        if not isinstance(other, Rounded):
            rest = self.rest * abs(other)
            return Rounded(self.span * other, self.slopes * other, rest).rounded(2)
        # x'y' − xy = y·(x' − x) + x'·(y' − y)
        slopes = self.slopes * other.span + other.slopes * self.span
        rest = self.rest * other.span.magnitude + other.rest * self.span.magnitude
        return Rounded(self.span * other.span, slopes, rest).rounded(1)

    def square(self) -> "Rounded":
        return self._mapped(self.span.square(), self.span * 2.0).rounded(1)

    def reciprocal(self) -> "Rounded":
        inverse = self.span.reciprocal()
        return self._mapped(inverse, -inverse.square()).rounded(LOOSE)

    def sqrt(self) -> "Rounded":
        root = self.span.sqrt()
        return self._mapped(root, (root * 2.0).reciprocal()).rounded(LOOSE)

    def rounded(self, count: int) -> "Rounded":
        """After `count` more roundings."""
        miss = roundings(count) * self.span.magnitude
        return Rounded(self.span.widened(miss), self.slopes, self.rest + miss)

    def _mapped(self, span: Interval, slope: Interval) -> "Rounded":
        """A function of this number, whose divided differences lie in `slope`."""
        return Rounded(span, self.slopes * slope, self.rest * slope.magnitude)


def roundings(count: int) -> float:
    """The relative error that so many roundings of float32 can add up to."""
    share = count * UNIT_ROUNDOFF
    return share / (1 - share) if share < 1 else np.inf
