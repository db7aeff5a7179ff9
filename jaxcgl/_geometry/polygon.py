"""Coils of straight sides."""

from dataclasses import InitVar
from typing import TYPE_CHECKING, Any, Self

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
    first_false,
    is_finite,
    is_positive,
    is_traced,
    nan_unless,
    on_host,
    require,
    subscript,
    to_device,
)
from .._arrays.compilation import compiled
from .._arrays.host import namespace, numpy_semantics
from .._arrays.reading import as_floats
from .._arrays.vector import Vector
from .abstract_coil import (
    ZERO,
    AbstractCoil,
    check_cross_section,
    check_turns,
    is_filament,
    refuse_stored_sizes,
    thick_sides,
    unless_zero,
)
from .mitres import is_flat, mitres_of, offsets_are_simple

# A counter-clockwise unit square about z, and then one about each of x, y and z.
_SQUARE = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]]) / 2
SQUARES = np.stack([np.roll(_SQUARE, shift, axis=1) for shift in (1, 2, 0)])


class Polygon(AbstractCoil):
    """A coil of straight sides, or an array of them.

    The last corner is joined to the first, and positive current follows the order of
    the corners. A repeated corner is a side of no length, so polygons with different
    numbers of sides can share an array.

    With zero `width` and `height` it is a filament, which need not be flat. Otherwise
    its current is spread evenly over a rectangular cross-section centred on the
    vertices. Its turns are then offset from them, and meet in mitres at the corners.

    The arguments broadcast over leading axes, which indexing a `Polygon` indexes. A bad
    value raises `ValueError`; under a trace it makes every result for that polygon NaN.
    So do fewer than three distinct corners, and a cross-section on a polygon that is
    not flat to 1e-4 of its size, or whose offset turns cross each other.

    Args:
        vertices: The corners, in metres, one per row: shape `(..., corners, 3)`.
        turns: Number of turns; it need not be whole.
        width: Extent of the winding within its plane, in metres.
        height: Extent of the winding along its normal, in metres. A traced `width` or
            `height` always takes the slower path for thick windings, even if it is
            zero.

    Example:
        >>> square = 0.04 * np.array([(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0)])
        >>> frame = cgl.Polygon(square, turns=200, width=0.006, height=0.008)
        >>> print(f"{1e3 * cgl.self_inductance(frame):.2f} mH")
        6.41 mH
    """

    vertices: Float[Array, "*batch corners 3"]
    turns: Float[Array, "*batch"]
    _width: Float[Array, "*batch"] | None
    _height: Float[Array, "*batch"] | None
    # As in `Coil`, these two make `dataclasses.replace` pass the properties.
    if not TYPE_CHECKING:
        width: InitVar[Float[Array, "*batch"]]
        height: InitVar[Float[Array, "*batch"]]

    def __init__(
        self,
        vertices: Values,
        turns: Values = 1,
        width: Values = ZERO,
        height: Values = ZERO,
        *,
        _width: Any = None,
        _height: Any = None,
    ):
        refuse_stored_sizes(width, height, _width, _height)
        corners = as_floats("vertices", vertices)
        if corners.ndim < 2 or corners.shape[-1] != 3 or corners.shape[-2] < 3:
            raise ValueError(
                f"vertices has shape {corners.shape}: pass three or more corners, each "
                "a row (x, y, z), with shape (..., corners, 3). If the corners are its "
                "columns, transpose it."
            )
        given = {"turns": turns, "width": width, "height": height}
        sizes = {name: as_floats(name, size) for name, size in given.items()}
        shape = broadcast_shapes(
            vertices=corners.shape[:-2], **{k: x.shape for k, x in sizes.items()}
        )
        _check_corners(corners), check_turns(sizes["turns"])
        check_cross_section(sizes["width"], sizes["height"])
        thick = unless_zero(sizes["width"]), unless_zero(sizes["height"])
        self.vertices, self.turns, self._width, self._height = to_device(
            [corners, sizes["turns"], *thick], shape, [corners.shape[-2:], (), (), ()]
        )
        if not (is_filament(self) or is_traced((corners, thick))):
            _check_offsets(self.vertices, self._width, self._height)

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
        """Radius of the sphere about `center` that holds the winding, in metres."""
        if is_filament(self):
            return _reach(self.vertices)
        return _thick_reach(self.vertices, self.width, self.height)

    @property
    def wire_length(self) -> Float[Array, "*batch"]:
        """Length of the wire in all the turns, in metres."""
        return _wire_length(self.vertices, self.turns)

    def _is_valid(self) -> Bool[Array, "*batch"]:
        valid = _check_corners(self.vertices) & check_turns(self.turns)
        if is_filament(self):
            return valid
        sizes = (0.0 if x is None else x for x in (self._width, self._height))
        valid &= check_cross_section(*sizes)
        return valid & _check_offsets(self.vertices, self._width, self._height)

    def _area_vector(self, length: Any) -> Vector:
        area = _area(self.vertices - self.vertices[..., :1, :])
        if self._width is not None:
            # A turn's area is quadratic in its offset, whose mean square is width²/12.
            with numpy_semantics():
                mitres = mitres_of(self.vertices, self._width > 0).mitres
            area += _area(mitres) * (self._width**2 / 12)
        return area * (1 / length) * (1 / length)

    def _outline(self, points: int) -> Float[Array, "*batch corners 3"]:
        return self.vertices

    def _moved(self, rotation: Array, shift: Array) -> Self:
        moved = matvec(rotation[..., None, :, :], self.vertices) + shift[..., None, :]
        return eqx.tree_at(lambda polygon: polygon.vertices, self, moved)

    def _leaf_shapes(self) -> list[tuple[int, ...]]:
        return [self.vertices.shape[-2:], *[()] * (1 + sum(thick_sides(self)))]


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
        squares = SQUARES.astype(edges.dtype) * scale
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
@numpy_semantics()
def _thick_reach(
    vertices: Array, width: Array, height: Array
) -> Float[Array, "*batch"]:
    arms = vertices - _centroid(vertices)[..., None, :]
    offsets = width[..., None, None] / 2 * mitres_of(vertices, width > 0).mitres
    in_plane = Vector.of(jnp.stack([arms - offsets, arms + offsets])).length()
    return jnp.hypot(in_plane.max((0, -1)), height / 2)


