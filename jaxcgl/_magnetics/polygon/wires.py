"""A coil of any kind about its own centre: its field, and its distance from a point."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import sum_each
from ..._arrays.vector import Vector, tree_where
from ..._geometry.abstract_coil import AbstractCoil
from ..._geometry.coil import Coil, normal
from ..._geometry.kind import Kind, kind_of
from ..._geometry.polygon import Polygon
from ..filament.loop_field import loop_field
from ..filament.ring import Scalar
from ..precision import epsilon
from ..thick_polygon.prisms import Prisms
from ..winding.field import field_order, winding_field
from ..winding.section import Section
from .side import side_distance, side_field, side_potential, triangle_field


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
        return jax.tree.map(jnp.sum, self.best_terms(point))

    def field_by_sides(self, point: Vector) -> Vector:
        """`field` at a third of the cost, for a point where the sides cancel little."""
        return sum_each(self.side_terms(point))

    def potential(self, point: Vector) -> Vector:
        return sum_each(side_potential(self.ends - self.starts, point - self.starts))

    def side_terms(self, point: Vector) -> Vector:
        """The field of each side."""
        return side_field(self.ends - self.starts, point - self.starts)

    def fan_terms(self, point: Vector) -> Vector:
        """The field of each triangle from the centre to a side. Their sum is that of
        the sides, but it cancels less far away."""
        # The triangles' form holds the sixth power of the distance, which could
        # overflow.
        scale = 1 / jnp.maximum(point.largest(), self.reach)
        terms = triangle_field(self.starts * scale, self.ends * scale, point * scale)
        return terms * scale

    def best_terms(self, point: Vector) -> Vector:
        """Those of the fan outside twice the reach, and of the sides within it."""
        far = point.dot(point) > (2 * self.reach) ** 2
        outside = tree_where(far, point, Vector(2 * self.reach, 0.0, 0.0))
        return tree_where(far, self.fan_terms(outside), self.side_terms(point))

    def distance(self, point: Vector) -> Scalar:
        return side_distance(self.ends - self.starts, point - self.starts).min()

    def probes(self) -> Vector:
        """Four points spread along the wire."""
        corners = np.arange(4) * len(self.starts.x) // 4
        return jax.tree.map(lambda x: x[corners], self.starts)

    def slenderness(self) -> Scalar:
        """About the length over the width: what rounding a corner does to the area."""
        areas = self.starts.cross(self.ends).largest().sum()
        return self.reach * (self.ends - self.starts).largest().sum() / _not_zero(areas)


class Loop(NamedTuple):
    """A circular filament, whose reach is its radius."""

    normal: Vector
    reach: Scalar

    def field(self, point: Vector) -> Vector:
        power, z = point.dot(point) - self.reach**2, point.dot(self.normal)
        h, f = loop_field(self.reach, power, z)
        return point * (h * z) + self.normal * ((f - h * power) / 2)

    def field_by_sides(self, point: Vector) -> Vector:
        return self.field(point)

    def potential(self, point: Vector) -> Vector:
        power, z = point.dot(point) - self.reach**2, point.dot(self.normal)
        return self.normal.cross(point) * loop_field(self.reach, power, z)[1]

    def distance(self, point: Vector) -> Scalar:
        off_axis = point.cross(self.normal)
        outward = jnp.sqrt(off_axis.dot(off_axis)) - self.reach
        return jnp.hypot(outward, point.dot(self.normal))

    def probes(self) -> Vector:
        return _quarters(self.normal) * self.reach


class Winding(NamedTuple):
    """A circular coil with a cross-section."""

    normal: Vector
    section: Section
    reach: Scalar

    @staticmethod
    def of(coil: Coil, length: Scalar) -> "Winding":
        reach = jax.lax.stop_gradient(coil.reach) / length
        return Winding(normal(coil), Section.of(coil, length), reach)

    def field(self, point: Vector, error: float = 1e-10) -> Vector:
        z = point.dot(self.normal)
        outward = point - self.normal * z
        order = field_order(max(error, epsilon()))
        spread, axial, _ = winding_field(self.section, outward.dot(outward), z, order)
        return outward * spread + self.normal * axial

    def distance(self, point: Vector) -> Scalar:
        off_axis = point.cross(self.normal)
        rho = jnp.sqrt(off_axis.dot(off_axis))
        return self.section.distance(rho, point.dot(self.normal))

    def probes(self) -> Vector:
        return _quarters(self.normal) * self.section.radius


Wire = Path | Loop | Winding


def wire_of(coil: AbstractCoil, length: Float[Array, ""]) -> Wire | Prisms:
    """The coil's wire from its centre, in units of `length`."""
    return _WIRES[kind_of(coil)](coil, length)


def cancellation(terms: Callable[[Vector], Vector], points: Vector) -> Scalar:
    """How many times the terms of a polygon's field exceed their sum, near points.

    There are several, since the field may happen to vanish at any one.
    """
    fields = jax.vmap(terms)(points)
    total = jax.tree.map(lambda x: x.sum(-1), fields).largest().max()
    return fields.largest().sum(-1).max() / _not_zero(total)


def _loop_of(coil: Coil, length: Scalar) -> Loop:
    return Loop(normal(coil), coil.radius / length)


_WIRES: dict[Kind, Callable] = {
    Kind.FILAMENT: _loop_of,
    Kind.WINDING: Winding.of,
    Kind.POLYGON: Path.of,
    Kind.THICK_POLYGON: Prisms.of,
}


def _quarters(normal: Vector) -> Vector:
    """Four unit vectors at right angles, round the normal."""
    first, second = normal.perpendiculars()
    cos, sin = jnp.array([[1.0, 0, -1, 0], [0, 1, 0, -1]])
    return first * cos + second * sin


def _not_zero(size: Scalar) -> Scalar:
    return jnp.maximum(size, 1e3 * float(jnp.finfo(size.dtype).tiny))


class Wires(NamedTuple):
    """A pair of wires, in units of `length`, which makes them about one in size."""

    offset: Vector  # the target's centre, from the source's
    target: Any
    source: Any
    length: Scalar

    @staticmethod
    def of(target: AbstractCoil, source: AbstractCoil) -> "Wires":
        offset = Vector.of(target.center - source.center)
        length = jax.lax.stop_gradient(offset.largest() + target.reach + source.reach)
        wires = wire_of(target, length), wire_of(source, length)
        return Wires(offset * (1 / length), *wires, length)

    def swapped(self) -> "Wires":
        return Wires(-self.offset, self.source, self.target, self.length)

    @property
    def size(self) -> Scalar:
        return jnp.maximum(self.target.reach, self.source.reach)

    def moved_clear_unless(self, wanted: Bool[Array, ""]) -> "Wires":
        """A pair that only waits for its batch must meet nothing singular meanwhile."""
        clear = Vector(4 * self.size, 0.0, 0.0)
        return self._replace(offset=tree_where(wanted, self.offset, clear))

    def target_cancellation(self, terms: Callable[[Path, Vector], Vector]) -> Scalar:
        """`cancellation` of the target's field at the source; one for a circular coil.

        By reciprocity, a sum of the source's field round the target cancels as much.
        """
        offset, target, source, _ = jax.lax.stop_gradient(self)
        if not isinstance(target, Path):
            return jnp.ones(())
        return cancellation(functools.partial(terms, target), source.probes() - offset)
