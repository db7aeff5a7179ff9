"""Derivatives of loops whose length depends on the data.

JAX cannot run such a loop backwards. These have few inputs, so their Jacobian is built
in forward mode, and reverse mode only multiplies by it. Nothing of a loop is stored.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float


def by_forward_mode(
    function: Callable[[Any], Float[Array, "..."]], scalars: Any, *, in_turn: bool
) -> Float[Array, "..."]:
    """`function(scalars)`, differentiable in both modes and to any order.

    Args:
        function: It must close over no traced value.
        scalars: A pytree of floating-point scalars.
        in_turn: Under `vmap`, take one element at a time. Each then runs only its own
            branches and steps, in memory that does not grow with the batch.
    """
    leaves, structure = jax.tree.flatten(scalars)
    return _wrap(lambda *x: function(structure.unflatten(x)), in_turn)(*leaves)


def _wrap(function: Callable, in_turn: bool) -> Callable:
    @jax.custom_jvp
    def wrapped(*scalars: Array) -> Array:
        return (sequential_vmap(function) if in_turn else function)(*scalars)

    def rule(scalars: tuple, tangents: tuple) -> tuple[Array, Array]:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]
        value, *rates = _wrap(_with_jacobian(function, moving), in_turn)(*scalars)
        changes = (rate * tangents[i] for rate, i in zip(rates, moving, strict=True))
        return value, sum(changes, jnp.zeros_like(value))

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _with_jacobian(function: Callable, moving: list[int]) -> Callable:
    """The value, then its derivative by each argument in `moving`, on a first axis."""

    def extended(*scalars: Array) -> Array:
        def along(direction: Array) -> tuple[Array, Array]:
            return jax.jvp(of_moving, [scalars[i] for i in moving], list(direction))

        def of_moving(*values: Array) -> Array:
            moved = dict(zip(moving, values, strict=True))
            return function(*(moved.get(i, x) for i, x in enumerate(scalars)))

        value, rates = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(moving)))
        # Where there is no value, there is no derivative either.
        return jnp.concatenate([value[None], rates + 0 * value[None]])

    return extended
