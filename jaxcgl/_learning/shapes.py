"""The proportions of a pair of coils, which are what a model learns."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._geometry.checks import check_type
from .._geometry.coil import Coil

# Sizes and separations that agree to this much are the same, but for float32 rounding.
SIZE_TOLERANCE = 1e-6
RANGE_TOLERANCE = 4e-6


class Shape(NamedTuple):
    """A coil's sizes, in units of the sum of the pair's radii."""

    radius: float
    width: float
    height: float

    @property
    def reach(self) -> float:
        return math.hypot(self.radius + self.width / 2, self.height / 2)

    def coil(self, center: Any = (0, 0, 0), axis: Any = (0, 0, 1)) -> Coil:
        return Coil(self.radius, 1, center, axis, self.width, self.height)


class Shapes(NamedTuple):
    """Two shapes. Either may be the target."""

    first: Shape
    second: Shape

    @staticmethod
    def of(target: Coil | None, source: Coil | None) -> "Shapes":
        """From two single coils. A missing one is like the other, or a filament."""
        given = [coil for coil in (target, source) if coil is not None] or [Coil(1)]
        for name, coil in (("target", given[0]), ("source", given[-1])):
            check_type(name, coil, Coil)
            if coil.shape:
                raise ValueError(
                    f"{name} holds coils of shape {coil.shape}: pass a single coil, "
                    "such as coils[0]. Only its radius, width and height matter."
                )
        pair = given[0], given[-1]
        unit = sum(float(coil.radius) for coil in pair)
        return Shapes(*(Shape(*(float(x) / unit for x in _sizes(c))) for c in pair))

    @property
    def contact(self) -> float:
        """The r/2a at which the two bounding spheres touch."""
        return self.first.reach + self.second.reach

    @property
    def thick_sides(self) -> int:
        """How many of the two widths and two heights are not zero."""
        return sum(size > 0 for shape in self for size in shape[1:])

    @property
    def alike(self) -> bool:
        return self.first == self.second

    def match(self, target: Coil, source: Coil) -> tuple[Bool[Array, ""], Any]:
        """Whether a pair has these shapes, and whether the source is the first."""
        unit = target.radius + source.radius

        def fits(coil: Coil, shape: Shape) -> Bool[Array, ""]:
            slack = SIZE_TOLERANCE * shape.radius * unit
            radius, width, height = (
                abs(size - wanted * unit) <= slack
                for size, wanted in zip(_sizes(coil), shape, strict=True)
            )
            return radius & width & height

        straight = fits(target, self.first) & fits(source, self.second)
        if self.alike:
            return straight, False
        swapped = fits(target, self.second) & fits(source, self.first) & ~straight
        return straight | swapped, swapped

    def __str__(self) -> str:
        def describe(shape: Shape) -> str:
            return ", ".join(f"{size / self.first.radius:.7g}" for size in shape)

        return (
            f"(radius, width, height) = ({describe(self[0])}) and ({describe(self[1])})"
        )


def within(separation: tuple[float, float], value: Array) -> Bool[Array, "..."]:
    low, high = separation
    inside = value >= low * (1 - RANGE_TOLERANCE)
    return inside & (value <= high * (1 + RANGE_TOLERANCE)) & jnp.isfinite(value)


def _sizes(coil: Coil) -> tuple[Array, Array, Array]:
    return coil.radius, coil.width, coil.height
