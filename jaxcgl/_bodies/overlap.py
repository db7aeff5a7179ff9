"""Whether the parts of two bodies overlap, and whether hulls keep them from it."""

from typing import Any

import numpy as np
from jaxtyping import Float

from .._arrays.host import constant, namespace
from .._geometry.box import Box
from .._geometry.cylinders import depth_in_boxes, gaps
from .assembly import Parts, flags, solids_of
from .placement import Placement

# Solids count as touching within this fraction of their size.
_TOUCHING = 1e-6


def least_gap(
    target: Parts, source: Parts, placement: Placement, chosen: str | None
) -> Float[Any, ""]:
    """From any chosen part of either body to any part of the other, in metres.

    It is not positive where they touch or overlap. `chosen` names a flag of
    `AbstractPart`, or is None for all parts.
    """
    xp, placement = namespace(target, source, placement), constant(placement)
    own, other = solids_of(target), solids_of(source)
    solids = own.cylinders, placement.solids(other.cylinders)
    found = [np.inf]
    for k, (parts, owners) in enumerate([(target, own.owners), (source, other.owners)]):
        rows = (
            np.ones(len(owners), bool)
            if chosen is None
            else flags(parts, chosen)[owners]
        )
        if rows.any():
            first = solids[k].take(rows)
            size = xp.minimum(first.outer_radius, first.half_height)[:, None]
            found.append((gaps(first, solids[1 - k]) - _TOUCHING * size).min())
    return xp.asarray(found).min()


def depths_in_hull(parts: Parts, hull: Box) -> Float[Any, " parts"]:
    """How far each part lies within a box of the hull, in metres.

    It is negative for a part that no single box holds, and not for a flush one.
    """
    (solids, owners), boxes = solids_of(parts), constant(hull)
    depths = depth_in_boxes(solids, boxes.size, boxes.center)
    of_part = owners == np.unique(owners)[:, None]
    least = namespace(depths).where(of_part, depths, np.inf).min(1)
    return least + _TOUCHING * boxes.size.max()
