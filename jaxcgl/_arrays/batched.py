"""Modules that hold many of a thing along leading axes, and behave as arrays do."""

import abc
import functools
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Shaped

from .checks import is_traced, to_device
from .compilation import on_any_mesh
from .host import to_jax


class Batched(eqx.Module):
    """Every leaf starts with the axes `shape`, which indexing and iteration act on."""

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes."""

    def __getitem__(self, index: Any) -> Self:
        index = index if isinstance(index, tuple) else (index,)
        index = tuple(np.asarray(x) if isinstance(x, list) else x for x in index)
        if not is_traced(index) and all(isinstance(n, int) for n in self.shape):
            # NumPy refuses an index past the end, where JAX would clamp it.
            np.broadcast_to(False, self.shape)[index]
        rank = len(self.shape)

        def pick(leaf: Any) -> Any:
            return leaf[(*index, *[slice(None)] * (jnp.ndim(leaf) - rank))]

        return on_any_mesh(lambda tree: jax.tree.map(pick, tree))(self)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(
                f"This is a single {type(self).__name__}, which has no length and "
                "cannot be iterated over. Index it with [None] for a batch of one."
            )
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def __bool__(self) -> bool:
        # Python would otherwise ask for the length.
        return True

    def __hash__(self) -> int:
        # `jax.jit` hashes its function, which may be a method, and arrays have no hash.
        return id(self)


Batch = TypeVar("Batch", bound=Batched)
T = TypeVar("T")


def broadcast_to(batch: Batch, shape: tuple[int, ...]) -> Batch:
    rank = len(batch.shape)
    return jax.tree.map(lambda x: jnp.broadcast_to(x, shape + x.shape[rank:]), batch)


def spread(batch: Batch, shape: tuple[int, ...]) -> Batch:
    """`broadcast_to`, whose result is concrete if the batch is, even under `jit`."""
    leaves, structure = jax.tree.flatten(batch)
    trailing = [leaf.shape[len(batch.shape) :] for leaf in leaves]
    return jax.tree.unflatten(structure, to_device(leaves, shape, trailing))


def rearranged(function: Callable, *trees: T) -> T:
    """`function(xp, *leaves)` for each leaf, where `xp` is `numpy` or `jax.numpy`.

    Concrete trees take NumPy, which compiles nothing, and stay concrete under `jit`.
    """
    leaves = jax.tree.leaves(trees)
    if is_traced(leaves) or any(getattr(x, "committed", False) for x in leaves):
        return on_any_mesh(
            lambda x: jax.tree.map(functools.partial(function, jnp), *x)
        )(trees)
    on_host = jax.tree.map(np.asarray, trees)
    return to_jax(jax.tree.map(functools.partial(function, np), *on_host))


def element(batch: Batch, shape: tuple[int, ...], index: tuple[int, ...]) -> Batch:
    """`broadcast_to(batch, shape)[index]` if it is concrete, on the default device."""
    own = index[len(shape) - len(batch.shape) :]
    place = tuple(k % n for k, n in zip(own, batch.shape, strict=True))
    if all(getattr(x, "is_fully_addressable", True) for x in jax.tree.leaves(batch)):
        return to_jax(jax.tree.map(lambda x: np.asarray(x)[place], batch))
    return jax.device_put(jax.device_get(batch[place]))


@custom_vmap
def batch_max(count: Shaped[Array, "..."]) -> Shaped[Array, ""]:
    """The largest count, or whether any flag is set, over every enclosing `vmap` too.

    A branch or loop on the result stays one, where `vmap` would run every case.
    """
    return count.any() if count.dtype == bool else jnp.max(count, initial=0)


@batch_max.def_vmap
def _(size: int, batched: Any, count: Shaped[Array, "..."]) -> tuple[Array, bool]:
    return batch_max(count), False


def if_any(needed: Shaped[Array, "..."], branch: Callable[[T], T], value: T) -> T:
    """`branch(value)` if any element of the batch needs it, and otherwise `value`.

    The branch must leave the elements that do not need it as they are, so that no
    result depends on its batch.
    """
    return jax.lax.cond(batch_max(needed), branch, lambda same: same, value)
