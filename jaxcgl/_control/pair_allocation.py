"""From a wanted wrench to both bodies' amplitudes, at the least power."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched
from .._arrays.batching import Entries
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    check_count,
    is_finite,
)
from .._arrays.evaluate import evaluate
from .._arrays.reading import as_floats
from .._bodies.currents import refuse_saturation
from .._bodies.quadratic_form import Coupling
from .amplitudes import Amplitudes, as_amplitudes, core_peak, unless_bad
from .both_bodies import find_both
from .reading import all_valid, as_coupling, as_limit


class PairAllocation(Batched):
    """What `allocate_pair` found.

    Attributes:
        target: The currents of the body that feels the wrench.
        source: The currents of the other body.
        wrench: The mean `[force; torque]` that they achieve according to `G`. It
            differs from the wanted one if that is out of reach.
        saturated: Whether the limit kept the wrench from being met.
    """

    target: Amplitudes
    source: Amplitudes
    wrench: Float[Array, "*batch 6"]
    saturated: Bool[Array, "*batch"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one wrench."""
        return jnp.shape(self.saturated)


def allocate_pair(
    G: Values | Coupling,
    wrench: Values,
    *,
    limit: Values | None = None,
    coils: tuple[int, int] | None = None,
    previous: PairAllocation | None = None,
) -> PairAllocation:
    """Find both bodies' amplitudes that make a mean wrench with the least power.

    Power is the sum of the squared amplitudes. The search is local, and takes a fixed
    number of linear solves. A wrench that `G` cannot make is met in least squares. The
    arguments broadcast over leading axes.

    Amplitudes go as the square root of the wrench. At a zero wrench they are zero, and
    their infinite derivative is given as zero; that of the achieved wrench is right.

    The search allows for iron, and for the constant wrench of magnets. Amplitudes that
    would saturate a core are refused as bad input is.

    Args:
        G: A `Coupling`, or the interaction matrix of two bodies of air coils, of shape
            `(..., 6, source coils * target coils)`.
        wrench: The wanted `[force; torque]` on the target, in newtons and
            newton-metres, in the frame of `G`, shape `(..., 6)`.
        limit: The largest peak current, in amperes, which broadcasts against
            `(..., coils)`; or a tuple of two such, `(target, source)`. Effort first
            moves to the coils that have room. If that is not enough, all amplitudes
            are scaled by one factor, so the wrench keeps its direction. Where a body's
            limits differ, its weaker coils are spared or left out if that does better.
        coils: The numbers of coils, `(target, source)`. A `Coupling` knows them; for a
            matrix they are equal by default.
        previous: The result at the last sample of a path. The search then starts from
            it and keeps its phase, so that the amplitudes follow one solution.

    Returns:
        The amplitudes, the wrench that they achieve, and whether they saturated.

    Example:
        The target's first coil is dead, and the other five make the wrench.

        >>> coils = cgl.triaxial(0.15, turns=100)
        >>> here, there = cgl.Pose((0.5, 0.1, 0)), cgl.Pose((0, 0, 0))
        >>> G = cgl.interaction_matrix(coils, here, coils, there)
        >>> wanted = [-2e-4, 0, 0, 0, 0, 1e-5]
        >>> found = cgl.allocate_pair(G, wanted, limit=([0, 3, 3], 3))
        >>> print(f"{found.wrench[0]:.1e} N, with {found.target.peak[0]} A")
        -2.0e-04 N, with 0.0 A
    """
    coupling, ok = as_coupling(G, lambda columns: _as_counts(coils, columns))
    counts = coupling.counts
    if coils is not None and _as_counts(coils, counts[0] * counts[1]) != counts:
        raise ValueError(f"coils is {coils!r}, but G has {counts}: leave coils out.")
    wanted = as_floats("wrench", wrench, (6,))
    flags = [ok, check("wrench", wanted, is_finite, "pass a finite wrench").all(-1)]
    shapes = {"G": coupling.shape, "wrench": wanted.shape[:-1]}
    limits: tuple = (None, None)
    before: tuple = (None, None)
    if limit is not None:
        each = limit if isinstance(limit, tuple) and len(limit) == 2 else (limit, limit)
        limits, sound = zip(*map(as_limit, each, counts), strict=True)
        flags += sound
        shapes["limit"] = broadcast_shapes(target=sound[0].shape, source=sound[1].shape)
    if previous is not None:
        before = _as_previous(previous, counts)
        shapes["previous"] = before[0].shape[:-1]
    broadcast_shapes(**shapes)
    vectors = (Entries(x, 1) for x in (wanted, *limits, *before))
    found, ratio = evaluate(
        _allocate_pair, None, (coupling, *vectors, all_valid(flags))
    )
    refuse_saturation(ratio, "pass a lower limit, or ask for less")
    return found


def _allocate_pair(
    _: None, coupling: Coupling, *entries: Entries
) -> tuple[PairAllocation, Float[Array, ""]]:
    """One case's allocation, and the largest saturation ratio that it causes."""
    wanted, target_limit, source_limit, last_target, last_source, valid = (
        x.values for x in entries
    )
    limits = None if target_limit is None else (target_limit, source_limit)
    previous = None if last_target is None else (last_target, last_source)
    # The linear solves must not meet a NaN, which may fail the whole batch.
    coupling, wanted, limits = jax.tree.map(
        lambda x: jnp.where(valid, x, 0), (coupling, wanted, limits)
    )
    found = allocate_both(coupling, wanted, limits, previous)[0]
    ratio = core_peak(coupling, found.target, found.source)
    return unless_bad(valid & (ratio <= 1), found), ratio


def allocate_both(
    coupling: Coupling,
    wanted: Float[Array, "6"],
    limits: tuple[Array, Array] | None,
    previous: tuple[Amplitudes, Amplitudes] | None,
    damping: Float[Array, ""] | float = 0.0,
    length: Float[Array, ""] | None = None,
) -> tuple[PairAllocation, Float[Array, " n"]]:
    """`allocate_pair` for one sound case, whether or not a core saturates.

    Each tuple is `(target, source)`. A body's limit is one current, or one for each
    coil, which takes longer to compile. The second result is `mean_products` of the
    amplitudes, but with the right derivative at a zero wrench, where they have none.
    """
    found, saturated = find_both(coupling, wanted, limits, previous, damping, length)
    allocation = PairAllocation(found.target, found.source, found.wrench, saturated)
    return allocation, found.products


def _as_counts(coils: Any, columns: int) -> tuple[int, int]:
    remedy = "pass coils=(target's number, source's number)"
    counts = (math.isqrt(columns),) * 2 if coils is None else coils
    if np.shape(counts) != (2,):
        raise ValueError(f"coils is {coils!r}: {remedy}.")
    for count in counts:
        check_count("coils", count)
    if counts[0] * counts[1] != columns:
        raise ValueError(
            f"G has {columns} columns, which is not {counts[0]} coils times "
            f"{counts[1]}: {remedy}."
        )
    return int(counts[0]), int(counts[1])


def _as_previous(previous: Any, counts: tuple[int, int]) -> tuple[Amplitudes, ...]:
    if not isinstance(previous, PairAllocation):
        raise TypeError(
            f"previous is a {type(previous).__name__}: pass what allocate_pair "
            "returned at the last sample."
        )
    sides = [as_amplitudes("previous", x) for x in (previous.target, previous.source)]
    if (found := tuple(side.shape[-1] for side in sides)) != counts:
        raise ValueError(
            f"previous has {found} coils, and G has {counts}: pass a result for the "
            "same two bodies."
        )
    return tuple(sides)
