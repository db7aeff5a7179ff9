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
from jaxtyping import Array, Float, Int

from .batched import Batched, broadcast_to
from .compilation import mesh_of

Batches = tuple[Any, ...]  # of `Batched` modules, whose leading axes broadcast


class Entries(Batched):
    """An array as a batch of its last `rank` axes."""

    values: Float[Array, "..."]
    rank: int = eqx.field(static=True, default=0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[: self.values.ndim - self.rank]


def map_batches(
    function: Callable[..., Array], shared: Any, batches: Batches, chunk: int
) -> Array:
    """`function(shared, *elements)` over the batches, `chunk` elements at a time."""
    in_chunks = functools.partial(
        _in_chunks, functools.partial(function, shared), chunk
    )
    return _over_devices(in_chunks, batches)


def map_batches_and_vmaps(
    function: Callable[..., Array], shared: Any, batches: Batches, chunk: int
) -> Array:
    """`map_batches`, to whose batch an enclosing `vmap` adds its own axis.

    The function must close over no tracer, which a custom rule would lose.
    """
    weights, structure = eqx.partition(shared, eqx.is_array)

    def plain(weights: Any, batches: Batches) -> Array:
        return map_batches(function, eqx.combine(weights, structure), batches, chunk)

    rerouted = custom_vmap(plain)

    @rerouted.def_vmap
    def _(size: int, mapped: Any, weights: Any, batches: Batches) -> tuple[Array, bool]:
        if any(jax.tree.leaves(mapped[0])):
            axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(mapped))
            return jax.vmap(plain, axes)(weights, batches), True
        batches = _with_leading_axis(batches, mapped[1], size)
        shared = eqx.combine(weights, structure)
        return map_batches_and_vmaps(function, shared, batches, chunk), True

    # `custom_vmap` has no reverse mode, so derivatives go round it.
    @eqx.filter_custom_jvp
    def differentiable(arguments: tuple) -> Array:
        return rerouted(*arguments)

    @differentiable.def_jvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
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


def _over_devices(function: Callable[..., Array], batches: Batches) -> Array:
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


def _in_chunks(function: Callable[..., Array], chunk: int, *batches: Batched) -> Array:
    """Each chunk fetches its own elements and writes its own rows, so nothing of the
    batch's size is copied. Reverse mode evaluates each chunk again."""
    shape = _common_shape(batches)
    if not shape:
        return function(*batches)
    total = math.prod(shape)
    # A batch of one is shared by all the elements, and is not copied out for each.
    axes = [None if math.prod(x.shape) == 1 else 0 for x in batches]

    def evaluate(size: int, fetch: Callable[[Batched], Batched]) -> Array:
        parts = [
            _reshape(x, ()) if axis is None else fetch(x)
            for x, axis in zip(batches, axes, strict=True)
        ]
        if size == 1:  # Without `vmap`, the branches of one element stay branches.
            return function(*(_reshape(part, ()) for part in parts))[None]
        return jax.vmap(function, axes)(*parts)

    if isinstance(total, int) and total <= chunk:
        rows = evaluate(total, lambda x: _reshape(broadcast_to(x, shape), (total,)))
        return rows.reshape(shape + rows.shape[1:])

    # A symbolic size, as in `jax.export`, may turn out smaller than one chunk.
    steps = (total + chunk - 1) // chunk
    is_known = isinstance(total, int)
    size = -(-total // steps) if is_known else jax.core.min_dim(total, chunk)

    @jax.jit
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def rows_from(start: Int[Array, ""]) -> Array:
        return evaluate(size, lambda x: _rows(x, shape, start + jnp.arange(size)))

    def step(results: Array, start: Int[Array, ""]) -> tuple[Array, None]:
        rows = rows_from(start)
        return jax.lax.dynamic_update_slice_in_dim(results, rows, start, 0), None

    # The last chunk overlaps the one before it.
    starts = jnp.minimum(size * jnp.arange(steps), total - size)
    row = jax.eval_shape(rows_from, starts[0])
    zeros = jnp.zeros((total, *row.shape[1:]), row.dtype)
    return jax.lax.scan(step, zeros, starts)[0].reshape(shape + row.shape[1:])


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
