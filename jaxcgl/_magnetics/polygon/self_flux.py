"""The flux that a polygon of thin round wire links with itself, for a uniform current.

It is the sum of the mutual inductances of all pairs of different sides, as filaments,
and of each side's own `2l·(ln(2l/δ) − 1)`, where `δ = e^(−1/4)·radius` is the geometric
mean distance of the wire's section (Grover, "Inductance Calculations", 1946). Cutting a
side in two leaves that sum as it is.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.checks import nan_unless
from ..._arrays.vector import Vector, tree_where
from ..._geometry.polygon import Polygon, side_lengths
from ..filament.ring import Scalar
from ..precision import epsilon, least_gap
from .line_integral import over_pairs, piece
from .wires import Path


def polygon_self_flux(polygon: Polygon, bundle_radius: Scalar) -> Scalar:
    """Over μ0/4π, in metres; NaN if the wire touches or crosses itself."""
    unit = jax.lax.stop_gradient(polygon.reach)
    path, lengths = Path.of(polygon, unit), side_lengths(polygon.vertices) / unit
    count = len(lengths)
    # A side that is only rounding, as where a curve is drawn to 2π, is no side at all.
    blur = 2 * least_gap() + 4 * epsilon() * abs(polygon.vertices).max() / unit
    lengths = jnp.where(lengths > blur, lengths, 0)
    # Sides are neighbours if no side of any length lies between them.
    counted = jnp.cumsum(lengths > 0, dtype=int)

    def of_pair(i: Array, j: Array) -> tuple[Float[Array, "1"], Float[Array, "1"]]:
        wanted = (i < j) & (lengths[i] > 0) & (lengths[j] > 0)
        offset = tree_where(wanted, Vector(0.0, 0.0, 0.0), Vector(8.0, 0.0, 0.0))
        one = piece(offset, path, path, i, j)
        steps = counted[j] - counted[i]
        neighbours = (steps == 1) | (steps == counted[-1] - 1)
        # Neighbours share a corner, and touch if the shorter folds back on the longer.
        sides = jax.lax.stop_gradient([path.side(k)[1] for k in (i, j)])
        opening = sides[0].cross(sides[1]).largest() / jnp.maximum(
            jnp.maximum(lengths[i], lengths[j]), least_gap()
        )
        opening = jnp.where(sides[0].dot(sides[1]) < 0, opening, 1)
        gap = jnp.where(neighbours, opening, one.clearances()[0])
        return jnp.where(wanted, one.flux(1e-8), 0), jnp.where(wanted, gap, 1)[None]

    (mutual,), (gap,) = over_pairs(of_pair, count, count)
    spread = math.exp(-0.25) * bundle_radius / unit
    own = 2 * lengths * (jnp.log(2 * jnp.where(lengths > 0, lengths, 1) / spread) - 1)
    return nan_unless(gap > least_gap(), unit * (2 * mutual + own.sum()))
