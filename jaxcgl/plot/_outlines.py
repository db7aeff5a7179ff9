"""The lines that show a body."""

from collections.abc import Iterator

import jax
import numpy as np

from .._arrays.host import to_numpy
from .._bodies.body import Body, Part, as_body, parts_of
from .._bodies.parts.outlines import Line, box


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
        yield from map(box, centers, map(np.diag, sizes))
