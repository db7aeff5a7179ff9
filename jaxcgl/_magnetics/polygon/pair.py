"""The exact interaction of a polygon with a polygon or a circular filament.

It is an integral round the polygon. But the forces on opposite sides of a coil cancel,
by its distance from the other wire over its own size. Where that would cost digits, the
coil is taken as a sheet of dipoles instead, on which a short rule is exact enough.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.batched import batch_max
from ..._arrays.checks import nan_unless
from ..._arrays.vector import Vector, stack, tree_where
from ..._geometry.abstract_coil import AbstractCoil
from ..filament.ring import Scalar
from ..precision import epsilon, least_gap, limit_derivatives, sound_orders
from .line_integral import elements, over_pairs, piece
from .wires import Path, Wire, wire_of


class Wires(NamedTuple):
    """A pair of wires, in units of `length`, which makes them about one in size."""

    offset: Vector  # the target's centre, from the source's
    target: Wire
    source: Wire
    length: Scalar

    @staticmethod
    def of(target: AbstractCoil, source: AbstractCoil) -> "Wires":
        offset = Vector.of(target.center - source.center)
        length = jax.lax.stop_gradient(offset.largest() + target.reach + source.reach)
        wires = wire_of(target, length), wire_of(source, length)
        return Wires(offset * (1 / length), *wires, length)

    def swapped(self) -> "Wires":
        return Wires(-self.offset, self.source, self.target, self.length)

    @property
    def size(self) -> Scalar:
        return jnp.maximum(self.target.reach, self.source.reach)


def polygon_geometry(pair: Wires, rtol: float) -> Float[Array, "6"]:
    """`g`, or NaN if the wires touch."""
    g = _interaction(pair, rtol, flux=False)
    return jnp.concatenate([g[:3], g[3:] * pair.length])


def polygon_inductance(pair: Wires, rtol: float) -> Scalar:
    """The mutual inductance over μ0/4π, in metres, or NaN if the wires touch."""
    return _interaction(pair, rtol, flux=True)[0] * pair.length


def polygon_gap(pair: Wires) -> Scalar:
    """The distance between the wires, over the larger reach."""
    pair = jax.lax.stop_gradient(pair)
    pair = pair if isinstance(pair.target, Path) else pair.swapped()
    return _round_target(pair, lambda _: jnp.zeros(0))[1][0]


def _interaction(pair: Wires, rtol: float, flux: bool) -> Float[Array, " n"]:
    """`g` or the flux. A batch runs each method only if one of its pairs needs it."""
    zeros = jnp.zeros(1 if flux else 6)

    def from_source(method: Callable) -> Callable:
        return lambda pair: _reaction(pair.offset, method(pair.swapped()), flux)

    def only_if(wanted: Bool[Array, ""], method: Callable) -> Array:
        # The pairs that do not want it are moved clear of anything singular.
        clear = Vector(4 * pair.size, 0.0, 0.0)
        moved = pair._replace(offset=tree_where(wanted, pair.offset, clear))
        result = jax.lax.cond(batch_max(wanted), method, lambda _: zeros, moved)
        return jnp.where(wanted, result, 0)

    sheet = functools.partial(_on_sheet, flux=flux)
    line: Callable = functools.partial(_on_line, rtol=rtol, flux=flux)
    line = line if isinstance(pair.target, Path) else from_source(line)
    small_target = _is_small(pair)
    small_source = _is_small(pair.swapped()) & ~small_target
    return (
        only_if(~(small_target | small_source), line)
        + only_if(small_target, sheet)
        + only_if(small_source, from_source(sheet))
    )


def _is_small(pair: Wires) -> Bool[Array, ""]:
    """At a ratio `s`, the sheet's rule errs by `s⁹`, and the sides lose `eps/s²`."""
    offset, target, source, _ = jax.lax.stop_gradient(pair)
    return target.reach < epsilon() ** (1 / 11) * source.distance(offset)


def _on_line(pair: Wires, rtol: float, flux: bool) -> Float[Array, " n"]:
    total, (gap, crossing, corner) = _round_target(
        pair, lambda piece: piece.flux(rtol) if flux else piece.wrench(rtol)
    )
    # At a corner, two sides' large shares cancel, by one power more than across a
    # peak. That is harmless if the wires run along each other and the total is large.
    strength = abs(jax.lax.stop_gradient(total)).max()
    corner *= 1 if flux else jnp.maximum(strength / 10, 1)
    orders = jnp.minimum(sound_orders(gap, crossing), sound_orders(1.0, corner) - 1)
    return nan_unless(gap > least_gap(), limit_derivatives(total, orders + int(flux)))


def _round_target(pair: Wires, function: Callable) -> tuple[Array, Float[Array, "3"]]:
    """The sum of `function(piece)`, and the least clearances over the larger reach."""
    offset, target, source, _ = pair

    def of_pair(i: Array, j: Array) -> tuple[Array, Array]:
        one = piece(offset, target, source, i, j)  # type: ignore[arg-type]
        return function(one), one.clearances()

    total, least = over_pairs(of_pair, elements(target), elements(source))
    return total, least / jax.lax.stop_gradient(pair.size)


def _on_sheet(pair: Wires, flux: bool) -> Float[Array, " n"]:
    """The field has no curl, so the force on a dipole `m` is its slope along `m`."""

    def on_dipole(place: Vector, moment: Vector) -> Float[Array, " n"]:
        point = pair.offset + place
        if flux:
            return moment.dot(pair.source.field(point))[None]
        field, force = jax.jvp(pair.source.field, (point,), (moment,))
        return stack(force, moment.cross(field) + place.cross(force))

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def on_row(dipoles: tuple[Vector, Vector]) -> Float[Array, " n"]:
        return jax.vmap(on_dipole)(*dipoles).sum(0)

    return jax.lax.map(on_row, pair.target.sheet()).sum(0)


def _reaction(offset: Vector, result: Array, flux: bool) -> Float[Array, " n"]:
    """The result for the target, from that for the source."""
    if flux:
        return result
    force, torque = Vector.of(result[:3]), Vector.of(result[3:])
    return stack(-force, offset.cross(force) - torque)
