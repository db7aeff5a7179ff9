"""Windings that lie well apart, as a Gauss–Legendre sum of pairs of filaments."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.gauss import HIGHEST_ORDER, gauss_node, gauss_order
from .section import Windings, gap_bound

# Pairs of filaments in one step, and the number past which the cubature is cheaper.
_BLOCK = 64
_MOST_PAIRS = 30_000


def sum_orders(
    pair: Windings, tolerance: float
) -> tuple[Int[Array, "4"], Bool[Array, ""]]:
    """The nodes that each side of each winding needs, and whether that is affordable.

    It is never affordable for windings that overlap.
    """
    pair = jax.lax.stop_gradient(pair)
    gap = jnp.where(pair.are_filaments(), 1.0, gap_bound(pair))
    halves = jnp.stack([*pair.target[1:], *pair.source[1:]])
    radii = jnp.repeat(jnp.stack([pair.target.radius, pair.source.radius]), 2)
    # Two things magnify the error: the turns of a long solenoid nearly cancel, and a
    # small coil feels the gradient of the field, whose poles are of higher order.
    cancellation = jnp.minimum(1 + (halves / radii) ** 2, 100) ** 4
    sharpness = jnp.minimum(1 + 10 * (halves / radii.min()) ** 2, 30)
    orders = gauss_order(
        gap / jnp.where(halves > 0, halves, 1), tolerance / (cancellation * sharpness)
    )
    orders = jnp.where((halves == 0) & (gap > 0), 1, orders)
    return orders, (orders.max() <= HIGHEST_ORDER) & (orders.prod() <= _MOST_PAIRS)


def filament_sum(
    kernel: Callable[[Float[Array, "4"]], Float[Array, " n"]],
    orders: Int[Array, "4"],
) -> Float[Array, " n"]:
    """The mean over both sections of `kernel(places)`; see `Windings.filaments`."""
    count = orders.prod()
    strides = jnp.cumprod(orders) // orders

    def term(index: Int[Array, ""]) -> Float[Array, " n"]:
        places, weights = gauss_node(orders, index // strides % orders)
        return kernel(places) * jnp.where(index < count, weights.prod(), 0)

    def add_block(block: Int[Array, ""], totals: Array) -> Float[Array, "block n"]:
        return totals + terms(block * _BLOCK + jnp.arange(_BLOCK))

    terms = jax.jit(jax.vmap(term))
    zeros = jnp.zeros_like(terms.eval_shape(jnp.arange(_BLOCK)))
    return jax.lax.fori_loop(0, -(-count // _BLOCK), add_block, zeros).sum(0)
