"""A polygon or a circular filament about its own centre: its field, and its span.

By Stokes's theorem a loop of current acts as a sheet of dipoles that spans it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays.vector import Vector, tree_where
from ..._geometry.abstract_coil import AbstractCoil
from ..._geometry.coil import Coil, is_filament, normal
from ..._geometry.polygon import Polygon
from ..filament.loop_field import loop_field
from ..filament.ring import Scalar
from .side import side_distance, side_field, triangle_field

# Gauss–Legendre on [0, 1]. The sheets' rules are exact to degree 8.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_NODES, _WEIGHTS = (1 + _NODES) / 2, _WEIGHTS / 2
_ANGLES = 2 * np.pi * np.arange(10) / 10


class Path(NamedTuple):
    """A polygon. Each component of its vectors has an entry for each side."""

    starts: Vector
    ends: Vector
    reach: Scalar

    @staticmethod
    def of(polygon: Polygon, length: Scalar) -> "Path":
        corners = (polygon.vertices - polygon.center[None]) / length
        reach = jax.lax.stop_gradient(polygon.reach) / length
        return Path(Vector.of(corners), Vector.of(jnp.roll(corners, -1, 0)), reach)

    def side(self, index: Array) -> tuple[Vector, Vector]:
        """Where one side starts, and the vector along it."""
        start, end = jax.tree.map(lambda x: x[index], (self.starts, self.ends))
        return start, end - start

    def field(self, point: Vector) -> Vector:
        """Outside twice its reach, from a fan of triangles, whose sum cancels less."""
        far = point.dot(point) > (2 * self.reach) ** 2
        outside = tree_where(far, point, Vector(2 * self.reach, 0.0, 0.0))
        # The triangles' form holds the sixth power of the distance.
        scale = 1 / outside.largest()
        fan = triangle_field(self.starts * scale, self.ends * scale, outside * scale)
        sides = side_field(self.ends - self.starts, point - self.starts)
        return jax.tree.map(jnp.sum, tree_where(far, fan * scale, sides))

    def distance(self, point: Vector) -> Scalar:
        return side_distance(self.ends - self.starts, point - self.starts).min()

    def sheet(self) -> tuple[Vector, Vector]:
        """The places and moments of its dipoles, with a row for each side."""
        out, along = (
            jnp.asarray(x.ravel(), float) for x in np.meshgrid(_NODES, _NODES)
        )
        share = out * jnp.asarray(np.outer(_WEIGHTS, _WEIGHTS).ravel(), float)
        start, end = jax.tree.map(lambda x: x[:, None], (self.starts, self.ends))
        places = (start + (end - start) * along[None]) * out[None]
        return places, start.cross(end) * share[None]


class Loop(NamedTuple):
    """A circular filament, whose reach is its radius."""

    normal: Vector
    reach: Scalar

    def field(self, point: Vector) -> Vector:
        power, z = point.dot(point) - self.reach**2, point.dot(self.normal)
        h, f = loop_field(self.reach, power, z)
        return point * (h * z) + self.normal * ((f - h * power) / 2)

    def distance(self, point: Vector) -> Scalar:
        off_axis = point.cross(self.normal)
        outward = jnp.sqrt(off_axis.dot(off_axis)) - self.reach
        return jnp.hypot(outward, point.dot(self.normal))

    def sheet(self) -> tuple[Vector, Vector]:
        """The places and moments of its dipoles, with a row for each radius."""
        radii, ones = _NODES[:, None], np.ones_like(_ANGLES)
        shares = 2 * np.pi * radii * _WEIGHTS[:, None] * ones / len(ones)
        table = radii * np.cos(_ANGLES), radii * np.sin(_ANGLES), shares
        x, y, share = jnp.asarray(np.array(table), float)
        first, second = self.normal.perpendiculars()
        places = (first * x + second * y) * self.reach
        return places, self.normal * (share * self.reach**2)


Wire = Path | Loop


def wire_of(coil: AbstractCoil, length: Float[Array, ""]) -> Wire:
    """The coil's wire from its centre, in units of `length`."""
    if isinstance(coil, Polygon):
        return Path.of(coil, length)
    if not (isinstance(coil, Coil) and is_filament(coil)):
        raise ValueError(
            "A Polygon cannot be paired with a thick winding. Give the Coil no width "
            "and height (a traced zero counts as thick), or add up the results for "
            "filaments spread over its cross-section."
        )
    return Loop(normal(coil), coil.radius / length)
