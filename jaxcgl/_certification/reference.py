"""The true wrench at real poses, by rules whose error can be bounded.

`Exact` places its nodes by a heuristic, so the proof does not use it. It sums the same
closed-form field by the trapezoid rule round the first coil, and by Gauss–Legendre
rules across the cross-sections.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._geometry.vector import Vector
from .._learning.shapes import Shapes
from .._magnetics.loop_field import loop_field
from .._magnetics.potential import Bearing
from .cell import Cell, Tube, semi_axes
from .truth_bounds import Discs, gap, truth_size

BLOCK = 16  # nodes round the loop, summed at once
_MOST_BLOCKS = 512
_MOST_POINTS = 10  # across one side of a cross-section
_RHOS = 1.25 * 1.35 ** np.arange(20)

# Closer than this, the arithmetic-geometric mean is not known to have converged.
_LEAST_GAP = 1e-4


class Rules(NamedTuple):
    blocks: Int[Any, "*cells"]
    points: Int[Any, "*cells 4"]  # across each coil's width and height


def choose_rules(
    shapes: Shapes, cell: Cell, least_s: Array, allowed: Array
) -> tuple[Rules, Float[Array, ""]]:
    """The cheapest rules within `allowed`, or else the best; and their error bound."""
    blocks = np.arange(1, _MOST_BLOCKS + 1)
    errors = [_ring_error(shapes, cell, least_s, BLOCK * blocks.astype(float))]
    errors += [_section_error(shapes, cell, coil, side) for coil, side in np.ndindex(2, 2)]
    share = allowed / (1 + shapes.thick_sides)
    picks = [
        jnp.where((error <= share).any(), (error <= share).argmax(), error.argmin())
        for error in errors
    ]
    total = sum(error[pick] for error, pick in zip(errors, picks, strict=True))
    return Rules(picks[0] + 1, jnp.stack(picks[1:]) + 1), jnp.asarray(total)


def reference_wrench(
    shapes: Shapes, rules: Rules, s: Float[Array, " poses"], bearing: Bearing
) -> tuple[Vector, Vector]:
    """Force and torque on the first shape, in the units of `scaled_wrench`.

    Poses lie along the first axis, and a block of nodes along the second.
    """
    s, n, m = jax.tree.map(
        lambda x: jnp.broadcast_to(x, s.shape)[:, None], (s, *bearing[1:3])
    )
    sizes = np.array(shapes) / shapes.contact
    counts = jnp.append(rules.points, rules.blocks)
    across = Vector(-n.y, n.x, 0.0)  # With z and n, a right-handed frame: across × z = n.
    nodes, weights = map(jnp.asarray, _gauss_tables())

    def add(step: Int[Array, ""], totals: tuple) -> tuple:
        index = jnp.stack(jnp.unravel_index(step, tuple(counts)))
        where = rules.points - 1, index[:4]
        spread = nodes[where].reshape(2, 2) * sizes[:, 1:] / 2
        (b, lift), (a, other_lift) = (
            (s * (sizes[k, 0] + spread[k, 0]), s * spread[k, 1]) for k in range(2)
        )
        angle = 2 * jnp.pi * (index[4] + np.arange(BLOCK)[None] * rules.blocks)
        angle /= BLOCK * rules.blocks
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        outward = Vector(across.x * cos, across.y * cos, sin)
        point = Vector(1.0, 0.0, 0.0) + n * lift - m * other_lift + outward * b
        power, height = point.dot(point) - a**2, point.dot(m)
        h, f = loop_field(a, power, height)
        along_point, along_normal = h * height, (f - h * power) / 2
        axial = along_point * point.dot(n) + along_normal * m.dot(n)
        radial = along_point * point.dot(outward) + along_normal * m.dot(outward)
        axial_cos, axial_sin, radial_sum, radial_cos, radial_sin = (
            x.sum(1, keepdims=True)
            for x in (axial * cos, axial * sin, radial, radial * cos, radial * sin)
        )
        up = Vector(0.0, 0.0, 1.0)
        force = across * axial_cos + up * axial_sin - n * radial_sum
        torque = (up * radial_cos - across * radial_sin) * b + n.cross(force) * lift
        length = weights[where].prod() * b * 2 * jnp.pi / (BLOCK * rules.blocks)
        return totals[0] + force * length, totals[1] + torque * length

    zero = Vector(*[jnp.zeros_like(s)] * 3)
    totals = jax.lax.fori_loop(0, counts.prod(), add, (zero, zero))
    first, second = Discs.pair(shapes)
    areas = jnp.pi**2 * s**4 * first.mean_square * second.mean_square
    return jax.tree.map(lambda x: (x / areas)[:, 0], totals)


def _ring_error(shapes: Shapes, cell: Cell, least_s: Array, nodes: np.ndarray) -> Array:
    """The trapezoid rule's error, and an allowance for rounding, for each `nodes`."""
    discs, tube = Discs.pair(shapes), Tube.real(cell)
    first, second = discs
    s, apart = tube.largest_s, gap(discs, tube)
    # Lengths of wire over areas go as 1/s², which is largest at the least s.
    wires = 4 * first.radius * second.radius / least_s**2
    wires /= first.mean_square * second.mean_square

    # At angles within `depth` of the real axis, the loop strays 0.8 of the gap at most.
    b = s * first.radius
    depth = jnp.minimum(jnp.log1p(0.8 * apart / b), 4.0)
    d, y = apart - b * (jnp.cosh(depth) - 1), b * jnp.sinh(depth)
    stretch = jnp.sqrt(jnp.cosh(2 * depth))
    kernel = jnp.sqrt(d**2 + y**2) / (d**2 - y**2) ** 1.5
    size = wires * kernel * stretch * (2 + s * first.reach * stretch)
    truncation = 2 * size / jnp.expm1(depth * nodes)

    # The terms of the sum add up, in magnitude, to this at most: the field at a distance
    # d is within both 2πa/d² and 2πa²/d³.
    terms = 3 * wires / apart**2 * jnp.minimum(1, least_s * second.radius / apart)
    additions = BLOCK + nodes / BLOCK * _MOST_POINTS**shapes.thick_sides
    rounding = terms * (2.0**-44 / apart + 2.0**-52 * additions)
    return jnp.where(apart > _LEAST_GAP, truncation + rounding, jnp.inf)


