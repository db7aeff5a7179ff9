"""Point sources for concrete bodies at concrete poses, each at the level that it needs.

The levels are chosen on the host, so only those that are used are built and compiled.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..._arrays.batching import Entries
from ..._arrays.evaluate import evaluate
from ..._arrays.host import ByValue, to_jax, to_numpy
from ..._geometry.pose import Pose
from ..assembly import name_part
from ..iron.resolution import SLACK, least_gaps
from ..placement import Placement
from ..quadratic_form import Coupling
from ..solution import solve_concrete
from .clearance import clearance, gaps_between_parts, needed_gaps
from .kernel import Terms, couple_reduced
from .levels import Gaps, Range, concrete_levels
from .reduction import Outline, Reduced, outline_of, reduce_body

# Gaps are checked for about this many distances at once.
_DISTANCES = 2**16

# A part that is too near for every level has its gap divided by this, until it is not.
_REFINEMENT = 2**0.5


class TooNearError(ValueError):
    """Two parts are nearer than any points can resolve.

    Attributes:
        row: Which of the poses it is.
        is_air: Whether neither part has iron, so that a model of coils may answer.
    """

    def __init__(self, reason: str, row: int = 0, is_air: bool = False):
        super().__init__(reason)
        self.row, self.is_air = row, is_air


class Group(NamedTuple):
    """The poses that share a level, and the least distance between parts at each."""

    rows: Int[np.ndarray, " n"]
    gaps: Gaps
    distances: Float[np.ndarray, " n"]


@functools.lru_cache(64)
def levels_of(pair: ByValue, needed: Range) -> list[Gaps]:
    """For a pair of `Outfit`s."""
    target, source = pair.value
    return concrete_levels(target, source, needed)


def reduced_pair(pair: ByValue, gaps: Gaps) -> tuple[Reduced, Reduced]:
    """The two bodies at one level, in JAX."""
    dtype = jax.dtypes.canonicalize_dtype(float)
    target, source = (_reduced(*key, dtype) for key in _keys(pair, gaps))
    return target, source


def couple_concrete(
    pair: ByValue, poses: tuple[Pose, Pose], needed: Range, terms: Terms
) -> Coupling:
    """For a pair of `Outfit`s, and their poses in NumPy, with one axis.

    The result is in NumPy too. It is NaN where rounding the positions is harmful.
    """
    groups, results = assign_levels(pair, poses, needed, terms.air), []
    for rows, gaps, distances in groups:
        own = jax.tree.map(lambda x, rows=rows: x[rows], poses)
        batches = *own, Entries(distances.astype(own[0].position.dtype))
        shared = *reduced_pair(pair, gaps), terms
        results.append(jax.device_get(evaluate(_at_pose, shared, batches, chunk=1)))
    order = np.argsort(np.concatenate([group.rows for group in groups]))
    return jax.tree.map(lambda *x: np.concatenate(x)[order], *results)


def assign_levels(
    pair: ByValue, poses: tuple[Pose, Pose], needed: Range, air: bool
) -> list[Group]:
    """Give each pose the coarsest level that is accurate, or raise `TooNearError`."""
    placement = Placement.of(*to_numpy(poses))
    groups, rows = [], np.arange(len(placement.shift))
    for gaps in levels_of(pair, needed):
        distances, fits = _measure(pair, gaps, placement, rows, air)
        if fits.any():
            groups.append(Group(rows[fits], gaps, distances[fits]))
        rows = rows[~fits]
        if not len(rows):
            return groups
    # The poses that are left share one more level, which is fine enough for them all.
    for row in rows:
        gaps = _refined(pair, gaps, placement, int(row), air, needed.refine_air)
    return [*groups, Group(rows, gaps, _measure(pair, gaps, placement, rows, air)[0])]


def _at_pose(
    shared: tuple, target_pose: Pose, source_pose: Pose, gap: Entries
) -> Coupling:
    target, source, terms = shared
    return couple_reduced(target, target_pose, source, source_pose, gap.values, terms)


def _measure(
    pair: ByValue, gaps: Gaps, placement: Placement, rows: np.ndarray, air: bool
) -> tuple[Float[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
    """For these poses, the least distance, and whether the level is accurate."""
    target, source = (_outline(*key) for key in _keys(pair, gaps))
    count = len(rows) * len(target.solid_owners) * len(source.radii)
    pieces = np.array_split(rows, min(len(rows), 1 + count // _DISTANCES))
    found = [clearance(target, source, placement.take(x), air) for x in pieces]
    distances, margins = np.hstack(found)
    return distances, margins >= 0


def _refined(
    pair: ByValue,
    gaps: Gaps,
    placement: Placement,
    row: int,
    air: bool,
    refine_air: bool,
) -> Gaps:
    """The level, with finer points on the parts that one pose brings too near."""
    floors = [least_gaps(body.parts) for body in pair.value]
    least = np.maximum.outer(*floors)
    while True:
        target, source = (_outline(*key) for key in _keys(pair, gaps))
        found = gaps_between_parts(target, source, placement.take([row]), air)
        needs = needed_gaps(target, source), needed_gaps(source, target).T
        short = [found < SLACK * need for need in needs]
        if not np.any(short):
            return gaps
        # A part whose gap is more than it asked for has the most points allowed.
        stuck = short[0] & (target.gaps > gaps[0])[:, None]
        stuck |= short[1] & (source.gaps > gaps[1])[None]
        stuck |= (found <= 0) | (found < SLACK * least)
        if not refine_air:
            stuck |= (short[0] | short[1]) & (least == 0)
        if stuck.any():
            # A fault that involves iron is named first: no other model can mend it.
            of_iron = stuck & (least > 0)
            candidates = np.where(of_iron if of_iron.any() else stuck, found, np.inf)
            index = np.unravel_index(candidates.argmin(), found.shape)
            too_near_iron = found[index] < SLACK * least[index]
            limit = least[index] if too_near_iron else np.maximum(*needs)[index]
            reason = _describe(pair, index, found[index], limit, least[index] > 0)
            raise TooNearError(reason, row, is_air=not of_iron.any())
        gaps = (
            np.maximum(gaps[0] / _REFINEMENT ** short[0].any(1), floors[0]),
            np.maximum(gaps[1] / _REFINEMENT ** short[1].any(0), floors[1]),
        )


def _describe(pair: ByValue, index: tuple, gap: float, limit: float, iron: bool) -> str:
    target, source = map(name_part, (body.parts for body in pair.value), index)
    if gap <= 0:
        return (
            f"the target's {target} cuts the source's {source}. Move the bodies apart"
        )
    model = "the model of iron is" if iron else "point sources are"
    remedy = "" if iron else ", or use jaxcgl.Exact()"
    return (
        f"the target's {target} is about {gap:.2g} m from the source's {source}, and "
        f"{model} valid from {limit:.3g} m. Move the bodies apart{remedy}"
    )


def _keys(pair: ByValue, gaps: Gaps) -> list[tuple[ByValue, tuple]]:
    bodies = zip(pair.value, gaps, strict=True)
    return [(ByValue(body.parts), tuple(own)) for body, own in bodies]


@functools.lru_cache(32)
def _outline(parts: ByValue, gaps: tuple) -> Outline:
    return outline_of(solve_concrete(parts), np.array(gaps))


@functools.lru_cache(16)
def _reduced(parts: ByValue, gaps: tuple, dtype: Any) -> Reduced:
    """The precision in force is part of the key."""
    return to_jax(reduce_body(solve_concrete(parts), np.array(gaps)))
