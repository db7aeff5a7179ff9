"""Tracing a function of any pytrees, once for each structure and type of its arrays."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax

# The arguments' structure, and their leaves with None in place of each array.
Static = tuple[Any, tuple]


def split(arguments: tuple) -> tuple[list, Static]:
    leaves, structure = jax.tree.flatten(arguments)
    is_array = list(map(eqx.is_array, leaves))
    others = tuple(
        None if flag else x for x, flag in zip(leaves, is_array, strict=True)
    )
    return [x for x, flag in zip(leaves, is_array, strict=True) if flag], (
        structure,
        others,
    )


def trace(function: Callable, arrays: Sequence, static: Static) -> jax.stages.Traced:
    """`function`, as a program of the arrays that `split` found."""
    with _same_mesh():
        return _jit(function).trace(list(arrays), static)


def call(function: Callable, arrays: Sequence, static: Static) -> Any:
    """Run what `trace` gives, inline if under `jit`."""
    with _same_mesh():
        return _jit(function)(list(arrays), static)


@functools.lru_cache(256)
def _jit(function: Callable) -> Any:
    def flat(arrays: list, static: Static) -> Any:
        (structure, others), rest = static, iter(arrays)
        leaves = [next(rest) if x is None else x for x in others]
        return function(*jax.tree.unflatten(structure, leaves))

    return jax.jit(flat, static_argnums=1, inline=True)


def _same_mesh() -> Any:
    """JAX tells no mesh from an empty one, and would trace once for each."""
    return jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh())
