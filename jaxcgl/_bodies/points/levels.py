"""The levels of detail of two bodies: for each level, the gap of each of their parts.

A pose takes the coarsest level that is accurate for it, so far bodies are quick and
near ones are right. Each level is a branch of the compiled program, so there are only a
few.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays.host import constant, namespace
from ..._geometry.box import Box
from ..assembly import Parts, coarse_gaps, cores_of, count_points, flags
from ..iron.resolution import least_gaps
from ..overlap import depths_in_hull
from .clearance import IRON_RELIEF
from .reduction import Detail, core_grid

# The target's and the source's.
Gaps = tuple[Float[Any, " target_parts"], Float[Any, " source_parts"]]

# Each level's gap is this many times the next one's. By default a part's finest gap is
# two levels below its coarse gap, and so a thirteenth of it.
_STEP = 13**0.5

# A level is worth its branch if the next finer one has this many times its points.
_GAIN = 2.2

# Hulls in contact are taken to leave at least this gap between their parts, in metres.
_LEAST_CONTACT_GAP = 5e-4
# A solver's stages may pass contact a little, so only this fraction of the gap counts.
_CONTACT_MARGIN = 0.8

# The levels of traced bodies, and their finest if a gap is asked for.
_DETAILS = Detail(0, 1, _STEP**2), Detail(1, 1, _STEP), Detail(2, 1, 1.0)
_CLOSEST = Detail(2, 4, 0.5)


class Outfit(NamedTuple):
    """One body's parts and hull."""

    parts: Parts
    hull: Box | None


class Range(NamedTuple):
    """How near two bodies may come.

    Attributes:
        gap: The least gap between their parts under a trace, in metres, or None for the
            default.
        until_contact: Whether nothing is asked once their hulls overlap.
        refine_air: Whether, at a concrete pose, two parts without iron get finer points
            than any level has.
    """

    gap: float | None = None
    until_contact: bool = False
    refine_air: bool = True


def concrete_levels(target: Outfit, source: Outfit, needed: Range) -> list[Gaps]:
    """From the coarsest to the finest."""
    finest = _finest(target, source, needed)

    def points(gaps: Gaps) -> float:
        return (_count(target.parts, gaps[0]) * _count(source.parts, gaps[1])) ** 0.5

    candidates = list(
        itertools.takewhile(
            lambda gaps: any(map(np.any, map(np.greater, gaps, finest))),
            _coarse_to_fine(target, source, finest),
        )
    )
    levels = [finest]
    for candidate in candidates[:0:-1]:
        if _GAIN * points(candidate) < points(levels[-1]):
            levels.append(candidate)
    # Most poses are far, so the coarsest level is kept for a smaller gain.
    if candidates and _GAIN**0.5 * points(candidates[0]) < points(levels[-1]):
        levels.append(candidates[0])
    return levels[::-1]


def traced_levels(
    target: Outfit, source: Outfit, needed: Range
) -> list[tuple[Gaps, Detail]]:
    """From the coarsest to the finest."""
    finest = _finest(target, source, needed)
    gaps = *itertools.islice(_coarse_to_fine(target, source, finest), 1, 3), finest
    details = _DETAILS if needed.gap is None else (*_DETAILS[:-1], _CLOSEST)
    return list(zip(gaps, details, strict=True))


def _coarse_to_fine(target: Outfit, source: Outfit, finest: Gaps) -> Iterator[Gaps]:
    """An endless series of levels, none of which is finer than `finest`.

    The first gives all parts the gap of the largest one. After that each part follows
    its own size, so a large coil stays coarse while two small magnets come close.
    """
    xp, coarse = namespace(finest), [coarse_gaps(x.parts) for x in (target, source)]
    widest = xp.maximum(coarse[0].max(), coarse[1].max())
    yield xp.maximum(finest[0], widest), xp.maximum(finest[1], widest)
    for level in itertools.count():
        yield (
            xp.maximum(finest[0], coarse[0] / _STEP**level),
            xp.maximum(finest[1], coarse[1] / _STEP**level),
        )


def _finest(target: Outfit, source: Outfit, needed: Range) -> Gaps:
    return _finest_of(target, source, needed), _finest_of(source, target, needed)


def _finest_of(own: Outfit, other: Outfit, needed: Range) -> Float[Any, " parts"]:
    """The least gap that each part of one body must be accurate for."""
    xp, floor = namespace(own, other), least_gaps(own.parts)
    if needed.gap is not None:
        return xp.maximum(needed.gap, floor)
    gaps = coarse_gaps(own.parts) / _STEP**2
    if any(array._has_core for array in other.parts):
        # Any part may come within half a diameter of the other body's thinnest core.
        thinnest = constant(cores_of(other.parts).radius.min())
        gaps = xp.where(floor > 0, gaps, xp.minimum(gaps, IRON_RELIEF * thinnest))
    if own.hull is not None and other.hull is not None:
        depths = depths_in_hull(own.parts, own.hull)
        least_depth = depths_in_hull(other.parts, other.hull).min()
        at_contact = xp.maximum(depths + xp.maximum(least_depth, 0), _LEAST_CONTACT_GAP)
        at_contact *= _CONTACT_MARGIN
        # Hulls keep parts apart only if they hold them.
        kept_apart = needed.until_contact & (least_depth >= 0)
        within = xp.where(kept_apart, at_contact, xp.minimum(gaps, at_contact))
        gaps = xp.where(depths >= 0, within, gaps)
    return xp.maximum(gaps, floor)


def _count(parts: Parts, gaps: Float[np.ndarray, " parts"]) -> float:
    has_core, count = flags(parts, "_has_core"), count_points(parts, gaps)
    if has_core.any():
        count += has_core.sum() * core_grid(cores_of(parts), gaps[has_core]).size
    return count
