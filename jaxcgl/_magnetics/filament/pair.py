"""The exact interaction of two filaments: a closed-form field, summed round a ring."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._geometry.checks import nan_unless
from ..._geometry.coil import Coil, normal
from ..._geometry.vector import Vector, choose, stack
from ..potential import Bearing, Potential, dipole_potential, geometry_from
from .loop_field import loop_field
from .moments import Integrand, Plan, Table, moments
from .periodic_rule import periodic_rule
from .ring import Ring, Scalar, find_roots, wires_apart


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
        offset = Vector.of(target.center) - Vector.of(source.center)
        length = jax.lax.stop_gradient(offset.largest() + target.radius + source.radius)
        inverse = 1 / length
        radii = target.radius * inverse, source.radius * inverse
        return Filaments(
            offset * inverse, normal(target), normal(source), *radii, length
        )


class _View(NamedTuple):
    """The loop to sum round, its frame, and whether it is the source."""

    ring: Ring
    frame: tuple[Vector, ...]
    swapped: Bool[Array, ""]


def filament_geometry(pair: Filaments, rtol: float) -> Float[Array, "6"]:
    """`g`, or NaN if the wires touch."""
    field = Integrand(_field, (-2, -1), (2, 2), _reachable(rtol, pair))
    view, plan, apart = _plan(pair, field.rtol)
    return _geometry(pair, view, moments(field, view.ring, plan), apart)


def filament_inductance(pair: Filaments, rtol: float) -> Float[Array, ""]:
    """The mutual inductance over μ0/4π, in metres, or NaN if the wires touch."""
    potential = Integrand(_potential, (-1,), (1,), _reachable(rtol, pair))
    view, plan, apart = _plan(pair, potential.rtol)
    return _inductance(pair, view.ring, moments(potential, view.ring, plan), apart)


def filaments_apart(pair: Filaments) -> Bool[Array, ""]:
    ring = _view(pair).ring
    return wires_apart(ring, find_roots(ring))


def _plan(pair: Filaments, rtol: float) -> tuple[_View, Plan, Bool[Array, ""]]:
    view = _view(pair)
    ring = jax.lax.stop_gradient(view.ring)
    roots = find_roots(ring)
    return view, Plan(periodic_rule(ring, roots, rtol), roots), wires_apart(ring, roots)


def _geometry(
    pair: Filaments, view: _View, table: Table, apart: Array
) -> Float[Array, "6"]:
    ring, (e1, e2, e3), swapped = view
    force, torque = (e1 * v.x + e2 * v.y + e3 * v.z for v in _lorentz(ring, *table))
    reaction = -force, pair.offset.cross(force) - torque
    near = stack(*choose(swapped, reaction, (force, torque)))

    def far(bearing: Bearing, ratios: tuple, strength: Scalar) -> Float[Array, "6"]:
        return geometry_from(bearing, _far_potential(bearing, *ratios), strength)

    g = _unless_far(pair, near, far) * jnp.where(np.arange(6) < 3, 1.0, pair.length)
    return nan_unless(apart, g)


def _inductance(
    pair: Filaments, ring: Ring, table: Table, apart: Array
) -> Float[Array, ""]:
    ((mean, cos, sin),) = table
    swirl = ring.loop_normal.cross(ring.center)
    near = swirl.y * cos - swirl.x * sin + ring.radius * ring.loop_normal.z * mean

    def far(bearing: Bearing, ratios: tuple, strength: Scalar) -> Scalar:
        return _far_inductance(bearing, *ratios) * strength * bearing.distance

    return nan_unless(apart, _unless_far(pair, near * ring.radius, far) * pair.length)


def _reachable(rtol: float, pair: Filaments) -> float:
    return max(rtol, 8 * float(jnp.finfo(pair.length.dtype).eps))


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
        choose(target_is_larger, (source, target), (target, source))
    )
    off_axis = center.cross(n)
    to_wire = (jnp.sqrt(off_axis.dot(off_axis)) - large) ** 2 + center.dot(n) ** 2
    cancels = to_wire * float(jnp.finfo(small.dtype).eps) ** (2 / 3) > small**2
    swapped = target_is_larger ^ cancels
    (center, e3, radius), (_, n, loop_radius) = choose(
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
    torque = Vector(-radial(2, cos_sin, sin_sin), radial(1, cos_cos, cos_sin), 0.0)
    return force * b, torque * b**2


def _unless_far(pair: Filaments, near: Array, series: Callable) -> Array:
    """`near`, or two terms of the multipole series where those are the more accurate.

    With `s` the sum of the radii over the distance, the series errs by `s⁴`, and the
    sum round the ring loses `eps/s` to cancellation.
    """
    squared = pair.offset.dot(pair.offset)
    limit = float(jnp.finfo(squared.dtype).eps) ** 0.2
    is_far = squared * limit**2 > (pair.target_radius + pair.source_radius) ** 2
    inverse = 1 / jnp.sqrt(jnp.where(is_far, squared, 1.0))
    normals = pair.target_normal, pair.source_normal
    bearing = Bearing(pair.offset * inverse, *normals, squared * inverse)
    ratios = (pair.target_radius * inverse) ** 2, (pair.source_radius * inverse) ** 2
    far = series(bearing, ratios, jnp.pi**2 * ratios[0] * ratios[1])
    return jnp.where(is_far, far, near)


def _octupole(ratio: Scalar, u: Scalar, v: Scalar, w: Scalar) -> tuple[Scalar, ...]:
    """What one loop's `ratio = (radius/r)²` adds to `m`, and to its three partials."""
    scale = -3 / 8 * ratio
    dv, dw = scale * u * (35 * u * u - 15), scale * (3 - 15 * u * u)
    return v * dv + w * dw, scale * (105 * u * u * v - 15 * v - 30 * u * w), dv, dw


def _far_potential(bearing: Bearing, target: Scalar, source: Scalar) -> Potential:
    u, v, w = bearing.cosines()
    m1, du1, dv1, dw1 = _octupole(target, u, v, w)
    m2, dv2, du2, dw2 = _octupole(source, v, u, w)
    extra = Potential(5 * (m1 + m2), du1 + du2, dv1 + dv2, dw1 + dw2)
    return jax.tree.map(jnp.add, dipole_potential(u, v, w), extra)


def _far_inductance(bearing: Bearing, target: Scalar, source: Scalar) -> Scalar:
    u, v, w = bearing.cosines()
    return 3 * u * v - w + _octupole(target, u, v, w)[0] + _octupole(source, v, u, w)[0]
