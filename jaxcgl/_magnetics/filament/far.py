"""Filaments far apart: two terms of the multipole series.

With `s` the sum of the radii over the distance, the series errs by `s⁴`, and the sum
round the ring loses `eps/s` to cancellation.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ..._arrays.batched import batch_max
from ..._arrays.vector import Vector, tree_where
from ..potential import Bearing, Potential, dipole_potential, scaled_wrench
from ..precision import epsilon
from .ring import Scalar

Result = TypeVar("Result")


def is_far(offset: Vector, *radii: Scalar) -> Bool[Array, ""]:
    """Whether the series is more accurate than the sum round the ring."""
    return offset.dot(offset) * epsilon() ** 0.4 > sum(radii) ** 2


def unless_far(
    near: Result,
    series: Callable[[Bearing, Scalar, Scalar], Result],
    offset: Vector,
    target_normal: Vector,
    source_normal: Vector,
    *radii: Scalar,
) -> Result:
    """`near`, or where it is more accurate, `series` of each loop's `(radius/r)²`."""
    far = is_far(offset, *radii)

    def with_series() -> Result:
        squared = jnp.where(far, offset.dot(offset), 1.0)
        inverse = 1 / jnp.sqrt(squared)
        normals = target_normal, source_normal
        bearing = Bearing(offset * inverse, *normals, squared * inverse)
        target, source = ((radius * inverse) ** 2 for radius in radii)
        return tree_where(far, series(bearing, target, source), near)

    return jax.lax.cond(batch_max(far), with_series, lambda: near)


def far_wrench(bearing: Bearing, target: Scalar, source: Scalar) -> tuple[Vector, ...]:
    u, v, w = bearing.cosines()
    m1, du1, dv1, dw1 = _octupole(target, u, v, w)
    m2, dv2, du2, dw2 = _octupole(source, v, u, w)
    extra = Potential(5 * (m1 + m2), du1 + du2, dv1 + dv2, dw1 + dw2)
    potential = jax.tree.map(jnp.add, dipole_potential(u, v, w), extra)
    # The barrier keeps each of the six components from computing the potential again.
    force, torque = scaled_wrench(bearing, jax.lax.optimization_barrier(potential))
    strength = jnp.pi**2 * target * source
    return force * strength, torque * (strength * bearing.distance)


def far_inductance(bearing: Bearing, target: Scalar, source: Scalar) -> Scalar:
    u, v, w = bearing.cosines()
    m = 3 * u * v - w + _octupole(target, u, v, w)[0] + _octupole(source, v, u, w)[0]
    return m * (jnp.pi**2 * target * source) * bearing.distance


def _octupole(ratio: Scalar, u: Scalar, v: Scalar, w: Scalar) -> tuple[Scalar, ...]:
    """What one loop's `ratio = (radius/r)²` adds to `m`, and to its three partials."""
    scale = -3 / 8 * ratio
    dv, dw = scale * u * (35 * u * u - 15), scale * (3 - 15 * u * u)
    return v * dv + w * dw, scale * (105 * u * u * v - 15 * v - 30 * u * w), dv, dw
