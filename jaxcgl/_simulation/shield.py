"""Keeping the NaN of a discarded step out of gradients."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool


def shielded(function: Callable[[], tuple[Any, Bool[Array, ""]]]) -> Any:
    """The first result of `function()`, with zero derivatives unless the second is true.

    Discarding a bad result with `where` is not enough: in reverse mode its zero cotangent
    meets a NaN partial derivative, and spoils the gradient of all that `function` closes
    over. Whether the result is bad is known only afterwards, hence a custom rule.
    """
    return _call(eqx.filter_closure_convert(function))[0]


@eqx.filter_custom_jvp
def _call(function: Any) -> Any:
    return function()


@_call.def_jvp
def _call_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    (function,), (tangent,) = primals, tangents
    leaves, structure = jax.tree.flatten(function)
    slopes = structure.flatten_up_to(tangent)
    moving = [i for i, slope in enumerate(slopes) if slope is not None]

    def call(values: list[Array]) -> Any:
        replaced = dict(enumerate(leaves)) | dict(zip(moving, values, strict=True))
        return jax.tree.unflatten(structure, replaced.values())()

    result, linear = jax.linearize(call, [leaves[i] for i in moving])

    def gate(slope: Array) -> Array:
        return jnp.where(result[1], slope, 0) if eqx.is_inexact_array(slope) else slope

    return result, jax.tree.map(gate, linear([gate(slopes[i]) for i in moving]))
