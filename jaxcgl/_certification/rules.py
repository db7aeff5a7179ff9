"""How many nodes the reference sum needs in a cell, and a bound on its error."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._learning.shapes import Shapes
from .cell import Cell, Tube, semi_axes
from .truth_bounds import Sections, truth_size, waves

MOST_POINTS = 10  # across one side of a cross-section
_NODES = np.unique(np.geomspace(2, 4096, 200).round().astype(int))  # in half a turn
_STRIPS = np.geomspace(0.002, 5.0, 32)  # of Im χ
_RHOS = 1.25 * 1.35 ** np.arange(20)


class Rules(NamedTuple):
    nodes: Int[Any, "*cells"]  # in half a turn of χ
    points: Int[Any, "*cells 4"]  # across each coil's width and height

    @property
    def terms(self) -> Int[Any, "*cells"]:
        return self.nodes * self.points.prod(-1)


def choose_rules(
    shapes: Shapes, cells: Cell, allowed: Float[np.ndarray, " cells"]
) -> tuple[Rules, Float[np.ndarray, " cells"]]:
    """The cheapest rules within `allowed`, or else the best; and their error bound."""
    sections, tube = Sections.of(shapes), Tube.real(cells)
    errors = [trapezoid_errors(sections, tube, _NODES)]
    errors += [gauss_errors(sections, tube, side) for side in range(4)]
    share = allowed[:, None] / (1 + shapes.thick_sides)
    picks = [np.maximum(error, share).argmin(1) for error in errors]
    total = sum(
        error[np.arange(len(pick)), pick]
        for error, pick in zip(errors, picks, strict=True)
    )
    rules = Rules(_NODES[picks[0]], np.stack(picks[1:], axis=1) + 1)
    return rules, total + _rounding(sections, tube, rules.terms)


def trapezoid_errors(
    sections: Sections, tube: Tube, nodes: Int[np.ndarray, " counts"]
) -> Float[np.ndarray, "cells counts"]:
    """The error of the mean over `χ`, for each count of nodes in half a turn."""
    sizes = waves(sections, tube.with_axis(), _STRIPS).mean_size
    decay = np.expm1(np.minimum(2 * np.outer(_STRIPS, nodes), 600))
    return (2 * sizes[..., None] / decay).min(-2)


def gauss_errors(
    sections: Sections, tube: Tube, side: int
) -> Float[np.ndarray, "cells counts"]:
    """The error of a mean over one side of a cross-section, for 1, 2, ... points."""
    if not sections.half[side]:
        return np.zeros((tube.middle.shape[1], 1))
    chosen = np.arange(4)[:, None] == side
    major, minor = semi_axes(sections.half[side], _RHOS)
    half = np.where(chosen, major, sections.half[:, None])
    grown = sections._replace(half=half, depth=chosen * minor)
    sizes = truth_size(grown, tube.with_axis())
    # n points get T_k right if k is odd or below 2n, and else err by 4/3 at most.
    rhos, degrees = _RHOS[:, None], 2.0 * np.arange(1, MOST_POINTS + 1)
    return (8 / 3 * sizes[..., None] * rhos**-degrees / (1 - rhos**-2)).min(-2)


def _rounding(sections: Sections, tube: Tube, terms: np.ndarray) -> np.ndarray:
    """An allowance for the sum's rounding, and for the series that ends each term."""
    size, clearance = waves(sections, tube)
    share = 2.0**-41 / np.minimum(clearance, 1.0) + 2.0**-52 * terms[:, None]
    return np.nan_to_num(size * share, nan=np.inf, posinf=np.inf).max(-1)
