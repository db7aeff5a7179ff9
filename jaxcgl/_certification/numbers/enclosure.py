"""Complex numbers whose imaginary parts share one unknown factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .interval import Interval
from .number import Number


@dataclass(frozen=True)
class Enclosure(Number):
    """The complex numbers `x + i·τ·y`, with `x` in `real` and `y` in `imaginary`.

    One coordinate of the pose is complex, and `τ` in [−1, 1] is its imaginary part over
    the largest that it takes. Every enclosure shares that `τ`, so imaginary parts keep
    their signs, and cancel in a sum as derivatives would.

    Roots and reciprocals give NaN unless the real part is positive throughout. A finite
    result therefore proves that the expression is analytic.
    """

    real: Interval
    imaginary: Interval

    @staticmethod
    def stack(numbers: Sequence["Enclosure"]) -> "Enclosure":
        """Along a new last axis."""
        real = Interval.stack([x.real for x in numbers])
        return Enclosure(real, Interval.stack([x.imaginary for x in numbers]))

    @property
    def magnitude(self) -> np.ndarray:
        return np.sqrt(self.real.magnitude**2 + self.imaginary.magnitude**2)

    def __getitem__(self, index: Any) -> "Enclosure":
        return Enclosure(self.real[index], self.imaginary[index])

    def __add__(self, other: Any) -> "Enclosure":
        if isinstance(other, Enclosure):
            return Enclosure(self.real + other.real, self.imaginary + other.imaginary)
        return Enclosure(self.real + other, self.imaginary)

    def __neg__(self) -> "Enclosure":
        return Enclosure(-self.real, -self.imaginary)

    def __mul__(self, other: Any) -> "Enclosure":
        if not isinstance(other, Enclosure):
            return Enclosure(self.real * other, self.imaginary * other)
        return Enclosure(
            self.real * other.real - (self.imaginary * other.imaginary).toward_zero(),
            self.real * other.imaginary + self.imaginary * other.real,
        )

    def __matmul__(self, matrix: np.ndarray) -> "Enclosure":
        return Enclosure(self.real @ matrix, self.imaginary @ matrix)

    def square(self) -> "Enclosure":
        real = self.real.square() - self.imaginary.square().toward_zero()
        return Enclosure(real, self.real * self.imaginary * 2.0)

    def reciprocal(self) -> "Enclosure":
        # 1/z = conj(z)/|z|², and its real part is at most 1/Re z.
        inverse = self._modulus_squared().reciprocal()
        real = Interval((self.real * inverse).low, self.real.reciprocal().high)
        return Enclosure(real, -self.imaginary * inverse)

    def sqrt(self) -> "Enclosure":
        # Re √z = sqrt((|z| + Re z)/2), at least sqrt(Re z); and Im √z = Im z/(2 Re √z).
        upper = ((self._modulus_squared().sqrt() + self.real) * 0.5).sqrt()
        real = Interval(self.real.sqrt().low, upper.high)
        return Enclosure(real, self.imaginary * (real * 2.0).reciprocal())

    def _modulus_squared(self) -> Interval:
        return self.real.square() + self.imaginary.square().toward_zero()
