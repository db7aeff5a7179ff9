"""Rotation vectors and matrices, with the right derivatives at the identity."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .algebra import LEVI_CIVITA, bilinear

# Below this squared angle the series here are exact to float64.
_SMALL = 1e-5

# (u, a)(v, b) = (a v + b u + u × v, a b − u·v)
_HAMILTON = np.zeros((4, 4, 4))
_HAMILTON[:3, :3, :3] = LEVI_CIVITA
_HAMILTON[:, 3, :] = _HAMILTON[:, :, 3] = np.eye(4)
_HAMILTON[3, :3, :3] = -np.eye(3)
_CONJUGATE = np.array([-1, -1, -1, 1])
# A matrix's entries are those of the map v → q v q*.
_SANDWICH = np.einsum("iml,mjk,l->ikjl", _HAMILTON, _HAMILTON, _CONJUGATE)
_SANDWICH = _SANDWICH[:3, :3].reshape(9, 4, 4)


def to_quaternion(vector: Float[Array, "3"]) -> Float[Array, "4"]:
    """The unit quaternion (x, y, z, w) of a rotation vector."""
    square = jnp.sum(vector**2)
    small = square < _SMALL
    angle = jnp.sqrt(jnp.where(small, 1, square))
    sine = jnp.where(
        small, 1 / 2 - square / 48 + square**2 / 3840, jnp.sin(angle / 2) / angle
    )
    cosine = jnp.where(small, 1 - square / 8 + square**2 / 384, jnp.cos(angle / 2))
    return jnp.append(sine * vector, cosine)


def to_vector(quaternion: Float[Array, "4"]) -> Float[Array, "3"]:
    """The rotation vector, of length π at most, of a unit quaternion."""
    quaternion = jnp.where(quaternion[3] < 0, -quaternion, quaternion)
    square = jnp.sum(quaternion[:3] ** 2)
    small = square < _SMALL
    sine = jnp.sqrt(jnp.where(small, 1, square))
    series = 1 + square / 6 + 3 * square**2 / 40
    ratio = jnp.where(small, series, jnp.arctan2(sine, quaternion[3]) / sine)
    return 2 * ratio * quaternion[:3]


def to_matrix(quaternion: Float[Array, "*batch 4"]) -> Float[Array, "*batch 3 3"]:
    """The rotation matrix of a quaternion of any nonzero length."""
    square = jnp.sum(quaternion**2, axis=-1, keepdims=True)
    entries = bilinear(_SANDWICH, quaternion, quaternion) / square
    return entries.reshape(*quaternion.shape[:-1], 3, 3)


def compose(first: Float[Array, "4"], second: Float[Array, "4"]) -> Float[Array, "4"]:
    """The Hamilton product: the rotation `second`, and then `first`."""
    return bilinear(_HAMILTON, first, second)


def inverse(quaternion: Float[Array, "4"]) -> Float[Array, "4"]:
    return quaternion * _CONJUGATE.astype(quaternion.dtype)


def turn_between(start: Float[Array, "4"], end: Float[Array, "4"]) -> Float[Array, "3"]:
    """The rotation vector, in the frame's axes, from one attitude to another."""
    return to_vector(compose(end, inverse(start)))
