"""The sums over point sources, in NumPy or in JAX.

Each is one matrix of inverse distances times a matrix of strengths, which has a column
for each excitation. Vectors have their three components first, which XLA vectorises.
Distances below `least` count as `least`, so that a term which the caller discards stays
finite.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from .._arrays.host import map_rows, namespace
from .._magnetics.precision import epsilon

# At most about this many distances are held at once.
_TILE = 2**20


def potential(
    points: Float[Any, "3 n"],
    sources: Float[Any, "3 m"],
    charges: Float[Any, "m columns"],
    least: Any,
) -> Float[Any, "n columns"]:
    """The magnetic scalar potential of charges, in amperes."""
    return _sum(1, points, sources, charges / (4 * np.pi), least)


def field(
    points: Float[Any, "3 n"],
    sources: Float[Any, "3 m"],
    charges: Float[Any, "m columns"],
    elements: Float[Any, "3 m columns"] | None,
    least: Any,
) -> Float[Any, "3 n columns"]:
    """`H` in A/m, by the laws of Coulomb and of Biot and Savart.

    For sources at `y`, it is `Σ (q·(x − y) + J × (x − y)) / 4πr³`. The factors of `x`
    are taken out of the sum, so that what remains is one matrix product.
    """
    xp = namespace(points, sources, charges)
    x, y = points[..., None], sources[..., None]
    terms = [charges[None] * y, charges[None]]
    if elements is not None:
        terms = [terms[0] + cross(elements, y), terms[1], elements]
    strengths = xp.moveaxis(xp.concatenate(terms), 0, 1) / (4 * np.pi)
    sums = _sum(3, points, sources, strengths.reshape(len(charges), -1), least)
    sums = xp.moveaxis(sums.reshape(len(sums), *strengths.shape[1:]), 1, 0)
    of_charges = sums[3:4] * x - sums[:3]
    return of_charges if elements is None else of_charges + cross(sums[4:], x)


def stretch_factor(gap: Any, size: Any) -> Any:
    """By how much to draw apart the sources of a part that is far away, in JAX.

    Far away, a part's opposite sources cancel to rounding. Drawing them apart, and
    weakening them alike, keeps the dipole moment and the digits. At this fraction of
    the gap, the errors of rounding and of stretching are both about the root of
    `epsilon`.
    """
    return jax.numpy.maximum(0.4 * epsilon() ** 0.25 * gap / size, 1)


def cross(a: Float[Any, "3 ..."], b: Float[Any, "3 ..."]) -> Float[Any, "3 ..."]:
    return namespace(a, b).cross(a, b, axis=0)


def inverse_distances(points: Any, sources: Any, least: Any) -> Float[Any, "n m"]:
    xp = namespace(points, sources)
    square = sum((points[k][:, None] - sources[k][None]) ** 2 for k in range(3))
    square = xp.maximum(square, least**2)
    return 1 / np.sqrt(square) if xp is np else jax.lax.rsqrt(square)


def _sum(power: int, points: Any, sources: Any, strengths: Any, least: Any) -> Any:
    """`Σ strengths / distanceᵖ` at each point, for a tile of the points at a time."""

    def of_tile(tile: Float[Any, "3 rows"]) -> Float[Any, "rows columns"]:
        inverse = inverse_distances(tile, sources, least)
        return (inverse if power == 1 else inverse * inverse * inverse) @ strengths

    count = points.shape[1]
    tiles = -(-count * sources.shape[1] // _TILE)
    if tiles <= 1:
        return of_tile(points)
    rows = -(-count // tiles)
    padded = namespace(points).pad(points, ((0, 0), (0, -count % rows)), mode="edge")
    sums = map_rows(of_tile, padded.reshape(3, -1, rows).swapaxes(0, 1))
    return sums.reshape(-1, strengths.shape[1])[:count]
