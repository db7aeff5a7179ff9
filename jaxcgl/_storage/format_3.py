"""Reading a model of two bodies from a file of format 3, in the newest format."""

import numpy as np

from .container import Arrays, counts
from .contents import Header

# The numbers that these kinds have gained at their ends: a polygon's width and height,
# and a magnet's inner radius and permeability.
_ADDED = {"Polygon": [0.0, 0.0], "Magnet": [0.0, 1.0]}


def upgrade(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    if header["architecture"]["kind"] != "bodies":
        return header, arrays
    layouts, arrays = {}, dict(arrays)
    for side in ("target", "source"):
        parts, numbers = header["parts"][side], arrays[f"{side}.numbers"]
        sizes = counts([size for _, size in parts], most=len(numbers))
        rows = np.split(numbers, np.cumsum(sizes)[:-1])
        added = [np.array(_ADDED.get(kind, []), numbers.dtype) for kind, _ in parts]
        layouts[side] = [
            [kind, size + len(more)]
            for (kind, size), more in zip(parts, added, strict=True)
        ]
        arrays[f"{side}.numbers"] = np.concatenate(
            [np.append(row, more) for row, more in zip(rows, added, strict=True)]
        )
    return {**header, "parts": layouts}, arrays
