"""The cores of one body, as its own parts magnetise them and as they do each other.

Each core answers a potential `u` with the charges `−R·u`. The cores act on each other
through their modes: smooth potentials `U`, scaled so that `Uᵀ·R·U = 1`, and the charges
`W = R·U` that go with them. If `C` is the energy between the modes of different cores,
the whole body answers a potential with the charges

    −R·(u − U·screening·Wᵀ·u),    where    screening = 1 − (1 + C)⁻¹.

This is Galerkin's method, so an error in the modes is only of the second order.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..._arrays.batched import Batched
from ..._arrays.host import constant, map_rows, namespace
from .. import coulomb
from ..assembly import FixedSources
from ..parts.abstract import MU0, Core
from .boundary_elements import Isolated, solve_core
from .grid import Grid, order_of_each
from .surface import Surface, coarsen, from_coarser, refine


class Grids(NamedTuple):
    """The grids of a body's cores, of which each is no finer than the one before.

    Attributes:
        finest: All results are kept on it, and all other grids follow from it.
        inner: The body's parts act on its cores at these points.
        modes: The potentials on it are the modes.
    """

    finest: Grid
    inner: Grid
    modes: Grid


class Iron(Batched):
    """A body's cores, solved together, on the finest grid.

    Attributes:
        isolated: Each core by itself.
        modes: `U`, for each harmonic that has modes.
        screening: Its rows run over the cores, those harmonics and their modes.
        charges: What the body's excitations put on its cores, with no other body near.
        ratios: The flux density over saturation that goes with those charges.
        inductance: What the iron adds between every two excitations, in henries.
    """

    cores: Core
    isolated: Isolated
    modes: Float[Any, "cores harmonics rings modes"]
    screening: Float[Any, "all_modes all_modes"]
    charges: Float[Any, "cores harmonics rings excitations"]
    ratios: Float[Any, "sections excitations"]
    inductance: Float[Any, "excitations excitations"]
    grid: Grid = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inductance.shape[:-2]


def magnetise(
    cores: Core,
    isolated: Isolated,
    excitations: Float[np.ndarray, "cores excitations"],
    fixed: FixedSources,
    grids: Grids,
) -> Iron:
    """Solve a body's cores in the field of all its `fixed` sources.

    `isolated` is what `solve_each` gives on the finest grid. `excitations` marks the
    excitation that drives each core's own winding.
    """
    xp, (finest, inner, _) = namespace(cores), grids
    surface, least = Surface.of(cores, inner), 1e-3 * constant(cores.radius.min())

    def respond(potential: Any) -> Any:
        """`R·u`, for as many harmonics as the potential has."""
        return (
            isolated.response[:, order_of_each(finest)[: potential.shape[1]]]
            @ potential
        )

    def on_points(charges: Any) -> Float[Any, "cores points excitations"]:
        coarse = coarsen(charges, finest, inner)
        missing = ((0, 0), (0, inner.harmonics - coarse.shape[1]), (0, 0), (0, 0))
        spread = surface.charges_to_points(xp.pad(coarse, missing))
        return spread.reshape(len(excitations), inner.size, -1)

    # A core's own winding is too near for points, and `isolated` has its effect.
    field = coulomb.field(
        surface.points, fixed.points, fixed.charges, fixed.elements, least
    )
    applied = surface.field_to_rings(field) * (1 - excitations)[:, None, None]
    applied = refine(applied, inner, finest)
    own = isolated.charges[:, None, :, None] * excitations[:, None, None]
    own = xp.pad(own, ((0, 0), (0, finest.harmonics - 1), (0, 0), (0, 0)))
    uncoupled = own - respond(applied)

    modes = _modes(respond, grids, constant(cores.radius))
    mode_charges = on_points(_by_mode(respond(modes)))
    points = surface.points.reshape(3, len(excitations), -1).swapaxes(0, 1)
    between = functools.partial(_between_cores, points, least)
    count = mode_charges.shape[-1]
    energies = between(
        xp.concatenate([mode_charges, on_points(uncoupled)], -1), mode_charges
    )
    mutual = energies[..., :count].swapaxes(1, 2).reshape(len(excitations) * count, -1)
    inverse = xp.linalg.inv(np.eye(len(mutual)) + mutual)
    strengths = inverse @ energies[..., count:].sum(1).reshape(len(mutual), -1)
    by_modes = modes @ strengths.reshape(*modes.shape[:2], modes.shape[3], -1)

    # One more pass adds what the other cores induce beyond the modes.
    nearly = on_points(uncoupled) - on_points(respond(by_modes))
    of_others = between(nearly, None).reshape(-1, excitations.shape[1])
    total = applied + refine(surface.potential_to_rings(of_others), inner, finest)
    charges = own - respond(total)
    ratios = isolated.ratios[..., None] * excitations[:, None]
    ratios = ratios - isolated.ratio_response @ total[:, 0]

    # The flux that the charges link with an excitation is −μ0 times their energy in
    # that excitation's potential. For a core's own winding it follows by reciprocity.
    energy = xp.einsum("chra,chrb->ab", applied, charges)
    energy = energy + xp.einsum("chra,chrb->ab", own, total)
    inductance = (
        excitations.T @ (isolated.inductance[:, None] * excitations) - MU0 * energy
    )
    return Iron(
        cores=cores,
        isolated=isolated,
        modes=modes,
        screening=np.eye(len(mutual)) - inverse,
        charges=charges,
        ratios=ratios.reshape(-1, excitations.shape[1]),
        inductance=(inductance + inductance.T) / 2,
        grid=finest,
    )


def core_moments(iron: Iron) -> Float[Any, "cores excitations 3"]:
    """The dipole moment of each core's charges, in A·m²."""
    surface = Surface.of(iron.cores, iron.grid)
    arms = surface.potential_to_rings(surface.arms.T)
    return namespace(iron).einsum("chrk,chra->cak", arms, iron.charges)


