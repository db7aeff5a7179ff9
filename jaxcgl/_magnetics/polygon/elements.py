"""What a straight stretch of wire can meet: a side, a loop or a winding.

The stretch is `point + τ·step`, in the element's own frame. Each element gives its
field along the stretch, and its roots: the few complex `τ` at which that field is
singular.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.vector import Vector
from ..filament.loop_field import loop_field
from ..filament.ring import Scalar, square_root, times
from ..precision import epsilon
from ..winding.field import field_order, winding_field
from ..winding.section import Section
from .side import side_distance, side_field, side_potential

NOWHERE = 1e6  # the depth of a root that does not exist


class Stretch(NamedTuple):
    point: Vector
    step: Vector
    low: Scalar
    high: Scalar

    def at(self, tau: Array) -> Vector:
        return self.point + self.step * tau


class Roots(NamedTuple):
    """Complex values of `τ`. The first is the one at which the wires may cross."""

    real: Float[Array, " roots"]
    depth: Float[Array, " roots"]


class Side(NamedTuple):
    """A side from the origin along z."""

    vector: Vector

    def roots(self, stretch: Stretch) -> Roots:
        """Where the distance to the side's line vanishes, and that to either end."""
        point, step = stretch.point, stretch.step
        lean = step.x**2 + step.y**2
        real = -_quotient(point.x * step.x + point.y * step.y, lean)
        height = point.z + real * step.z
        crosses = (lean > 0) & (height > 0) & (height < self.vector.z)
        depth = _quotient(abs(point.cross(step).z), lean)
        roots = [(jnp.where(crosses, real, 0), jnp.where(crosses, depth, NOWHERE))]
        square = step.dot(step)
        for ray in (point, point - self.vector):
            across = ray.cross(step)
            depth = _quotient(jnp.sqrt(across.dot(across)), square)
            depth = jnp.where(square > 0, depth, NOWHERE)
            roots.append((-_quotient(ray.dot(step), square), depth))
        return Roots(*map(jnp.stack, zip(*roots, strict=True)))

    def distance(self, point: Vector) -> Array:
        return side_distance(self.vector, point)

    def along(self, stretch: Stretch, tau: Array, potential: bool) -> Vector:
        return (side_potential if potential else side_field)(
            self.vector, stretch.at(tau)
        )


class Circle(NamedTuple):
    """A loop about the z axis, at the origin."""

    radius: Scalar

    def roots(self, stretch: Stretch) -> Roots:
        """Where `Q + 2i·a·z` vanishes (see `loop_field`), the one in reach first."""
        point, step, a = stretch.point, stretch.step, self.radius
        lead = step.dot(step)
        middle = point.dot(step), a * step.z
        square = times(middle, middle)
        last = lead * (point.dot(point) - a * a), lead * 2 * a * point.z
        root = square_root((square[0] - last[0], square[1] - last[1]))
        # The roots lie either side of the point nearest the centre, as stretches do.
        side = (stretch.low + stretch.high) * lead + 2 * middle[0]
        signs = jnp.where(side * root[0] < 0, -1, 1).astype(lead.dtype)
        signs = jnp.stack([signs, -signs])
        real, depth = (_quotient(signs * root[k] - middle[k], lead) for k in range(2))
        return Roots(real, jnp.where(lead > 0, abs(depth), NOWHERE))

    def distance(self, point: Vector) -> Array:
        return jnp.hypot(jnp.hypot(point.x, point.y) - self.radius, point.z)

    def along(self, stretch: Stretch, tau: Array, potential: bool) -> Vector:
        start, step, point = stretch.point, stretch.step, stretch.at(tau)
        # All nodes share the rounding of Q at the start, which only shifts the wire.
        # The barrier keeps XLA from regrouping that term with those of each node.
        power = start.dot(start) - self.radius**2
        power = jax.lax.optimization_barrier(power)
        power += tau * (2 * start.dot(step) + tau * step.dot(step))
        h, f = loop_field(self.radius, power, point.z)
        if potential:
            return Vector(-point.y * f, point.x * f, 0 * f)
        return point * (h * point.z) + Vector(0.0, 0.0, (f - h * power) / 2)


class Block(NamedTuple):
    """A winding about the z axis, at the origin."""

    section: Section

    def roots(self, stretch: Stretch) -> Roots:
        """Those of the four corner rings and of the axis; see `ring_in_winding`."""
        point, step = stretch.point, stretch.step

        def of_ring(radius: Scalar, height: Scalar) -> Roots:
            lowered = stretch._replace(point=point - Vector(0.0, 0.0, height))
            return Circle(radius).roots(lowered)

        rings = jax.vmap(of_ring)(*self.section.corners())
        lean = step.x**2 + step.y**2
        middle = -_quotient(point.x * step.x + point.y * step.y, lean)
        # The axis matters only next to an end face, and so outside the inner radius.
        passing = stretch.at(middle)
        away = jnp.maximum(jnp.hypot(passing.x, passing.y), self.section.inner)
        away = _quotient(jnp.maximum(away, self.distance(passing)), jnp.sqrt(lean))
        real = jnp.append(rings.real, middle)
        depth = jnp.append(rings.depth, jnp.where(lean > 0, away, NOWHERE))
        beyond = real - jnp.clip(real, stretch.low, stretch.high)
        order = (jnp.argmin(beyond**2 + depth**2) + jnp.arange(len(real))) % len(real)
        return Roots(real[order], depth[order])

    def distance(self, point: Vector) -> Array:
        return self.section.distance(jnp.hypot(point.x, point.y), point.z)

    def along(self, stretch: Stretch, tau: Array, potential: bool) -> Vector:
        x, y, z = stretch.at(tau)
        order = field_order(max(1e-10, epsilon()))
        fields = jax.vmap(lambda r2, z: winding_field(self.section, r2, z, order))
        spread, axial, swirl = fields(x * x + y * y, z).T
        if potential:
            return Vector(-y * swirl, x * swirl, 0 * swirl)
        return Vector(x * spread, y * spread, axial)


Element = Side | Circle | Block


def _quotient(above: Array, below: Array) -> Array:
    """Kept within bounds, and zero where `below`, a square, is."""
    quotient = jnp.where(below > 0, above, 0) / jnp.where(below > 0, below, 1)
    return jnp.clip(quotient, -NOWHERE, NOWHERE)
