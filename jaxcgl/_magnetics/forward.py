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
        value = wrapped(*scalars)
        rates = _wrap(_jacobian(function, moving), in_turn)(*scalars)
        # Where there is no value, there is no derivative either.
        rates = rates + 0 * value[None]
        changes = (rates[row] * tangents[i] for row, i in enumerate(moving))
        return value, sum(changes, jnp.zeros_like(value))

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _jacobian(function: Callable, moving: list[int]) -> Callable:
    """The derivatives by the arguments listed in `moving`, along a first axis."""

    def jacobian(*scalars: Array) -> Array:
        def of_moving(values: Array) -> Array:
            moved = dict(zip(moving, values, strict=True))
            return function(*(moved.get(i, x) for i, x in enumerate(scalars)))

        rates = jax.jacfwd(of_moving)(jnp.stack([scalars[i] for i in moving]))
        return jnp.moveaxis(rates, -1, 0)

    return jacobian
