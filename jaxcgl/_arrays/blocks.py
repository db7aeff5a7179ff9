"""Mapping a function over concrete batches of any size, with one compiled program.

`jit` compiles for each shape, which takes seconds and keeps hundreds of memory maps.
So a batch whose values are known is cut on the host into blocks of one size.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from .batched import Batched
from .checks import is_staged, is_traced
from .compilation import PROGRAMS_KEPT

# A block holds about this many bytes of input, so that the time to call the program
# hardly counts, and a small batch is padded quickly. It is a whole number of chunks.
_BYTES, _FEWEST_CHUNKS, _MOST_CHUNKS = 2**19, 8, 128
# The chunk of a kernel that names none. A smaller batch costs as much as this.
_CHUNK = 32
# So many blocks are queued at most, which bounds the memory of their copies.
_QUEUED = 16


def is_local(tree: Any) -> bool:
    """Whether all the values are known, and the user has not placed them on devices."""
    leaves = jax.tree.leaves(tree)
    if is_traced(leaves) or any(getattr(x, "committed", False) for x in leaves):
        return False
    return jax.sharding.get_abstract_mesh().empty and not is_staged()


def map_in_blocks(
    function: Callable[..., Any],
    shared: Any,
    batches: tuple[Any, ...],
    chunk: int | None,
    rows: Int[np.ndarray, " rows"] | None = None,
) -> Any:
    """`function(shared, *elements)` over batches that are local and not empty.

    The result is a pytree of NumPy arrays, which start with the batches' common shape.
    If `rows` picks elements of the flattened batch, they start with its length instead.
    """
    shape = np.broadcast_shapes(*(batch.shape for batch in batches))
    wanted = np.arange(math.prod(shape)) if rows is None else rows
    weights, rest = eqx.partition(shared, eqx.is_array)
    others, structure = jax.tree.flatten(rest)
    chunk = chunk or _CHUNK
    chunks = _chunks_in_a_block(batches, chunk)
    program = _program(function, chunks, chunk, structure, *others)
    fetchers = [_fetcher(batch, shape) for batch in batches]
    size = chunks * chunk

    results: list = []
    for start in range(0, len(wanted), size):
        own = wanted[start : start + size]
        # The last element fills the block. Chunks that hold nothing else are skipped.
        filled = np.concatenate([own, np.full(size - len(own), own[-1])])
        parts = [fetch(filled.reshape(chunks, chunk)) for fetch in fetchers]
        results.append(program(weights, np.int32(-(-len(own) // chunk)), parts))
        jax.block_until_ready(results[-_QUEUED - 1 : -_QUEUED])

    def join(*blocks: Array) -> np.ndarray:
        each = blocks[0].shape[2:]
        flat = np.concatenate([np.asarray(x).reshape(size, *each) for x in blocks])
        return flat[: len(wanted)].reshape(
            (shape if rows is None else rows.shape) + each
        )

    return jax.tree.map(join, *results)


def _chunks_in_a_block(batches: tuple[Any, ...], chunk: int) -> int:
    bytes_per_element = sum(
        leaf.nbytes // math.prod(batch.shape)
        for batch in batches
        for leaf in jax.tree.leaves(batch)
    )
    chunks = _BYTES // max(bytes_per_element * chunk, 1)
    return min(max(chunks, _FEWEST_CHUNKS), _MOST_CHUNKS)


def _fetcher(batch: Batched, shape: tuple[int, ...]) -> Callable[[np.ndarray], Any]:
    """What picks rows of the batch, as if it had been broadcast and flattened."""
    count, rank = math.prod(batch.shape), len(batch.shape)
    leaves, structure = jax.tree.flatten(batch)
    leaves = [np.asarray(x).reshape(count, *x.shape[rank:]) for x in leaves]
    places = np.broadcast_to(np.arange(count).reshape(batch.shape), shape)

    # A single element is the same in every block, so it is copied only once.
    @functools.cache
    def copies(block: tuple[int, ...]) -> list[np.ndarray]:
        return [x.take(np.zeros(block, int), 0) for x in leaves]

    def fetch(rows: np.ndarray) -> Any:
        if count == 1:
            return jax.tree.unflatten(structure, copies(rows.shape))
        own = rows if batch.shape == shape else places.flat[rows]
        return jax.tree.unflatten(structure, [x.take(own, 0) for x in leaves])

    return fetch


@functools.lru_cache(16 * PROGRAMS_KEPT)
def _program(
    function: Callable, chunks: int, chunk: int, structure: Any, *others: Any
) -> Callable:
    def block(weights: Any, count: Int[Array, ""], parts: list) -> Any:
        shared = eqx.combine(weights, jax.tree.unflatten(structure, others))

        @jax.jit
        def of_chunk(index: Int[Array, ""]) -> Any:
            if chunk == 1:  # Without `vmap`, the branches of one element stay branches.
                one = function(shared, *jax.tree.map(lambda x: x[index, 0], parts))
                return jax.tree.map(lambda x: x[None], one)
            elements = jax.tree.map(lambda x: x[index], parts)
            return jax.vmap(functools.partial(function, shared))(*elements)

        def step(index: Int[Array, ""], done: Any) -> Any:
            return jax.tree.map(lambda x, y: x.at[index].set(y), done, of_chunk(index))

        zeros = jax.tree.map(
            lambda x: jnp.zeros((chunks, *x.shape), x.dtype),
            of_chunk.eval_shape(count),
        )
        return jax.lax.fori_loop(np.int32(0), count, step, zeros)

    return jax.jit(block)