def _area(corners: Float[Array, "*batch n 3"]) -> Vector:
    return Vector.of(jnp.cross(corners, jnp.roll(corners, -1, -2)).sum(-2) / 2)


@compiled
def _wire_length(vertices: Array, turns: Any) -> Float[Array, "*batch"]:
    return side_lengths(vertices).sum(-1) * turns


def _check_corners(vertices: Any) -> Bool[Any, "*batch"]:
    finite = check("vertices", vertices, is_finite, "pass finite positions in metres")
    remedy = "a polygon needs three or more distinct corners"
    return finite.all((-2, -1)) & check("vertices", vertices, _has_three, remedy)


@numpy_semantics()
def _check_offsets(vertices: Any, width: Any, height: Any) -> Bool[Any, "*batch"]:
    """Which polygons can have their cross-sections. A size of None is zero."""
    vertices, width, height = jax.tree.map(on_host, (vertices, width, height))
    xp = namespace(vertices, width, height)
    vertices, zeros = xp.asarray(vertices), xp.zeros(vertices.shape[:-2])
    width, height = (zeros if size is None else size for size in (width, height))
    is_thin = (width == 0) & (height == 0)
    flat = is_thin | is_flat(vertices)
    require(
        flat,
        lambda: (
            f"vertices{subscript(first_false(flat))} do not lie in one plane, or "
            "enclose no area, so the polygon cannot have a width or a height. Pass "
            "flat corners, or leave both sizes out for a filament."
        ),
    )
    simple = is_thin | offsets_are_simple(vertices, width)
    require(
        simple,
        lambda: (
            f"width{subscript(first_false(simple))} is {width[first_false(simple)]}, "
            "and the polygon's offset turns cross each other: its sides cross, come "
            "nearer than the width, or are too short for their mitres. Make the "
            "winding narrower, or move the corners."
        ),
    )
    return flat & simple


def _has_three(vertices: Any) -> Any:
    """Whether at least three of the corners are distinct."""
    xp = jnp if isinstance(vertices, jax.Array) else np
    elsewhere = (vertices != vertices[..., :1, :]).any(-1)
    second = xp.take_along_axis(vertices, elsewhere.argmax(-1)[..., None, None], -2)
    return (elsewhere & (vertices != second).any(-1)).any(-1)
