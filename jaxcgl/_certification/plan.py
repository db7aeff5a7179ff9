"""Cutting a range of poses into cells small enough to prove.

Any cells that cover the range give a sound certificate. These do: they start as a grid,
and are only ever halved, or dropped for their mirror image.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from .._learning.shapes import Shapes
from .cell import Cell
from .chebyshev import NOISE_GAIN, ORDER
from .survey import Survey

_MODEL_COST = 10  # the rest of the work at a grid point, in terms of the reference sum
_MOST_ROUNDS = 64
# A step in s moves the wires about twice as far as the same step in an angle.
_LEVERAGE = np.array([2.0, 1.0, 1.0, 1.0])


class Plan(NamedTuple):
    cells: Cell
    surveys: Survey

    @property
    def provable(self) -> Bool[Any, " cells"]:
        """Where evaluating the grid can beat the crude bound."""
        surveys = self.surveys
        return surveys.remainder + NOISE_GAIN * surveys.noise < surveys.crude

    @property
    def work(self) -> Float[Any, " cells"]:
        """Evaluations of a loop's field, or their equivalent, in each cell's grid."""
        return ORDER**4 * (self.surveys.rules.terms + float(_MODEL_COST))


def first_cells(shapes: Shapes, low: float, high: float) -> Cell:
    """A coarse grid over all attitudes, with `s` from `low` to `high`."""
    counts = np.array([int(np.ceil((high - low) / 0.25)), 4, 4, 8])
    radius = np.array([high - low, np.pi / 2, np.pi / 2, np.pi]) / counts / 2
    index = np.indices(tuple(counts)).reshape(4, -1).T
    middle = (2 * index + 1) * radius + np.array([low, 0, 0, 0])
    return _needed(shapes, Cell(middle, np.broadcast_to(radius, middle.shape)))


def refine(
    shapes: Shapes, cells: Cell, survey: Callable[[Cell], Survey], budget: float
) -> Plan:
    """Halve cells until each remainder is as small as asked, or `budget` is spent."""
    done, spent = [], 0.0
    for round_ in range(_MOST_ROUNDS):
        plan = Plan(cells, survey(cells))
        surveys = plan.surveys
        coarse = ~(surveys.remainder <= surveys.allowed) | np.isinf(surveys.noise)
        # Cells too coarse to have rules of their own are priced as typical ones.
        priced = np.isfinite(surveys.noise)
        work = np.where(
            priced,
            plan.work,
            np.median(plan.work[priced]) if priced.any() else ORDER**4 * 100,
        )
        # Halving a cell about doubles its work. The cheapest go first.
        order = np.argsort(np.where(coarse, work, np.inf), kind="stable")
        affordable = np.cumsum(work[order]) <= budget - spent - work.sum()
        coarse[order] &= affordable & (round_ < _MOST_ROUNDS - 1)
        done.append(take(plan, ~coarse))
        spent += work[~coarse].sum()
        if not coarse.any():
            break
        plan = take(plan, coarse)
        cells = halve(shapes, plan.cells, _worst_coordinate(plan))
    return join(done)


def halve(shapes: Shapes, cells: Cell, coordinate: Int[Any, " cells"]) -> Cell:
    step = cells.radius * np.eye(4)[coordinate] / 2
    halves = [Cell(cells.middle + x, cells.radius - step) for x in (-step, step)]
    return _needed(shapes, join(halves))


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda x: x[index], tree)


def join(trees: list) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def _worst_coordinate(plan: Plan) -> Int[Any, " cells"]:
    """That of the largest remainder, or the widest of those with no bound at all."""
    remainders = plan.surveys.remainders
    widths = np.isinf(remainders) * plan.cells.radius * _LEVERAGE
    return np.where(widths.any(1), widths.argmax(1), remainders.argmax(1))


def _needed(shapes: Shapes, cells: Cell) -> Cell:
    """Coils that are alike can swap roles, so cells wholly in θ₁ < θ₂ are redundant.

    Cells are dyadic, so any other reaches past the diagonal by a whole width.
    """
    if not shapes.alike:
        return cells
    (_, first, second, _), (_, *reach, _) = cells.middle.T, cells.radius.T
    return take(cells, first + reach[0] > second - reach[1] + np.minimum(*reach))
