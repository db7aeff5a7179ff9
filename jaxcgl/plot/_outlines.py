"""The lines that show each kind of part."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from .._geometry.body import Body
from .._geometry.box import Box
from .._geometry.coil import Coil
from .._geometry.magnet import Magnet
from .._geometry.polygon import Polygon
from .._geometry.rod import Rod

Line = Float[np.ndarray, "points 3"]

_ANGLES = np.linspace(0, 2 * np.pi, 73)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=-1)
# A walk along all twelve edges of a cube, as the bits of each corner's number.
_WALK = np.array([0, 1, 3, 2, 0, 4, 5, 1, 5, 7, 3, 7, 6, 2, 6, 4])
_CUBE = (_WALK[:, None] >> np.arange(3)[None] & 1) - 0.5


@functools.singledispatch
def outlines(body: Any) -> Iterator[Line]:
    """The lines of a body, or of an array of parts, in its own frame."""
    raise TypeError(f"A {type(body).__name__} cannot be drawn: pass a Body or a part.")


@outlines.register
def _(body: Body) -> Iterator[Line]:
    for part in (*body.parts, body.hull):
        if part is not None:
            yield from outlines(part)


@outlines.register
def _(polygon: Polygon) -> Iterator[Line]:
    for (corners,) in _each(polygon, "vertices"):
        yield np.concatenate([corners, corners[:1]])


@outlines.register
def _(coil: Coil) -> Iterator[Line]:
    for center, axis, radius, width, height in _each(
        coil, "center", "axis", "radius", "width", "height"
    ):
        for r in sorted({radius - width / 2, radius + width / 2}):
            for z in sorted({-height / 2, height / 2}):
                yield _circle(center, axis, r, z)


@outlines.register
def _(rod: Rod) -> Iterator[Line]:
    yield from outlines(rod.winding)
    yield from _cylinders(rod)


@outlines.register
def _(magnet: Magnet) -> Iterator[Line]:
    return _cylinders(magnet)


@outlines.register
def _(box: Box) -> Iterator[Line]:
    for center, size in _each(box, "center", "size"):
        yield center + size * _CUBE


def _cylinders(part: Rod | Magnet) -> Iterator[Line]:
    for center, axis, radius, length in _each(
        part, "center", "axis", "radius", "length"
    ):
        ends = np.stack(
            [_circle(center, axis, radius, z * length) for z in (-0.5, 0.5)]
        )
        yield from ends
        yield from ends[:, :-1:18].swapaxes(0, 1)


def _circle(center: Any, axis: Any, radius: float, height: float) -> Line:
    basis = np.linalg.svd(axis[None])[2]
    return center + height * basis[0] + radius * _CIRCLE @ basis[1:]


def _each(part: Any, *names: str) -> Iterator[tuple]:
    """These attributes of each element of an array of parts."""
    arrays = [np.asarray(getattr(part, name)) for name in names]
    return (tuple(x[index] for x in arrays) for index in np.ndindex(part.shape))
