"""Whether two coils of any kind are clear of each other, and of rounding."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.batched import batch_max
from .._arrays.vector import Vector
from .._geometry.abstract_coil import AbstractCoil
from .._geometry.coil import Coil
from .filament.pair import Filaments, filament_gap
from .polygon.pair import Wires, polygon_gap
from .precision import epsilon, least_gap
from .winding.overlap import circles_apart

FAR_FROM_ORIGIN = (
    "Turn on float64, with jax.config.update('jax_enable_x64', True), or measure the "
    "positions from a nearer origin, such as the source's centre"
)


def coils_apart(target: AbstractCoil, source: AbstractCoil) -> Bool[Array, ""]:
    """Whether the wires do not touch, and the windings do not overlap."""
    if isinstance(target, Coil) and isinstance(source, Coil):
        return circles_apart(target, source)
    return _wires_clear(target, source, least_gap() * _size(target, source))


def position_rounding(*positions: Float[Array, "... 3"]) -> Float[Array, "..."]:
    """How far rounding these positions can have moved them against each other."""
    with jax.numpy_rank_promotion("allow"):
        sizes = [Vector.of(x).largest() for x in positions]
        return epsilon() / 2 * sum(sizes[1:], sizes[0])


def needed_gap(rounding: Array, smaller_reach: Array) -> Array:
    """The distance from a wire at which such a shift moves a result by 1%.

    Near a wire a result goes as the inverse of the gap, at worst. Further out than the
    smaller coil's size, it changes up to five times as fast.
    """
    return jnp.maximum(100 * rounding, 500 * rounding - smaller_reach)


def rounding_is_harmless(
    target: AbstractCoil, source: AbstractCoil, rounding: Float[Array, ""]
) -> Bool[Array, ""]:
    """Whether shifting one coil by `rounding` cannot move a result by 1%."""
    target, source = jax.lax.stop_gradient((target, source))
    needed = needed_gap(rounding, jnp.minimum(target.reach, source.reach))
    # Any nearer than this, the wires count as touching.
    negligible = needed <= least_gap() * _size(target, source)
    return _wires_clear(target, source, needed, negligible)


def _wires_clear(
    target: AbstractCoil, source: AbstractCoil, gap: Array, known: Any = False
) -> Bool[Array, ""]:
    """Whether the centre lines are over `gap` apart, unless that is `known` already.

    It costs little while the spheres that hold the coils are that far apart.
    """
    target, source, gap = jax.lax.stop_gradient((target, source, gap))
    offset = Vector.of(target.center - source.center)
    offset *= 1 / (target.reach + source.reach + gap)
    known |= offset.dot(offset) > 1

    def look_closely() -> Bool[Array, ""]:
        if isinstance(target, Coil) and isinstance(source, Coil):
            size = jnp.maximum(target.radius, source.radius)
            return known | (filament_gap(Filaments.of(target, source)) * size > gap)
        size = _size(target, source)
        return known | (polygon_gap(Wires.of(target, source)) * size > gap)

    return jax.lax.cond(batch_max(~known), look_closely, lambda: known)


def _size(target: AbstractCoil, source: AbstractCoil) -> Float[Array, ""]:
    return jnp.maximum(target.reach, source.reach)
