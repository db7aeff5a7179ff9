"""Rotation vectors and matrices, with the right derivatives at the identity."""

import jax.numpy as jnp
from jax.scipy.spatial.transform import Rotation
from jaxtyping import Array, Float

# Below this squared angle the series here are exact to float64.
_SMALL = 1e-5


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
    length = jnp.sqrt(jnp.sum(quaternion**2, axis=-1, keepdims=True))
    return Rotation(quaternion / length).as_matrix()


def compose(first: Float[Array, "4"], second: Float[Array, "4"]) -> Float[Array, "4"]:
    """The Hamilton product: the rotation `second`, and then `first`."""
    u, a, v, b = first[:3], first[3], second[:3], second[3]
    return jnp.append(a * v + b * u + jnp.cross(u, v), a * b - jnp.sum(u * v))


def inverse(quaternion: Float[Array, "4"]) -> Float[Array, "4"]:
    return jnp.append(-quaternion[:3], quaternion[3])
