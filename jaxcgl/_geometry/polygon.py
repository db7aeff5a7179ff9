"""Coils of straight sides."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matvec
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_finite,
    is_positive,
    is_traced,
    nan_unless,
    to_device,
)
from .._arrays.compilation import compiled
from .._arrays.reading import as_floats
from .._arrays.vector import Vector
from .abstract_coil import AbstractCoil, check_turns

# A counter-clockwise unit square about z, and then one about each of x, y and z.
_SQUARE = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]]) / 2
_SQUARES = np.stack([np.roll(_SQUARE, shift, axis=1) for shift in (1, 2, 0)])


class Polygon(AbstractCoil):
    """A filament of straight sides, flat or not, or an array of them.

    The last corner is joined to the first, and positive current follows the order of
    the corners. A repeated corner is a side of no length, so polygons with different
    numbers of sides can share an array.

    Indexing a `Polygon` indexes its leading axes. Corners that are not finite, or fewer
    than three distinct ones, raise `ValueError`; under a trace they make every result
    for that polygon NaN.

    Args:
        vertices: The corners, in metres, one per row: shape `(..., corners, 3)`.
        turns: Number of turns; it need not be whole.
    """

    vertices: Float[Array, "*batch corners 3"]
    turns: Float[Array, "*batch"]

    def __init__(self, vertices: Values, turns: Values = 1):
        corners, count = as_floats("vertices", vertices), as_floats("turns", turns)
        if corners.ndim < 2 or corners.shape[-1] != 3 or corners.shape[-2] < 3:
            raise ValueError(
                f"vertices has shape {corners.shape}: pass three or more corners, each "
                "a row (x, y, z), with shape (..., corners, 3). If the corners are its "
                "columns, transpose it."
            )
        shape = broadcast_shapes(vertices=corners.shape[:-2], turns=count.shape)
        _check_corners(corners), check_turns(count)
        self.vertices, self.turns = to_device(
            [corners, count], shape, [corners.shape[-2:], ()]
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one polygon."""
        return jnp.shape(self.vertices)[:-2]

    @property  # type: ignore[misc]
    def center(self) -> Float[Array, "*batch 3"]:  # type: ignore[override]
        """The centroid of the wire, in metres. Torque is about it."""
        return _centroid(self.vertices)

    @property
    def reach(self) -> Float[Array, "*batch"]:
        """Radius of the sphere about `center` that holds the wire, in metres."""
        return _reach(self.vertices)

    @property
    def wire_length(self) -> Float[Array, "*batch"]:
        """Length of the wire in all the turns, in metres."""
        return _wire_length(self.vertices, self.turns)

    def _is_valid(self) -> Bool[Array, "*batch"]:
        return _check_corners(self.vertices) & check_turns(self.turns)

    def _area_vector(self, length: Any) -> Vector:
        arms = self.vertices - self.vertices[..., :1, :]
        area = Vector.of(jnp.cross(arms, jnp.roll(arms, -1, -2)).sum(-2) / 2)
        return area * (1 / length) * (1 / length)

    def _outline(self, points: int) -> Float[Array, "*batch corners 3"]:
        return self.vertices

    def _moved(self, rotation: Array, shift: Array) -> Self:
        moved = matvec(rotation[..., None, :, :], self.vertices) + shift[..., None, :]
        return eqx.tree_at(lambda polygon: polygon.vertices, self, moved)

    def _leaf_shapes(self) -> list[tuple[int, ...]]:
        return [self.vertices.shape[-2:], ()]


def triaxial_box(
    size: Values, turns: Values = 1, offsets: Values | None = None
) -> Polygon:
    """Three rectangles round a box, whose moments are along a body's x, y and z.

    Args:
        size: The box's edges along x, y and z, in metres: one for all, or shape `(3,)`.
        turns: Number of turns: one for all, or shape `(3,)`.
        offsets: The coils' centres in the body's frame, in metres, one per row of a
            `(3, 3)` array. By default all three are at the origin.

    Returns:
        A `Polygon` of shape `(3,)`.
    """
    edges = as_floats("size", size)
    if edges.shape[-1:] not in ((), (3,)):
        raise ValueError(
            f"size has shape {edges.shape}: pass one length, or the three edges along "
            "x, y and z."
        )
    ok = check("size", edges, is_positive, "pass a positive length in metres")
    edges = nan_unless(ok, edges) if is_traced(ok) else edges
    centers = np.zeros((3, 3)) if offsets is None else offsets
    centers = as_floats("offsets", centers, (3, 3))
    with jax.numpy_rank_promotion("allow"):
        scale = edges[..., None, None, :] if edges.ndim else edges
        squares = _SQUARES.astype(edges.dtype) * scale
        return Polygon(squares + centers[..., None, :], turns)


def side_lengths(vertices: Float[Array, "*batch n 3"]) -> Float[Array, "*batch n"]:
    """From each corner to the next, with a derivative of zero for a repeated corner."""
    return Vector.of(jnp.roll(vertices, -1, -2) - vertices).length()


@compiled
def _centroid(vertices: Float[Array, "*batch n 3"]) -> Float[Array, "*batch 3"]:
    # From the first corner, so that a polygon far from the origin loses no digits.
    arms, lengths = vertices - vertices[..., :1, :], side_lengths(vertices)[..., None]
    middles = (arms + jnp.roll(arms, -1, -2)) / 2
    return vertices[..., 0, :] + (middles * lengths).sum(-2) / lengths.sum(-2)


@compiled
def _reach(vertices: Float[Array, "*batch n 3"]) -> Float[Array, "*batch"]:
    return Vector.of(vertices - _centroid(vertices)[..., None, :]).length().max(-1)


@compiled
def _wire_length(vertices: Array, turns: Any) -> Float[Array, "*batch"]:
    return side_lengths(vertices).sum(-1) * turns


def _check_corners(vertices: Any) -> Bool[Any, "*batch"]:
    finite = check("vertices", vertices, is_finite, "pass finite positions in metres")
    remedy = "a polygon needs three or more distinct corners"
    return finite.all((-2, -1)) & check("vertices", vertices, _has_three, remedy)


def _has_three(vertices: Any) -> Any:
    """Whether at least three of the corners are distinct."""
    xp = jnp if isinstance(vertices, jax.Array) else np
    elsewhere = (vertices != vertices[..., :1, :]).any(-1)
    second = xp.take_along_axis(vertices, elsewhere.argmax(-1)[..., None, None], -2)
    return (elsewhere & (vertices != second).any(-1)).any(-1)
