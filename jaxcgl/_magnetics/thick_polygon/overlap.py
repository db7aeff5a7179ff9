"""Whether a thick polygon shares any point with another coil, and how near they come.

Two convex solids meet just if an edge of one meets the other. The edges of a circular
winding are its four corner rings, which are tested as chords.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..._arrays.vector import Vector
from ..filament.ring import Scalar
from ..polygon.wires import Winding
from ..winding.overlap import CHORDS, segment_enters
from ..winding.section import Section
from .prisms import Prisms
from .side import Side

Segments = tuple[Vector, Vector]

# Each halving of the logarithm of the gap. The last is within 1e-5 of the gap.
_BISECTIONS = 22


def are_apart(
    offset: Vector, target: Prisms | Winding, source: Prisms, margin: Scalar
) -> Bool[Array, ""]:
    """Whether each is clear of the other's faces, when those move out by the margin."""
    own, other = _edges(target), _edges(source)
    enters_source = _enter(source, (own[0] + offset, own[1] + offset), margin)
    enters_target = _enter(target, (other[0] - offset, other[1] - offset), margin)
    return ~(enters_source | enters_target)


def gap_between(
    offset: Vector, target: Prisms | Winding, source: Prisms, least: Scalar
) -> Scalar:
    """The widest such margin, which is at most the gap; zero if it is below `least`."""

    def bisect(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = jnp.sqrt(ends[0]) * jnp.sqrt(ends[1])
        fits = are_apart(offset, target, source, middle)
        return jnp.where(fits, middle, ends[0]), jnp.where(fits, ends[1], middle)

    widest = offset.length() + target.reach + source.reach
    gap, _ = jax.lax.fori_loop(0, _BISECTIONS, bisect, (least, widest))
    return jnp.where(gap > least, gap, 0)


def _edges(wire: Prisms | Winding) -> Segments:
    if isinstance(wire, Prisms):
        across, upward = jnp.array([[-1.0, 1, 1, -1], [-1, -1, 1, 1]])[..., None]
        starts, ends = wire.sides.filament(across, upward)
        # The edges along each side, and then those round the mitre at its start.
        edges = (
            jax.tree.map(lambda x: jnp.stack([x, x]), starts),
            jax.tree.map(lambda x, y: jnp.stack([x, jnp.roll(y, 1, 0)]), ends, starts),
        )
        return jax.tree.map(jnp.ravel, edges)
    radii, heights = (x[:, None] for x in wire.section.corners())
    angle = np.linspace(0, 2 * np.pi, CHORDS + 1)
    cos, sin = jnp.asarray([np.cos(angle), np.sin(angle)], float)
    first, second = wire.normal.perpendiculars()
    rings = first * (radii * cos) + second * (radii * sin) + wire.normal * heights
    return (
        jax.tree.map(lambda x: x[:, :-1].ravel(), rings),
        jax.tree.map(lambda x: x[:, 1:].ravel(), rings),
    )


def _enter(wire: Prisms | Winding, edges: Segments, margin: Scalar) -> Bool[Array, ""]:
    if isinstance(wire, Prisms):
        enter_side = functools.partial(_enter_prism, edges, margin)
        return jax.lax.map(enter_side, wire.sides).any()
    radius, half_width, half_height = wire.section
    section = Section(radius, half_width + margin, half_height + margin)
    frame = *wire.normal.perpendiculars(), wire.normal
    starts, ends = (Vector(*map(x.dot, frame)) for x in edges)
    return segment_enters(section, starts, ends).any()


def _enter_prism(edges: Segments, margin: Scalar, side: Side) -> Bool[Array, ""]:
    """Clip each segment by the six planes, and see whether any of it is left."""
    start, end = (jnp.stack(side.beyond_faces(x)) - margin for x in edges)
    crossing = start / jnp.where(start == end, 1, start - end)
    enters = jnp.where(start > 0, crossing, 0).max(0)
    leaves = jnp.where(end > 0, crossing, 1).min(0)
    outside = ((start > 0) & (end > 0)).any(0)
    return (side.length > 0) & (~outside & (enters <= leaves)).any()