def with_spare_modes(iron: Iron, modes: Grid) -> Iron:
    """The same iron, with empty modes added so that it has as many as on that grid."""
    xp, (cores, harmonics, _, count) = namespace(iron), iron.modes.shape
    spare = (0, 0), (0, modes.harmonics - harmonics), (0, modes.rings - count)
    screening = xp.pad(iron.screening.reshape(2 * (cores, harmonics, count)), 2 * spare)
    return dataclasses.replace(
        iron,
        modes=xp.pad(iron.modes, (*spare[:2], (0, 0), spare[2])),
        screening=screening.reshape(cores * modes.size, -1),
    )


def solve_each(cores: Core, grid: Grid) -> Isolated:
    """Each core by itself."""
    if namespace(cores) is not np:
        return map_rows(lambda core: solve_core(core, grid), cores)
    shapes = cores._replace(center=None, axis=None)
    return map_rows(lambda core: _solve_concrete(core, grid), shapes)


# Most bodies have several rods of one design, and most pairs have alike bodies.
_solve_concrete = functools.lru_cache(8)(solve_core)


def _modes(respond: Callable, grids: Grids, radii: Any) -> Any:
    """`U`, by Cholesky's factorisation of the response on the grid of the modes."""
    xp, potentials = namespace(radii), from_coarser(grids.modes, grids.finest)
    gram = potentials.swapaxes(1, 2) @ respond(potentials[None])
    # A constant potential induces nothing. Giving it some energy makes the matrix
    # definite, and leaves one mode with no charge.
    is_constant = np.eye(1, grids.modes.harmonics)[..., None, None]
    lower = xp.linalg.cholesky(gram + is_constant * constant(gram[:, :1, :1, :1]))
    return potentials @ xp.linalg.inv(lower).swapaxes(-1, -2)


def _by_mode(values: Any) -> Any:
    """Give each harmonic's modes columns of their own."""
    cores, harmonics, rings, _ = values.shape
    spread = values[:, :, :, None] * np.eye(harmonics)[:, None, :, None]
    return spread.reshape(cores, harmonics, rings, -1)


def _between_cores(
    points: Float[Any, "cores 3 n"],
    least: Any,
    charges: Float[Any, "cores n b"],
    probes: Float[Any, "cores n a"] | None,
) -> Any:
    """What the charges on the other cores do at each core.

    Without probes it is their potential, of shape `(cores, n, b)`. With probes it is
    the energy of each probe with each core's charges, of shape `(cores, cores, a, b)`.
    """
    index = namespace(points).arange(len(points))

    def at_core(target: tuple) -> Any:
        own_index, own_points, own_probes = target

        def from_core(source: tuple) -> Any:
            other_index, other_points, other_charges = source
            found = coulomb.potential(own_points, other_points, other_charges, least)
            found = found * (own_index != other_index)
            return found if own_probes is None else own_probes.T @ found

        each = map_rows(from_core, (index, points, charges))
        return each.sum(0) if own_probes is None else each

    return map_rows(at_core, (index, points, probes))
