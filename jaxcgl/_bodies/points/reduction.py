"""Reducing a solved body to the point sources that are accurate at a stated gap."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._arrays.host import constant, namespace
from ..._geometry.solids import Solids, inscribed_spheres
from ..assembly import FixedSources, fixed_sources, flags, solids_of
from ..iron import resolution
from ..iron.grid import Grid, grid_for, resolved_gap
from ..iron.response import Response, response_on
from ..iron.surface import Surface, coarsen
from ..parts.abstract import Core
from ..solution import Solution

# A concrete body's fixed sources are padded to a multiple of this, so that bodies which
# differ a little share a compiled program.
_PADDING = 16

# The side of a rod's winding has no points, so this many spheres stand in for it.
_SPHERES = 8


class Detail(NamedTuple):
    """The fixed numbers of points for a body whose sizes are traced.

    Attributes:
        rank: Which of a part's `_traced_counts` to take.
        factor: What to multiply that by.
        core_gap: The gap to resolve on the cores, in their radii.
    """

    rank: int
    factor: int
    core_gap: float


class Outline(NamedTuple):
    """What tells whether another body is far enough away for these points.

    Attributes:
        solids: Those of all the parts.
        probes: The points, and the centres of spheres within the rods.
        radii: Of those spheres; zero for the points.
        solid_owners, probe_owners: The index of the part that each belongs to.
        gaps: For each part, the least gap at which its points are accurate.
        has_core: For each part, whether it has iron.
    """

    solids: Solids
    probes: Float[Any, "3 probes"]
    radii: Float[Any, " probes"]
    solid_owners: Int[Any, " solids"]
    probe_owners: Int[Any, " probes"]
    gaps: Float[Any, " parts"]
    has_core: Bool[Any, " parts"]


class ReducedIron(NamedTuple):
    """For each excitation, the charges on a body's cores and their saturation ratios
    with no other body near; and what another body adds to those."""

    charges: Float[Any, "core_points excitations"]
    ratios: Float[Any, "sections excitations"]
    response: Response


class Reduced(NamedTuple):
    """A body as points in its own frame: first its fixed sources, and then its cores.

    Attributes:
        points, arms: As in `Sources`.
        sizes: The longest arm of each point's winding, magnet or core.
        charges, elements: Those of the fixed sources, for each excitation.
        is_air: For each excitation, whether it has only air coils or magnets.
    """

    points: Float[Any, "3 points"]
    arms: Float[Any, "3 points"]
    sizes: Float[Any, " points"]
    charges: Float[Any, "fixed excitations"]
    elements: Float[Any, "3 fixed excitations"]
    is_air: Bool[Any, " excitations"]
    iron: ReducedIron | None
    outline: Outline


def reduce_body(
    solution: Solution, gaps: Float[Any, " parts"], detail: Detail | None = None
) -> Reduced:
    """`gaps` are those wanted for each part. A traced body needs a `detail`."""
    parts, iron, xp = solution.parts, solution.iron, namespace(solution, gaps)
    fixed, grid, outline = _lay_out(solution, gaps, detail)
    points, arms, reduced_iron = fixed.points, fixed.arms, None
    of_part = fixed.owners == np.arange(len(gaps))[:, None]
    sizes = (xp.sqrt(constant(arms**2).sum(0)) * of_part).max(1)[fixed.owners]
    if iron is not None and grid is not None:
        surface = Surface.of(iron.cores, grid)
        charges = surface.charges_to_points(coarsen(iron.charges, iron.grid, grid))
        reduced_iron = ReducedIron(
            charges, iron.ratios, response_on(iron, surface, grid)
        )
        points = xp.hstack([points, surface.points])
        arms = xp.hstack([arms, surface.arms])
        sizes = xp.append(sizes, xp.repeat(constant(iron.cores.length) / 2, grid.size))
    return Reduced(
        points=points,
        arms=arms,
        sizes=sizes,
        charges=fixed.charges,
        elements=fixed.elements,
        is_air=np.append(
            ~flags(parts, "_has_core")[flags(parts, "_has_current")], True
        ),
        iron=reduced_iron,
        outline=outline,
    )


def outline_of(solution: Solution, gaps: Float[np.ndarray, " parts"]) -> Outline:
    """That of `reduce_body`, for a concrete body, without the cost of its response."""
    return _lay_out(solution, gaps, None)[2]


def _lay_out(
    solution: Solution, gaps: Any, detail: Detail | None
) -> tuple[FixedSources, Grid | None, Outline]:
    """The fixed sources, the grid of the cores, and the outline of both."""
    parts, iron, xp = solution.parts, solution.iron, namespace(solution, gaps)
    if detail is None:
        fixed = _padded(fixed_sources(parts, gaps, None))
    else:
        fixed = fixed_sources(parts, gaps, lambda n: detail.factor * n[detail.rank])
    if iron is None:
        return fixed, None, _outline(solution, fixed.points, fixed.owners, fixed.gaps)

    cores, index = constant(iron.cores), np.flatnonzero(flags(parts, "_has_core"))
    afforded = fixed.gaps
    if detail is None:
        grid = core_grid(cores, afforded[index]).within(iron.grid)
    else:
        grid = resolution.for_traced_gap(detail.core_gap, iron.grid)
        resolved = resolved_gap(grid, cores.length / (2 * cores.radius))
        afforded = afforded.at[index].max(cores.radius * resolved)
    points = xp.hstack([fixed.points, Surface.of(cores, grid).points])
    owners = xp.append(fixed.owners, np.repeat(index, grid.size))
    return fixed, grid, _outline(solution, points, owners, afforded)


def core_grid(cores: Core, gaps: Float[np.ndarray, " cores"]) -> Grid:
    """The one grid that resolves every concrete core at its own gap."""
    return grid_for(gaps / cores.radius, cores.length / (2 * cores.radius))


def _outline(solution: Solution, points: Any, owners: Any, gaps: Any) -> Outline:
    xp, has_core = namespace(points), flags(solution.parts, "_has_core")
    solids, solid_owners = solids_of(solution.parts)
    of_rods = has_core[solid_owners]
    centers, radii = inscribed_spheres(solids.take(of_rods), _SPHERES)
    return Outline(
        solids=solids,
        probes=xp.hstack([constant(points), centers.reshape(-1, 3).T]),
        radii=xp.append(xp.zeros(len(owners)), radii.ravel()),
        solid_owners=solid_owners,
        probe_owners=xp.append(owners, np.repeat(solid_owners[of_rods], _SPHERES)),
        gaps=gaps,
        has_core=has_core,
    )


def _padded(fixed: FixedSources) -> FixedSources:
    """With copies of the last point, which have no strength."""
    spare = 0, -len(fixed.owners) % _PADDING
    repeat = functools.partial(np.pad, mode="edge")
    return fixed._replace(
        points=repeat(fixed.points, ((0, 0), spare)),
        arms=repeat(fixed.arms, ((0, 0), spare)),
        charges=np.pad(fixed.charges, (spare, (0, 0))),
        elements=np.pad(fixed.elements, ((0, 0), spare, (0, 0))),
        owners=repeat(fixed.owners, spare),
    )
