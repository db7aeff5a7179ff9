"""Whether two windings share any point."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool

from ..._arrays.batched import batch_max
from ..._arrays.vector import Vector
from ..._geometry.abstract_coil import is_filament
from ..._geometry.coil import Coil
from ..filament.pair import Filaments, filament_gap
from ..precision import least_gap
from .section import Section, Windings, gap_bound

# Windings closer than this many outer radii count as touching. A ring strays from its
# chords by 3e-7 of its radius, and the margin must cover that and float32's rounding.
MARGIN = 1e-6
CHORDS = 4096


def circles_apart(target: Coil, source: Coil) -> Bool[Array, ""]:
    """Whether two circular coils, thick or thin, are clear of each other.

    It costs little unless the spheres that hold them meet, under `vmap` too.
    """
    target, source = jax.lax.stop_gradient((target, source))
    lines_apart = filament_gap(Filaments.of(target, source)) > least_gap()
    if is_filament(target) and is_filament(source):
        return lines_apart
    pair, length = Windings.of(target, source)
    reach = (target.reach + source.reach) / length * (1 + 2 * MARGIN)
    clear = (pair.offset.dot(pair.offset) > reach**2) | pair.are_filaments()

    @sequential_vmap
    def look_closely(clear: Bool[Array, ""], pair: Windings) -> Bool[Array, ""]:
        return jax.lax.cond(clear, lambda _: True, _bounded_then_tested, pair)

    any_close = batch_max(~clear)
    return lines_apart & jax.lax.cond(
        any_close, look_closely, lambda clear, _: clear, clear, pair
    )


def windings_apart(pair: Windings, least: Any = 0.0) -> Bool[Array, ""]:
    """Whether the windings are more than the margin apart, and `least` outer radii.

    If they meet, the surface of one enters the other, or a corner ring does.
    """
    pair = jax.lax.stop_gradient(pair)
    both = jax.tree.map(lambda *x: jnp.stack(x), pair, pair.swapped())
    margin = _margin(pair) * jnp.maximum(least / MARGIN, 1)
    return ~jax.lax.map(lambda pair: _target_enters_source(pair, margin), both).any()


def _bounded_then_tested(pair: Windings) -> Bool[Array, ""]:
    clear = gap_bound(pair) > 2 * _margin(pair)
    return jax.lax.cond(clear, lambda _: True, windings_apart, pair)


def _margin(pair: Windings) -> Array:
    return MARGIN * jnp.maximum(pair.target.outer, pair.source.outer)


def _target_enters_source(pair: Windings, margin: Array) -> Bool[Array, ""]:
    """Test the edges of many cross-sections, and the chords that join their corners."""
    radius, half_width, half_height = pair.source
    source = Section(radius, half_width + margin, half_height + margin)
    radii, heights = (x[:, None] for x in pair.target.corners())
    angle = np.linspace(0, 2 * np.pi, CHORDS + 1)[None]
    corner = pair.target_points(radii, heights, angle[:, :-1])
    along_ring = pair.target_points(radii, heights, angle[:, 1:])
    along_edge = pair.target_points(
        jnp.roll(radii, 1), jnp.roll(heights, 1), angle[:, :-1]
    )
    return (
        segment_enters(source, corner, along_ring)
        | segment_enters(source, corner, along_edge)
    ).any()


def segment_enters(winding: Section, start: Vector, end: Vector) -> Bool[Array, "..."]:
    """On its part within the winding's slab, a segment's distance from the axis is
    convex. It enters if the range of that distance meets `[inner, outer]`."""
    step = end - start
    half = winding.half_height
    in_slab = (jnp.minimum(start.z, end.z) <= half) & (
        jnp.maximum(start.z, end.z) >= -half
    )
    level = step.z == 0
    low, high = (
        (face - start.z) / jnp.where(level, 1, step.z) for face in (-half, half)
    )
    first = jnp.where(level, 0, jnp.clip(jnp.minimum(low, high), 0, 1))
    last = jnp.where(level, 1, jnp.clip(jnp.maximum(low, high), 0, 1))
    run = step.x**2 + step.y**2
    nearest = -(start.x * step.x + start.y * step.y) / jnp.where(run == 0, 1, run)

    def squared_radius(fraction: Array) -> Array:
        x, y, _ = start + step * fraction
        return x * x + y * y

    least = squared_radius(jnp.clip(nearest, first, last))
    most = jnp.maximum(squared_radius(first), squared_radius(last))
    inner = jnp.maximum(winding.inner, 0)
    return in_slab & (least <= winding.outer**2) & (most >= inner**2)
