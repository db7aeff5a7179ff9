"""Choosing the grids of a body's cores."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..._arrays.checks import is_traced
from ..._arrays.host import constant, to_numpy
from ..assembly import Parts, cores_of, flags
from ..parts.abstract import LONGEST_CORE, Core
from .grid import Grid, grid_for, resolved_gap
from .magnetisation import Grids

# No part may come nearer to a rod than this many radii of its core.
LEAST_GAP = 0.5

# A gap counts from this fraction of what is needed, so that one on a limit is accepted.
SLACK = 0.98

# Within one body only energies are needed, and no forces. The inner grid is therefore
# that of this many times the gap. Rods are smooth partners, so modes need still less.
_INNER_RELIEF, _MODE_RELIEF = 1.6, 3.0

# The most modes in a body. Their matrix then takes 70 MB.
_MOST_MODES = 3000

# A traced core is taken to be long, or of a usual length, in its diameters.
_LONG, _USUAL = 25.0, 12.0

# Parts that are this many radii from a core count as lying well apart from it.
_WELL_APART = 2.5


def least_gaps(parts: Parts) -> Float[Any, " parts"]:
    """How near another part may come to each, in metres. Only iron sets a limit."""
    has_core = flags(parts, "_has_core")
    if not has_core.any():
        return np.zeros(len(has_core))
    radii = constant(cores_of(parts).radius)
    return has_core * LEAST_GAP * radii[np.maximum(np.cumsum(has_core) - 1, 0)]


def for_concrete(
    cores: Core,
    gaps: Float[np.ndarray, "cores parts"],
    is_core: Bool[np.ndarray, " parts"],
) -> Grids:
    """`gaps` are from each rod to each of the body's other parts."""
    half_length = cores.length / (2 * cores.radius)
    finest = grid_for(LEAST_GAP, half_length)
    # A core with no neighbour gets the grids of a gap at which they are smallest.
    relative = np.minimum(gaps / cores.radius[:, None], 1e3)
    inner = grid_for(_INNER_RELIEF * relative.min(1), half_length).within(finest)
    between = _MODE_RELIEF * relative[:, is_core].min(1)
    return Grids(finest, inner, _mode_grid(between, half_length).within(inner))


def for_traced(cores: int, length: float, closest: bool) -> Grids:
    """For cores up to the `length` that `traced_length` gives.

    Those of half that length are resolved to the least gap. The longest are too if
    `closest`, and otherwise to twice that.
    """
    finest = grid_for(LEAST_GAP, length if closest else length / 2)
    inner = grid_for(_INNER_RELIEF * LEAST_GAP, length / 2)
    modes = _mode_grid(np.full(cores, 2 * _MODE_RELIEF * LEAST_GAP), _USUAL)
    return Grids(finest, inner, modes.within(inner))


def for_traced_apart(grids: Grids, length: float) -> Grids:
    """Coarser grids, for a body whose parts lie well apart from its cores."""
    inner = grid_for(_INNER_RELIEF * _WELL_APART, length / 2).within(grids.inner)
    modes = grid_for(_MODE_RELIEF * _WELL_APART, length / 2).within(grids.modes)
    return Grids(grids.finest, inner, modes.within(inner))


def traced_length(parts: Parts) -> float:
    """The length in diameters for which to lay out a traced body's cores.

    Only a core whose radius and length are known can ask for more than the default.
    """
    cores = (array._core() for array in parts if array._has_core)
    sizes = ((core.length, core.radius) for core in cores)
    # Under a plain `grad`, a traced size still has its value.
    sizes = (constant(x) if is_traced(x) else x for x in sizes)
    known = [np.divide(*to_numpy(x)) / 2 for x in sizes if not is_traced(x)]
    longest = max((np.nanmax(x, initial=0) for x in known), default=0)
    # Rounding up lets bodies that differ a little share a compiled program.
    return float(np.clip(5 * np.ceil(longest / 5 - 1e-3), _LONG, LONGEST_CORE))


def for_traced_gap(gap: float, finest: Grid) -> Grid:
    """The grid on which traced cores meet another body, at a gap in their radii."""
    return grid_for(gap, _USUAL if gap > 2 * LEAST_GAP else LONGEST_CORE).within(finest)


def least_inner_gaps(cores: Core, grids: Grids) -> Float[Any, " cores"]:
    """How near the body's other parts may be to each core, on these grids."""
    half_length = cores.length / (2 * cores.radius)
    return cores.radius * resolved_gap(grids.inner, half_length) / _INNER_RELIEF


def _mode_grid(gaps: Float[np.ndarray, " cores"], half_length: Any) -> Grid:
    """That of the gaps, or a coarser one if the body has too many cores for it."""
    for widening in 1.1 ** np.arange(100):
        grid = grid_for(widening * gaps, half_length)
        if len(gaps) * grid.size <= _MOST_MODES:
            break
    return grid
