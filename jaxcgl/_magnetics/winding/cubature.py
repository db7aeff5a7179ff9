"""Adaptive cubature over a square, by halving the worst box along its worst side."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.gauss import fixed_rule, gauss_node

_ORDER = 8
_MOST_BOXES = 256


class _Boxes(NamedTuple):
    middle: Float[Array, "boxes 2"]
    half: Float[Array, "boxes 2"]
    value: Float[Array, "boxes n"]
    error: Float[Array, "boxes 2 n"]  # for each side
    used: Int[Array, ""]
    pending: Int[Array, "2"]  # boxes that are not yet evaluated
    waiting: Int[Array, ""]  # how many of those there are
    converged: Bool[Array, ""]


def adaptive_mean(
    function: Callable[[Float[Array, "2"]], Float[Array, " n"]],
    varies: Bool[Array, "2"],
    allowance: Callable[[Float[Array, " n"]], Float[Array, " n"]],
    size: int,
    derivatives: int = 0,
) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """The mean of `function` over `[-1, 1]²`, and whether it converged.

    A box's error is estimated by the two highest Legendre coefficients that its nodes
    resolve, of degree 6 and 7. The rule itself is exact to degree 15.

    Args:
        function: Gives `size` values at one point.
        varies: For each side, whether the function depends on it.
        allowance: Gives the error allowed in each value, from the mean so far.
        size: The number of values.
        derivatives: How many are being taken of the mean.
    """
    orders = jnp.where(varies, _ORDER, 1)

    def evaluate(middle: Array, half: Array) -> tuple[Array, Array]:
        def add_node(index: Int[Array, ""], sums: Array) -> Float[Array, "5 n"]:
            where = jnp.stack(jnp.divmod(index, orders[1]))
            points, weights = gauss_node(orders, where)
            modes = jnp.append(1.0, jnp.where(varies[:, None], _top_modes()[where], 0))
            value = function(middle + half * points) * (weights * half).prod()
            return sums + modes[:, None] * value[None]

        sums = jax.lax.fori_loop(0, orders.prod(), add_node, jnp.zeros((5, size)))
        error = abs(jax.lax.stop_gradient(sums[1:])).reshape(2, 2, size).sum(1)
        return sums[0], error * _magnification(half, derivatives)[:, None]

    def step(boxes: _Boxes) -> _Boxes:
        box = boxes.pending[boxes.waiting - 1]
        value, error = evaluate(boxes.middle[box], boxes.half[box])
        boxes = boxes._replace(
            value=boxes.value.at[box].set(value),
            error=boxes.error.at[box].set(error),
            waiting=boxes.waiting - 1,
        )
        return jax.lax.cond(boxes.waiting > 0, lambda b: b, refine, boxes)

    def refine(boxes: _Boxes) -> _Boxes:
        allowed = allowance(jax.lax.stop_gradient(boxes.value).sum(0))
        excess = (boxes.error / allowed[None, None]).max(-1)
        box, side = jnp.divmod(excess.argmax(), 2)
        shift = jnp.where(jnp.arange(2) == side, boxes.half[box] / 2, 0)
        halves = jnp.stack([box, boxes.used])
        middles = boxes.middle[box][None] + jnp.stack([-shift, shift])
        go_on = (excess.sum() > 1) & (boxes.used < _MOST_BOXES)
        return boxes._replace(
            middle=boxes.middle.at[halves].set(middles),
            half=boxes.half.at[halves].set((boxes.half[box] - shift)[None]),
            used=boxes.used + 1,
            pending=halves,
            waiting=jnp.where(go_on, 2, 0),
            converged=excess.sum() <= 1,
        )

    boxes = _Boxes(
        middle=jnp.zeros((_MOST_BOXES, 2)),
        half=jnp.ones((_MOST_BOXES, 2)),
        value=jnp.zeros((_MOST_BOXES, size)),
        error=jnp.zeros((_MOST_BOXES, 2, size)),
        used=jnp.ones((), int),
        pending=jnp.zeros(2, int),
        waiting=jnp.ones((), int),
        converged=jnp.zeros((), bool),
    )
    boxes = jax.lax.while_loop(lambda boxes: boxes.waiting > 0, step, boxes)
    return boxes.value.sum(0), boxes.converged


def _magnification(half: Float[Array, "2"], derivatives: int) -> Float[Array, "2"]:
    """How much more a box's error counts in a derivative than in the value.

    What a box leaves unresolved is no wider than the box, so each derivative divides
    its error by that width. Those past the first are allowed 100 times the error, but
    always ask for a finer rule than the one before.
    """
    if not derivatives:
        return jnp.ones_like(half)
    return jnp.maximum(10, 1 / (100 * half)) ** (derivatives - 1) / half


def _top_modes() -> Float[Array, "order 2"]:
    """The two highest Legendre polynomials at the nodes, with unit mean square."""
    nodes, _ = fixed_rule(_ORDER)
    modes = np.polynomial.legendre.legvander(nodes, _ORDER - 1)
    return jnp.asarray((modes * np.sqrt(2 * np.arange(_ORDER) + 1))[:, -2:], float)
