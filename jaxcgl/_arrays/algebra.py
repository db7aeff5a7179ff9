"""Products and sums of small arrays, at full precision on any device.

`@` follows `jax.default_matmul_precision`, which may be as coarse as bfloat16, so the
library multiplies matrices only through this module.

Each small product is one sum. Written out by components it would run as fast, but each
component's slice becomes a kernel of its own in reverse mode, and a closed loop then
takes minutes to compile.
"""

import operator
from typing import Any

import jax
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
    matrix: Float[Any, "*#batch m n"], vector: Float[Any, "*#batch n"]
) -> Float[Any, "*batch m"]:
    """`matrix @ vector`, for small arrays of JAX or NumPy."""
    return (matrix * vector[..., None, :]).sum(-1)


def unrotate(
    rotation: Float[Array, "*batch 3 3"], vector: Float[Array, "*batch 3"]
) -> Float[Array, "*batch 3"]:
    """The inverse of a rotation, applied to a vector."""
    return matvec(rotation.swapaxes(-1, -2), vector)


def invert(matrix: Float[Array, "n 3 3"]) -> Float[Array, "n 3 3"]:
    """By cofactors, which are cheaper here than a call to LAPACK."""
    scale = jax.lax.stop_gradient(matrix[:, :1, :1])
    rows = matrix / scale
    cofactors = cross(jnp.roll(rows, -1, axis=1), jnp.roll(rows, -2, axis=1))
    determinant = jnp.sum(rows * cofactors, axis=(1, 2), keepdims=True) / 3
    return cofactors.swapaxes(1, 2) / (determinant * scale)


def matmul(left: Any, right: Any) -> Any:
    """`left @ right`, in NumPy if both arrays are."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return left @ right
    return jnp.matmul(left, right, precision="highest")


@jax.custom_jvp
def sum_each(tree: Any) -> Any:
    """The sum of each leaf of a pytree, whose leaves are vectors of one length.

    The sums are one reduction, so XLA compiles one loop for them all, and work that
    the leaves share is done once and is never stored.
    """
    if jax.__version_info__ < (0, 11):  # There, separate sums are a fifth faster.
        return jax.tree.map(jnp.sum, tree)
    zeros = jax.tree.map(lambda x: np.zeros((), x.dtype), tree)
    return jax.lax.reduce(tree, zeros, _add_each, (0,))


@sum_each.defjvp
def _(primals: tuple, tangents: tuple) -> tuple:
    # JAX's own rule for a general reduction is a tree of slices, slow to compile.
    return sum_each(*primals), jax.tree.map(jnp.sum, *tangents)


def _add_each(first: Any, second: Any) -> Any:
    return jax.tree.map(operator.add, first, second)
