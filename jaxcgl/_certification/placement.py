"""How far the truth moves when rounding misplaces two coils on their bodies.

Lengths are in units of the distance between the centres, and results in those of
`scaled_wrench`. Each loop acts as the disc of dipoles that spans it, and the n-th
derivative of `1/|x|` along unit vectors is within `n!/|x|ⁿ⁺¹`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.compilation import stored
from .._geometry.coil import Coil
from .._magnetics.potential import Bearing


class Drift(NamedTuple):
    """Bounds on what the rounding of placing the coils changes."""

    distance: Float[Array, ""]
    force: Float[Array, ""]
    torque: Float[Array, ""]  # about the target coil's centre
    per_arm: Float[Array, ""]  # the further torque about a point at unit distance


def drift(target: Coil, source: Coil, offsets: Float[Array, ""]) -> Drift:
    """Not finite if the wires might touch.

    Args:
        target: One coil, as placed.
        source: The other.
        offsets: The summed distances of their centres from their bodies' origins.
    """
    e, *normals, distance = Bearing.of(target, source)
    roundoff = float(jnp.finfo(distance.dtype).eps) / 2
    turn, shift = 32 * roundoff, roundoff * (4 + 40 * offsets)
    move = shift + turn * (target.reach + source.reach) / distance

    gap, rims = 1 - 2 * move - 128 * roundoff, []
    for coil, normal in zip((target, source), normals, strict=True):
        sine, cosine = normal.cross(e).length(), abs(normal.dot(e))
        extent = (coil.radius + coil.width / 2) * sine + coil.height / 2 * cosine
        gap -= extent / distance
        rims.append((coil.radius - coil.width / 2) * sine / distance)
    gap = stored(jnp.maximum(gap, 0.0))  # above and below the fractions alike

    # The means of 1/|x|⁵ and 1/|x|⁴ over both discs: little of a disc is near its rim.
    near = [gap / jnp.maximum(3.3 * rim, gap) for rim in rims]
    fifth = (near[0] * near[1]) ** 1.5 / gap**5
    fourth = fifth * jnp.minimum(1.0, 4 * gap)
    force = 24 * move * fifth + 18 * turn * fourth
    torque = 24 * move * fifth + (6 * move + 30 * turn) * fourth
    return Drift(shift, force, torque, 12 * turn * fourth)
