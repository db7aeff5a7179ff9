"""Rectangles in the complex plane."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .interval import Interval, cosine, sine
from .number import Number


@dataclass(frozen=True)
class Rectangle(Number):
    """The complex numbers `x + i·y`, with `x` in `real` and `y` in `imaginary`."""

    real: Interval
    imaginary: Interval

    @staticmethod
    def around(middle: Any, radius: Any, depth: Any) -> "Rectangle":
        """Real parts within `radius` of `middle`, and imaginary ones within `depth`."""
        return Rectangle(Interval.around(middle, radius), Interval(-depth, depth))

    @staticmethod
    def cosine(middle: Any, radius: Any, depth: Any) -> "Rectangle":
        """Holds the cosines of `Rectangle.around(middle, radius, depth)`."""
        height = sine(middle, radius).magnitude * np.sinh(depth)
        real = cosine(middle, radius) * Interval(1.0, np.cosh(depth))
        return Rectangle(real, Interval.around(0.0, height))

    @property
    def magnitude(self) -> np.ndarray:
        return np.sqrt(self.real.magnitude**2 + self.imaginary.magnitude**2)

    @property
    def middle(self) -> np.ndarray:
        return self.real.middle + 1j * self.imaginary.middle

    def __add__(self, other: Any) -> "Rectangle":
        if isinstance(other, Rectangle):
            return Rectangle(self.real + other.real, self.imaginary + other.imaginary)
        return Rectangle(self.real + other, self.imaginary)

    def __neg__(self) -> "Rectangle":
        return Rectangle(-self.real, -self.imaginary)

    def __mul__(self, other: Any) -> "Rectangle":
        if not isinstance(other, Rectangle):
            return Rectangle(self.real * other, self.imaginary * other)
        return Rectangle(
            self.real * other.real - self.imaginary * other.imaginary,
            self.real * other.imaginary + self.imaginary * other.real,
        )

    def square(self) -> "Rectangle":
        real = self.real.square() - self.imaginary.square()
        return Rectangle(real, self.real * self.imaginary * 2.0)

    def times_i(self) -> "Rectangle":
        return Rectangle(-self.imaginary, self.real)

    def least_along(self, angle: Any) -> np.ndarray:
        """A lower bound on `Re(z·exp(−i·angle))`."""
        return (self.real * np.cos(angle) + self.imaginary * np.sin(angle)).low
