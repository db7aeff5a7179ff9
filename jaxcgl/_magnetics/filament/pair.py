"""The exact interaction of two filaments: a closed-form field, summed round a ring.

The work has stages: the pair, its view, the plan, the moments and the wrench. A barrier
after each makes XLA store its results. Without them XLA computes a stage again for each
number that depends on it, and runs three times as slowly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.checks import nan_unless
from ..._arrays.vector import Vector, stack, tree_where
from ..._geometry.coil import Coil, normal
from ..precision import epsilon, least_gap, limit_derivatives, sound_orders
from .far import far_inductance, far_wrench, is_far, unless_far
from .loop_field import loop_field
from .moments import Integrand, Plan, moments
from .periodic_rule import periodic_rule
from .ring import Ring, Scalar, find_roots, wire_gap


class Filaments(NamedTuple):
    """A pair of loops, in units of `length`, which makes them about one in size."""

    offset: Vector  # the target's centre, from the source's
    target_normal: Vector
    source_normal: Vector
    target_radius: Scalar
    source_radius: Scalar
    length: Scalar

    @staticmethod
    def of(target: Coil, source: Coil) -> "Filaments":
        """The centre lines of two coils."""
        offset = Vector.split(target.center - source.center)
        length = jax.lax.stop_gradient(offset.largest() + target.radius + source.radius)
        inverse = 1 / length
        radii = target.radius * inverse, source.radius * inverse
        fields = offset * inverse, normal(target), normal(source), *radii, length
        return jax.lax.optimization_barrier(Filaments(*fields))


class _View(NamedTuple):
    """The loop to sum round, its frame, and whether it is the source."""

    ring: Ring
    frame: tuple[Vector, ...]
    swapped: Bool[Array, ""]


def filament_geometry(
    pair: Filaments, rtol: float, quick: bool = False, least: Scalar | float = 0.0
) -> Float[Array, "6"]:
    """`g`, or NaN if the wires touch, or are within `least` times the larger radius.

    A `quick` one has only the short rule.
    """
    field = Integrand(_field, (-2, -1), (2, 2), max(rtol, 8 * epsilon()), quick)
    (ring, (e1, e2, e3), swapped), plan, gap = _plan(pair, field.rtol)
    table = jax.lax.optimization_barrier(moments(field, ring, plan))
    local = jax.lax.optimization_barrier(_lorentz(ring, *table))
    force, torque = (e1 * v.x + e2 * v.y + e3 * v.z for v in local)
    reaction = -force, pair.offset.cross(force) - torque
    near = tree_where(swapped, reaction, (force, torque))
    force, torque = near if quick else unless_far(near, far_wrench, *pair[:5])
    g = stack(*jax.lax.optimization_barrier((force, torque * pair.length)))
    return _where_sound(g, pair, plan, gap, 0, quick, least)


def filament_inductance(
    pair: Filaments, rtol: float, quick: bool = False
) -> Float[Array, ""]:
    """The mutual inductance over μ0/4π, in metres, or NaN if the wires touch."""
    potential = Integrand(_potential, (-1,), (1,), max(rtol, 8 * epsilon()), quick)
    (ring, _, _), plan, gap = _plan(pair, potential.rtol)
    ((mean, cos, sin),) = moments(potential, ring, plan)
    swirl = ring.loop_normal.cross(ring.center)
    near = swirl.y * cos - swirl.x * sin + ring.radius * ring.loop_normal.z * mean
    near *= ring.radius
    flux = near if quick else unless_far(near, far_inductance, *pair[:5])
    return _where_sound(flux * pair.length, pair, plan, gap, 1, quick)


def filament_gap(pair: Filaments) -> Scalar:
    """The distance between the wires, over the larger radius; see `wire_gap`."""
    ring = jax.lax.stop_gradient(_view(pair).ring)
    return wire_gap(ring, find_roots(ring)) / jnp.maximum(ring.radius, ring.loop_radius)


def _plan(pair: Filaments, rtol: float) -> tuple[_View, Plan, Scalar]:
    view = jax.lax.optimization_barrier(_view(pair))
    ring = jax.lax.stop_gradient(view.ring)
    roots = find_roots(ring)
    gap = wire_gap(ring, roots)
    plan = Plan(periodic_rule(roots, gap / ring.loop_radius, rtol), roots)
    gap /= jnp.maximum(ring.radius, ring.loop_radius)
    return view, *jax.lax.optimization_barrier((plan, gap))


def _where_sound(
    value: Array,
    pair: Filaments,
    plan: Plan,
    gap: Scalar,
    spare_orders: int,
    quick: bool,
    least: Scalar | float = 0.0,
) -> Array:
    """The inductance has an order to spare, since the force is its derivative."""
    peak = 4 * jnp.minimum(plan.roots[0].scale, plan.roots[1].scale)
    value = limit_derivatives(value, sound_orders(gap, peak) + spare_orders)
    ok = gap > jnp.maximum(least_gap(), least)
    if quick:
        ok &= ~plan.rule.declines & ~is_far(pair.offset, *pair[3:5])
    return nan_unless(ok, value)


def _view(pair: Filaments) -> _View:
    """Choose the loop to sum round.

    The smaller loop sees the smoother field. But the forces on its opposite sides
    cancel, by its distance from the other wire over its radius; where that would cost
    a third of the digits, the sum goes round the larger loop.
    """
    target = pair.offset, pair.target_normal, pair.target_radius
    source = -pair.offset, pair.source_normal, pair.source_radius
    target_is_larger = pair.target_radius > pair.source_radius
    (center, _, small), (_, n, large) = jax.lax.stop_gradient(
        tree_where(target_is_larger, (source, target), (target, source))
    )
    off_axis = center.cross(n)
    to_wire = (jnp.sqrt(off_axis.dot(off_axis)) - large) ** 2 + center.dot(n) ** 2
    cancels = to_wire * epsilon() ** (2 / 3) > small**2
    swapped = target_is_larger ^ cancels
    (center, e3, radius), (_, n, loop_radius) = tree_where(
        swapped, (source, target), (target, source)
    )
    frame = *e3.perpendiculars(), e3
    center, n = (Vector(*(vector.dot(e) for e in frame)) for vector in (center, n))
    return _View(Ring(radius, loop_radius, center, n), frame, swapped)


def _field(steps: int, radius: Array, power: Array, height: Array) -> tuple:
    """`(α, β)` in `B = α·p + β·n`."""
    h, f = loop_field(radius, power, height, steps)
    return h * height, (f - h * power) / 2


def _potential(steps: int, radius: Array, power: Array, height: Array) -> tuple:
    return (loop_field(radius, power, height, steps)[1],)


def _lorentz(ring: Ring, alpha: list, beta: list) -> tuple[Vector, Vector]:
    """`∮ dl × B` and its moment, in the ring's frame, from the moments of α and β."""
    b, _, c, n = ring

    def radial(plain: int, cos: tuple, sin: tuple) -> Scalar:
        return (
            b * alpha[plain] + c.x * cos[0] + n.x * cos[1] + c.y * sin[0] + n.y * sin[1]
        )

    one, cos, sin, cos_cos, cos_sin = zip(alpha, beta, strict=True)
    sin_sin = one[0] - cos_cos[0], one[1] - cos_cos[1]
    force = Vector(
        c.z * cos[0] + n.z * cos[1], c.z * sin[0] + n.z * sin[1], -radial(0, cos, sin)
    )
    torque = Vector(-radial(2, cos_sin, sin_sin), radial(1, cos_cos, cos_sin), 0 * b)
    return force * b, torque * b**2
