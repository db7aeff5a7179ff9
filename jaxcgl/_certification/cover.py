"""Proving cells that cover a range: planned on the host, and proven on the devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Float
from tqdm.auto import tqdm

from .._arrays.devices import ROWS, fetch, split_rows
from .._learning.learned import Part
from .cell import Cell
from .chebyshev import NOISE_GAIN
from .model_bounds import model_rounding, or_infinity
from .plan import Plan, first_cells, halve, join, refine, take
from .proof import Verdict, prove
from .shells import FLOAT64_SHARE, Proven
from .survey import survey

_HOST_BATCH = 16  # cells at once, which keeps NumPy's temporaries in cache
_MOST_RETRIES = 8
# Halving in floating point can leave slivers between cells. They overlap by more.
_OVERLAP = 1e-13
_PRECISIONS = np.array([FLOAT64_SHARE, 1.0])


def cover(
    part: Part,
    span: tuple[float, float],
    tolerance: float,
    budget: float,
    line: Mesh,
    progress: bool,
) -> Proven:
    """Prove all poses with `s` in `span`, halving again cells that narrowly fail."""
    surveys, roundings = (
        functools.partial(_on_host, function, name, line, progress)
        for name, function in (
            ("Planning", functools.partial(survey, part, tolerance)),
            ("Rounding", functools.partial(model_rounding, part)),
        )
    )
    cells, done = first_cells(part.shapes, *span), []
    for retries in reversed(range(_MOST_RETRIES)):
        plan = refine(part.shapes, cells, surveys, budget)
        # Cells of like cost go together, so that no device waits for another.
        plan = take(plan, np.argsort(plan.work, kind="stable"))
        rounding = roundings(plan.cells)[:, None] * _PRECISIONS
        done.append(take(_crudely(plan, rounding), ~plan.provable))
        plan, rounding = take((plan, rounding), plan.provable)
        if not len(plan.work):
            break
        verdicts = _on_devices(part, plan, rounding[:, 0], line, progress)
        proven = _finely(plan, rounding, verdicts)
        budget -= plan.work.sum()

        # Smaller cells help where the grid meets the tolerance, or the truth swings
        # widely.
        hopeful = (verdicts.sampled < 0.7 * tolerance) | np.isinf(proven.relative[:, 0])
        retry = (proven.relative[:, 0] > tolerance) & hopeful & (retries > 0)
        retry &= 2 * np.cumsum(retry * plan.work) < budget
        done.append(take(proven, ~retry))
        if not retry.any():
            break
        widest = verdicts.variation[retry].argmax(1)
        cells = halve(part.shapes, take(plan.cells, retry), widest)
    return join(done)


def _crudely(plan: Plan, rounding: Float[np.ndarray, "cells 2"]) -> Proven:
    """The error is at most the size of the model plus that of the truth."""
    absolute = plan.surveys.crude[:, None] + rounding
    return Proven(plan.cells, np.full_like(absolute, np.inf), absolute)


def _finely(
    plan: Plan, rounding: Float[np.ndarray, "cells 2"], verdicts: Verdict
) -> Proven:
    error = np.minimum(verdicts.error, plan.surveys.crude)
    relative = verdicts.relative[:, None] + rounding / abs(verdicts.least[:, None])
    return Proven(plan.cells, or_infinity(relative), error[:, None] + rounding)


def _on_host(
    function: Callable[[Cell], Any], name: str, line: Mesh, progress: bool, cells: Cell
) -> Any:
    """A function of cells, with one result that all hosts agree on to the last bit."""
    cells, count = _overlapping(cells), len(cells.middle)
    starts = tqdm(range(0, count, _HOST_BATCH), name, leave=False, disable=not progress)
    results = join([function(take(cells, slice(k, k + _HOST_BATCH))) for k in starts])
    padded = np.minimum(np.arange(-(-count // line.size) * line.size), count - 1)
    return take(fetch(split_rows(take(results, padded), line), line), slice(count))


def _on_devices(
    part: Part,
    plan: Plan,
    rounding: Float[np.ndarray, " cells"],
    line: Mesh,
    progress: bool,
) -> Verdict:
    """Prove each cell. `rounding` is that of the model's values on its grid."""
    surveys, work, count = plan.surveys, plan.work, len(plan.work)
    slack = surveys.remainder + NOISE_GAIN * (surveys.noise + 2 * rounding)
    rows, verdicts = (_overlapping(plan.cells), surveys.rules, slack), []
    if progress:
        tqdm.write(f"Expecting {work.sum():.2g} field evaluations, in {count} cells.")
    with tqdm(
        desc="Proving", total=work.sum(), unit_scale=True, disable=not progress
    ) as bar:
        for start in range(0, count, line.size):
            index = np.minimum(np.arange(start, start + line.size), count - 1)
            batch = split_rows(take(rows, index), line)
            verdicts.append(fetch(_kernel(line)(part, batch), line))
            bar.update(work[start : start + line.size].sum())
    return take(join(verdicts), slice(count))


@functools.cache
def _kernel(line: Mesh) -> Callable:
    """Each device proves one cell, with loops of its own length."""

    def one(part: Part, rows: tuple) -> Verdict:
        return take(prove(part, *take(rows, 0)), None)

    specs = PartitionSpec(), ROWS
    return jax.jit(
        jax.shard_map(one, mesh=line, in_specs=specs, out_specs=ROWS, check_vma=False)
    )


def _overlapping(cells: Cell) -> Cell:
    return Cell(cells.middle, cells.radius + _OVERLAP)
