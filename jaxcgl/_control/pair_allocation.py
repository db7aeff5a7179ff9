"""From a wanted wrench to both bodies' amplitudes, at the least power."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched
from .._arrays.broadcasting import map_batch
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    check_count,
    is_finite,
    nan_unless,
)
from .._arrays.compilation import compiled
from .._arrays.reading import as_floats
from .amplitudes import Amplitudes, as_amplitudes, as_limit, as_matrix, headroom
from .least_power import Problem, continued_start, fresh_start, least_power
from .least_squares import frobenius, orthonormal_rows, solve
from .phase import fix_phase, turn_toward


class PairAllocation(Batched):
    """What `allocate_pair` found.

    Attributes:
        target: The currents of the body that feels the wrench.
        source: The currents of the other body.
        wrench: The mean `[force; torque]` that they achieve according to `G`. It
            differs from the wanted one if that is out of reach.
        saturated: Whether the wrench was scaled down to meet the limit.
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
    G: Values,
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

    Args:
        G: The interaction matrix, shape `(..., 6, source coils * target coils)`.
        wrench: The wanted `[force; torque]` on the target, in newtons and
            newton-metres, in the frame of `G`, shape `(..., 6)`.
        limit: The largest peak current, in amperes, which broadcasts against
            `(..., coils)`; or a tuple of two such, `(target, source)`. Effort first
            moves to the coils that have room. If that is not enough, all amplitudes
            are scaled by one factor, so the wrench keeps its direction.
        coils: The numbers of coils, `(target, source)`. By default they are equal.
        previous: The result at the last sample of a path. The search then starts from
            it and keeps its phase, so that the amplitudes follow one solution.

    Returns:
        The amplitudes, the wrench that they achieve, and whether they saturated.
    """
    matrix, ok = as_matrix(G)
    counts = _as_counts(coils, matrix.shape[-1])
    wanted = as_floats("wrench", wrench, (6,))
    flags = [ok, check("wrench", wanted, is_finite, "pass a finite wrench").all(-1)]
    shapes = {"G": matrix.shape[:-2], "wrench": wanted.shape[:-1]}
    limits = before = None
    if limit is not None:
        each = limit if isinstance(limit, tuple) and len(limit) == 2 else (limit, limit)
        limits, sound = zip(*map(as_limit, each, counts), strict=True)
        flags += sound
        shapes["limit"] = broadcast_shapes(target=sound[0].shape, source=sound[1].shape)
    if previous is not None:
        before = _as_previous(previous, counts)
        shapes["previous"] = before[0].shape[:-1]
    batch = broadcast_shapes(**shapes)
    return _allocate_pairs(matrix, wanted, limits, before, flags, counts, batch)


@compiled
def _allocate_pairs(
    matrix: Float[Array, "... 6 n"],
    wanted: Float[Array, "... 6"],
    limits: tuple[Array, ...] | None,
    previous: tuple[Amplitudes, ...] | None,
    flags: list[Bool[Array, "..."]],
    counts: tuple[int, int],
    batch: tuple[int, ...],
) -> PairAllocation:
    def one(matrix: Array, wanted: Array, limits: Any, before: Any, flags: Any) -> Any:
        # The linear solves must not meet a NaN, which may fail the whole batch.
        ok = jnp.stack(flags).all()
        matrix, wanted = jnp.where(ok, matrix, 0), jnp.where(ok, wanted, 0)
        found = allocate_both(matrix, wanted, counts, limits, before)
        return jax.tree.map(
            lambda x: x & ok if x.dtype == bool else nan_unless(ok, x), found
        )

    vectors = (wanted, 1), (limits, 1), (previous, 1)
    return map_batch(one, batch, (matrix, 2), *vectors, (flags, 0))


@jax.default_matmul_precision("highest")
def allocate_both(
    matrix: Float[Array, "6 n"],
    wanted: Float[Array, "6"],
    counts: tuple[int, int],
    limits: tuple[Array, Array] | None,
    previous: tuple[Amplitudes, Amplitudes] | None,
    damping: Float[Array, ""] | float = 0.0,
    length: Float[Array, ""] | None = None,
) -> PairAllocation:
    """`allocate_pair` for one sound case. Each tuple is `(target, source)`."""
    targets, sources = counts
    # The wrench is linear in the products of amplitudes. These are the least of them.
    products = solve(matrix, matrix / 2, wanted, tuple(range(6)), damping, length)
    size = frobenius(products)
    divisor = jnp.where(size > 0, size, 1)
    rows = orthonormal_rows(matrix)
    forms = _as_forms(rows, sources, targets)
    problem = Problem(forms, rows @ (products / divisor), sources)

    if previous is None:
        start = fresh_start(problem)
    else:
        last = jnp.concatenate([_columns(x) for x in previous[::-1]])
        last = jnp.where(is_finite(last).all(), last, 0)
        start = continued_start(problem, last)
    scale = limit = None
    if limits is not None:
        limit = jnp.concatenate(
            [jnp.broadcast_to(limits[k], counts[k : k + 1]) for k in (1, 0)]
        )
        # The search needs a finite ratio even for a limit of zero.
        scale = (1 / jnp.maximum(limit / jnp.sqrt(divisor), 1e-4)) ** 2
    z = least_power(problem, start, scale)
    z = fix_phase(z, matrix, wanted, sources)
    if previous is not None:
        z = turn_toward(z, last)

    miss = (z[:sources] @ z[sources:].T).ravel() - products / divisor
    achieved = matrix @ (products + size * miss) / 2
    z *= jnp.where(size > 0, jnp.sqrt(divisor), 0)
    factor = jnp.ones_like(size) if limit is None else headroom(Amplitudes(*z.T), limit)
    source, target = (Amplitudes(*x.T) for x in jnp.split(z * factor, [sources]))
    return PairAllocation(target, source, achieved * factor**2, factor < 1)


def _as_forms(
    rows: Float[Array, "6 n"], sources: int, targets: int
) -> Float[Array, "6 coils coils"]:
    """Each row, as the matrix `A` of a bilinear form, made into `[[0, A], [Aᵀ, 0]]`."""
    blocks = rows.reshape(6, sources, targets)
    upper = jnp.pad(blocks, ((0, 0), (0, targets), (sources, 0)))
    return upper + upper.swapaxes(1, 2)


def _columns(amplitudes: Amplitudes) -> Float[Array, "coils 2"]:
    return jnp.stack([amplitudes.sine, amplitudes.cosine], axis=-1)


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
