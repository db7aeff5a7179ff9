"""Mapping a function of one pair over many: in chunks, and across devices."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.sharding import AbstractMesh, AxisType, PartitionSpec
from jaxtyping import Array, Int, Shaped

from .._geometry.coil import Coil, broadcast_coil

PairFunction = Callable[[Any, Coil, Coil], Array]


def map_pairs(
    function: PairFunction,
    model: Any,
    target: Coil,
    source: Coil,
    chunk: int,
    reroute_vmap: bool,
) -> Array:
    """`function(model, target, source)` over the coils' broadcast leading axes.

    With `reroute_vmap`, an enclosing `vmap` adds its axis to those that get chunked.
    """
    weights, structure = eqx.partition(model, eqx.is_array)

    def plain(weights: Any, target: Coil, source: Coil, lean: bool = True) -> Array:
        def one(target: Coil, source: Coil) -> Array:
            return function(eqx.combine(weights, structure), target, source)

        in_chunks = functools.partial(_in_chunks, one, chunk=chunk, lean=lean)
        return _over_devices(in_chunks, target, source)

    if not reroute_vmap:
        return plain(weights, target, source)

    rerouted = custom_vmap(lambda *arguments: plain(*arguments))

    @rerouted.def_vmap
    def _(size: int, batched: Any, weights: Any, *coils: Coil) -> tuple[Array, bool]:
        if any(jax.tree.leaves(batched[0])):
            axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
            return jax.vmap(plain, axes)(weights, coils[0], coils[1]), True
        pair = _with_leading_axis(coils, batched[1:], size)
        model = eqx.combine(weights, structure)
        return map_pairs(function, model, *pair, chunk, reroute_vmap), True

    # `custom_vmap` has no reverse mode, so derivatives go round it.
    @eqx.filter_custom_jvp
    def differentiable(arguments: tuple) -> Array:
        return rerouted(*arguments)

    @differentiable.def_jvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        return eqx.filter_jvp(
            lambda x: plain(x[0], x[1], x[2], False), primals, tangents
        )

    return differentiable((weights, target, source))


@custom_vmap
def batch_max(count: Shaped[Array, "..."]) -> Shaped[Array, ""]:
    """The largest count, or whether any flag is set, over every enclosing `vmap` too.

    A branch or loop on the result stays one, where `vmap` would run every case.
    """
    return count.any() if count.dtype == bool else jnp.max(count, initial=0)


@batch_max.def_vmap
def _(size: int, batched: Any, count: Shaped[Array, "..."]) -> tuple[Array, bool]:
    return batch_max(count), False


def _with_leading_axis(coils: Any, batched: Any, size: int) -> tuple[Coil, Coil]:
    """Coils in which some leaves carry a `vmap` axis, as coils that start with it."""

    def lead(coil: Coil, flags: Any) -> Coil:
        length = size if any(jax.tree.leaves(flags)) else 1
        return jax.tree.map(
            lambda x, has: x if has else jnp.broadcast_to(x, (length, *x.shape)),
            coil,
            flags,
        )

    led = list(map(lead, coils, batched))
    ndim = max(len(coil.shape) for coil in led)
    target, source = (c[(slice(None), *[None] * (ndim - len(c.shape)))] for c in led)
    return target, source


def _over_devices(function: Callable, target: Coil, source: Coil) -> Array:
    """Give each device of the coils' mesh its own part of the first axis."""
    shape = np.broadcast_shapes(target.shape, source.shape)
    mesh = _mesh_of((target, source))
    if mesh is None or not shape or shape[0] % mesh.size:
        return function(target, source)
    split = PartitionSpec(mesh.axis_names)
    specs = tuple(
        split if len(c.shape) == len(shape) and c.shape[0] > 1 else PartitionSpec()
        for c in (target, source)
    )
    with jax.sharding.use_abstract_mesh(mesh):
        if AxisType.Explicit in mesh.axis_types:
            target, source = map(jax.sharding.reshard, (target, source), specs)
        return jax.shard_map(
            function,
            in_specs=specs,
            out_specs=split,
            check_vma=False,
        )(target, source)


