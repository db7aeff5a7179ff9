"""Gauss–Legendre rules, of a fixed order or of one that is chosen at run time."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

HIGHEST_ORDER = 32


@functools.cache
def fixed_rule(order: int) -> Float[np.ndarray, "2 order"]:
    """Nodes on [-1, 1], and weights that sum to one, in float64 on the host."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    rule = np.array([nodes, weights / 2])
    rule.flags.writeable = False
    return rule


def unit_rule(order: int) -> Float[np.ndarray, "2 order"]:
    """`fixed_rule`, with its nodes on [0, 1]."""
    nodes, weights = fixed_rule(order)
    return np.array([(1 + nodes) / 2, weights])


def gauss_rule(order: int) -> tuple[Float[Array, " order"], Float[Array, " order"]]:
    """`fixed_rule`, in the precision in use."""
    nodes, weights = jnp.asarray(fixed_rule(order), float)
    return nodes, weights


def gauss_node(
    order: Int[Array, "..."], index: Int[Array, "..."]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """One node of `gauss_rule(order)`, with its weight."""
    nodes, weights = (jnp.asarray(part, float) for part in gauss_table())
    return nodes[order, index], weights[order, index]


def gauss_order(
    clearance: Float[Array, "..."], error: Float[Array, "..."] | float
) -> Int[Array, "..."]:
    """The order that reaches `error`, or one past `HIGHEST_ORDER` if none does.

    The integrand's singularities lie `clearance` half-lengths or more from the
    interval, so the Bernstein ellipse has `log ρ = asinh(clearance)`, and the error
    falls as `ρ⁻²ⁿ`. One node is added because the effect of a cross-section, and so
    the derivative by its size, only begins at `ρ⁻²`.
    """
    order = 1 + jnp.ceil(
        -jnp.log(error) / (2 * jnp.arcsinh(jnp.maximum(clearance, 1e-3)))
    )
    reachable = (clearance > 0) & (order <= HIGHEST_ORDER)
    return jnp.where(reachable, jnp.maximum(order, 2), HIGHEST_ORDER + 1).astype(int)


@functools.cache
def gauss_table() -> Float[np.ndarray, "2 orders nodes"]:
    """`fixed_rule` for every order up to the highest, padded with zeros."""
    table = np.zeros((2, HIGHEST_ORDER + 1, HIGHEST_ORDER))
    for order in range(1, HIGHEST_ORDER + 1):
        table[:, order, :order] = fixed_rule(order)
    return table
