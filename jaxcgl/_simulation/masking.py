"""Keeping the NaN of a discarded step out of gradients."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool


def mask_derivatives(function: Callable[[], tuple[Any, Bool[Array, ""]]]) -> Any:
    """The first result of `function()`, with zero derivatives unless the second holds.

    Discarding a bad result with `where` is not enough: in reverse mode its zero
    cotangent meets a NaN partial derivative, and spoils the gradient of all that
    `function` closes over. Whether the result is bad is known only afterwards, hence a
    custom rule. Reverse mode stores only the inputs, and recomputes the rest.
    """
    return _call(eqx.filter_closure_convert(function))[0]


@eqx.filter_custom_jvp
def _call(function: Any) -> Any:
    return function()


@_call.def_jvp
def _call_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    result = _call(*primals)

    def gate(slope: Array) -> Array:
        return jnp.where(result[1], slope, 0) if eqx.is_inexact_array(slope) else slope

    def push(primals: tuple, tangents: tuple) -> Any:
        return eqx.filter_jvp(lambda function: function(), primals, tangents)[1]

    recomputed = eqx.filter_checkpoint(push, prevent_cse=False)
    slopes = recomputed(primals, jax.tree.map(gate, tangents))
    return result, jax.tree.map(gate, slopes)