def _mesh_of(tree: Any) -> AbstractMesh | None:
    for leaf in jax.tree.leaves(tree):
        sharding = jax.typeof(leaf).sharding
        mesh = sharding.mesh
        # Explicit axes say what is split. If nothing is, a `vmap` may own the mesh.
        explicit = AxisType.Explicit in mesh.axis_types
        if not mesh.manual_axes and (any(sharding.spec) if explicit else mesh.size > 1):
            return mesh
    return None


def _in_chunks(
    one: Callable, target: Coil, source: Coil, chunk: int, lean: bool
) -> Array:
    """If `lean`, each chunk fetches its own pairs and writes its own rows.

    That copies nothing, but in reverse mode each chunk would touch the whole batch.
    """
    shape = np.broadcast_shapes(target.shape, source.shape)
    if not shape:
        return one(target, source)
    total = math.prod(shape)
    steps = max(-(-total // chunk), 1)
    size = -(-total // steps)
    # A single coil is shared by all the pairs, and is not copied out for each.
    single = [_only(c) if math.prod(c.shape) == 1 else None for c in (target, source)]
    many = [None if math.prod(c.shape) == 1 else c for c in (target, source)]

    def pair(*own: Coil | None) -> Array:
        return one(*(a if b is None else b for a, b in zip(own, single, strict=True)))

    def evaluate(part: list) -> Array:
        if size == 1:  # Without `vmap`, the branches of one pair stay branches.
            return pair(*map(_only, part))[None]
        return jax.vmap(pair)(*part)

    def step(results: Array, start: Int[Array, ""]) -> tuple[Array, None]:
        rows = evaluate([_rows(coil, shape, start, size) for coil in many])
        return jax.lax.dynamic_update_slice_in_dim(results, rows, start, 0), None

    if steps == 1:
        results = evaluate([_padded(coil, shape, size) for coil in many])
    elif lean:
        row = jax.eval_shape(evaluate, [_rows(coil, shape, 0, size) for coil in many])
        # The last chunk overlaps the one before it.
        starts = jnp.minimum(size * jnp.arange(steps), total - size)
        zeros = jnp.zeros((total, *row.shape[1:]), row.dtype)
        results, _ = jax.lax.scan(step, zeros, starts)
    else:
        parts = [_padded(coil, shape, steps * size) for coil in many]
        parts = jax.tree.map(lambda x: x.reshape(steps, size, *x.shape[1:]), parts)
        # Reverse mode evaluates each chunk again, rather than store what it computed.
        results = jax.lax.map(jax.checkpoint(evaluate, prevent_cse=False), parts)
        results = jax.lax.collapse(results, 0, 2)
    return results[:total].reshape(shape + results.shape[1:])


def _only(coil: Any) -> Any:
    return coil and jax.tree.map(lambda x: x.reshape(x.shape[len(coil.shape) :]), coil)


def _rows(coil: Any, shape: tuple[int, ...], start: Any, size: int) -> Any:
    """Part of the coils, as if they had been broadcast to `shape` and flattened."""
    if coil is None:
        return None
    own = (1,) * (len(shape) - len(coil.shape)) + coil.shape
    if own == shape:
        return jax.tree.map(
            lambda x: jax.lax.dynamic_slice_in_dim(x, start, size), _flatten(coil)
        )
    where = jnp.unravel_index(start + jnp.arange(size), shape)
    rows = jnp.ravel_multi_index(where, own, mode="clip")
    return jax.tree.map(
        lambda x: x.at[rows].get(mode="promise_in_bounds"), _flatten(coil)
    )


def _padded(coil: Any, shape: tuple[int, ...], length: int) -> Any:
    """The coils broadcast and flattened, with the last repeated to fill `length`."""

    def pad(x: Array) -> Array:
        filler = jnp.broadcast_to(x[-1:], (length - len(x), *x.shape[1:]))
        return jnp.concatenate([x, filler]) if len(filler) else x

    return coil and jax.tree.map(pad, _flatten(broadcast_coil(coil, shape)))


def _flatten(coil: Coil) -> Coil:
    count, ndim = math.prod(coil.shape), len(coil.shape)
    return jax.tree.map(lambda x: x.reshape(count, *x.shape[ndim:]), coil)
