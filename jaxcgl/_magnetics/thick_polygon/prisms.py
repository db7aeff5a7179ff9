"""A thick polygon about its own centre: its field, and its distance from a point."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._arrays.host import numpy_semantics
from ..._arrays.vector import Vector
from ..._geometry.abstract_coil import has_cross_section
from ..._geometry.mitres import mitres_of
from ..._geometry.polygon import Polygon
from ..filament.ring import Scalar
from .side import Side, by_filaments, field_of_side


class Prisms(NamedTuple):
    """Each array of `sides` has an entry for each side. Points have one axis."""

    sides: Side
    reach: Scalar

    @staticmethod
    @numpy_semantics()
    def of(polygon: Polygon, length: Scalar) -> "Prisms":
        """In units of `length`. The polygon may be a filament too."""
        shape = mitres_of(polygon.vertices, has_cross_section(polygon))
        corners = (shape.corners - polygon.center) / length
        outward, along, normal = map(Vector.of, shape.frames.swapaxes(0, 1))
        half_width, half_height = (
            None if size is None else jnp.full(len(corners), size / (2 * length))
            for size in (polygon._width, polygon._height)
        )
        sides = Side(
            start=Vector.of(corners),
            end=Vector.of(jnp.roll(corners, -1, 0)),
            start_mitre=Vector.of(shape.mitres),
            end_mitre=Vector.of(jnp.roll(shape.mitres, -1, 0)),
            outward=outward,
            along=along,
            normal=normal,
            length=shape.lengths / length,
            start_slope=shape.slopes[:, 0],
            end_slope=shape.slopes[:, 1],
            half_width=half_width,
            half_height=half_height,
        )
        return Prisms(sides, jax.lax.stop_gradient(polygon.reach) / length)

    @property
    def side_count(self) -> int:
        return len(self.sides.length)

    def side(self, index: Array | int) -> Side:
        return jax.tree.map(lambda x: x[index], self.sides)

    def field(self, points: Vector, potential: bool = False) -> Vector:
        """`B`, or `A`, in units of μ0·I/4π, inside the winding or outside it."""
        return self._sum(lambda x: field_of_side(x, points, self.reach, potential))

    def distant_field(self, points: Vector, order: int, potential: bool) -> Vector:
        """The same by a Gauss rule alone, for points that lie well apart."""
        return self._sum(
            lambda x: by_filaments(x, points, self.reach, order, potential)
        )

    @numpy_semantics()
    def distance(self, points: Vector) -> Array:
        """A lower bound, which is zero just within the winding."""
        return jax.lax.map(lambda side: side.distance(points), self.sides).min(0)

    @numpy_semantics()
    def _sum(self, term: Callable[[Side], Vector]) -> Vector:
        """One side at a time, so that only those near the points take a closed form."""
        each = jax.lax.map(jax.checkpoint(term, prevent_cse=False), self.sides)
        return jax.tree.map(lambda x: x.sum(0), each)
