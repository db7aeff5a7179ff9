"""Running the same set-up code in NumPy for known values, and in JAX for traced ones.

NumPy compiles nothing, works in float64, and lets the sizes of arrays follow the
values.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is an array of JAX, and otherwise `numpy`."""
    leaves = jax.tree.leaves(trees)
    return jnp if any(isinstance(leaf, jax.Array) for leaf in leaves) else np


def to_numpy(tree: Any) -> Any:
    """A pytree of concrete floating-point arrays, in NumPy's float64."""
    return jax.tree.map(lambda leaf: np.array(leaf, np.float64)[()], tree)


def to_jax(tree: Any) -> Any:
    """The arrays in JAX, in the precision in force. They stay concrete under `jit`."""
    dtype = jax.dtypes.canonicalize_dtype(float)

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array):
            return leaf
        leaf = np.asarray(leaf)
        return jax.device_put(leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf)

    with jax.ensure_compile_time_eval():
        return jax.tree.map(convert, tree)


class ByValue:
    """A concrete pytree of floats in NumPy, which can be the key of a cache."""

    def __init__(self, tree: Any):
        self.value = to_numpy(tree)
        leaves, structure = jax.tree.flatten(self.value)
        self._key = structure, tuple((leaf.shape, leaf.tobytes()) for leaf in leaves)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByValue) and self._key == other._key


def map_rows(function: Callable, tree: Any) -> Any:
    """`jax.lax.map` over the first axis, or a Python loop if the arrays are NumPy's.

    Reverse mode evaluates each row again, so it too holds only one row's temporaries.
    """
    if namespace(tree) is jnp:
        return jax.lax.map(jax.checkpoint(function, prevent_cse=False), tree)
    count = len(jax.tree.leaves(tree)[0])
    rows = [function(jax.tree.map(lambda x, k=k: x[k], tree)) for k in range(count)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)


def join(trees: list) -> Any:
    """Pytrees of one structure, with their arrays joined along the first axis."""
    xp = namespace(trees)
    return jax.tree.map(lambda *leaves: xp.concatenate(leaves), *trees)


def constant(tree: Any) -> Any:
    """`jax.lax.stop_gradient`, which leaves NumPy's arrays as they are."""
    return tree if namespace(tree) is np else jax.lax.stop_gradient(tree)


def barrier(tree: Any) -> Any:
    """`jax.lax.optimization_barrier`, which leaves NumPy's arrays as they are."""
    return tree if namespace(tree) is np else jax.lax.optimization_barrier(tree)


@contextlib.contextmanager
def numpy_semantics() -> Iterator[None]:
    """JAX broadcasts, promotes and multiplies as NumPy does, whatever the user has set.

    It also serves as a decorator.
    """
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield
