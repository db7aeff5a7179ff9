"""Point sources under a trace, where the level of detail is chosen by a branch."""

import functools

import jax
from jaxtyping import Array, Bool

from ..._arrays.batched import Batched, batch_max
from ..._arrays.batching import Entries
from ..._arrays.checks import nan_unless
from ..._arrays.host import numpy_semantics, to_jax
from ..._geometry.pose import Pose
from ..placement import Placement
from ..quadratic_form import Coupling
from ..solution import Solution
from .clearance import clearance
from .kernel import Terms, couple_reduced
from .levels import Outfit, Range, traced_levels
from .reduction import Reduced, reduce_body


class Levels(Batched):
    """The target and the source at each level, from the coarsest to the finest."""

    pairs: tuple[tuple[Reduced, Reduced], ...]
    valid: Bool[Array, "*batch"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.valid.shape


@numpy_semantics()
def reduce_traced(
    needed: Range,
    target: Solution,
    source: Solution,
    target_hull: Entries,
    source_hull: Entries,
) -> Levels:
    """The levels of one pair of bodies. Each hull is the `Entries` of its boxes."""
    outfits = (
        Outfit(target.parts, target_hull.values),
        Outfit(source.parts, source_hull.values),
    )
    pairs = tuple(
        (reduce_body(target, gaps[0], detail), reduce_body(source, gaps[1], detail))
        for gaps, detail in traced_levels(*outfits, needed)
    )
    return to_jax(Levels(pairs, target.valid & source.valid))


@numpy_semantics()
def couple_traced(
    terms: Terms, levels: Levels, target_pose: Pose, source_pose: Pose
) -> Coupling:
    """At one pair of poses, by the coarsest level that is accurate; NaN if none is."""
    placement = Placement.of(target_pose, source_pose)

    # Reverse mode would otherwise fill the temporaries of every level with zeros.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def couple(pair: tuple[Reduced, Reduced], gap: Array, ok: Array) -> Coupling:
        found = couple_reduced(pair[0], target_pose, pair[1], source_pose, gap, terms)
        return jax.tree.map(functools.partial(nan_unless, ok), found)

    def from_level(index: int) -> Coupling:
        target, source = levels.pairs[index]
        gap, margin = clearance(target.outline, source.outline, placement, terms.air)
        here = functools.partial(
            couple, (target, source), gap, levels.valid & (margin >= 0)
        )
        if index + 1 == len(levels.pairs):
            return here()
        # Parts that overlap are refused here, since no finer level could resolve them.
        needs_finer = levels.valid & (margin < 0) & (gap > 0)
        return jax.lax.cond(batch_max(needs_finer), lambda: from_level(index + 1), here)

    return from_level(0)
