"""The paper's reduction of a pose from nine numbers to four, and its inverse.

The reduced frame has the source's axis as z, and the target's centre in the quadrant
x ≥ 0, y = 0, z ≥ 0. A target below the source's plane is first mirrored through the
source's centre, which reverses the force and keeps the torque. Both coils are then
scaled to the reference radius, which keeps the force and divides the torque by γ.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.vector import Vector, stack
from .._geometry.coil import Coil, normal

# The paper's a_NN, in metres.
REFERENCE_RADIUS = 0.3


class Reduction(NamedTuple):
    """A pair of equal coils, as the network sees it.

    Attributes:
        pose: The target's x and z in metres, at the reference radius, then the azimuth
            and the polar angle of its axis in radians.
        axes: The reduced frame's x, y and z, in the frame of the coils.
        sign: −1 if the target was mirrored, else 1.
        scale: γ, the coils' radius over the reference radius.
    """

    pose: Float[Array, "*batch 4"]
    axes: tuple[Vector, Vector, Vector]
    sign: Float[Array, "*batch"]
    scale: Float[Array, "*batch"]

    def restore(self, reduced: Float[Array, "*batch 6"]) -> Float[Array, "*batch 6"]:
        """`g` of the original pair, from that of the reduced one."""
        x, y, z = self.axes
        force, torque = (
            x * half.x + y * half.y + z * half.z
            for half in (Vector.of(reduced[..., :3]), Vector.of(reduced[..., 3:]))
        )
        return stack(force * self.sign, torque * self.scale)


def reduce_pair(target: Coil, source: Coil) -> Reduction:
    """Reduce a pair of equal radii.

    The angles are undefined with the target on the source's axis, and with parallel
    axes. There the frame is held fixed, so that every gradient is finite.
    """
    scale = (target.radius + source.radius) / (2 * REFERENCE_RADIUS)
    offset = (Vector.of(target.center) - Vector.of(source.center)) * (1 / scale)
    axis, z = normal(target), normal(source)
    sign = jnp.where(offset.dot(z) < 0, -1.0, 1.0).astype(scale.dtype)
    offset = offset * sign

    # On the source's axis, x follows the target's tilt, which turns with the coils.
    first, second = z.perpendiculars()
    tilt = _heading(axis.dot(first), axis.dot(second), 1.0, (1.0, 0.0))
    cos, sin = _heading(offset.dot(first), offset.dot(second), offset.largest(), tilt)
    x, y = first * cos + second * sin, second * cos - first * sin

    cos, sin = _heading(axis.dot(x), axis.dot(y), 1.0, (1.0, 0.0))
    azimuth = jnp.arctan2(sin, cos)
    # Unlike the arccosine, this keeps its digits and its slope at the poles.
    polar = jnp.arctan2(axis.dot(x) * cos + axis.dot(y) * sin, axis.dot(z))
    polar = jnp.where(polar < -jnp.pi / 2, polar + 2 * jnp.pi, polar)
    pose = jnp.stack([offset.dot(x), offset.dot(z), azimuth, polar], axis=-1)
    return Reduction(pose, (x, y, z), sign, scale)


def reduced_pair(pose: Float[Array, "*batch 4"]) -> tuple[Coil, Coil]:
    """The target and the source of a reduced pose, in the reduced frame."""
    x, z, azimuth, polar = jnp.moveaxis(pose, -1, 0)
    center = stack(Vector(x, jnp.zeros_like(x), z))
    lean = jnp.sin(polar)
    axis = stack(
        Vector(lean * jnp.cos(azimuth), lean * jnp.sin(azimuth), jnp.cos(polar))
    )
    return Coil(REFERENCE_RADIUS, center=center, axis=axis), Coil(REFERENCE_RADIUS)


def rounding(value: Float[Array, "..."]) -> float:
    """The relative difference that a few operations in this precision can make."""
    return 32 * float(jnp.finfo(value.dtype).eps)


def _heading(x: Array, y: Array, size: Any, fallback: tuple) -> tuple[Array, Array]:
    """The direction of `(x, y)`, or `fallback` if it is only the rounding of `size`."""
    square = x**2 + y**2
    defined = square > (rounding(x) * size) ** 2
    length = jnp.sqrt(jnp.where(defined, square, 1.0))
    return (
        jnp.where(defined, x / length, fallback[0]),
        jnp.where(defined, y / length, fallback[1]),
    )
