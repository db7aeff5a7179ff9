"""A body as a list of its parts' kinds and one vector of numbers.

Two bodies of the same parts get the same ones, however the parts were grouped.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.vector import Vector, stack
from .body import Body, concatenate, joined
from .box import Box
from .coil import Coil
from .magnet import Magnet
from .polygon import Polygon
from .rod import Rod

# Each part's kind, and how many numbers it has. The hull's boxes come last.
Layout = tuple[tuple[str, int], ...]


def to_numbers(body: Body) -> tuple[Layout, Float[Array, " n"]]:
    arrays = [x for x in (*body.parts, body.hull) if x is not None]
    tables = [jnp.column_stack(_columns(array)) for array in arrays]
    layout = [
        (type(array).__name__, table.shape[1])
        for array, table in zip(arrays, tables, strict=True)
        for _ in range(len(table))
    ]
    return tuple(layout), jnp.concatenate([table.ravel() for table in tables])


def from_numbers(layout: Layout, numbers: Any) -> Body:
    """The inverse, for concrete numbers."""
    rows = np.split(np.asarray(numbers), np.cumsum([size for _, size in layout])[:-1])
    made = [_BUILDERS[kind](x[None]) for (kind, _), x in zip(layout, rows, strict=True)]
    boxes = [part for part in made if isinstance(part, Box)]
    parts = joined(part for part in made if not isinstance(part, Box))
    return Body(parts, concatenate(boxes) if boxes else None)


def _columns(array: Any) -> list[Array]:
    if isinstance(array, Box):
        return [array.size, array.center]
    if isinstance(array, Polygon):
        return [array.turns, array.vertices.reshape(len(array), -1)]
    if isinstance(array, Rod):
        core = array.radius, array.length, array.permeability, 1 / array.saturation
        return [*core, *_columns(array.winding)]
    place = [array.center, stack(Vector.of(array.axis).unit())]
    if isinstance(array, Magnet):
        return [array.radius, array.length, array.remanence, *place]
    return [array.radius, array.turns, *place, array.width, array.height]


def _coil(row: np.ndarray) -> Coil:
    return Coil(row[:, 0], row[:, 1], row[:, 2:5], row[:, 5:8], row[:, 8], row[:, 9])


def _rod(row: np.ndarray) -> Rod:
    with np.errstate(divide="ignore"):
        return Rod(_coil(row[:, 4:]), row[:, 0], row[:, 1], row[:, 2], 1 / row[:, 3])


_BUILDERS: dict[str, Any] = {
    "Box": lambda row: Box(row[:, :3], row[:, 3:]),
    "Coil": _coil,
    "Magnet": lambda row: Magnet(
        row[:, 0], row[:, 1], row[:, 2], row[:, 3:6], row[:, 6:]
    ),
    "Polygon": lambda row: Polygon(row[:, 1:].reshape(1, -1, 3), row[:, 0]),
    "Rod": _rod,
}
