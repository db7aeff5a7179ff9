"""What is proven of one pair of shapes, by shells of distance."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from .._learning.regions import Separation
from .._learning.shapes import Shapes
from .cell import Cell

SHELLS = 64

# The proof reaches this far past the range, and each cell this far into neighbouring
# shells, so that no rounding of a lookup can land on one that does not cover it.
MARGIN = 1e-5

# Float64 rounds 2⁻²⁹ as much as float32, and a rounding bound is convex in that.
FLOAT64_SHARE = 2.0**-29


class Proven(NamedTuple):
    """Bounds in each cell, in float64 and then in float32."""

    cells: Cell
    relative: Float[Any, "cells 2"]
    absolute: Float[Any, "cells 2"]


class Shells(eqx.Module):
    """Bounds on the error of the force stacked with either torque.

    Attributes:
        edges: The values of `s` between one shell and the next, rising.
        relative: Over the true size at the same pose: in float64, and in float32.
        absolute: In the units of `scaled_wrench`: in float64, and in float32.
        table: Only from a file of format 1, whose `bound` reads it. By shell, `|u|`
            and `|v|`, it bounds the force, either torque, and what float32 adds.
    """

    edges: Float[Array, " shells-1"]
    relative: Float[Array, "shells 2"]
    absolute: Float[Array, "shells 2"]
    table: Float[Array, "shells bins bins 4"] | None = None


def s_range(shapes: Shapes, separation: Separation) -> tuple[float, float]:
    """The range of `s` that the proof covers."""
    low, high = separation
    return shapes.contact / high * (1 - MARGIN), shapes.contact / low * (1 + MARGIN)


def shell_edges(shapes: Shapes, separation: Separation, count: int) -> Any:
    """Shells are even in `log(1 − s)`, and so finest toward contact."""
    first, last = np.log1p(-np.array(s_range(shapes, separation)))
    return -np.expm1(np.linspace(first, last, count + 1)[1:-1]).astype(np.float32)


def shell_of(edges: Float[Any, " edges"], s: Float[Any, ""]) -> Int[Any, ""]:
    return (edges <= s).sum()


def tabulate(shapes: Shapes, separation: Separation, proven: Proven) -> Shells:
    """Give each shell the largest bound of any cell that touches it."""
    edges = shell_edges(shapes, separation, SHELLS)
    middle, radius = (x[:, 0] for x in proven.cells)
    inner = np.append([-np.inf], edges)[:, None] <= (middle + radius) * (1 + MARGIN)
    outer = np.append(edges, [np.inf])[:, None] >= (middle - radius) * (1 - MARGIN)
    relative, absolute = (
        rounded_up(np.stack([x[touch].max(0, initial=-1) for touch in inner & outer]))
        for x in proven[1:]
    )
    return Shells(edges, relative, absolute)


def rounded_up(bounds: np.ndarray) -> Any:
    """As numbers that float32 holds. One that is NaN or negative is infinite."""
    with np.errstate(over="ignore"):
        return np.where(bounds >= 0, bounds * (1 + 1e-6), np.inf).astype(np.float32)
