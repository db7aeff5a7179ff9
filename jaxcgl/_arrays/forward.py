"""Derivatives of functions of few inputs, such as loops whose length depends on data.

JAX cannot run such a loop backwards. These have few inputs, so their Jacobian is built
in forward mode, and reverse mode only multiplies by it. Nothing of a loop is stored.
"""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from .host import numpy_semantics


def by_forward_mode(
    function: Callable[[Any, int], Float[Array, " n"]], scalars: Any, *, in_turn: bool
) -> Float[Array, " n"]:
    """`function(scalars, 0)`, differentiable in both modes and to any order.

    Args:
        function: Its second argument is the number of derivatives about to be taken of
            it, for which it may choose a finer rule. It must close over no tracer.
        scalars: A pytree of floating-point scalars.
        in_turn: Under `vmap`, take one element at a time. Each then runs only its own
            branches and steps, in memory that does not grow with the batch.
    """
    leaves, structure = jax.tree.flatten(scalars)

    def flat(derivatives: int, *leaves: Array) -> tuple:
        return tuple(function(jax.tree.unflatten(structure, leaves), derivatives))

    return jnp.stack(_wrap(flat, in_turn)(*leaves))


def with_partial_derivatives(function: Callable) -> Callable:
    """A costly function of a few scalars, differentiated once by each that varies.

    Under `jacfwd`, JAX would differentiate it once for every input of the program.
    """
    wrapped = jax.custom_jvp(function)

    def rule(scalars: tuple, tangents: tuple) -> tuple:
        moving = _moving(tangents)

        def of_moving(values: Array) -> tuple:
            result = function(*_replaced(scalars, moving, values))
            return result, result

        def change(rates: Array) -> Any:
            return sum(rates[..., k] * tangents[i] for k, i in enumerate(moving))

        with numpy_semantics():
            point = jnp.stack([scalars[i] for i in moving])
            jacobian, value = jax.jacfwd(of_moving, has_aux=True)(point)
        return value, jax.tree.map(change, jacobian)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _wrap(function: Callable[..., tuple], in_turn: bool) -> Callable[..., tuple]:
    """The results are separate scalars: given arrays, `vmap` may put its axis in one
    place for the value and in another for the derivative, and JAX then mixes them."""

    def plain(*scalars: Array) -> tuple:
        return function(0, *scalars)

    @jax.custom_jvp
    def wrapped(*scalars: Array) -> tuple:
        return (sequential_vmap(plain) if in_turn else plain)(*scalars)

    def rule(scalars: tuple, tangents: tuple) -> tuple[tuple, tuple]:
        moving = _moving(tangents)
        results = _wrap(_with_jacobian(function, moving), in_turn)(*scalars)
        value, *rates = jnp.stack(results).reshape(1 + len(moving), -1)
        changes = (rate * tangents[i] for rate, i in zip(rates, moving, strict=True))
        return tuple(value), tuple(sum(changes, jnp.zeros_like(value)))

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _with_jacobian(function: Callable[..., tuple], moving: list[int]) -> Callable:
    """The results, followed by their derivatives by each argument in `moving`."""

    def extended(derivatives: int, *scalars: Array) -> tuple:
        def of_moving(*values: Array) -> Array:
            arguments = _replaced(scalars, moving, values)
            return jnp.stack(function(derivatives + 1, *arguments))

        def along(direction: Array) -> tuple[Array, Array]:
            return jax.jvp(of_moving, [scalars[i] for i in moving], list(direction))

        value, rates = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(moving)))
        # Where there is no value, there is no derivative either.
        return *value, *(rates + 0 * value[None]).ravel()

    return extended


def _moving(tangents: tuple) -> list[int]:
    """The places of the arguments that are being differentiated."""
    return [i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]


def _replaced(scalars: tuple, places: list[int], values: Iterable) -> list[Array]:
    new = dict(zip(places, values, strict=True))
    return [new.get(i, x) for i, x in enumerate(scalars)]
