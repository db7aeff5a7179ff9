"""The field of one side or one loop, integrated along a straight stretch of wire.

The stretch is `point + τ·step`. The field along it is singular only at two or three
complex `τ`, its roots. Gauss–Legendre panels march along the stretch, each as long as
keeps every root outside one Bernstein ellipse, so they shrink toward a root and grow
again by a fixed factor. A stretch that lies apart from the wire is one panel.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays.batched import batch_max
from ..._arrays.forward import by_forward_mode
from ..._arrays.vector import Vector, stack
from ..filament.loop_field import loop_field
from ..filament.ring import Scalar, square_root, times
from ..precision import epsilon
from .side import side_distance, side_field, side_potential

_RHO = 2.5  # of the ellipse; n nodes err by its power −2n
_AXIS = (_RHO + 1 / _RHO) / 2  # its major axis, over the panel
_NOWHERE = 1e6  # the depth of a root that does not exist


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
        roots = [(jnp.where(crosses, real, 0), jnp.where(crosses, depth, _NOWHERE))]
        square = step.dot(step)
        for ray in (point, point - self.vector):
            across = ray.cross(step)
            depth = _quotient(jnp.sqrt(across.dot(across)), square)
            depth = jnp.where(square > 0, depth, _NOWHERE)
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
        return Roots(real, jnp.where(lead > 0, abs(depth), _NOWHERE))

    def distance(self, point: Vector) -> Array:
        return jnp.hypot(jnp.hypot(point.x, point.y) - self.radius, point.z)

    def along(self, stretch: Stretch, tau: Array, potential: bool) -> Vector:
        start, step, point = stretch.point, stretch.step, stretch.at(tau)
        # All nodes share the rounding of Q at the start, which only shifts the wire.
        power = start.dot(start) - self.radius**2
        power = jax.lax.optimization_barrier(power)
        power += tau * (2 * start.dot(step) + tau * step.dot(step))
        h, f = loop_field(self.radius, power, point.z)
        if potential:
            return Vector(-point.y * f, point.x * f, 0 * f)
        return point * (h * point.z) + Vector(0.0, 0.0, (f - h * power) / 2)


Element = Side | Circle


def centred(element: Element, stretch: Stretch) -> tuple[Stretch, Scalar]:
    """The same stretch with `τ = 0` at its sharpest peak, and where that was.

    Next to zero, floats are fine enough to resolve the peak.
    """
    fixed = jax.lax.stop_gradient(stretch)
    real, depth = jax.lax.stop_gradient(element).roots(fixed)
    inside = jnp.clip(real, fixed.low, fixed.high)
    origin = inside[jnp.argmin((real - inside) ** 2 + depth**2)]
    point = jax.lax.optimization_barrier(stretch.at(origin))
    return Stretch(point, stretch.step, fixed.low - origin, fixed.high - origin), origin


def clearances(element: Element, stretch: Stretch) -> Float[Array, "3"]:
    """The gap between the wires, and the widths of the peaks where they cross and at
    a corner."""
    element, stretch = jax.lax.stop_gradient((element, stretch))
    real, depth = element.roots(stretch)
    inside = jnp.clip(real, stretch.low, stretch.high)
    ends = jnp.stack([stretch.low, stretch.high])
    gaps = element.distance(stretch.at(jnp.concatenate([inside, ends])))
    length = jnp.sqrt(stretch.step.dot(stretch.step))
    crossing = jnp.hypot(real[0] - inside[0], depth[0]) * length
    crossing = jnp.where(depth[0] < _NOWHERE, crossing, 1)
    # At the stretch's own ends, or where it passes those of a side.
    corner = gaps[1 if isinstance(element, Side) else 2 :].min()
    return jnp.stack([gaps.min(), jnp.maximum(crossing, gaps.min()), corner])


def integrals(
    element: Element, stretch: Stretch, potential: bool, rtol: float
) -> tuple[Vector, Vector]:
    """`∫ B dτ` and `∫ τ·B dτ`, or the same of the vector potential."""
    function = functools.partial(_march, potential=potential, rtol=rtol)
    sums = by_forward_mode(function, (element, stretch), in_turn=False)
    return Vector.of(sums[:3]), Vector.of(sums[3:])


def _march(
    arguments: tuple[Element, Stretch], derivatives: int, potential: bool, rtol: float
) -> Float[Array, "6"]:
    element, stretch = arguments
    # The sides' shares cancel a little, and in a derivative by a power of the gap.
    error = epsilon() / 30**derivatives if derivatives else max(rtol / 100, epsilon())
    order = math.ceil(math.log(error) / math.log(_RHO**-2))
    rule = np.polynomial.legendre.leggauss(order)
    places, weights = jnp.asarray(np.array([1 + rule[0], rule[1]]) / 2, float)
    fixed = jax.lax.stop_gradient(stretch)
    real, depth = jax.lax.stop_gradient(element).roots(fixed)
    # Only wires that touch reach this floor: the sides at a corner of one polygon.
    depth = jnp.maximum(depth, 4 * epsilon())

    def add_panel(state: tuple) -> tuple:
        start, sums = state
        ahead = real - start
        longest = 2 * (_AXIS * jnp.sqrt(ahead**2 + depth**2) - ahead) / (_AXIS**2 - 1)
        end = jnp.minimum(start + longest.min(), fixed.high)
        # A stretch that is done waits for the rest of its batch at a harmless place.
        tau = jnp.where(end > start, start + (end - start) * places, middle)
        terms = element.along(stretch, tau, potential) * ((end - start) * weights)
        terms = jax.lax.optimization_barrier(terms)
        return end, sums + stack(*jax.tree.map(jnp.sum, (terms, terms * tau)))

    middle = fixed.low + (fixed.high - fixed.low) * places[1]
    state = fixed.low, jnp.zeros(6)
    return jax.lax.while_loop(lambda x: batch_max(x[0] < fixed.high), add_panel, state)[
        1
    ]


def _quotient(above: Array, below: Array) -> Array:
    """Kept within bounds, and zero where `below`, a square, is."""
    quotient = jnp.where(below > 0, above, 0) / jnp.where(below > 0, below, 1)
    return jnp.clip(quotient, -_NOWHERE, _NOWHERE)
