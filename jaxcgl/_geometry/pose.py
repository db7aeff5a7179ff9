"""Where a body is, and how it is turned."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .checks import (
    Values,
    as_floats,
    broadcast_shapes,
    check,
    check_type,
    is_finite,
    nan_unless,
    on_host,
)
from .coil import Coil, broadcast_coil

# How far RᵀR may be from the identity. A matrix typed to four decimals is within 2e-4.
_ROTATION_TOLERANCE = 1e-3


class Pose(eqx.Module):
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
        matrix = _as_matrix(np.eye(3) if rotation is None else rotation)
        shape = broadcast_shapes(position=origin.shape[:-1], rotation=matrix.shape[:-2])
        check("position", origin, is_finite, "pass a finite position in metres")
        self.position = jnp.broadcast_to(origin, (*shape, 3))
        self.rotation = jnp.broadcast_to(matrix, (*shape, 3, 3))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one pose."""
        return self.position.shape[:-1]

    def place(self, coils: Coil) -> Coil:
        """Carry coils from the body's frame into the world.

        The leading axes of the pose and of the coils broadcast against each other.
        """
        check_type("coils", coils, Coil)
        shape = broadcast_shapes(pose=self.shape, coils=coils.shape)
        coils = broadcast_coil(coils, shape)
        position = jnp.broadcast_to(self.position, (*shape, 3))
        rotation = jnp.broadcast_to(self.rotation, (*shape, 3, 3))
        placed = rotate(rotation, coils.center) + position, rotate(rotation, coils.axis)
        return eqx.tree_at(lambda c: (c.center, c.axis), coils, placed)


def rotate(
    rotation: Float[Array, "*batch 3 3"], vector: Float[Array, "*batch 3"]
) -> Float[Array, "*batch 3"]:
    """`rotation @ vector`, spelt out: accelerators round a matrix product coarsely."""
    x, y, z = (rotation[..., k] * vector[..., k, None] for k in range(3))
    return x + y + z


def _as_matrix(rotation: Any) -> Float[Any, "... 3 3"]:
    if hasattr(rotation, "as_matrix"):
        rotation = rotation.as_matrix()
    if as_floats("rotation", rotation).shape[-1:] == (4,):
        raise ValueError(
            f"rotation is {rotation}, which looks like a quaternion, and their order "
            "is ambiguous. Pass Rotation.from_quat([x, y, z, w]), from "
            "scipy.spatial.transform or jax.scipy.spatial.transform, or a 3x3 matrix."
        )
    matrix = on_host(as_floats("rotation", rotation, (3, 3)))
    remedy = (
        "this is not a rotation; pass an orthonormal matrix with determinant +1, "
        "to four decimals or more"
    )
    ok = check("rotation", matrix, _is_rotation, remedy)
    for _ in range(3):  # Newton's iteration for the polar factor squares the error.
        matrix = 1.5 * matrix - 0.5 * _product(matrix, _gram(matrix))
    return nan_unless(ok, matrix) if isinstance(matrix, jax.Array) else matrix


def _product(a: Any, b: Any) -> Any:
    return sum(a[..., :, k, None] * b[..., None, k, :] for k in range(3))


def _gram(matrix: Any) -> Any:
    return _product(matrix.swapaxes(-1, -2), matrix)


def _is_rotation(matrix: Any) -> Any:
    xp = jnp if isinstance(matrix, jax.Array) else np
    identity = xp.broadcast_to(xp.eye(3, dtype=matrix.dtype), matrix.shape)
    skew = abs(_gram(matrix) - identity).max((-1, -2))
    handedness = (xp.cross(matrix[..., 0], matrix[..., 1]) * matrix[..., 2]).sum(-1)
    return (skew < _ROTATION_TOLERANCE) & (handedness > 0)
