"""Mapping a function of one element over many: in chunks, and across devices."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.sharding import PartitionSpec
from jaxtyping import Array, Int

from .batched import Batched, broadcast_to
from .compilation import mesh_of

Batches = tuple[Any, ...]  # of `Batched` modules, whose leading axes broadcast


class Entries(Batched):
    """An array as a batch of its last `rank` axes.

    The values may also be a pytree of arrays of one shape, or None.
    """

    values: Any
    rank: int = eqx.field(static=True, default=0)

    @property
    def shape(self) -> tuple[int, ...]:
        leaves = jax.tree.leaves(self.values)
        return leaves[0].shape[: leaves[0].ndim - self.rank] if leaves else ()


def map_batches(
    function: Callable, shared: Any, batches: Batches, chunk: int | None
) -> Any:
    """`function(shared, *elements)` over the batches, `chunk` elements at a time, or
    all at once if that is None."""
    of_elements = functools.partial(function, shared)
    if chunk is not None:
        in_chunks = functools.partial(_in_chunks, of_elements, chunk)
        return _over_devices(in_chunks, batches)
    shape = _common_shape(batches)
    mapped: Callable = of_elements
    for _ in shape:
        mapped = jax.vmap(mapped)
    return mapped(*(broadcast_to(batch, shape) for batch in batches))


def map_batches_and_vmaps(
    function: Callable, shared: Any, batches: Batches, chunk: int
) -> Any:
    """`map_batches`, to whose batch an enclosing `vmap` adds its own axis.

    The function must close over no tracer, which a custom rule would lose.
    """
    weights, structure = eqx.partition(shared, eqx.is_array)

    def plain(weights: Any, batches: Batches) -> Any:
        return map_batches(function, eqx.combine(weights, structure), batches, chunk)

    rerouted = custom_vmap(plain)

    @rerouted.def_vmap
    def _(size: int, mapped: Any, weights: Any, batches: Batches) -> tuple[Any, Any]:
        if any(jax.tree.leaves(mapped[0])):
            axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(mapped))
            result = jax.vmap(plain, axes)(weights, batches)
        else:
            batches = _with_leading_axis(batches, mapped[1], size)
            shared = eqx.combine(weights, structure)
            result = map_batches_and_vmaps(function, shared, batches, chunk)
        return result, jax.tree.map(lambda _: True, result)

    # `custom_vmap` has no reverse mode, so derivatives go round it.
    @eqx.filter_custom_jvp
    def differentiable(arguments: tuple) -> Any:
        return rerouted(*arguments)

    @differentiable.def_jvp
    def _(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        return eqx.filter_jvp(lambda arguments: plain(*arguments), primals, tangents)

    return differentiable((weights, batches))


def _with_leading_axis(batches: Batches, mapped: Any, size: int) -> Batches:
    """Batches in which some leaves carry a `vmap` axis, as ones that start with it."""

    def lead(batch: Batched, flags: Any) -> Batched:
        length = size if any(jax.tree.leaves(flags)) else 1
        return jax.tree.map(
            lambda x, has: x if has else jnp.broadcast_to(x, (length, *x.shape)),
            batch,
            flags,
        )

    led = list(map(lead, batches, mapped))
    rank = max(len(batch.shape) for batch in led)
    return tuple(x[(slice(None), *[None] * (rank - len(x.shape)))] for x in led)


def _over_devices(function: Callable, batches: Batches) -> Any:
    """Give each device of the batches' mesh its own part of the first axis."""
    shape, mesh = _common_shape(batches), mesh_of(batches)
    divides = len(shape) > 0 and mesh.size > 1 and shape[0] % mesh.size == 0
    if not divides or mesh.manual_axes:
        return function(*batches)
    split = PartitionSpec(mesh.axis_names)
    specs = tuple(
        split if len(x.shape) == len(shape) and x.shape[0] != 1 else PartitionSpec()
        for x in batches
    )
    on_each = jax.shard_map(function, in_specs=specs, out_specs=split, check_vma=False)
    # A `vmap` over an explicit axis owns the mesh, which only this refusal tells. Any
    # error of the function's own is raised again below.
    with contextlib.suppress(ValueError), jax.sharding.use_abstract_mesh(mesh):
        return on_each(*batches)
    return function(*batches)


def _in_chunks(function: Callable, chunk: int, *batches: Batched) -> Any:
    """Each chunk fetches its own elements and writes its own rows, so nothing of the
    batch's size is copied. Reverse mode evaluates each chunk again."""
    shape = _common_shape(batches)
    if not shape:
        return function(*batches)
    total = math.prod(shape)
    # A batch of one is shared by all the elements, and is not copied out for each.
    axes = [None if math.prod(x.shape) == 1 else 0 for x in batches]

    def evaluate(size: int, fetch: Callable[[Batched], Batched]) -> Any:
        parts = [
            _reshape(x, ()) if axis is None else fetch(x)
            for x, axis in zip(batches, axes, strict=True)
        ]
        if size == 1:  # Without `vmap`, the branches of one element stay branches.
            one = function(*(_reshape(part, ()) for part in parts))
            return jax.tree.map(lambda x: x[None], one)
        return jax.vmap(function, axes)(*parts)

    def unflatten(rows: Any) -> Any:
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), rows)

    if isinstance(total, int) and total <= chunk:
        rows = evaluate(total, lambda x: _reshape(broadcast_to(x, shape), (total,)))
        return unflatten(rows)

    # A symbolic size, as in `jax.export`, may turn out smaller than one chunk.
    steps = (total + chunk - 1) // chunk
    is_known = isinstance(total, int)
    size = -(-total // steps) if is_known else jax.core.min_dim(total, chunk)

    @jax.jit
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def rows_from(start: Int[Array, ""]) -> Any:
        return evaluate(size, lambda x: _rows(x, shape, start + jnp.arange(size)))

    def step(results: Any, start: Int[Array, ""]) -> tuple[Any, None]:
        def write(whole: Array, rows: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(whole, rows, start, 0)

        return jax.tree.map(write, results, rows_from(start)), None

    # The last chunk overlaps the one before it.
    starts = jnp.minimum(size * jnp.arange(steps), total - size)
    zeros = jax.tree.map(
        lambda x: jnp.zeros((total, *x.shape[1:]), x.dtype),
        jax.eval_shape(rows_from, starts[0]),
    )
    return unflatten(jax.lax.scan(step, zeros, starts)[0])


def _rows(batch: Batched, shape: tuple[int, ...], rows: Int[Array, " n"]) -> Batched:
    """Some elements of the batch, as if it had been broadcast to `shape` and flattened.

    This is a gather and not a slice, whose transpose would touch the whole batch.
    """
    own = (1,) * (len(shape) - len(batch.shape)) + batch.shape
    if own != shape:
        places = zip(jnp.unravel_index(rows, shape), own, strict=True)
        rows = functools.reduce(
            lambda k, at: k * at[1] + at[0] % at[1], places, 0 * rows
        )
    flat = _reshape(batch, (math.prod(own),))
    return jax.tree.map(lambda x: x.at[rows].get(mode="promise_in_bounds"), flat)


def _reshape(batch: Batched, shape: tuple[int, ...]) -> Batched:
    rank = len(batch.shape)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[rank:]), batch)


def _common_shape(batches: Batches) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(batch.shape for batch in batches))