def _section_error(shapes: Shapes, cell: Cell, coil: int, side: int) -> Array:
    """The error of a mean over one side of a cross-section, for 1, 2, ... points."""
    half = shapes[coil][1 + side] / shapes.contact / 2
    if not half:
        return jnp.zeros(_MOST_POINTS)

    def errors(rho: Array) -> Float[Array, " points"]:
        major, minor = semi_axes(half, rho)
        discs = list(Discs.pair(shapes))
        grown = [discs[coil][k] + (k == side) * (major - half) for k in range(2)]
        discs[coil] = Discs(*grown, discs[coil].mean_square)
        size = truth_size((discs[0], discs[1]), Tube.real(cell), minor)
        # n points are exact to degree 2n − 1, and err by twice the best such fit.
        degree = 2.0 * np.arange(1, _MOST_POINTS + 1) - 1
        return 4 * size * rho**-degree / (rho - 1)

    return jax.vmap(errors)(_RHOS).min(0)


def _gauss_tables() -> tuple[np.ndarray, np.ndarray]:
    """Row n − 1 holds the n-point rule for a mean over [−1, 1]."""
    nodes, weights = np.zeros((2, _MOST_POINTS, _MOST_POINTS))
    for n in range(1, _MOST_POINTS + 1):
        nodes[n - 1, :n], weights[n - 1, :n] = np.polynomial.legendre.leggauss(n)
    return nodes, weights / 2
