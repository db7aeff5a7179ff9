"""How thick a filament's bundle of turns may be before it overlaps."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.vector import Vector
from .._geometry.abstract_coil import AbstractCoil, has_cross_section, mean_radius
from .._geometry.coil import Coil, normal
from .._geometry.hull import fraction, nearest_points
from .._geometry.polygon import Polygon
from .kernels import kernel_for
from .polygon.wires import Path, wire_of
from .precision import epsilon, least_gap

# A wire has doubled back where the way along it is this many times the way across.
_DETOUR = 3


def widest_bundle(coil: AbstractCoil) -> Float[Array, ""]:
    """The largest radius for one coil by itself, in metres."""
    coil = jax.lax.stop_gradient(coil)
    widest = mean_radius(coil) / 2
    if isinstance(coil, Polygon):
        widest = jnp.minimum(widest, _with_slack(_narrowest(coil), coil) / 2)
    return widest


def room_for_bundles(first: Any, second: Any) -> Float[Array, ""]:
    """The most that two coils' bundle radii may add up to, in metres."""
    first, second = jax.lax.stop_gradient((first, second))
    if isinstance(first, Polygon) or isinstance(second, Polygon):
        return _with_slack(kernel_for(first, second).gap(first, second), first)
    gaps = _from_centre_line(first, second), _from_centre_line(second, first)
    # A winding counts with its cross-section, and so is what to measure to.
    return _with_slack(jnp.where(has_cross_section(first), gaps[1], gaps[0]), first)


def rounded_down(length: float) -> float:
    """To three digits, for a message that names a length that will be accepted."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 2)
    return math.floor(length / unit) * unit


def _with_slack(gap: Array, coil: AbstractCoil) -> Array:
    """Bundles that only touch are allowed, whatever rounding makes of their gap."""
    return jnp.where(
        gap > least_gap() * coil.reach, gap + 16 * epsilon() * coil.reach, 0
    )


def _from_centre_line(ring: Coil, other: Coil) -> Float[Array, ""]:
    """Sample the ring, and then ever more finely round its nearest sample."""
    unit, (x, y) = other.reach, normal(ring).perpendiculars()
    wire, offset = wire_of(other, unit), Vector.of(ring.center - other.center)
    best, spread = jnp.zeros(()), jnp.pi
    for _ in range(3):
        angle = best + spread * jnp.linspace(-1, 1, 257)
        points = offset + (x * jnp.cos(angle) + y * jnp.sin(angle)) * ring.radius
        gaps = wire.distance(points * (1 / unit))
        best, spread = angle[gaps.argmin()], spread / 128
    return unit * gaps.min()


def _narrowest(polygon: Polygon) -> Float[Array, ""]:
    """The least distance across which the wire has doubled back on itself.

    The two sides of a corner come near each other too. They are told apart by not lying
    abreast, and by being less than an eighth of the perimeter apart along the wire.
    """
    path = Path.of(polygon, polygon.reach)
    sides = path.ends - path.starts
    lengths = sides.length()
    passed, perimeter = jnp.cumsum(lengths) - lengths, lengths.sum()

    def from_side(index: Array) -> Float[Array, ""]:
        start, side = path.side(index)
        offset, gaps = path.starts - start, []
        for s in (nearest_points(offset, side, sides)[0], 0.0, 0.5):
            t = fraction((side * s - offset).dot(sides), lengths**2)
            across = offset + sides * t - side * s
            gap = across.length()
            way = abs(passed + t * lengths - passed[index] - s * lengths[index])
            way = jnp.minimum(way, perimeter - way)
            abreast = abs(across.dot(side)) < 0.1 * gap * lengths[index]
            doubled = (way > _DETOUR * gap + 10 * least_gap()) & (
                abreast | (way > perimeter / 8)
            )
            gaps.append(jnp.where(doubled, gap, perimeter).min())
        return jnp.stack(gaps).min()

    each = jax.lax.map(
        from_side, jnp.arange(len(lengths)), batch_size=min(64, len(lengths))
    )
    return polygon.reach * each.min()
