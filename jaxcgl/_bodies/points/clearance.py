"""Whether two reduced bodies are far enough apart for their points.

A part's points are accurate wherever they are asked for a field at their gap or more
from the part's solids. They are asked only at the other body's points, so those are
what is measured.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays.algebra import matmul
from ..._arrays.host import barrier, constant, namespace
from ..._geometry.solids import signed_distance
from ..iron.resolution import SLACK
from ..placement import Placement
from .reduction import Outline

# Less accuracy is promised with iron, so a rod may come this many times as near to an
# air coil or a magnet as the gap that its points were made for.
IRON_RELIEF = 1.3


class Clearance(NamedTuple):
    """The least distance between two bodies' parts in metres, and the least by which
    any distance exceeds what is needed."""

    gap: Float[Any, "*poses"]
    margin: Float[Any, "*poses"]


def clearance(
    target: Outline, source: Outline, placement: Placement, air: bool
) -> Clearance:
    """`air` says whether two parts without iron count, or are left to another model."""
    xp, gaps, margins = namespace(target, placement), [], []
    for own, other, placed in _both_ways(target, source, constant(placement)):
        distances = _distances(own, other, placed, air)
        needed = xp.maximum(needed_gaps(own, other), needed_gaps(other, own).T)
        needed = needed[own.solid_owners][:, other.probe_owners]
        gaps.append(distances.min((-2, -1)))
        margins.append((distances - SLACK * needed).min((-2, -1)))
    return Clearance(xp.minimum(*gaps), xp.minimum(*margins))


def needed_gaps(own: Outline, other: Outline) -> Float[Any, "own_parts other_parts"]:
    """How far each of one body's parts must be from each of the other's."""
    faces_iron = ~own.has_core[:, None] & other.has_core[None]
    gaps = own.gaps[:, None]
    return namespace(gaps).where(faces_iron, gaps / IRON_RELIEF, gaps)


def gaps_between_parts(
    target: Outline, source: Outline, placement: Placement, air: bool
) -> Float[np.ndarray, "target_parts source_parts"]:
    """The least distance between every two parts over some poses, in NumPy."""
    found = []
    for own, other, placed in _both_ways(target, source, placement):
        least = np.full((len(own.gaps), len(other.gaps)), np.inf)
        index = own.solid_owners[:, None], other.probe_owners[None]
        np.minimum.at(least, index, _distances(own, other, placed, air).min(0))
        found.append(least)
    return np.minimum(found[0], found[1].T)


def _both_ways(target: Outline, source: Outline, placement: Placement) -> list[tuple]:
    return [(target, source, placement), (source, target, placement.inverse())]


def _distances(
    own: Outline, other: Outline, placed: Placement, air: bool
) -> Float[Any, "*poses solids probes"]:
    # The barriers let XLA vectorise the distances, which halves their time.
    probes = barrier(matmul(placed.rotation, other.probes) + placed.shift[..., None])
    probes = probes.swapaxes(-1, -2)[..., None, :, :]
    distances = signed_distance(own.solids.take(np.s_[:, None]), probes) - other.radii
    distances = barrier(distances)
    if air:
        return distances
    counts = (
        own.has_core[own.solid_owners][:, None] | other.has_core[other.probe_owners]
    )
    return namespace(distances).where(counts, distances, np.inf)
