"""Small products, each written as one sum over a table of coefficients.

Written out by components they would run as fast, but each component's slice becomes a
kernel of its own in reverse mode, and a closed loop then takes minutes to compile.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# cross(a, b)[i] = LEVI_CIVITA[i, j, k] a[j] b[k]
LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3)[None])


def bilinear(
    table: Float[np.ndarray, "n j k"],
    a: Float[Array, "*batch j"],
    b: Float[Array, "*batch k"],
) -> Float[Array, "*batch n"]:
    outer = a[..., None, :, None] * b[..., None, None, :]
    table = table.reshape((1,) * (a.ndim - 1) + table.shape).astype(outer.dtype)
    return jnp.sum(outer * table, (-2, -1))


def cross(
    a: Float[Array, "*batch 3"], b: Float[Array, "*batch 3"]
) -> Float[Array, "*batch 3"]:
    return bilinear(LEVI_CIVITA, a, b)


def matvec(
    matrix: Float[Array, "*batch m n"], vector: Float[Array, "*batch n"]
) -> Float[Array, "*batch m"]:
    """`matrix @ vector`, which accelerators would round coarsely."""
    return jnp.sum(matrix * vector[..., None, :], axis=-1)
