"""Compiling a function of a few numbers, under `vmap`, to one loop over the batch.

Left alone, XLA's CPU compiler gives each result its own loop, ends a loop at each root
or quotient, and passes everything between loops through memory. One loop that keeps its
values in registers is several times as fast, and is quicker to compile.

The function is held in a primitive until it is lowered, so that its derivatives become
such loops too. They evaluate the function again, and store nothing but its arguments.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Primitive
from jax.interpreters import ad, batching, mlir, partial_eval
from jaxtyping import Array

from .cpu_loop import in_one_loop
from .unrolling import unroll

Function = TypeVar("Function", bound=Callable)

# Elements at a time, for a derivative that is too long for one loop.
_BLOCK = 2048

# Every operand has `depth` leading axes, of the batch's length or of length one, ahead
# of the shape that `jaxpr` expects.
_fused_p = Primitive("fused")
_fused_p.multiple_results = True


def fused(function: Function) -> Function:
    """`function`, as one loop where it can be: it must be short, and not branch."""

    @functools.partial(jax.jit, static_argnums=1, inline=True)
    def flat(arrays: list[Array], rest: tuple) -> Any:
        structure, others = rest
        leaves = eqx.combine(arrays, list(others))
        return function(*jax.tree.unflatten(structure, leaves))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        arrays, others = eqx.partition(leaves, eqx.is_array)
        rest = structure, tuple(others)
        traced = flat.trace(arrays, rest)
        if unroll(_pruned(traced.jaxpr.jaxpr)[0]) is None:
            return flat(arrays, rest)
        results = _bind(traced.jaxpr, jax.tree.leaves(arrays), 0)
        return jax.tree.unflatten(jax.tree.structure(traced.out_info), results)

    return call  # type: ignore[return-value]


def _bind(closed: Any, operands: Sequence, depth: int) -> list[Array]:
    jaxpr, used = _pruned(closed.jaxpr)
    constants = [jnp.expand_dims(x, range(depth)) for x in closed.consts]
    operands = itertools.compress([*constants, *operands], used)
    return _fused_p.bind(*operands, jaxpr=jaxpr, depth=depth)


@functools.lru_cache(256)
def _pruned(jaxpr: Jaxpr) -> tuple[Jaxpr, list[bool]]:
    """With its constants as arguments, less those arguments that it does not read."""
    opened = jaxpr.replace(
        constvars=[],
        invars=[*jaxpr.constvars, *jaxpr.invars],
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    return partial_eval.dce_jaxpr(opened, [True] * len(jaxpr.outvars))


def _batch_shape(operands: Sequence, depth: int) -> tuple[int, ...]:
    return np.broadcast_shapes((1,) * depth, *(np.shape(x)[:depth] for x in operands))


def _plainly(*operands: Array, jaxpr: Jaxpr, depth: int) -> list[Array]:
    """What the primitive means."""
    if not depth:
        return jax.core.eval_jaxpr(jaxpr, (), *operands)
    (size,) = _batch_shape(operands, 1)
    axes = [0 if len(x) == size else None for x in operands]
    inner = functools.partial(_plainly, jaxpr=jaxpr, depth=depth - 1)
    parts = (x if len(x) == size else x[0] for x in operands)
    return jax.vmap(inner, axes, axis_size=size)(*parts)


def _on_cpu(*operands: Array, jaxpr: Jaxpr, depth: int) -> list[Array]:
    batch = _batch_shape(operands, depth)
    total, program = math.prod(batch), unroll(jaxpr)
    if total == 0 or (program is None and total <= _BLOCK):
        return _plainly(*operands, jaxpr=jaxpr, depth=depth)

    def flatten(x: Array) -> Array:
        own = x.shape[depth:]
        if math.prod(x.shape[:depth]) == 1:
            return x.reshape(1, *own)
        return jnp.broadcast_to(x, batch + own).reshape(total, *own)

    flat = list(map(flatten, operands))
    if program is None:
        varying, shared = eqx.partition(flat, lambda x: len(x) > 1)
        shared = jax.tree.map(lambda x: x[0], shared)
        results = jax.lax.map(
            lambda x: jax.core.eval_jaxpr(jaxpr, (), *eqx.combine(x, shared)),
            varying,
            batch_size=_BLOCK,
        )
    else:
        results = in_one_loop(program, jaxpr, flat, total)
    return [x.reshape(batch + x.shape[1:]) for x in results]


def _abstract(*operands: Any, jaxpr: Jaxpr, depth: int) -> list:
    batch = _batch_shape(operands, depth)
    return [
        x.aval.update(shape=batch + x.aval.shape, sharding=_whole(x.aval))
        for x in jaxpr.outvars
    ]


def _whole(aval: Any) -> Any:
    return aval.sharding.update(spec=jax.P())


def _vmap(operands: Sequence, axes: Sequence, jaxpr: Jaxpr, depth: int) -> tuple:
    led = [
        jnp.expand_dims(x, 0) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    ]
    # The type of a result cannot say here how it is split across devices.
    is_split = any(any(jax.typeof(x).sharding.spec) for x in led)
    results = (_plainly if is_split else _fused_p.bind)(*led, jaxpr=jaxpr, depth=depth + 1)
    return results, [0] * len(results)


def _jvp(primals: Sequence, tangents: Sequence, jaxpr: Jaxpr, depth: int) -> tuple:
    results = _fused_p.bind(*primals, jaxpr=jaxpr, depth=depth)
    moving = tuple(not isinstance(x, ad.Zero) for x in tangents)
    operands = [*primals, *itertools.compress(tangents, moving)]
    changes = iter(_bind(_tangent_map(jaxpr, moving), operands, depth))
    return results, [
        next(changes) if _is_float(x) else ad.Zero(jax.typeof(x).to_tangent_aval())
        for x in results
    ]


@functools.lru_cache(256)
def _tangent_map(jaxpr: Jaxpr, moving: tuple[bool, ...]) -> Any:
    def changes(primals: list, tangents: list) -> list:
        active, fixed = eqx.partition(primals, list(moving))
        def function(active: list) -> list:
            results = jax.core.eval_jaxpr(jaxpr, (), *eqx.combine(active, fixed))
            return list(filter(_is_float, results))
        return jax.jvp(function, (active,), (tangents,))[1]

    primals = [x.aval for x in jaxpr.invars]
    return jax.make_jaxpr(changes)(primals, eqx.filter(primals, list(moving)))


def _transpose(cotangents: Sequence, *operands: Any, jaxpr: Jaxpr, depth: int) -> list:
    linear = tuple(map(ad.is_undefined_primal, operands))
    given = tuple(not isinstance(x, ad.Zero) for x in cotangents)
    known = [x for x in operands if not ad.is_undefined_primal(x)]
    known += itertools.compress(cotangents, given)
    pulled = iter(_bind(_transposed(jaxpr, linear, given), known, depth))

    def summed(aval: Any, x: Array) -> Array:
        axes = [i for i in range(depth) if aval.shape[i] == 1]
        return x.sum(axes, keepdims=True)

    return [
        summed(x.aval, next(pulled)) if wanted else None
        for x, wanted in zip(operands, linear, strict=True)
    ]


@functools.lru_cache(256)
def _transposed(jaxpr: Jaxpr, linear: tuple[bool, ...], given: tuple[bool, ...]) -> Any:
    tangents, known = eqx.partition([x.aval for x in jaxpr.invars], list(linear))

    def pull(known: list, cotangents: list) -> list:
        def function(tangents: list) -> list:
            results = jax.core.eval_jaxpr(jaxpr, (), *eqx.combine(tangents, known))
            return list(itertools.compress(results, given))

        return jax.linear_transpose(function, tangents)(cotangents)

    cotangents = [x.aval for x in itertools.compress(jaxpr.outvars, given)]
    return jax.make_jaxpr(pull)(known, cotangents)


def _drop_unused(wanted: list[bool], equation: Any) -> tuple[list[bool], Any]:
    jaxpr, used = partial_eval.dce_jaxpr(equation.params["jaxpr"], wanted)
    depth = equation.params["depth"]
    shapes = [x.aval for x in equation.invars]
    if _batch_shape(list(itertools.compress(shapes, used)), depth) != _batch_shape(shapes, depth):
        jaxpr, used = partial_eval.dce_jaxpr(equation.params["jaxpr"], wanted, True)
    if not any(wanted):
        return [False] * len(used), None
    return used, equation.replace(
        invars=list(itertools.compress(equation.invars, used)),
        outvars=list(itertools.compress(equation.outvars, wanted)),
        params={"jaxpr": jaxpr, "depth": depth},
    )


def _is_float(x: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(x), jnp.inexact)


_fused_p.def_impl(_plainly)
_fused_p.def_abstract_eval(_abstract)
batching.primitive_batchers[_fused_p] = _vmap
ad.primitive_jvps[_fused_p] = _jvp
ad.primitive_transposes[_fused_p] = _transpose
partial_eval.dce_rules[_fused_p] = _drop_unused
mlir.register_lowering(_fused_p, mlir.lower_fun(_plainly))
mlir.register_lowering(_fused_p, mlir.lower_fun(_on_cpu), platform="cpu")
