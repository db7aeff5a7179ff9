"""How one wound core answers a field, by boundary elements on rings.

A linear core carries magnetic charge only on its surface. A potential `u·cos(mφ)` that
is applied to it puts the charges `−R·u·cos(mφ)` on its rings. With `S` and `D` the
single and double layers of the kernel `1/(4π·distance)`, and χ the susceptibility,

    R = S⁻¹ · (1/χ + D)⁻¹ · D.

Potentials are in amperes, and charges in ampere-metres. These rings are finer than a
`Grid`'s, and the results are moved onto the grid.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._arrays.checks import is_traced
from ..._arrays.forward import with_partial_derivatives
from ..._arrays.gauss import unit_rule
from ..._arrays.host import constant, map_rows, namespace, to_numpy
from ..parts.abstract import MU0, Core
from .grid import Grid, interpolation, meridian

# The flux density is checked in this many cross-sections of every core.
SECTIONS = 49

# The rings on each face, the fewest on the side, and those for each station of a grid.
_FACE_RINGS, _FEWEST_SIDE_RINGS, _RINGS_PER_STATION = 16, 96, 1.5

# This grid has only the order zero, and gives the longest core's moment within 0.01%.
_AXIAL_GRID = Grid(stations=128, face_rings=1, orders=1)


class Isolated(NamedTuple):
    """A core by itself, on a grid. Only the order zero carries flux along it.

    Attributes:
        response: `R`, for each azimuthal order.
        ratio_response: A potential `u` changes the ratios by `−ratio_response·u`.
        charges: What one ampere in its own winding puts on it.
        ratios: The flux density over saturation in each section, for that ampere.
        inductance: What the core adds to its winding's, in henries.
    """

    response: Float[Any, "*cores orders rings rings"]
    ratio_response: Float[Any, "*cores sections rings"]
    charges: Float[Any, "*cores rings"]
    ratios: Float[Any, "*cores sections"]
    inductance: Float[Any, "*cores"]


class _Rings(NamedTuple):
    """On a core of radius one and half-length one. They crowd toward the rims, as the
    charge does. `facing` is the height of the outward normal, which is zero on the
    side."""

    radii: np.ndarray
    heights: np.ndarray
    facing: np.ndarray
    spacing: np.ndarray


def solve_core(core: Core, grid: Grid) -> Isolated:
    """For one core. Its place and its direction are not used."""
    xp, half_length = namespace(core), core.length / (2 * core.radius)
    intervals = SECTIONS - 1
    wanted = max(_FEWEST_SIDE_RINGS, _RINGS_PER_STATION * grid.stations)
    per_interval = int(np.ceil(wanted / intervals))
    rings = _rings(per_interval * intervals)
    susceptibility = core.permeability - 1
    from_grid = interpolation(grid, np.array(rings[:2]), np.arange(grid.orders))

    def of_unit_core(half_length: Any, susceptibility: Any) -> tuple[Any, Any, Any]:
        """Return (`R` on the grid, its order zero from the grid, and that on rings)."""
        matrices = _responses(rings, half_length, susceptibility, grid.orders)
        on_rings = matrices @ from_grid
        return xp.swapaxes(from_grid, 1, 2) @ on_rings, on_rings[0], matrices[0]

    # This halves the time of a solved body's Jacobian by a dozen parameters.
    solve = of_unit_core if xp is np else with_partial_derivatives(of_unit_core)
    response, onto_rings, axial = (
        core.radius * x for x in solve(half_length, susceptibility)
    )
    applied = core.turns * _winding_potential(rings, core, half_length)
    own = -axial @ applied

    # The magnetisation through a cross-section ends on the charges above it.
    first_above = _FACE_RINGS + per_interval * np.arange(SECTIONS)
    above = 1.0 * (np.arange(len(rings.radii)) >= first_above[:, None])
    area = np.pi * core.radius**2
    to_ratio = MU0 * core.permeability / (susceptibility * area) * (1 / core.saturation)
    return Isolated(
        response=response,
        ratio_response=to_ratio * (above @ onto_rings),
        charges=own @ from_grid[0],
        ratios=to_ratio * (above @ own),
        inductance=-MU0 * applied @ own,
    )


def moment_per_ampere(cores: Core) -> Float[Any, "*cores"]:
    """The dipole moment of each core with its winding, in A·m², with nothing near."""
    sizes = cores._replace(center=None, axis=None)
    sizes = sizes if is_traced(sizes) else to_numpy(sizes)

    def of_one(core: Core) -> Any:
        heights = core.length / 2 * meridian(_AXIAL_GRID)[1]
        mean_square = core.winding_radius**2 + core.winding_width**2 / 12
        of_iron = solve_core(core, _AXIAL_GRID).charges @ heights
        return of_iron + core.turns * np.pi * mean_square

    shape, flat = sizes.radius.shape, jax.tree.map(lambda x: x.reshape(-1), sizes)
    return (map_rows(of_one, flat) if flat.radius.size else flat.radius).reshape(shape)


def _rings(on_side: int) -> _Rings:
    across = (np.arange(_FACE_RINGS) + 0.5) * np.pi / (2 * _FACE_RINGS)
    along = (np.arange(on_side) + 0.5) * np.pi / on_side
    face, ends = np.cos(across) * np.pi / (2 * _FACE_RINGS), np.ones(_FACE_RINGS)
    return _Rings(
        radii=np.r_[np.sin(across), np.ones(on_side), np.sin(across)[::-1]],
        heights=np.r_[-ends, -np.cos(along), ends],
        facing=np.r_[-ends, np.zeros(on_side), ends],
        spacing=np.r_[face, np.sin(along) * np.pi / on_side, face[::-1]],
    )


def _responses(
    rings: _Rings, half_length: Any, susceptibility: Any, orders: int
) -> Float[Any, "orders n n"]:
    """`R` for each order, on a core of radius one.

    The core is its own mirror image, so potentials that are even along it and those
    that are odd are solved for apart. That takes a quarter of the work.
    """
    xp, half = namespace(half_length), len(rings.radii) // 2
    single, double = (
        xp.stack([x[..., :half] + sign * x[..., : half - 1 : -1] for sign in (1, -1)])
        for x in _layers(rings, half_length, orders)
    )
    identity = np.broadcast_to(np.eye(half), single.shape)
    inverse, induced = _solve_in_turn(
        xp.stack([single, identity / susceptibility + double]),
        xp.stack([identity, double]),
    )
    # The core has no net charge, which constrains the even potentials of order zero.
    first = inverse[0, 0]
    net = xp.outer(first.sum(1), first.sum(0)) / first.sum()
    inverse = inverse - np.eye(1, 2 * orders).reshape(2, orders, 1, 1) * net
    solved = inverse @ induced
    even, odd = (solved + xp.swapaxes(solved, -1, -2)) / 4
    lower = xp.concatenate([even + odd, (even - odd)[..., ::-1]], -1)
    return xp.concatenate([lower, lower[:, ::-1, ::-1]], 1)


def _solve_in_turn(matrices: Any, wanted: Any) -> Any:
    """`linalg.solve`, for one system at a time.

    A batched solve waits for other threads of XLA's pool. In jaxlib 0.10, two of them
    at once can wait for each other for ever on a machine with two cores.
    """
    solve = namespace(matrices).linalg.solve
    systems = [x.reshape(-1, *x.shape[-2:]) for x in (matrices, wanted)]
    return map_rows(lambda system: solve(*system), systems).reshape(wanted.shape)


def _layers(rings: _Rings, half_length: Any, orders: int) -> tuple[Any, Any]:
    """The rows of `S` and of `D` on the lower half of the core, for each order."""
    xp, (radii, heights, facing, _) = namespace(half_length), rings
    half, outward = len(radii) // 2, 1 - abs(facing)
    spacing = rings.spacing * (outward * half_length + abs(facing))
    area, own = 2 * np.pi * radii * spacing, np.eye(half, len(radii))
    radial = radii - radii[:half, None]
    axial = half_length * (heights - heights[:half, None])
    # Giving a ring this distance from itself corrects the midpoint rule for the
    # logarithm in the kernel.
    nearest = radial**2 + axial**2 + own * (spacing / (2 * np.pi)) ** 2

    angles, weights = _round_a_ring()
    versine = 2 * np.sin(angles / 2) ** 2
    cosines = (
        weights[:, None] * np.cos(np.outer(angles, np.arange(orders))) / (4 * np.pi)
    )
    square = nearest[..., None] + 2 * np.outer(radii[:half], radii)[..., None] * versine
    inverse = 1 / xp.sqrt(square)
    # This is the offset between the two points, along the normal at the second.
    normal = (outward * radial + facing * axial)[..., None]
    normal = normal + np.outer(radii[:half], outward)[..., None] * versine
    single = xp.moveaxis(inverse @ cosines, -1, 0)
    double = (
        -xp.moveaxis((normal * inverse * inverse * inverse) @ cosines, -1, 0) * area
    )
    # A constant potential induces nothing, which gives the singular diagonal of D.
    return single, double - own * double[0].sum(1, keepdims=True)


def _winding_potential(rings: _Rings, core: Core, half_length: Any) -> Float[Any, " n"]:
    """That of one ampere-turn in the core's own winding, as six thin solenoids."""
    xp, (places, fractions) = namespace(core), unit_rule(6)
    sheets = (core.winding_radius + core.winding_width * (places - 0.5)) / core.radius
    # A sheet that lies on the core's surface is lifted just off it.
    sheets = (sheets + constant(xp.maximum(1.0001 - sheets, 0)))[:, None]
    end = core.winding_height / (2 * core.radius)
    r, z = rings.radii[:, None, None], half_length * rings.heights[:, None, None]
    angles, weights = _round_a_ring()
    versine = 2 * np.sin(angles / 2) ** 2
    square = (sheets - r) ** 2 + 2 * sheets * r * versine
    to_ends = xp.sqrt(square + (z - end) ** 2) + xp.sqrt(square + (z + end) ** 2)
    terms = z * sheets * (sheets - r + r * versine) / (square * to_ends)
    return -(terms @ weights) @ fractions


def _round_a_ring() -> tuple[np.ndarray, np.ndarray]:
    """Angles from 0 to π, and weights for the mean of a function that peaks at zero.

    The panels shrink by four toward the peak, down to the least distance between rings.
    The last one has enough nodes for the cosine of the highest order.
    """
    edges = np.r_[0, 0.4 / 4.0 ** np.arange(6, -1, -1), np.pi]
    rules = [unit_rule(order) for order in (3, 4, 5, 5, 5, 6, 7, 24)]
    panels = zip(edges[:-1], np.diff(edges), rules, strict=True)
    angles, weights = np.hstack(
        [[[start], [0]] + width * rule for start, width, rule in panels]
    )
    return angles, weights / np.pi
