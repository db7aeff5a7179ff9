"""The lines that draw parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._geometry.solids import frame_about

Line = Float[np.ndarray, "points 3"]

_ANGLES = np.linspace(0, 2 * np.pi, 73)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=-1)

# A walk along all twelve edges of a cube, as the bits of each corner's number.
_WALK = np.array([0, 1, 3, 2, 0, 4, 5, 1, 5, 7, 3, 7, 6, 2, 6, 4])
_CUBE = (_WALK[:, None] >> np.arange(3)[None] & 1) - 0.5


def box(center: Any, edges: Float[np.ndarray, "3 3"]) -> Line:
    """All twelve edges of a box, whose three edges as vectors are given as rows."""
    return center + _CUBE @ edges


def circle(center: Any, axis: Any, radius: Any, height: Any) -> Line:
    frame = frame_about(axis)
    return center + height * frame[2] + radius * _CIRCLE @ frame[:2]


def cylinder(center: Any, axis: Any, radius: Any, length: Any) -> Iterator[Line]:
    """Its two rims, and four lines between them."""
    rims = np.stack([circle(center, axis, radius, z * length) for z in (-0.5, 0.5)])
    yield from rims
    yield from rims[:, :-1:18].swapaxes(0, 1)
