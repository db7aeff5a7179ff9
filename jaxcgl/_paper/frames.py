"""The paper's reduction of a pose from nine numbers to four, and its inverse.

The reduced frame has the source's axis as z, and the target's centre in the quadrant
x ≥ 0, y = 0, z ≥ 0. A target below the source's plane is first mirrored through the
source's centre, which reverses the force and keeps the torque.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.batched import Batched, broadcast_to
from .._arrays.checks import Values, broadcast_shapes, check, is_finite, nan_unless
from .._arrays.compilation import compiled
from .._arrays.reading import as_floats
from .._arrays.vector import Vector, stack
from .._geometry.abstract_coil import as_coil, is_valid
from .._geometry.coil import Coil, normal
from .._learning.shapes import check_circular

# The paper's a_NN, in metres.
REFERENCE_RADIUS = 0.3


class Reduction(Batched):
    """A pair of coils in the paper's reduced frame, from `reduce_pose`.

    Attributes:
        pose: The target's x and z in metres, then the azimuth and the polar angle of
            its axis in radians. The source is at the origin, with its axis along z.
    """

    pose: Float[Array, "*batch 4"]
    _axes: tuple[Vector, Vector, Vector]  # the reduced x, y and z, in the coils' frame
    _sign: Float[Array, "*batch"]  # −1 if the target was mirrored, else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one pair."""
        return jnp.shape(self._sign)

    def restore(self, g: Values) -> Float[Array, "*batch 6"]:
        """`g` of the original pair, from that of the same coils at the reduced pose.

        This is the last step of the paper's Algorithm 1, with the sign of (12) undone.
        It serves a force and a torque too. The leading axes broadcast.
        """
        g = as_floats("g", g, (6,))
        check("g", g, is_finite, "pass a finite geometry vector")
        broadcast_shapes(reduction=self.shape, g=g.shape[:-1])
        x, y, z = self._axes
        with jax.numpy_rank_promotion("allow"):
            force, torque = (
                x * half.x + y * half.y + z * half.z
                for half in (Vector.of(g[..., :3]), Vector.of(g[..., 3:]))
            )
            return stack(force * self._sign, torque)


def reduce_pose(target: Coil, source: Coil) -> Reduction:
    """Reduce the pose of two circular coils to four numbers: the paper's (8) to (12).

    The coils may differ in size, and keep their sizes. Their leading axes broadcast.
    The angles are undefined with the target on the source's axis, and with parallel
    axes. There the frame is held fixed, so that every gradient is finite.

    Example:
        >>> target = cgl.Coil(0.3, center=(0, 0.8, -0.6), axis=(0, 1, 0))
        >>> reduced = cgl.paper.reduce_pose(target, cgl.Coil(0.3))
        >>> print(reduced.pose[:2].round(3))
        [0.8 0.6]
    """
    target, source = as_coil("target", target), as_coil("source", source)
    check_circular(target=target, source=source)
    is_valid(target), is_valid(source)
    shape = broadcast_shapes(target=target.shape, source=source.shape)
    return _reduce_valid(target, source, shape)


@compiled
def _reduce_valid(target: Coil, source: Coil, shape: tuple[int, ...]) -> Reduction:
    target, source = broadcast_to(target, shape), broadcast_to(source, shape)
    ok = is_valid(target) & is_valid(source)
    return jax.tree.map(lambda x: nan_unless(ok, x), reduce_pair(target, source))


def reduce_pair(target: Coil, source: Coil) -> Reduction:
    """`reduce_pose`, for coils that are read and have one shape."""
    offset = Vector.of(target.center) - Vector.of(source.center)
    axis, z = normal(target), normal(source)
    sign = jnp.where(offset.dot(z) < 0, -1.0, 1.0).astype(z.z.dtype)  # (12)
    offset = offset * sign

    # (8) and (9). On the source's axis, x follows the target's tilt, which turns with
    # the coils.
    first, second = z.perpendiculars()
    tilt = _heading(axis.dot(first), axis.dot(second), 1.0, (1.0, 0.0))
    cos, sin = _heading(offset.dot(first), offset.dot(second), offset.largest(), tilt)
    x, y = first * cos + second * sin, second * cos - first * sin

    # (10) and (11). Unlike the arccosine, arctan2 keeps its digits at the poles.
    cos, sin = _heading(axis.dot(x), axis.dot(y), 1.0, (1.0, 0.0))
    azimuth = jnp.arctan2(sin, cos)
    polar = jnp.arctan2(axis.dot(x) * cos + axis.dot(y) * sin, axis.dot(z))
    polar = jnp.where(polar < -jnp.pi / 2, polar + 2 * jnp.pi, polar)
    pose = jnp.stack([offset.dot(x), offset.dot(z), azimuth, polar], axis=-1)
    return Reduction(pose, (x, y, z), sign)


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
    # Scaling first keeps the squares of small lengths from underflowing.
    size = jnp.where(size > 0, size, 1.0)
    x, y = x / size, y / size
    square = x**2 + y**2
    defined = square > rounding(x) ** 2
    length = jnp.sqrt(jnp.where(defined, square, 1.0))
    return (
        jnp.where(defined, x / length, fallback[0]),
        jnp.where(defined, y / length, fallback[1]),
    )
