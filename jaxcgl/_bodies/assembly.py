"""The parts of one body, taken together: their order, their solids and their sources.

The functions here take a tuple of arrays of parts, each of shape `(count,)`, in NumPy
or in JAX. A body has one excitation for an ampere in each coil and rod, and a last one
for all its magnets. Strengths are given for each excitation.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from .._arrays.host import constant, join, namespace
from .._geometry.solids import Solids, gaps
from .parts.abstract import AbstractPart, Core
from .parts.quadrature import Sources

Parts = tuple[AbstractPart, ...]

# The most points that a concrete part may have. They then take tens of megabytes.
_MOST_POINTS = 2**18

# A part that has too many points widens its gap by this factor, up to so many times.
_WIDENING, _MOST_WIDENINGS = 1.1, 150

# Solids may overlap by this fraction of a filled one's least size, and still only
# touch.
_TOUCHING = 0.01


class OwnedSolids(NamedTuple):
    """All the parts' solids, and the index of the part that each belongs to."""

    solids: Solids
    owners: Int[Any, " solids"]


class FixedSources(NamedTuple):
    """The sources that no field changes: all but the charges on iron.

    Attributes:
        points, arms: As in `Sources`.
        charges, elements: Likewise, for each excitation.
        owners: The index of each point's part.
        gaps: For each part, the least gap at which its points are accurate.
    """

    points: Float[Any, "3 n"]
    arms: Float[Any, "3 n"]
    charges: Float[Any, "n excitations"]
    elements: Float[Any, "3 n excitations"]
    owners: Int[Any, " n"]
    gaps: Float[Any, " parts"]


def flags(parts: Parts, name: str) -> Bool[np.ndarray, " parts"]:
    """A class attribute of `AbstractPart`, such as `"_has_core"`, for each part."""
    return np.repeat([getattr(x, name) for x in parts], [x.shape[-1] for x in parts])


def name_part(parts: Parts, index: int) -> str:
    """How a message names one of a body's parts."""
    return f"part {index} (a {flags(parts, '_kind')[index]})"


def excitations_of(parts: Parts) -> Float[np.ndarray, "parts excitations"]:
    """Which excitation drives each part, as ones and zeros."""
    has_current = flags(parts, "_has_current")
    count = has_current.sum()
    return np.eye(count + 1)[np.where(has_current, np.cumsum(has_current) - 1, count)]


def each_part(function: Callable, array: AbstractPart, *arguments: Any) -> Any:
    """The function's results for each of an array of parts, joined along one axis.

    Each result has a first axis, whose length may differ among concrete parts.
    """
    if namespace(array, arguments) is not np:
        stacked = jax.vmap(function)(array, *arguments)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), stacked)
    return join([function(*_part((array, *arguments), k)) for k in range(len(array))])


def _part(arrays: Any, index: int) -> Any:
    return jax.tree.map(lambda x: x[index], arrays)


def coarse_gaps(parts: Parts) -> Float[Any, " parts"]:
    return constant(
        join([each_part(lambda x: x._coarse_gap()[None], x) for x in parts])
    )


def cores_of(parts: Parts) -> Core:
    return join([array._core() for array in parts if array._has_core])


def solids_of(parts: Parts) -> OwnedSolids:
    each = [each_part(lambda part: part._solids(), x) for x in constant(parts)]
    per_part = [len(y.center) // len(x) for x, y in zip(parts, each, strict=True)]
    counts = np.repeat(per_part, [len(array) for array in parts])
    return OwnedSolids(join(each), np.repeat(np.arange(len(counts)), counts))


def gaps_within(parts: Parts) -> Float[Any, "filled parts"]:
    """The gap from each part that fills its solids to each other part of the body.

    It is negative if the other enters it, zero if they touch, and infinite for itself.
    """
    solids, owners = solids_of(parts)
    is_filled = flags(parts, "_is_filled")[owners]
    xp, own = namespace(solids), solids.take(is_filled)
    found = gaps(own, solids)
    touching = _TOUCHING * own.least_half_size[:, None]
    found = xp.where(found > -touching, xp.maximum(found, 0), found)
    found = xp.where(owners[is_filled, None] == owners, np.inf, found)
    for rows in (owners[is_filled], owners):
        of_part = (rows == np.unique(rows)[:, None])[..., None]
        found = xp.where(of_part, found, np.inf).min(1).T
    return found


def count_points(parts: Parts, wanted_gaps: Float[np.ndarray, " parts"]) -> float:
    """How many points `fixed_sources` would give concrete parts."""
    each = (_part(array, k) for array in parts for k in range(len(array)))
    counts = [x._rule(gap).count for x, gap in zip(each, wanted_gaps, strict=True)]
    return np.minimum(counts, _MOST_POINTS).sum()


def fixed_sources(
    parts: Parts,
    wanted_gaps: Float[Any, " parts"],
    traced_count: Callable[[tuple[int, int, int]], int] | None,
) -> FixedSources:
    """Each part's points for its wanted gap, or for the least gap that it can afford.

    Concrete parts get the points that they need. For traced ones, `traced_count` picks
    the number from a part's `_traced_counts`.
    """
    ends = np.cumsum([len(array) for array in parts])
    found = []
    for array, end in zip(parts, ends, strict=True):
        size = None if traced_count is None else traced_count(array._traced_counts())
        index = np.arange(end - len(array), end)
        of_part = functools.partial(_sources_of_part, size)
        found.append(each_part(of_part, array, wanted_gaps[index], index))
    sources, owners, afforded = join(found)
    excitations = namespace(owners).asarray(excitations_of(parts))[owners]
    return FixedSources(
        points=sources.points.T,
        arms=sources.arms.T,
        charges=sources.charges[:, None] * excitations,
        elements=sources.elements.T[..., None] * excitations,
        owners=owners,
        gaps=afforded,
    )


def _sources_of_part(
    size: int | None, part: AbstractPart, gap: Any, owner: Any
) -> tuple[Sources, Any, Any]:
    xp, candidates = namespace(part, gap), gap * _WIDENING ** np.arange(_MOST_WIDENINGS)
    if size is None:
        fitting = (x for x in candidates if part._rule(x).count <= _MOST_POINTS)
        gap = next(fitting, gap)
        size = int(part._rule(gap).count)
    else:
        counts = jax.vmap(lambda x: constant(part)._rule(x).count)(candidates)
        gap = candidates[xp.argmax(counts <= size)]
    rule, index = part._rule(gap), xp.arange(size)
    # Spare points repeat the first one, and have no strength.
    used = index < rule.count
    sources = rule.sources(xp.where(used, index, 0))
    sources = sources._replace(
        charges=used * sources.charges, elements=used[:, None] * sources.elements
    )
    return (
        sources,
        xp.full(size, owner),
        xp.where(rule.count <= size, gap, np.inf)[None],
    )
