"""Proving a bound on a learned model's error, over a range of separations."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Float
from tqdm.auto import tqdm

from .._geometry.checks import check, is_positive
from .._learning.learned import Learned, Part, fingerprint, parts
from .._learning.regions import Separation, as_separation
from .._magnetics.devices import ROWS, as_line, fetch, split_rows
from .cell import Cell
from .certificate import BINS, MARGIN, SHELLS, Certificate, bin_of, s_range, shell_of
from .plan import Plan, first_cells, halve, join, refine, take
from .proof import FLOAT64_SHARE, Survey, Verdict, prove, survey

_SURVEY_BATCH = 256
_MOST_RETRIES = 8
# Halving in floating point can leave slivers between cells. They overlap by more.
_OVERLAP = 1e-13


class _Proven(NamedTuple):
    cells: Cell
    error: Float[Any, "cells 4"]  # as in the certificate's table
    relative: Float[Any, "cells 2"]


def certify(
    model: Learned,
    separation: Separation | str = "C",
    *,
    tolerance: float = 0.01,
    max_work: float = 5e10,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> Certificate:
    """Prove a bound on a learned model's error at every pose in a range.

    The range is cut into cells. In each, the error is interpolated, and the remainder
    is bounded from the analytic continuations of the model and of the truth. The work
    is done in float64 whatever the setting, one cell at a time on each device.

    Args:
        model: A model from `train`, `load` or `pretrained`.
        separation: The range of r/2a, `(lowest, highest)`, or one of the paper's
            regions, `"A"`, `"B"` or `"C"`. It may run to infinity, and must lie within
            the model's own. The work grows steeply as it nears contact.
        tolerance: The relative error to aim for. If that cannot be proven, a warning
            says so, and the certificate holds the larger bound that could.
        max_work: Cells are not refined past about this many evaluations of a loop's
            field. A core does some 3e7 a second.
        mesh: Devices to split the cells over. With several hosts, each makes this call.
        progress: Whether to print the expected work, and show progress bars.

    Returns:
        The certificate, tied to these very weights.
    """
    separation = _checked_range(model, separation)
    check(
        "tolerance", np.asarray(float(tolerance)), is_positive, "pass a positive share"
    )
    check("max_work", np.asarray(float(max_work)), is_positive, "pass a positive count")
    digest, (part,) = fingerprint(model), parts(model)
    with jax.enable_x64(True):
        weights = jax.tree.map(lambda x: np.asarray(x, np.float64), part)
        proven = _cover(weights, separation, tolerance, max_work, mesh, progress)
    table, relative = _tabulate(part, separation, proven)
    certificate = Certificate(table, relative, part.shapes, digest, separation)
    if not (reached := float(relative[:, 0].max())) <= tolerance:
        warnings.warn(
            f"Proved a relative error of {reached:.3g}, not the {tolerance:g} asked "
            "for. That bound holds. For a tighter one, train for longer, start the "
            "range further from contact, or raise max_work.",
            stacklevel=2,
        )
    return certificate


def _checked_range(model: Learned, separation: Any) -> Separation:
    if type(model) is not Learned:
        raise TypeError(
            f"model is a {type(model).__name__}, an architecture that the proof does "
            "not cover. Pass a model from jaxcgl.train, or use jaxcgl.spot_check, "
            "which makes a statistical statement about any model."
        )
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)):
        raise ValueError("model has weights that are not finite: train it again.")
    contact = max(part.shapes.contact for part in parts(model))
    low, high = as_separation(separation, contact * (1 + 2 * MARGIN))
    if low < model.separation[0] or high > model.separation[1]:
        raise ValueError(
            f"separation is {separation!r}, which reaches outside {model.separation}, "
            "the range that the model learned. Pass a range within that one."
        )
    return low, high


def _cover(
    model: Part,
    separation: Separation,
    tolerance: float,
    budget: float,
    mesh: Mesh | None,
    progress: bool,
) -> _Proven:
    """Prove cells that cover the range, halving again those that narrowly fail."""
    line, shapes = as_line(mesh), model.shapes

    def survey_all(cells: Cell) -> Survey:
        with tqdm(
            desc="Planning", unit=" cells", leave=False, disable=not progress
        ) as bar:
            kernel = jax.vmap(
                functools.partial(survey, model, jnp.asarray(tolerance, float))
            )
            ones = np.ones(len(cells.middle), int)
            return _in_batches(
                kernel, _overlapping(cells), _SURVEY_BATCH, line, ones, bar
            )

    cells, parts = first_cells(shapes, *s_range(shapes, separation)), []
    for retries in reversed(range(_MOST_RETRIES)):
        plan = refine(shapes, cells, survey_all, budget)
        parts.append(_crudely(take(plan, ~plan.provable)))
        # Cells of like cost go together, so that no device waits for another.
        plan = take(plan, plan.provable)
        plan = take(plan, np.argsort(plan.work, kind="stable"))
        if not len(plan.work):
            break
        if progress:
            tqdm.write(
                f"Expecting {plan.work.sum():.2g} field evaluations, "
                f"in {len(plan.work)} cells."
            )
        with tqdm(
            desc="Proving", total=plan.work.sum(), unit_scale=True, disable=not progress
        ) as bar:
            kernel = functools.partial(_proof_kernel(line), model)
            inputs = Plan(_overlapping(plan.cells), plan.surveys)
            verdicts = _in_batches(kernel, inputs, 1, line, plan.work, bar)
        budget -= plan.work.sum()
        proven = _finely(plan, verdicts)
        # Smaller cells help where the grid meets the tolerance, or the truth swings
        # widely.
        hopeful = (verdicts.sampled < 0.7 * tolerance) | np.isinf(proven.relative[:, 0])
        retry = (proven.relative[:, 0] > tolerance) & hopeful & (retries > 0)
        retry &= 2 * np.cumsum(retry * plan.work) < budget
        parts.append(take(proven, ~retry))
        if not retry.any():
            break
        cells = halve(
            shapes, take(plan.cells, retry), verdicts.variation[retry].argmax(1)
        )
    return join(parts)


@functools.cache
def _proof_kernel(line: Mesh) -> Callable:
    """Each device proves one cell, with loops of its own length."""

    def one(model: Part, plan: Plan) -> Verdict:
        return take(prove(model, *take(plan, 0)), None)

    specs = PartitionSpec(), ROWS
    return jax.jit(
        jax.shard_map(one, mesh=line, in_specs=specs, out_specs=ROWS, check_vma=False)
    )


def _in_batches(
    kernel: Callable,
    rows: Any,
    per_device: int,
    line: Mesh,
    work: np.ndarray,
    bar: tqdm,
) -> Any:
    size, count, results = per_device * line.size, len(work), []
    for start in range(0, count, size):
        index = np.minimum(np.arange(start, start + size), count - 1)
        results.append(fetch(kernel(split_rows(take(rows, index), line)), line))
        bar.update(work[start : start + size].sum())
    return take(join(results), slice(count))


def _overlapping(cells: Cell) -> Cell:
    return Cell(cells.middle, cells.radius + _OVERLAP)


def _finely(plan: Plan, verdicts: Verdict) -> _Proven:
    rounding = plan.surveys.rounding[:, None]
    error = np.minimum(verdicts.error, plan.surveys.crude[:, None])
    joint = verdicts.joint[:, None] + rounding * np.array([FLOAT64_SHARE, 1.0])
    with np.errstate(divide="ignore"):
        relative = joint / np.maximum(verdicts.least, 0.0)[:, None]
    return _Proven(plan.cells, np.hstack([error, rounding]), relative)


def _crudely(plan: Plan) -> _Proven:
    """The error is at most the size of the model plus that of the truth."""
    crude, rounding = plan.surveys.crude, plan.surveys.rounding
    error = np.stack([crude, crude, crude, rounding], axis=1)
    return _Proven(plan.cells, error, np.full((len(crude), 2), np.inf))


def _tabulate(model: Part, separation: Separation, proven: _Proven) -> tuple:
    """Give each entry the largest bound of any cell that touches it."""
    table, relative = np.full((SHELLS, BINS, BINS, 4), -1.0), np.full((SHELLS, 2), -1.0)
    middle, radius = proven.cells
    ends = np.stack([middle - radius, middle + radius], axis=-1)
    outward = np.array([-MARGIN, MARGIN])
    shells = shell_of(model.shapes, separation, ends[:, 0] * (1 + outward), np)
    first, second = (bin_of(np.cos(ends[:, k, ::-1]) + outward, np) for k in (1, 2))
    for *spans, error, share in zip(shells, first, second, *proven[1:], strict=True):
        box = tuple(slice(low, high + 1) for low, high in spans)
        table[box] = np.maximum(table[box], error)
        relative[box[0]] = np.maximum(relative[box[0]], share)
    if model.shapes.alike:
        table = np.maximum(table, table.swapaxes(1, 2)[..., [0, 2, 1, 3]])
    return _rounded_up(table), _rounded_up(relative)


def _rounded_up(bounds: np.ndarray) -> jax.Array:
    """As numbers that float32 holds. An entry that no cell covered is infinite."""
    with np.errstate(over="ignore"):
        single = np.where(bounds >= 0, bounds * (1 + 1e-6), np.inf).astype(np.float32)
    return jnp.asarray(single, float)
