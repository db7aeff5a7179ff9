"""The trapezoid rule round the first coil, crowded toward the second, and its error.

The angle `ψ` along the loop is measured from the side that faces the other coil. Nodes
are even in `τ`, where `tan(ψ/2) = crowding · tan(τ/2)`. That is the Möbius map
`exp(iψ) = (ω + c)/(1 + cω)` of `ω = exp(iτ)`, with `c = (1 − crowding)/(1 + crowding)`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._learning.shapes import Shapes
from .cell import Cell, Tube
from .interval import cos_sin
from .truth_bounds import Discs, gap

# The candidates: each crowding, with strips of τ that take `depth` toward its pole.
_CROWDING, _SHARE = (
    x.ravel() for x in np.meshgrid(0.9 * 0.8 ** np.arange(14), np.linspace(0.1, 0.9, 9))
)
_DEPTH = _SHARE * np.log((1 + _CROWDING) / (1 - _CROWDING))
_BANDS = np.append(0.0, np.geomspace(1e-3, 1, 64))  # of Im ψ, over its largest value

# Closer than this, the arithmetic-geometric mean is not known to have converged.
_LEAST_GAP = 1e-4


def trapezoid_nodes(index: Array, count: Array, crowding: Array) -> tuple[Array, ...]:
    """Cosines, sines and weights; quotients, so that XLA stores them for all poses."""
    even = jnp.tan(jnp.pi * (index + 0.5) / count)
    tangent = crowding * even
    norm = 1 + tangent**2
    weight = 2 * jnp.pi / count * crowding * (1 + even**2)
    return (1 - tangent**2) / norm, 2 * tangent / norm, weight / norm


def trapezoid_errors(
    shapes: Shapes, cell: Cell, least_s: Array, counts: Float[Any, " n"], additions: Any
) -> tuple[Float[Array, ""], Float[Array, " n"]]:
    """A good crowding, and with it a bound on the error for each count of nodes.

    Args:
        shapes: The two coils.
        cell: The poses.
        least_s: The least `s` at which the rule will be used.
        counts: Numbers of nodes.
        additions: For each count, how many additions the sum makes in sequence.
    """
    discs, tube = Discs.pair(shapes), Tube.real(cell)
    first, second = discs
    apart = gap(discs, tube)
    # Lengths of wire over areas go as 1/s², which is largest at the least s.
    wires = 4 * first.radius * second.radius / least_s**2
    wires /= first.mean_square * second.mean_square

    # Between what limits the nearest point of the real loop lies from its centre.
    inner = (shapes.first.radius - shapes.first.width / 2) / shapes.contact
    _, sin = cos_sin(cell.middle[1], cell.radius[1])
    nearest = least_s * inner * jnp.maximum(sin.low, 0.0), tube.largest_s * first.radius
    kernels = jax.vmap(_strip_bound, (0, 0, None, None, None))(
        _CROWDING, _DEPTH, apart, nearest, tube.largest_s * first.reach
    )
    best = jnp.argmin(jnp.log1p(1e5 * wires * kernels) / _DEPTH)
    crowding, depth = jnp.asarray(_CROWDING)[best], jnp.asarray(_DEPTH)[best]
    truncation = 2 * wires * kernels[best] / jnp.expm1(jnp.minimum(depth * counts, 600))

    # The terms of the sum add up, in magnitude, to this at most: the field at a
    # distance d is within both 2πa/d² and 2πa²/d³, and the weights average under 2
    # once the rule has begun to converge.
    terms = 6 * wires / apart**2 * jnp.minimum(1, least_s * second.radius / apart)
    rounding = terms * (2.0**-44 / apart + 2.0**-52 * additions)
    known = (apart > _LEAST_GAP) & (least_s > 0) & (crowding * counts >= 1)
    return crowding, jnp.where(known, truncation + rounding, jnp.inf)


def _strip_bound(
    crowding: Any, depth: Any, apart: Array, nearest: tuple, reach: Array
) -> Float[Array, ""]:
    """Bounds the integrand, over both wires' lengths, where `|Im τ| ≤ depth`."""
    c, grown = (1 - crowding) / (1 + crowding), jnp.exp(depth)
    # The strip's edge maps to the circle through `front` and `−back`. Inside it, a
    # larger |Im ψ| is only found further round from the other coil.
    front, back = (grown + c) / (1 + c * grown), (grown - c) / (1 - c * grown)
    heights = jnp.log(back) * _BANDS
    low, high = jnp.exp(heights[:-1]), heights[1:]
    cos = jnp.minimum((front * back - low**2) / ((back - front) * low), 1.0)
    advance = cos * jnp.cosh(jnp.where(cos > 0, high, heights[:-1])) - 1
    d = apart - advance * jnp.where(advance > 0, nearest[1], nearest[0])
    y, stretch = nearest[1] * jnp.sinh(high), jnp.sqrt(jnp.cosh(2 * high))
    kernel = jnp.sqrt(d**2 + y**2) / (d**2 - y**2) ** 1.5
    size = jnp.where(d > y, kernel * stretch * (2 + reach * stretch), jnp.inf).max()
    return size * (1 - c**2) / ((1 - c * grown) * (1 - c / grown))  # times |dψ/dτ|
