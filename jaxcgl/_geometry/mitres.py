"""The shape of a flat polygon that has a cross-section, in NumPy or in JAX.

Its loops are offset from the centre line, and meet in mitres at the corners. The loop
at the offset `u` has the corners `corners + u·mitres`. Each side is thus a prism, whose
base is a trapezoid.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from .._arrays.host import constant, namespace
from .solids import frame_about

# Corners this far from their plane, over the polygon's size, still count as flat.
FLATNESS = 1e-4

# Lengths below this, over the polygon's size, count as zero.
_NEGLIGIBLE = 1e-6


class Mitres(NamedTuple):
    """One polygon. Side `i` runs from corner `i` to the next.

    Attributes:
        corners: Those of the centre line, moved into its plane.
        mitres: How far each corner moves for a unit offset outward.
        frames: For each side, as rows: outward, along it, and the polygon's normal.
        lengths: Of the sides; zero for a repeated corner.
        slopes: How much a side grows at its start and at its end, for a unit offset.
    """

    corners: Float[Any, "*batch n 3"]
    mitres: Float[Any, "*batch n 3"]
    frames: Float[Any, "*batch n 3 3"]
    lengths: Float[Any, "*batch n"]
    slopes: Float[Any, "*batch n 2"]


def mitres_of(vertices: Float[Any, "*batch n 3"], is_thick: Any) -> Mitres:
    """A polygon that is not thick keeps its corners, flat or not, and has no mitres."""
    xp, is_thick = namespace(vertices), namespace(vertices).asarray(is_thick)
    normal, heights, size, blur = _plane(vertices)
    corners = vertices - xp.where(is_thick[..., None], heights, 0)[..., None] * normal
    sides = (xp.roll(corners, -1, -2) - corners) / size[..., None]
    is_side = _dot(constant(sides), constant(sides)) > (blur / size) ** 2

    # A repeated corner takes the directions of the nearest sides that have a length.
    real_sides = xp.argsort(~is_side, axis=-1, stable=True)
    count = xp.maximum(is_side.sum(-1, keepdims=True), 1)
    passed = xp.cumsum(is_side, -1) - is_side
    directions = _unit_or(sides, np.array([1.0, 0, 0]))
    before, along = (
        xp.take_along_axis(
            directions, xp.take_along_axis(real_sides, k % count, -1)[..., None], -2
        )
        for k in (passed - 1, passed)
    )

    outward = _unit_or(xp.cross(along, normal), frame_about(along)[..., 0, :])
    # This is 1 + cos θ for a turn by θ, and vanishes where the wire folds back.
    opening = xp.maximum(1 + _dot(before, along), _NEGLIGIBLE)
    mitres = xp.cross(before + along, normal) / opening[..., None]
    mitres = xp.where(is_thick[..., None, None], mitres, 0)
    slopes = -_dot(mitres, along), _dot(xp.roll(mitres, -1, -2), along)
    return Mitres(
        corners=corners,
        mitres=mitres,
        frames=xp.stack([outward, along, xp.cross(outward, along)], -2),
        lengths=xp.where(is_side, size * _dot(sides, along), 0),
        slopes=xp.where(is_side[..., None], xp.stack(slopes, -1), 0),
    )


def is_flat(vertices: Float[Any, "*batch n 3"]) -> Bool[Any, "*batch"]:
    _, heights, size, blur = _plane(constant(vertices))
    return (abs(heights) <= FLATNESS * size + blur).all(-1)


def offsets_are_simple(
    vertices: Float[Any, "*batch n 3"], width: Float[Any, "*batch"]
) -> Bool[Any, "*batch"]:
    """Whether no side vanishes within the width, and no two sides overlap.

    Two trapezoids are apart just if one lies wholly beyond an edge of the other.
    """
    vertices, width = constant((vertices, width))
    xp, (corners, mitres, frames, lengths, slopes) = (
        namespace(vertices),
        mitres_of(vertices, True),
    )
    *_, blur = _plane(vertices)
    half, slack = xp.asarray(width)[..., None] / 2, 10 * blur
    keeps_length = abs(slopes.sum(-1)) * half <= lengths + slack
    # A wire that folds back has its mitre at infinity.
    turns = _dot(frames[..., 1, :], xp.roll(frames[..., 1, :], 1, -2))
    is_open = 1 + turns > _NEGLIGIBLE

    # The axes are now the side that is tested, and the side that it is tested against.
    def coordinates(ends: Any) -> tuple[Any, Any]:
        offsets = ends[..., None, :, :] - corners[..., None, :]
        outward, along = (_dot(offsets, frames[..., None, k, :]) for k in (0, 1))
        return outward, along

    edges = [corners + sign * half[..., None] * mitres for sign in (-1, 1)]
    found = [coordinates(xp.roll(x, -k, -2)) for x in edges for k in (0, 1)]
    u, s = (xp.stack(values) for values in zip(*found, strict=True))
    start, end = slopes[..., :1], slopes[..., 1:]
    beyond = [
        u - half[..., None],
        -u - half[..., None],
        (-s - start * u) / xp.hypot(1, start),
        (s - lengths[..., None] - end * u) / xp.hypot(1, end),
    ]
    apart = xp.stack(beyond).min(1).max(0) >= -slack[..., None]
    apart |= (lengths == 0)[..., None] | np.eye(lengths.shape[-1], dtype=bool)
    apart |= xp.swapaxes(apart, -1, -2)
    return (keeps_length & is_open).all(-1) & apart.all((-2, -1))


def _plane(vertices: Any) -> tuple[Any, Any, Any, Any]:
    """Return (normal, each corner's height above the plane, size, least length).

    The normal is along the area vector, and the plane holds the mean corner. The axis
    of the corners is kept, with a length of one where a result does not vary along it.
    """
    xp = namespace(vertices)
    arms = vertices - vertices[..., :1, :]
    arms = arms - arms.mean(-2, keepdims=True)
    size = xp.maximum(abs(constant(arms)).max((-2, -1))[..., None], 1e-30)
    scaled = arms / size[..., None]
    area = xp.cross(scaled, xp.roll(scaled, -1, -2)).sum(-2, keepdims=True)
    normal = _unit_or(area, np.array([0, 0, 1.0]))
    eps = float(np.finfo(jax.dtypes.canonicalize_dtype(float)).eps)
    rounding = 4 * eps * abs(constant(vertices)).max((-2, -1))[..., None]
    return normal, _dot(arms, normal), size, _NEGLIGIBLE * size + rounding


def _unit_or(vectors: Any, fallback: Any) -> Any:
    """The directions of vectors that are about one in size, unless they vanish."""
    xp = namespace(vectors, fallback)
    vanishes = (_dot(vectors, vectors) < _NEGLIGIBLE**3)[..., None]
    vectors = xp.where(vanishes, xp.asarray(fallback, vectors.dtype), vectors)
    return vectors / xp.sqrt(_dot(vectors, vectors))[..., None]


def _dot(first: Any, second: Any) -> Any:
    return (first * second).sum(-1)
