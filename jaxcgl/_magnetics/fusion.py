"""Functions of a few numbers that compile, under `vmap`, to one loop over the batch.

Such a function is held in a primitive until it is lowered, so that its derivatives
become single loops too. They evaluate it again, and store nothing but its arguments.
"""

import functools
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive
from jax.interpreters import ad, batching, mlir, partial_eval
from jaxtyping import Array

from . import tracing
from .cpu_loop import batch_shape
from .lowering import on_cpu, plainly
from .unrolling import result_types, unroll

Function = TypeVar("Function", bound=Callable)

# Each operand has `depth` leading axes, of the batch's lengths or of length one, ahead
# of the shape that `jaxpr` takes. If `summed`, results are added up over the last one.
_fused_p = Primitive("fused")
_fused_p.multiple_results = True


def fused(function: Function) -> Function:
    """`function`, as one loop if it is short and neither branches nor loops."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        arrays, static = tracing.split(arguments)
        traced = tracing.trace(function, arrays, static)
        closes_over_tracers = len(traced.jaxpr.in_avals) > len(arrays)
        if closes_over_tracers or unroll(_opened(traced.jaxpr.jaxpr)[0]) is None:
            return tracing.call(function, arrays, static)
        results = _bind(traced.jaxpr, arrays, 0, False)
        return jax.tree.unflatten(traced.out_tree, results)

    return call  # type: ignore[return-value]


def fused_sum(function: Function) -> Function:
    """The sum of `function` over the leading axis of its first argument's arrays.

    That axis must be a multiple of four long, and `function` close over no tracer.
    """

    @functools.wraps(function)
    def call(terms: Any, *arguments: Any) -> Any:
        first = jax.tree.map(lambda x: x[0], terms)
        traced = tracing.trace(function, *tracing.split((first, *arguments)))
        shared = [x[None] for x in tracing.split(arguments)[0]]
        results = _bind(traced.jaxpr, jax.tree.leaves(terms) + shared, 1, True)
        return jax.tree.unflatten(traced.out_tree, results)

    return call  # type: ignore[return-value]


def _bind(closed: ClosedJaxpr, operands: Sequence, depth: int, summed: bool) -> list:
    jaxpr, used = _opened(closed.jaxpr)
    constants = [jnp.expand_dims(x, range(depth)) for x in closed.consts]
    operands = [*constants, *operands]
    if batch_shape(compress(operands, used), depth) != batch_shape(operands, depth):
        jaxpr, used = _opened(closed.jaxpr, keep_all=True)
    operands = list(compress(operands, used))
    return _fused_p.bind(*operands, jaxpr=jaxpr, depth=depth, summed=summed)


@functools.lru_cache(256)
def _opened(jaxpr: Jaxpr, keep_all: bool = False) -> tuple[Jaxpr, list[bool]]:
    """With its constants as arguments, less the arguments that it does not read."""
    opened = jaxpr.replace(
        constvars=[],
        invars=[*jaxpr.constvars, *jaxpr.invars],
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    return partial_eval.dce_jaxpr(opened, [True] * len(jaxpr.outvars), keep_all)


def _types(*operands: Any, jaxpr: Jaxpr, depth: int, summed: bool) -> list:
    batch = batch_shape(operands, depth)[: depth - summed]
    return [
        x.update(shape=batch + x.shape, sharding=x.sharding.update(spec=jax.P()))
        for x in result_types(jaxpr)
    ]


def _vmap(operands: Sequence, axes: Sequence, depth: int, **params: Any) -> tuple:
    led = [
        jnp.expand_dims(x, 0) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    ]
    # `_types` does not track how explicit mesh axes split a result.
    is_split = any(any(jax.typeof(x).sharding.spec) for x in led)
    results = (plainly if is_split else _fused_p.bind)(*led, depth=depth + 1, **params)
    return results, [0] * len(results)


def _jvp(
    primals: Sequence, tangents: Sequence, jaxpr: Jaxpr, depth: int, summed: bool
) -> tuple:
    results = _fused_p.bind(*primals, jaxpr=jaxpr, depth=depth, summed=summed)
    moving = tuple(not isinstance(x, ad.Zero) for x in tangents)
    operands = [*primals, *compress(tangents, moving)]
    changes = iter(_bind(_tangent_map(jaxpr, moving), operands, depth, summed))
    return results, [
        next(changes) if _is_float(x) else ad.Zero(jax.typeof(x).to_tangent_aval())
        for x in results
    ]


@functools.lru_cache(256)
def _tangent_map(jaxpr: Jaxpr, moving: tuple[bool, ...]) -> ClosedJaxpr:
    def changes(primals: list, tangents: list) -> list:
        def function(active: list) -> list:
            results = jax.core.eval_jaxpr(jaxpr, (), *eqx.combine(active, fixed))
            return list(filter(_is_float, results))

        active, fixed = eqx.partition(primals, list(moving))
        return jax.jvp(function, (active,), (tangents,))[1]

    primals = [x.aval for x in jaxpr.invars]
    return jax.make_jaxpr(changes)(primals, eqx.filter(primals, list(moving)))


def _transpose(
    cotangents: Sequence, *operands: Any, jaxpr: Jaxpr, depth: int, summed: bool
) -> list:
    linear = tuple(map(ad.is_undefined_primal, operands))
    given = tuple(not isinstance(x, ad.Zero) for x in cotangents)
    if not any(given):
        return [None] * len(operands)
    wanted = [x.aval for x in compress(operands, linear)]
    known = [x for x in operands if not ad.is_undefined_primal(x)]
    known += [
        jnp.expand_dims(x, depth - 1) if summed else x
        for x in compress(cotangents, given)
    ]
    summed = summed and all(x.shape[depth - 1] == 1 for x in wanted)
    pulled = _bind(_transposed(jaxpr, linear, given), known, depth, summed)

    def gather(x: Array, aval: Any) -> Array:
        """An operand that was broadcast collects from all that it was broadcast to."""
        x = jnp.expand_dims(x, depth - 1) if summed else x
        axes = [axis for axis in range(depth) if x.shape[axis] != aval.shape[axis] == 1]
        return jnp.broadcast_to(x.sum(axes, keepdims=True) if axes else x, aval.shape)

    gathered = map(gather, pulled, wanted)
    return [next(gathered) if flag else None for flag in linear]


@functools.lru_cache(256)
def _transposed(
    jaxpr: Jaxpr, linear: tuple[bool, ...], given: tuple[bool, ...]
) -> ClosedJaxpr:
    def pull(known: list, cotangents: list) -> list:
        def function(tangents: list) -> list:
            results = jax.core.eval_jaxpr(jaxpr, (), *eqx.combine(tangents, known))
            return list(compress(results, given))

        return jax.linear_transpose(function, tangents)(cotangents)

    tangents, known = eqx.partition([x.aval for x in jaxpr.invars], list(linear))
    return jax.make_jaxpr(pull)(known, list(compress(result_types(jaxpr), given)))


def _drop_unused(wanted: list[bool], equation: JaxprEqn) -> tuple[list[bool], Any]:
    if not any(wanted):
        return [False] * len(equation.invars), None
    whole, depth = equation.params["jaxpr"], equation.params["depth"]
    jaxpr, used = partial_eval.dce_jaxpr(whole, wanted)
    types = [x.aval for x in equation.invars]
    if batch_shape(compress(types, used), depth) != batch_shape(types, depth):
        jaxpr, used = partial_eval.dce_jaxpr(whole, wanted, True)
    return used, equation.replace(
        invars=list(compress(equation.invars, used)),
        outvars=list(compress(equation.outvars, wanted)),
        params={**equation.params, "jaxpr": jaxpr},
    )


def _is_float(x: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(x), jnp.inexact)


_fused_p.def_impl(plainly)
_fused_p.def_abstract_eval(_types)
batching.primitive_batchers[_fused_p] = _vmap
ad.primitive_jvps[_fused_p] = _jvp
ad.primitive_transposes[_fused_p] = _transpose
partial_eval.dce_rules[_fused_p] = _drop_unused
mlir.register_lowering(_fused_p, mlir.lower_fun(plainly))
mlir.register_lowering(_fused_p, mlir.lower_fun(on_cpu), platform="cpu")
