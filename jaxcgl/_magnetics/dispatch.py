"""Answering without compiling, for one pair asked for straight from Python.

Such a call spends most of its time in Python whichever way it runs, and compiling would
be most of the wait for its first answer. So it is traced once, and then interpreted.
Under a derivative without `jit`, what is interpreted is its Jacobian.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .._geometry.checks import is_traced, to_device
from .interpreter import Interpreter
from .tracing import Static, split, trace

_MOST_COLUMNS = 32  # of a Jacobian


def call_small(function: Callable, *arguments: Any, sealed: bool) -> Any:
    """`function(*arguments)`, for a jitted function, interpreted if it can be.

    It is `sealed` if it can reach no tracer but those among its arguments' leaves.
    """
    moving = [x for x in jax.tree.leaves(arguments) if isinstance(x, jax.core.Tracer)]
    if sealed and _are_few_and_known(moving):
        return _by_jacobian(function, arguments)
    result = None if moving or not _is_outermost() else _interpret(function, *arguments)
    return function(*arguments) if result is None else to_device(result)


def _interpret(function: Callable, *arguments: Any) -> Any:
    """The result in NumPy, or None if it has to be compiled."""
    arrays, static = split(arguments)
    # A result belongs on the device that its arguments are committed to.
    committed = any(getattr(x, "committed", False) for x in arrays)
    if committed or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return None
    types, default = (
        tuple(map(jax.typeof, arrays)),
        jax.dtypes.canonicalize_dtype(float),
    )
    interpreter, structure = _prepare(function, static, types, default)
    if len(interpreter.closed.in_avals) > len(arrays):  # It closes over tracers.
        return None
    results = interpreter(arrays)
    return results and jax.tree.unflatten(structure, results)


@functools.lru_cache(64)
def _prepare(function: Callable, static: Static, types: tuple, _default: Any) -> tuple:
    """The default float type is part of the key, since the trace depends on it."""
    traced = trace(function, types, static)
    return Interpreter(traced.jaxpr), traced.out_tree


def _by_jacobian(function: Callable, arguments: tuple) -> Any:
    moving, fixed = eqx.partition(arguments, is_traced)

    def plain(moving: tuple) -> Any:
        return function(*eqx.combine(moving, fixed))

    def rule(primals: tuple, tangents: tuple) -> tuple:
        both = None
        # Traced primals mean a second derivative. A `custom_vjp` has no forward mode.
        if not is_traced(primals):
            with contextlib.suppress(TypeError, NotImplementedError):
                both = _interpret(_jacobian, function, *primals, fixed)
        # In a matrix, a NaN would spread to derivatives that are sound.
        if both is None or not all(np.isfinite(x).all() for x in jax.tree.leaves(both)):
            return jax.jvp(plain, primals, tangents)
        jacobian, result = jax.device_put(both)
        return result, _product(jacobian, tangents)

    differentiable = jax.custom_jvp(plain)
    differentiable.defjvp(rule)
    return differentiable(moving)


def _jacobian(function: Callable, moving: tuple, fixed: tuple) -> tuple:
    flat, unflatten = ravel_pytree(moving)

    def twice(flat: Float[Array, " columns"]) -> tuple:
        return (function(*eqx.combine(unflatten(flat), fixed)),) * 2

    return jax.jacfwd(twice, has_aux=True)(flat)


@jax.jit
def _product(jacobian: Any, tangents: Any) -> Any:
    flat, _ = ravel_pytree(tangents)
    return jax.tree.map(
        lambda x: jnp.dot(x, flat, precision="highest").astype(x.dtype), jacobian
    )


def _are_few_and_known(tracers: list) -> bool:
    """A tracer has a value only under derivatives, with no `jit` or `vmap` of it."""
    few = 0 < sum(x.size for x in tracers) <= _MOST_COLUMNS
    return few and all(x.to_concrete_value() is not None for x in tracers)


def _is_outermost() -> bool:
    with jax.core.eval_context():
        outermost = get_opaque_trace_state()
    return get_opaque_trace_state() == outermost
