"""Whether the parts of two bodies overlap, and whether hulls keep them from it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._arrays.host import constant, namespace
from .._geometry.box import Box
from .._geometry.solids import depth_in_boxes, gaps
from .assembly import OwnedSolids, Parts, flags, name_part, solids_of
from .placement import Placement

# Solids count as touching within this fraction of their size.
_TOUCHING = 1e-6
# Where there is no result, contact is named as the cause within this wider fraction.
NEARLY_TOUCHING = 1e-3


class _Table(NamedTuple):
    """The gaps between solids of two bodies, and the part that each belongs to."""

    gaps: Float[Any, "target_solids source_solids"]
    target_owners: Int[np.ndarray, " target_solids"]
    source_owners: Int[np.ndarray, " source_solids"]


def least_gap(
    target: Parts,
    source: Parts,
    placement: Placement,
    chosen: str | None,
    touching: float = _TOUCHING,
) -> Float[Any, ""]:
    """From any chosen part of either body to any part of the other, in metres.

    It is not positive where they touch or overlap. `chosen` names a flag of
    `AbstractPart`, or is None for all parts. Solids count as touching within the
    fraction `touching` of their size.
    """
    tables = _tables(target, source, placement, chosen, touching)
    found = [table.gaps.min() for table in tables]
    return namespace(target, source, placement).asarray([np.inf, *found]).min()


def explain_contact(target: Parts, source: Parts, placement: Placement) -> str | None:
    """Which part touches a rod or a magnet of the other body, if any does, in NumPy."""
    for table in _tables(target, source, placement, "_is_filled", NEARLY_TOUCHING):
        if table.gaps.min() <= 0:
            row, column = np.unravel_index(table.gaps.argmin(), table.gaps.shape)
            first, second = table.target_owners[row], table.source_owners[column]
            return (
                f"the target's {name_part(target, first)} touches or overlaps the "
                f"source's {name_part(source, second)}. Move the bodies apart"
            )
    return None


def _tables(
    target: Parts,
    source: Parts,
    placement: Placement,
    chosen: str | None,
    touching: float,
) -> Iterator[_Table]:
    """From the target's chosen solids, and then from the source's."""
    own, other = solids_of(target), solids_of(source)
    other = other._replace(solids=constant(placement).solids(other.solids))

    def from_chosen(parts: Parts, first: OwnedSolids, second: OwnedSolids) -> Any:
        owners = first.owners
        rows = owners >= 0 if chosen is None else flags(parts, chosen)[owners]
        if not rows.any():
            return None
        solids = first.solids.take(rows)
        margin = touching * solids.least_half_size[:, None]
        return gaps(solids, second.solids) - margin, owners[rows]

    if found := from_chosen(target, own, other):
        yield _Table(found[0], found[1], other.owners)
    if found := from_chosen(source, other, own):
        yield _Table(found[0].T, own.owners, found[1])


def depths_in_hull(parts: Parts, hull: Box) -> Float[Any, " parts"]:
    """How far each part lies within a box of the hull, in metres.

    It is negative for a part that no single box holds, and not for a flush one.
    """
    (solids, owners), boxes = solids_of(parts), constant(hull)
    depths = depth_in_boxes(solids, boxes.size, boxes.center)
    of_part = owners == np.unique(owners)[:, None]
    least = namespace(depths).where(of_part, depths, np.inf).min(1)
    return least + _TOUCHING * boxes.size.max()
