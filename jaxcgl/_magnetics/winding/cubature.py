"""The mean over a winding's cross-section, by adaptive cubature."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.gauss import gauss_node
from ..adaptive import first_boxes, integrate_adaptively, top_modes

_ORDER = 8
_MOST_BOXES = 256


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
            modes = jnp.where(varies[:, None], top_modes(_ORDER)[where], 0)
            modes = jnp.append(1.0, modes)
            value = function(middle + half * points) * (weights * half).prod()
            return sums + modes[:, None] * value[None]

        sums = jax.lax.fori_loop(0, orders.prod(), add_node, jnp.zeros((5, size)))
        error = abs(jax.lax.stop_gradient(sums[1:])).reshape(2, 2, size).sum(1)
        return sums[0], error * _magnification(half, derivatives)[:, None]

    square = first_boxes(np.zeros((1, 2)), np.ones((1, 2)), _MOST_BOXES)
    found = integrate_adaptively(evaluate, square, allowance, (size, size))
    return found.total, found.excess <= 1


def _magnification(half: Float[Array, "2"], derivatives: int) -> Float[Array, "2"]:
    """How much more a box's error counts in a derivative than in the value.

    What a box leaves unresolved is no wider than the box, so each derivative divides
    its error by that width. Those past the first are allowed 100 times the error, but
    always ask for a finer rule than the one before.
    """
    if not derivatives:
        return jnp.ones_like(half)
    return jnp.maximum(10, 1 / (100 * half)) ** (derivatives - 1) / half
