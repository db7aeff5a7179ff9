"""Where a body is, and how it is turned."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matmul
from .._arrays.batched import Batched, broadcast_to
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    check_type,
    is_finite,
    nan_unless,
    on_host,
    to_device,
)
from .._arrays.compilation import compiled
from .._arrays.reading import as_floats
from .abstract_coil import AnyCoil, as_coil

# How far RᵀR may be from the identity. A matrix typed to four decimals is within 2e-4.
_ROTATION_TOLERANCE = 1e-3


class Pose(Batched):
    """The map from a body's frame to the world: `world = rotation @ body + position`.

    The arguments broadcast over leading axes. A matrix within 1e-3 of a rotation, such
    as one typed to four decimals, becomes the nearest rotation. Any other raises
    `ValueError`; under a trace it becomes NaN.

    Args:
        position: The body's origin in the world, in metres, shape `(..., 3)`.
        rotation: A matrix of shape `(..., 3, 3)` whose columns are the body's axes in
            the world, or a JAX or SciPy `Rotation`. The default is the identity.
    """

    position: Float[Array, "*batch 3"]
    rotation: Float[Array, "*batch 3 3"]

    def __init__(self, position: Values, rotation: Any = None):
        origin = as_floats("position", position, (3,))
        matrix = as_rotation(rotation)
        shape = broadcast_shapes(position=origin.shape[:-1], rotation=matrix.shape[:-2])
        check("position", origin, is_finite, "pass a finite position in metres")
        self.position, self.rotation = to_device(
            [origin, matrix], shape, [(3,), (3, 3)]
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one pose."""
        return jnp.shape(self.rotation)[:-2]

    def place(self, coils: AnyCoil) -> AnyCoil:
        """Carry coils from the body's frame into the world.

        The leading axes of the pose and of the coils broadcast against each other.
        """
        pose, coils = as_pose("pose", self), as_coil("coils", coils)
        return _place(pose, coils, broadcast_shapes(pose=pose.shape, coils=coils.shape))


class _TrustedPose(Pose):
    """A pose whose rotation the library has just computed."""


def trusted_pose(
    position: Float[Array, "*batch 3"], rotation: Float[Array, "*batch 3 3"]
) -> Pose:
    """A pose that `as_pose` lets through, so that reading it adds nothing to a trace.

    Never hand one to a user, who could put another matrix in it with `eqx.tree_at`.
    """
    return _unchecked(_TrustedPose, position, rotation)


def unchecked_pose(position: Array, rotation: Array) -> Pose:
    """A plain pose from arrays that may hold NaN, as those of a failed run do."""
    return _unchecked(Pose, position, rotation)


def as_pose(name: str, pose: Pose) -> Pose:
    """The pose as its constructor would leave it, whatever `eqx.tree_at` put in it."""
    check_type(name, pose, Pose)
    if isinstance(pose, _TrustedPose):
        return pose
    fields, dtype = (pose.position, pose.rotation), jax.dtypes.canonicalize_dtype(float)
    arrays = all(isinstance(x, jax.Array) and x.dtype == dtype for x in fields)
    if not arrays or pose.rotation.shape != (*pose.position.shape, 3):
        return Pose(*fields)
    matrix = on_host(pose.rotation)
    if isinstance(matrix, np.ndarray):
        exact = _is_rotation(matrix, tolerance=3 * np.finfo(dtype).eps)
        if exact.all():
            return pose
    return unchecked_pose(pose.position, jnp.asarray(as_rotation(pose.rotation)))


def _unchecked(kind: type[Pose], position: Array, rotation: Array) -> Pose:
    return jax.tree.unflatten(_structure(kind), (position, rotation))


@functools.cache
def _structure(kind: type[Pose]) -> Any:
    return jax.tree.structure(kind((0, 0, 0)))


@compiled
def _place(pose: Pose, coils: AnyCoil, shape: tuple[int, ...]) -> AnyCoil:
    pose = broadcast_to(pose, shape)
    return broadcast_to(coils, shape)._moved(pose.rotation, pose.position)


def as_rotation(rotation: Any) -> Float[Any, "... 3 3"]:
    """The matrix for what a user passes as a `rotation`; see `Pose`."""
    if rotation is None:
        rotation = np.eye(3)
    if hasattr(rotation, "as_matrix"):
        rotation = rotation.as_matrix()
    if as_floats("rotation", rotation).shape[-1:] == (4,):
        raise ValueError(
            f"rotation is {rotation}, which looks like a quaternion, and their order "
            "is ambiguous. Pass Rotation.from_quat([x, y, z, w]), from "
            "scipy.spatial.transform or jax.scipy.spatial.transform, or a 3x3 matrix."
        )
    matrix = on_host(as_floats("rotation", rotation, (3, 3)))
    if isinstance(matrix, jax.Array):
        return _nearest_or_nan(matrix)
    check_rotation(matrix)
    return _nearest_rotation(matrix)


def check_rotation(matrix: Any) -> Bool[Any, "*batch"]:
    remedy = (
        "this is not a rotation; pass an orthonormal matrix with determinant +1, "
        "to four decimals or more"
    )
    return check("rotation", matrix, _is_rotation, remedy)


@compiled
def _nearest_or_nan(matrix: Float[Array, "*batch 3 3"]) -> Float[Array, "*batch 3 3"]:
    return nan_unless(_is_rotation(matrix), _nearest_rotation(matrix))


def _nearest_rotation(matrix: Any) -> Any:
    for _ in range(3):  # Newton's iteration for the polar factor squares the error.
        matrix = 1.5 * matrix - 0.5 * matmul(
            matrix, matmul(matrix.swapaxes(-1, -2), matrix)
        )
    return matrix


def _is_rotation(matrix: Any, tolerance: Any = _ROTATION_TOLERANCE) -> Any:
    xp = jnp if isinstance(matrix, jax.Array) else np
    identity = xp.broadcast_to(xp.eye(3, dtype=matrix.dtype), matrix.shape)
    skew = abs(matmul(matrix.swapaxes(-1, -2), matrix) - identity).max((-1, -2))
    handedness = (xp.cross(matrix[..., 0], matrix[..., 1]) * matrix[..., 2]).sum(-1)
    return (skew < tolerance) & (handedness > 0)
