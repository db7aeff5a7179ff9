"""The true wrench at real poses, by rules whose error can be bounded.

`Exact` places its nodes by a heuristic, so the proof does not use it. It sums the same
closed-form field by the trapezoid rule round the first coil, and by Gauss–Legendre
rules across the cross-sections.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._geometry.vector import Vector
from .._learning.shapes import Shapes
from .._magnetics.filament.loop_field import loop_field
from .._magnetics.potential import Bearing
from .cell import Cell, Tube, semi_axes
from .trapezoid import trapezoid_errors, trapezoid_nodes
from .truth_bounds import Discs, truth_size

BLOCK = 64  # terms summed at once
_NODES = 4 * np.arange(2, 513)  # the choices, round the loop
_MOST_POINTS = 10  # across one side of a cross-section
_RHOS = 1.25 * 1.35 ** np.arange(20)


class Rules(NamedTuple):
    nodes: Int[Any, "*cells"]  # round the loop
    points: Int[Any, "*cells 4"]  # across each coil's width and height
    crowding: Float[Any, "*cells"]  # of the nodes toward the other coil


def choose_rules(
    shapes: Shapes, cell: Cell, least_s: Array, allowed: Array
) -> tuple[Rules, Float[Array, ""]]:
    """The cheapest rules within `allowed`, or else the best; and their error bound."""
    additions = BLOCK + 1 + _NODES * _MOST_POINTS**shapes.thick_sides / BLOCK
    crowding, error = trapezoid_errors(shapes, cell, least_s, 1.0 * _NODES, additions)
    errors = [error]
    errors += [
        _section_error(shapes, cell, coil, side) for coil, side in np.ndindex(2, 2)
    ]
    share = allowed / (1 + shapes.thick_sides)
    picks = [
        jnp.where((error <= share).any(), (error <= share).argmax(), error.argmin())
        for error in errors
    ]
    total = sum(error[pick] for error, pick in zip(errors, picks, strict=True))
    return Rules(
        jnp.asarray(_NODES)[picks[0]], jnp.stack(picks[1:]) + 1, crowding
    ), jnp.asarray(total)


def reference_wrench(
    shapes: Shapes, rules: Rules, s: Float[Array, ""], bearing: Bearing
) -> tuple[Vector, Vector]:
    """Force and torque on the first shape, in the units of `scaled_wrench`."""
    _, n, other_normal, _ = bearing
    frame = Vector(-n.y, n.x, 0.0), Vector(0.0, 0.0, 1.0), n
    e, m = (
        Vector(*(v.dot(axis) for axis in frame)) for v in (bearing[0], other_normal)
    )
    center = e * (1 / s)  # in units of the summed reach
    sizes = np.array(shapes) / shapes.contact
    middles, extents = (sizes[0, 0], 0.0, sizes[1, 0], 0.0), sizes[:, 1:].ravel()
    counts = (*rules.points, rules.nodes)
    total = math.prod(counts)
    points, weights = map(jnp.asarray, _gauss_tables())

    def add_block(
        block: Int[Array, ""], totals: Float[Array, "5"]
    ) -> Float[Array, "5"]:
        term = block * BLOCK + jnp.arange(BLOCK)
        *across, node = jnp.unravel_index(term, counts)
        places = [(count - 1, k) for count, k in zip(rules.points, across, strict=True)]
        b, lift, a, other_lift = (
            (middle + points * extent / 2)[place] if extent else middle
            for middle, extent, place in zip(middles, extents, places, strict=True)
        )
        share = jnp.where(term < total, math.prod(weights[x] for x in places), 0)
        cos, sin, step = trapezoid_nodes(node, rules.nodes, rules.crowding)
        length = b * step * share

        point = center + Vector(b * cos, b * sin, lift) - m * other_lift
        power, height = point.dot(point) - a**2, point.dot(m)
        h, f = loop_field(jnp.asarray(a), power, height)
        field = (point * (h * height) + m * ((f - h * power) / 2)) * length
        radial = field.x * cos + field.y * sin
        twist = b * radial + lift * field.z
        terms = [field.z * cos, field.z * sin, -radial, -twist * sin, twist * cos]
        return totals + jnp.stack(terms).sum(1)

    totals = jax.lax.fori_loop(0, -(-total // BLOCK), add_block, jnp.zeros(5))
    first, second = Discs.pair(shapes)
    x, y, z, about_x, about_y = totals / (
        jnp.pi**2 * s**4 * first.mean_square * second.mean_square
    )
    return frame[0] * x + frame[1] * y + n * z, (
        frame[0] * about_x + frame[1] * about_y
    ) * s


def _section_error(shapes: Shapes, cell: Cell, coil: int, side: int) -> Array:
    """The error of a mean over one side of a cross-section, for 1, 2, ... points."""
    half = shapes[coil][1 + side] / shapes.contact / 2
    if not half:
        return jnp.zeros(_MOST_POINTS)

    def errors(rho: Array) -> Float[Array, " points"]:
        major, minor = semi_axes(half, rho)
        discs = list(Discs.pair(shapes))
        grown = [discs[coil][k] + (k == side) * (major - half) for k in range(2)]
        discs[coil] = Discs(grown[0], grown[1], discs[coil].mean_square)
        size = truth_size((discs[0], discs[1]), Tube.real(cell), minor)
        # n points get T_k right if k is odd or below 2n, and else err by 4/3 at most.
        degree = 2.0 * np.arange(1, _MOST_POINTS + 1)
        return 8 / 3 * size * rho**-degree / (1 - rho**-2)

    return jax.vmap(errors)(jnp.asarray(_RHOS)).min(0)


def _gauss_tables() -> tuple[np.ndarray, np.ndarray]:
    """Row n − 1 holds the n-point rule for a mean over [−1, 1]."""
    nodes, weights = np.zeros((2, _MOST_POINTS, _MOST_POINTS))
    for n in range(1, _MOST_POINTS + 1):
        nodes[n - 1, :n], weights[n - 1, :n] = np.polynomial.legendre.leggauss(n)
    return nodes, weights / 2
