"""Distances between the hulls of two bodies, and between straight sides."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.algebra import cross, matvec, unrotate
from .._arrays.norms import norm, root
from .._arrays.vector import Vector
from .box import Box

CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))
# The two corners that each of a box's twelve edges joins.
_EDGES = np.argwhere((CORNERS[None] - CORNERS[:, None] != 0).sum(-1) == 1)
_EDGES = _EDGES[_EDGES[:, 0] < _EDGES[:, 1]]


def hull_distance(
    first: Box, second: Box, position: Float[Array, "3"], rotation: Float[Array, "3 3"]
) -> Float[Array, ""]:
    """The least distance between two lists of boxes; minus their depth if they overlap.

    `position` and `rotation` are the second body's, in the first one's frame.
    """
    return _least(_distance, first, second, position, rotation)


def hull_reach(hull: Box) -> Float[Array, "*batch"]:
    """The radius of a sphere about a body's origin that holds all its boxes."""
    return norm(abs(hull.center) + hull.size / 2).max(-1)


def hull_separation(
    first: Box, second: Box, position: Float[Array, "3"], rotation: Float[Array, "3 3"]
) -> Float[Array, ""]:
    """A lower bound on `hull_distance` that has its sign, for a tenth of the work."""
    return _least(_separation, first, second, position, rotation)


def squared_gap(offset: Vector, u: Vector, v: Vector) -> Float[Array, "..."]:
    """The least of `|offset + t·v − s·u|²` for `s` and `t` from zero to one."""
    s, t = nearest_points(offset, u, v)
    gap = offset + v * t - u * s
    return gap.dot(gap)


def nearest_points(offset: Vector, u: Vector, v: Vector) -> tuple[Array, Array]:
    """The `s` and `t` of `squared_gap`."""
    uu, uv, vv, ou, ov = u.dot(u), u.dot(v), v.dot(v), offset.dot(u), offset.dot(v)
    # Along sides that are parallel but for rounding, any point will do to start from.
    skew = uu * vv - uv**2
    skew = jnp.where(skew > 30 * jnp.finfo(skew.dtype).eps * uu * vv, skew, 0)
    s = fraction(ou * vv - ov * uv, skew)
    t = fraction(s * uv - ov, vv)
    return fraction(t * uv + ou, uu), t


def fraction(part: Array, whole: Array) -> Array:
    """`part / whole`, kept from zero to one, and finite even if there is no whole."""
    inside = (part > 0) & (part < whole)
    end = (part > 0).astype(part.dtype)
    return jnp.where(inside, part / jnp.where(inside, whole, 1), end)


def _least(
    measure: Callable, first: Box, second: Box, position: Array, rotation: Array
) -> Float[Array, ""]:
    def between(one: Box, other: Box) -> Array:
        offset = position + matvec(rotation, other.center) - one.center
        return measure(one.size / 2, other.size / 2, offset, rotation)

    return jax.vmap(jax.vmap(between, (None, 0)), (0, None))(first, second).min()


def _separation(a: Array, b: Array, offset: Array, rotation: Array) -> Float[Array, ""]:
    """The widest gap between the shadows of two boxes, of half sizes `a` and `b`.

    Boxes are apart just if there is one along a face's normal, or across two edges.
    """
    own, other = jnp.eye(3), rotation.T
    across = cross(jnp.repeat(own, 3, axis=0), jnp.tile(other, (3, 1)))
    axes = jnp.concatenate([own, other, across])
    shadows = matvec(abs(axes), a) + matvec(abs(matvec(other[None], axes)), b)
    gaps, lengths = abs(matvec(axes, offset)) - shadows, norm(axes)
    # Parallel edges have no direction across them, and need none.
    usable = lengths > jnp.finfo(lengths.dtype).eps ** 0.5
    gaps = gaps / jnp.where(usable, lengths, 1)
    return jnp.where(usable, gaps, gaps[0]).max()


def _distance(a: Array, b: Array, offset: Array, rotation: Array) -> Float[Array, ""]:
    """Boxes that are apart are nearest at a corner of one, or along an edge of each."""
    signs = CORNERS.astype(a.dtype)
    own, other = signs * a[None], offset[None] + matvec(rotation[None], signs * b[None])
    seen_from_other = unrotate(rotation[None], own - offset[None])
    outside = jnp.concatenate([abs(other) - a[None], abs(seen_from_other) - b[None]])
    corners = jnp.sum(jax.nn.relu(outside) ** 2, axis=-1)

    p, p_end = (Vector.of(own[ends][:, None]) for ends in _EDGES.T)
    q, q_end = (Vector.of(other[ends][None]) for ends in _EDGES.T)
    edges = squared_gap(q - p, p_end - p, q_end - q)
    separation = _separation(a, b, offset, rotation)
    nearest = jnp.concatenate([corners, edges.ravel()]).min()
    return jnp.where(separation > 0, root(nearest), separation)
