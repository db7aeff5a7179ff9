"""The exact interaction of two filaments: a closed-form field, summed round a ring."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._geometry.checks import nan_unless
from .._geometry.coil import Coil, normal
from .._geometry.vector import Vector, choose, stack
from .loop_field import loop_field
from .potential import Bearing, Potential, dipole_potential, scaled_wrench
from .ring import Ring, Scalar, integrate, singularities, wires_apart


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


def filament_geometry(pair: Filaments, rtol: float) -> Float[Array, "6"]:
    """`g`, or NaN if the wires touch."""
    ring, (e1, e2, e3), swapped = _ring(pair)
    roots = singularities(ring)
    order, steps = _effort(rtol, ring)
    axial_cos, axial_sin, radial, radial_cos, radial_sin = integrate(
        functools.partial(_lorentz, steps), ring, roots, order
    )
    force = (e1 * axial_cos + e2 * axial_sin - e3 * radial) * ring.radius
    torque = (e2 * radial_cos - e1 * radial_sin) * ring.radius**2
    reaction = -force, pair.offset.cross(force) - torque
    near = choose(swapped, reaction, (force, torque))

    is_far, bearing, ratios, strength = _far_field(pair)
    force, torque = scaled_wrench(bearing, _far_potential(bearing, *ratios))
    far = force * strength, torque * (strength * bearing.distance)
    force, torque = choose(is_far, far, near)
    return nan_unless(wires_apart(ring, roots), stack(force, torque * pair.length))


def filament_inductance(pair: Filaments, rtol: float) -> Float[Array, ""]:
    """The mutual inductance over μ0/4π, in metres, or NaN if the wires touch."""
    ring, _, _ = _ring(pair)
    roots = singularities(ring)
    order, steps = _effort(rtol, ring)
    (near,) = integrate(functools.partial(_flux, steps), ring, roots, order)
    is_far, bearing, ratios, strength = _far_field(pair)
    far = _far_inductance(bearing, *ratios) * strength * bearing.distance
    inductance = jnp.where(is_far, far, near * ring.radius) * pair.length
    return nan_unless(wires_apart(ring, roots), inductance)


def filaments_apart(pair: Filaments) -> Bool[Array, ""]:
    ring, _, _ = _ring(pair)
    return wires_apart(ring, singularities(ring))


def _effort(rtol: float, ring: Ring) -> tuple[int, int]:
    """Nodes in a panel, and steps of the mean, that reach `rtol`."""
    digits = -math.log10(max(rtol, 8 * float(jnp.finfo(ring.radius.dtype).eps)))
    order = max(2 * math.ceil(digits - 1e-9), 4)
    return order, 5 if digits > 6.5 else 4 if digits > 3.5 else 3


def _ring(pair: Filaments) -> tuple[Ring, tuple[Vector, ...], Bool[Array, ""]]:
    """The loop to sum round, its frame, and whether it is the source.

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
    return Ring(radius, loop_radius, center, n), frame, swapped


def _lorentz(
    steps: int, ring: Ring, cos: Array, sin: Array, weight: Array
) -> tuple[Array, ...]:
    """The moments of the field along the ring's axis and along its radius."""
    radius, _, c, n = ring
    power, height = ring.coordinates(cos, sin)
    h, f = loop_field(ring.loop_radius, power, height, steps)
    along_point, along_normal = weight * h * height, weight * (f - h * power) / 2
    axial = along_point * c.z + along_normal * n.z
    radial = along_point * (c.x * cos + c.y * sin + radius)
    radial += along_normal * (n.x * cos + n.y * sin)
    return axial * cos, axial * sin, radial, radial * cos, radial * sin


def _flux(steps: int, ring: Ring, cos: Array, sin: Array, weight: Array) -> tuple:
    """The vector potential along the ring."""
    radius, _, c, n = ring
    _, f = loop_field(ring.loop_radius, *ring.coordinates(cos, sin), steps)
    swirl = n.cross(c)
    return (weight * f * (swirl.y * cos - swirl.x * sin + radius * n.z),)


def _far_field(pair: Filaments) -> tuple[Bool[Array, ""], Bearing, tuple, Scalar]:
    """Whether two terms of the multipole series beat the sum, and what they need.

    With `s` the sum of the radii over the distance, the series errs by `s⁴`, and the
    sum round the ring loses `eps/s` to cancellation.
    """
    squared = pair.offset.dot(pair.offset)
    limit = float(jnp.finfo(squared.dtype).eps) ** 0.2
    is_far = squared * limit**2 > (pair.target_radius + pair.source_radius) ** 2
    distance = jnp.sqrt(jnp.where(is_far, squared, 1.0))
    inverse = 1 / distance
    normals = pair.target_normal, pair.source_normal
    ratios = (pair.target_radius * inverse) ** 2, (pair.source_radius * inverse) ** 2
    strength = jnp.pi**2 * ratios[0] * ratios[1]
    return is_far, Bearing(pair.offset * inverse, *normals, distance), ratios, strength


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
