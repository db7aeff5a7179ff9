"""The proportions of a pair of coils, which are what a model learns."""

import itertools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from .._arrays.checks import check_type, is_traced
from .._geometry.abstract_coil import as_coil
from .._geometry.coil import Coil
from .._geometry.polygon import Polygon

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
        pair = _both(target, source)
        for name, coil in pair.items():
            if coil.shape:
                raise ValueError(
                    f"{name} holds coils of shape {coil.shape}: pass a single coil, "
                    "such as coils[0]. Only its radius, width and height matter."
                )
        (shapes,) = shapes_among(*pair.values())
        return shapes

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
            # With no sum to fuse, every use of this test gets the same answer.
            slack = SIZE_TOLERANCE * shape.radius
            radius, width, height = (
                (size >= (wanted - slack) * unit) & (size <= (wanted + slack) * unit)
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


def shapes_among(
    target: Coil | None, source: Coil | None
) -> dict[Shapes, tuple[float, ...]]:
    """The distinct shapes of a target coil paired with a source coil, in either role.

    With each comes every sum of the two radii, in metres, at which it occurs.
    """

    def same(one: Any, other: Shapes) -> bool:
        # Well within the tolerance, so that `match` accepts every pair merged here.
        slack = [[0.4 * SIZE_TOLERANCE * shape.radius] for shape in other]
        return bool((abs(np.subtract(one, other)) <= slack).all())

    bodies = (_listed(name, coils) for name, coils in _both(target, source).items())
    found: dict[Shapes, set[float]] = {}
    for pair in itertools.product(*bodies):
        unit = pair[0][0] + pair[1][0]
        shapes = Shapes(*(Shape(*(x / unit for x in sizes)) for sizes in pair))
        known = (x for x in found if same(shapes, x) or same(shapes[::-1], x))
        found.setdefault(next(known, shapes), set()).add(unit)
    return {shapes: tuple(sorted(units)) for shapes, units in found.items()}


def locate(
    candidates: tuple[Shapes, ...], target: Coil, source: Coil
) -> tuple[Bool[Array, "..."], Int[Any, "..."], Bool[Any, "..."]]:
    """`Shapes.match` with the first candidate that fits, and that one's index."""
    index: Any = len(candidates) - 1
    fits, swapped = candidates[-1].match(target, source)
    for earlier in reversed(range(index)):
        here, turned = candidates[earlier].match(target, source)
        index = jnp.where(here, earlier, index)
        fits, swapped = fits | here, jnp.where(here, turned, swapped)
    return fits, index, swapped


def within(separation: tuple[Any, float], value: Array) -> Bool[Array, "..."]:
    low, high = separation
    inside = (value >= low * (1 - RANGE_TOLERANCE)) & jnp.isfinite(value)
    if math.isinf(high):  # Comparing with it would alarm `jax.debug_infs`.
        return inside
    return inside & (value <= high * (1 + RANGE_TOLERANCE))


def check_circular(**coils: Any) -> None:
    """Refuse a polygon, under a trace too: its kind is known without its values."""
    for name, coil in coils.items():
        if isinstance(coil, Polygon):
            raise TypeError(
                f"{name} is a Polygon, but learned models are of circular coils alone. "
                "Use jaxcgl.Exact()."
            )
        check_type(name, coil, Coil)


def _both(target: Coil | None, source: Coil | None) -> dict[str, Coil]:
    given = [coil for coil in (target, source) if coil is not None] or [Coil(1)]
    pair = {"target": given[0], "source": given[-1]}
    check_circular(**pair)
    return {name: as_coil(name, coil) for name, coil in pair.items()}


def _listed(name: str, coils: Coil) -> list[list[float]]:
    """The radius, width and height of each coil."""
    if len(coils.shape) > 1 or 0 in coils.shape:
        raise ValueError(
            f"{name} holds coils of shape {coils.shape}: pass a single coil, or one "
            "body's coils, of shape (n,)."
        )
    if is_traced(_sizes(coils)):
        raise ValueError(
            f"{name} is traced, so it has no sizes: call this outside jit."
        )
    return np.array(_sizes(coils), float).reshape(3, -1).T.tolist()


def _sizes(coil: Coil) -> tuple[Array, Array, Array]:
    return coil.radius, coil.width, coil.height
