"""Whether two coils of any kind are clear of each other, and of rounding."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.batched import if_any
from .._arrays.vector import Vector
from .._geometry.abstract_coil import AbstractCoil
from .kernels import kernel_for
from .precision import epsilon, least_gap

FAR_FROM_ORIGIN = (
    "Turn on float64, with jax.config.update('jax_enable_x64', True), or measure the "
    "positions from a nearer origin, such as the source's centre"
)


def coils_apart(target: AbstractCoil, source: AbstractCoil) -> Bool[Array, ""]:
    """Whether the wires do not touch, and the windings do not overlap."""
    target, source = jax.lax.stop_gradient((target, source))
    # This margin exceeds the gap at which coils of any kind count as touching.
    known = spheres_apart(target, source, 1e-4 * _size(target, source))
    apart = kernel_for(target, source).apart
    return if_any(~known, lambda known: known | apart(target, source), known)


def spheres_apart(
    target: AbstractCoil, source: AbstractCoil, gap: Array
) -> Bool[Array, ""]:
    """Whether the spheres that hold the coils are over `gap` apart: a cheap test that
    spares most pairs a closer look."""
    offset = Vector.of(target.center - source.center)
    offset *= 1 / (target.reach + source.reach + gap)
    return offset.dot(offset) > 1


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


def blurred_gap(
    target: AbstractCoil, source: AbstractCoil, rounding: Float[Array, ""]
) -> Float[Array, ""]:
    """The gap between the wires below which a shift by `rounding` moves a result by 1%.

    It is zero where the wires need no close look.
    """
    target, source, rounding = jax.lax.stop_gradient((target, source, rounding))
    needed = needed_gap(rounding, jnp.minimum(target.reach, source.reach))
    # Wires any nearer than `least_gap` count as touching, and are refused for that.
    known = needed <= least_gap() * _size(target, source)
    return jnp.where(known | spheres_apart(target, source, needed), 0, needed)


def rounding_is_harmless(
    target: AbstractCoil,
    source: AbstractCoil,
    rounding: Float[Array, ""],
    quick: bool = False,
) -> Bool[Array, ""]:
    """Whether shifting one coil by `rounding` cannot move a result by 1%.

    A `quick` answer is also false where it would take a close look at the wires.
    """
    needed = blurred_gap(target, source, rounding)
    if quick:
        return needed == 0
    pair, gap = jax.lax.stop_gradient((target, source)), kernel_for(target, source).gap
    return if_any(needed != 0, lambda known: known | (gap(*pair) > needed), needed == 0)


def _size(target: AbstractCoil, source: AbstractCoil) -> Float[Array, ""]:
    return jnp.maximum(target.reach, source.reach)
