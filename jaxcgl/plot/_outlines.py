"""The lines that show a body."""

from collections.abc import Iterator

import jax
import numpy as np

from .._arrays.host import to_numpy
from .._bodies.body import Body, Part, as_body, parts_of
from .._bodies.parts.outlines import Line

# A walk along all twelve edges of a cube, as the bits of each corner's number.
_WALK = np.array([0, 1, 3, 2, 0, 4, 5, 1, 5, 7, 3, 7, 6, 2, 6, 4])
_CUBE = (_WALK[:, None] >> np.arange(3)[None] & 1) - 0.5


def outlines(body: Body | Part) -> Iterator[Line]:
    """The lines of a body, or of an array of parts, in its own frame."""
    body = as_body("coil", body)
    for array in to_numpy(parts_of(body)):
        for index in np.ndindex(array.shape):
            yield from jax.tree.map(lambda x, k=index: x[k], array)._outlines()
    if body.hull is not None:
        centers, sizes = (
            x.reshape(-1, 3) for x in to_numpy((body.hull.center, body.hull.size))
        )
        yield from centers[:, None] + sizes[:, None] * _CUBE
