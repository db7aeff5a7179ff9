"""Reading a file of format 1, by putting it in the newest format."""

import numpy as np

from .._certification.shells import FLOAT64_SHARE, rounded_up, shell_edges
from .container import Arrays
from .contents import Header, read_separation, read_shapes


def upgrade(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """It has one pair of shapes, and a certificate with a table over attitudes."""
    header = {**header, "pairs": [{"shapes": header["shapes"], "scales": []}]}
    renamed = {
        str(name)
        .replace("model.network.", "model.networks.0.")
        .replace("certificate.", "certificate.0."): array
        for name, array in arrays.items()
    }
    if "certificate" in header:
        shapes, table = read_shapes(header["shapes"]), arrays["certificate.table"]
        covered = read_separation(header["certificate"]["separation"], shapes.contact)
        force, first, second, rounding = np.moveaxis(table.astype(float), -1, 0)
        joint = np.hypot(force, np.maximum(first, second))
        absolute = [(joint + rounding * x).max((1, 2)) for x in (FLOAT64_SHARE, 1.0)]
        renamed["certificate.0.absolute"] = rounded_up(np.stack(absolute, axis=-1))
        renamed["certificate.0.edges"] = shell_edges(shapes, covered, len(table))
    return header, renamed
