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

from .._geometry.coil import Coil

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
    """The largest count, over every enclosing `vmap` too.

    A `cond` on the result stays a real branch, where `vmap` would run both sides.
    """
    return jnp.max(count, initial=0)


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
    """If `lean`, each chunk gathers its own pairs and writes its own rows.

    That copies nothing, but in reverse mode each chunk would touch the whole batch.
    """
    shape = np.broadcast_shapes(target.shape, source.shape)
    total = math.prod(shape)
    if not shape:
        return one(target, source)

    def pick(coil: Coil, rows: Int[Array, " n"]) -> Coil:
        own = (1,) * (len(shape) - len(coil.shape)) + coil.shape
        if own != shape:
            where = jnp.unravel_index(rows, shape)
            rows = jnp.ravel_multi_index(where, own, mode="clip")
        elif len(rows) == total:
            return _flatten(coil)
        return jax.tree.map(
            lambda x: x.at[rows].get(mode="promise_in_bounds"), _flatten(coil)
        )

    def evaluate(rows: Int[Array, " n"]) -> Array:
        if len(rows) == 1:  # Without `vmap`, the branches of one pair stay branches.
            return one(pick(target, rows)[0], pick(source, rows)[0])[None]
        return jax.vmap(one)(pick(target, rows), pick(source, rows))

    if total <= chunk:
        results = evaluate(jnp.arange(total))
        return results.reshape(shape + results.shape[1:])

    steps = -(-total // chunk)
    chunk = -(-total // steps)
    if not lean and chunk > 1:
        rows = jnp.minimum(jnp.arange(steps * chunk), total - 1).reshape(steps, chunk)
        pairs = jax.vmap(lambda rows: (pick(target, rows), pick(source, rows)))(rows)
        each = jax.checkpoint(lambda pair: jax.vmap(one)(*pair), prevent_cse=False)
        results = jax.lax.map(each, pairs)
        return jax.lax.collapse(results, 0, 2)[:total].reshape(
            shape + results.shape[2:]
        )

    # Reverse mode evaluates each chunk again, and so is bounded in memory too.
    recomputed = jax.checkpoint(evaluate, prevent_cse=False)

    def step(results: Array, start: Int[Array, ""]) -> tuple[Array, None]:
        start = jnp.minimum(start, total - chunk)  # The last chunk overlaps a little.
        rows = recomputed(start + jnp.arange(chunk))
        return jax.lax.dynamic_update_slice_in_dim(results, rows, start, 0), None

    row = jax.eval_shape(recomputed, jnp.arange(chunk))
    results = jnp.zeros((total, *row.shape[1:]), row.dtype)
    results, _ = jax.lax.scan(step, results, chunk * jnp.arange(steps))
    return results.reshape(shape + row.shape[1:])


def _flatten(coil: Coil) -> Coil:
    count, ndim = math.prod(coil.shape), len(coil.shape)
    return jax.tree.map(lambda x: x.reshape(count, *x.shape[ndim:]), coil)
