"""A polygon that lies apart from the other wire: one Gauss–Legendre panel to a side.

This needs none of the frames and roots of `line_integral`, and is several times as
fast. If the source's wire is `c` half-lengths from a side's middle, the field along the
side is regular in a disc of that radius. The largest Bernstein ellipse in that disc has
a minor semi-axis of `sqrt(c² − 1)`, which sets the side's order.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import sum_each
from ..._arrays.batched import if_any
from ..._arrays.gauss import HIGHEST_ORDER, gauss_node, gauss_order
from ..._arrays.vector import Vector, tree_where
from ..filament.ring import Scalar
from ..precision import limit_derivatives, sound_orders
from .line_integral import elements
from .wires import Wires

_MOST_PAIRS = 2**16  # of sides, taken at once
# Over the larger reach. Any nearer, `line_integral` judges what rounding does.
_LEAST_GAP = 0.03


def by_plain_rule(
    pair: Wires, error: Scalar, flux: bool
) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """`g` or the flux, and whether every side's sum is within a relative `error`."""
    offset, target, source, _ = pair
    size = jax.lax.stop_gradient(pair.size)
    integrand = source.potential if flux else source.field_by_sides

    def along_side(ends: tuple[Vector, Vector]) -> tuple[tuple, Scalar]:
        start, step = ends[0], ends[1] - ends[0]
        fixed, middle, half = jax.lax.stop_gradient(
            (source, offset + start + step * 0.5, step.length() / 2)
        )
        distance = fixed.distance(middle)
        ratio = distance / jnp.maximum(half, 1e-6 * distance + 1e-30)
        order = gauss_order(jnp.sqrt(jnp.maximum(ratio**2 - 1, 0)), error)
        gap = jnp.where(order <= HIGHEST_ORDER, (distance - half) / size, 0)
        # A side that the rule does not serve has no nodes, and waits clear of the wire.
        order = jnp.where(gap > _LEAST_GAP, order, 0)
        first = tree_where(order > 0, offset + start, Vector(4 * size, 0.0, 0.0))

        @functools.partial(jax.checkpoint, prevent_cse=False)
        def add_node(sums: tuple, index: Array) -> tuple[tuple, None]:
            def add(sums: tuple) -> tuple:
                node, weight = gauss_node(order, index)  # Past the order it is zero.
                tau = (1 + node) / 2
                term = integrand(first + step * tau) * weight
                return sums[0] + term, sums[1] + term * tau

            return if_any(index < order, add, sums), None

        zero = Vector(*jnp.zeros(3))
        (mean, moment), _ = jax.lax.scan(
            add_node, (zero, zero), jnp.arange(HIGHEST_ORDER)
        )
        if flux:
            return (step.dot(mean),), gap
        force = step.cross(mean)
        return (*force, *(start.cross(force) + step.cross(step.cross(moment)))), gap

    at_once = min(elements(target), max(1, _MOST_PAIRS // elements(source)))
    terms, gaps = jax.lax.map(
        along_side, (target.starts, target.ends), batch_size=at_once
    )
    gap = jnp.maximum(gaps.min(), _LEAST_GAP)
    total = limit_derivatives(
        jnp.stack(sum_each(terms)), sound_orders(gap, gap) + int(flux)
    )
    return total, gaps.min() > _LEAST_GAP
