"""A polygon as a sheet of dipoles, which by Stokes's theorem acts as its current does.

The forces on a polygon's opposite sides cancel, by its distance from the other wire
over its width. Those on its dipoles do not. The sheet is a fan of triangles from the
centre, each with a square Gauss–Legendre rule.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.batched import if_any
from ..._arrays.gauss import HIGHEST_ORDER, gauss_node, gauss_order
from ..._arrays.vector import Vector, stack
from ..filament.ring import Scalar
from ..precision import epsilon
from .wires import Path, Wires

# The order for a small polygon, whose rule is exact to degree 8.
_LEAST_ORDER = 5
_BLOCK = _LEAST_ORDER**2  # dipoles of each triangle in one step
# The points along each side of a triangle, among which the nearest is looked for.
_SAMPLES = 16


def is_small(pair: Wires) -> Bool[Array, ""]:
    """Whether the target is small beside its distance from the source's wire.

    At a ratio `s` the shortest rule errs by `s⁹`, and the sides lose `eps/s²`.
    """
    offset, target, source, _ = jax.lax.stop_gradient(pair)
    return target.reach < epsilon() ** (1 / 11) * source.distance(offset)


def on_sheet(
    pair: Wires, rtol: float, flux: bool
) -> tuple[Float[Array, " n"], Bool[Array, ""], Scalar]:
    """`g` or the flux; whether the rule converges; and how many roundings it costs."""
    order = _order(jax.lax.stop_gradient(pair), rtol)
    converges = order <= HIGHEST_ORDER
    pair, order = pair.moved_clear_unless(converges), jnp.where(converges, order, 1)
    offset, target, source, _ = pair

    def on_dipole(start: Vector, end: Vector, index: Array) -> Float[Array, " n"]:
        nodes, weights = gauss_node(order, jnp.stack(jnp.divmod(index, order)) % order)
        out, along = (1 + nodes) / 2
        place = (start + (end - start) * along) * out
        share = jnp.where(index < order**2, out * weights.prod(), 0)
        moment = start.cross(end) * share
        if flux:
            return moment.dot(source.field(offset + place))[None]
        # The field has no curl, so the force on a dipole is its slope along the moment.
        field, force = jax.jvp(source.field, (offset + place,), (moment,))
        return stack(force, moment.cross(field) + place.cross(force))

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def add_block(total: Array, first: Array) -> tuple[Array, None]:
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def on_triangle(side: tuple[Vector, Vector]) -> Float[Array, " n"]:
            indices = first + jnp.arange(_BLOCK)
            return jax.vmap(functools.partial(on_dipole, *side))(indices).sum(0)

        def add(total: Array) -> Array:
            return total + jax.lax.map(on_triangle, (target.starts, target.ends)).sum(0)

        return if_any(first < order**2, add, total), None

    firsts = jnp.arange(0, HIGHEST_ORDER**2, _BLOCK)
    total, _ = jax.lax.scan(add_block, jnp.zeros(1 if flux else 6), firsts)
    return total, converges, _roundings(jax.lax.stop_gradient(pair))


def _order(pair: Wires, rtol: float) -> Int[Array, ""]:
    """From how near the source's wire comes to the fan."""
    offset, target, source, _ = pair
    small = is_small(pair)
    middles = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    out, along = jnp.asarray(np.meshgrid(middles, middles), float).reshape(2, -1)

    def nearest(side: tuple[Vector, Vector]) -> Scalar:
        start, end = side
        points = offset + (start + (end - start) * along) * out
        return jax.vmap(source.distance)(points).min()

    def look_closely(least: Array) -> Array:
        sampled = jax.lax.map(nearest, (target.starts, target.ends)).min()
        longest = (target.ends - target.starts).length().max()
        gap = sampled - (target.reach + longest) / (2 * _SAMPLES)
        error = max(min(rtol, 1e-8) / 1e4, epsilon())
        order = gauss_order(2 * gap / jnp.maximum(target.reach, longest), error)
        return jnp.where(small, least, jnp.maximum(order, least))

    return if_any(~small, look_closely, jnp.array(_LEAST_ORDER, int))


def _roundings(pair: Wires) -> Scalar:
    """A fan's triangles still cancel if the polygon is a bow-tie or a bent hairpin."""
    sums = pair.target_cancellation(Path.fan_terms)
    sums *= pair.swapped().target_cancellation(Path.best_terms)
    paths = (wire for wire in (pair.target, pair.source) if isinstance(wire, Path))
    return sums + sum(path.slenderness() for path in paths)
