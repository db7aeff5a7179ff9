"""Compiling in a hurry, for a few pairs asked for straight from Python.

Such a call spends its time in Python and not in the program, so XLA's optimiser buys
nothing, and takes five sixths of the wait for the first answer.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import get_opaque_trace_state

from .._geometry.checks import is_traced

_SMALL = 1 / 512  # of a chunk: 16 exact pairs of filaments, and never a thick pair
_HURRY = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def jit_for_size(function: Callable) -> Callable:
    """`eqx.filter_jit`, for calls whose first argument is their size, in chunks.

    In its place, `function` is told whether it is hurried, and so never transformed.
    """
    thorough = eqx.filter_jit(function)
    hurried = eqx.filter_jit(function, compiler_options=_HURRY)  # type: ignore[call-overload]

    def call(chunks: float, *arguments: Any) -> Any:
        hurry = bool(chunks <= _SMALL and _is_eager(arguments) and _can_hurry())
        return (hurried if hurry else thorough)(hurry, *arguments)

    return call


def _is_eager(arguments: Any) -> bool:
    """Whether no transformation encloses this call: only then may it set options."""
    with jax.core.eval_context():
        outermost = get_opaque_trace_state()
    return get_opaque_trace_state() == outermost and not is_traced(arguments)


@functools.cache
def _can_hurry() -> bool:
    """The options are the CPU compiler's own, and a later XLA may not know them."""
    try:
        jax.jit(lambda x: x, compiler_options=_HURRY).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return jax.default_backend() == "cpu"
