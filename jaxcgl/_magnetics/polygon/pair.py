"""The exact interaction of a polygon with a coil of any kind.

Each pair takes the first of three methods that serves it: a `sheet` of dipoles for a
polygon whose sides would cancel, the `plain_rule` round a polygon that lies apart from
the other wire, and the graded `line_integral`. Where rounding would spoil all three,
there is no result.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.batched import if_any
from ..._arrays.checks import nan_unless
from ..._arrays.vector import Vector, stack
from ..._geometry.abstract_coil import AbstractCoil
from ..filament.ring import Scalar
from ..precision import (
    epsilon,
    least_gap,
    limit_derivatives,
    most_roundings,
    sound_orders,
)
from .line_integral import Piece, elements, over_pairs, piece
from .plain_rule import by_plain_rule
from .sheet import is_small, on_sheet
from .wires import Path, Winding, Wires

# A method's `g` or flux, and whether that is good.
Attempt = tuple[Float[Array, " n"], Bool[Array, ""]]


def polygon_geometry(
    target: AbstractCoil, source: AbstractCoil, rtol: float, quick: bool = False
) -> Float[Array, "6"]:
    """`g`, or NaN if the wires touch or rounding would spoil it."""
    pair = Wires.of(target, source)
    g = _interaction(pair, rtol, False, quick)
    return jnp.concatenate([g[:3], g[3:] * pair.length])


def polygon_inductance(
    target: AbstractCoil, source: AbstractCoil, rtol: float, quick: bool = False
) -> Scalar:
    """The mutual inductance over μ0/4π, in metres, or NaN as for `polygon_geometry`."""
    pair = Wires.of(target, source)
    return _interaction(pair, rtol, True, quick)[0] * pair.length


def polygon_gap(target: AbstractCoil, source: AbstractCoil) -> Scalar:
    """The distance between the wires, in metres."""
    pair = Wires.of(*jax.lax.stop_gradient((target, source)))
    pair = pair if isinstance(pair.target, Path) else pair.swapped()
    return _round_target(pair, lambda _: jnp.zeros(0))[1][0] * pair.size * pair.length


def polygon_apart(target: AbstractCoil, source: AbstractCoil) -> Bool[Array, ""]:
    size = jnp.maximum(target.reach, source.reach)
    return polygon_gap(target, source) > least_gap() * size


def _interaction(pair: Wires, rtol: float, flux: bool, quick: bool) -> Array:
    """A batch runs each method only if one of its pairs needs it."""
    if not isinstance(pair.target, Path):
        result = _interaction(pair.swapped(), rtol, flux, quick)
        return reaction(pair.offset, result, flux)

    limit = most_roundings(rtol)
    own, other = (
        x.target_cancellation(Path.side_terms) for x in (pair, pair.swapped())
    )
    roundings = own * other
    # A sheet takes over well before the sides' sum would be refused.
    cancels = roundings > limit / 10
    target_sheet = is_small(pair) | (cancels & (own >= other))

    def sheet(pair: Wires) -> Attempt:
        result, converges, roundings = on_sheet(pair, rtol, flux)
        return result, converges & (roundings < limit)

    def sheet_of_source(pair: Wires) -> Attempt:
        result, good = sheet(pair.swapped())
        return reaction(pair.offset, result, flux), good

    def plain(pair: Wires) -> Attempt:
        error = jnp.maximum(min(rtol, 1e-8) / (10 * roundings), epsilon() / 30)
        result, converges = by_plain_rule(pair, error, flux)
        return result, converges & (roundings < limit)

    line = functools.partial(_on_line, rtol=rtol, flux=flux, harmless=roundings < limit)
    sheets = [(target_sheet, sheet)]
    if isinstance(pair.source, Path):
        sheets.append((is_small(pair.swapped()) | cancels, sheet_of_source))
    rounds: list[Callable] = (
        [line] if isinstance(pair.source, Winding) else [plain, line]
    )

    if quick:
        result, good = rounds[0](pair)
        for wanted, _ in sheets:
            good &= ~wanted
        return nan_unless(good, result)
    found = jnp.zeros(1 if flux else 6), jnp.array(False)
    for wanted, method in [*sheets, *((jnp.array(True), x) for x in rounds)]:
        found = _attempt(method, pair, wanted & ~found[1], found)
    return nan_unless(found[1], found[0])


def _attempt(
    method: Callable[[Wires], Attempt],
    pair: Wires,
    wanted: Bool[Array, ""],
    before: Attempt,
) -> Attempt:
    """The method's result if it is wanted and good, and otherwise what was before."""

    def run(before: Attempt) -> Attempt:
        result, good = method(pair.moved_clear_unless(wanted))
        return jnp.where(wanted & good, result, before[0]), before[1] | (wanted & good)

    return if_any(wanted, run, before)


def _on_line(pair: Wires, rtol: float, flux: bool, harmless: Array) -> Attempt:
    """`harmless` says that the sides are known to cancel little."""

    def with_size(piece: Piece) -> Float[Array, " n"]:
        share = piece.flux(rtol) if flux else piece.wrench(rtol)
        return jnp.append(share, abs(jax.lax.stop_gradient(share)).max())

    sums, (gap, crossing, corner) = _round_target(pair, with_size)
    total, shares = sums[:-1], sums[-1]
    strength = abs(jax.lax.stop_gradient(total)).max()
    # At a corner, two sides' large shares cancel, by one power more than across a
    # peak. That is harmless if the wires run along each other and the total is large.
    corner *= 1 if flux else jnp.maximum(strength / 10, 1)
    orders = jnp.minimum(sound_orders(gap, crossing), sound_orders(1.0, corner) - 1)
    # Slender polygons that come close somewhere have a total that outweighs rounding.
    harmless |= 4 * shares < most_roundings(rtol) * strength
    return limit_derivatives(total, orders + int(flux)), harmless & (gap > least_gap())


def _round_target(pair: Wires, function: Callable) -> tuple[Array, Float[Array, "3"]]:
    """The sum of `function(piece)`, and the least clearances over the larger reach."""
    offset, target, source, _ = pair

    def of_pair(i: Array, j: Array) -> tuple[Array, Array]:
        one = piece(offset, target, source, i, j)
        return function(one), one.clearances()

    total, least = over_pairs(of_pair, elements(target), elements(source))
    return total, least / jax.lax.stop_gradient(pair.size)


def reaction(offset: Vector, result: Array, flux: bool) -> Float[Array, " n"]:
    """The result for the target, from that for the source."""
    if flux:
        return result
    force, torque = Vector.of(result[:3]), Vector.of(result[3:])
    return stack(-force, offset.cross(force) - torque)
