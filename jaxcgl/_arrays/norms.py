"""Square roots whose gradient at zero is zero, and not NaN."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def root(square: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    zero = square == 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, square)))


def norm(vector: Float[Array, "*batch n"]) -> Float[Array, "*batch"]:
    return root(jnp.sum(vector**2, axis=-1))
