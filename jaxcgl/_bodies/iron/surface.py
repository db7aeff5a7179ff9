"""Moving between a core's points in space and the harmonics on its rings.

Values on the rings have the shape `(cores, harmonics, rings, excitations)`. Those at
the points have a row for each point of each core in turn.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays.host import namespace
from ..._geometry.solids import frame_about
from ..parts.abstract import Core
from . import grid as grids
from .grid import Grid


class Surface(NamedTuple):
    """The cores of one body on one grid, in the body's frame.

    Attributes:
        centers: The centre of each point's core.
        arms: From there to the point.
        tangents: The derivatives of each point's position by the height, by the
            logarithm of the radius, and by the angle.
        harmonics: The grid's `harmonics`.
        integrals: The grid's `field_integrals`.
    """

    centers: Float[Any, "3 points"]
    arms: Float[Any, "3 points"]
    tangents: Float[Any, "3 3 points"]
    harmonics: Float[Any, "harmonics round"]
    integrals: tuple[Any, Any, Any]

    @staticmethod
    def of(cores: Core, grid: Grid) -> "Surface":
        xp, (x, y, z) = namespace(cores), grids.points(grid).T
        sizes = xp.stack([cores.radius, cores.radius, cores.length / 2], -1)
        zero = np.zeros_like(x)
        local = np.array(
            [[x, y, z], [zero, zero, zero + 1], [x, y, zero], [-y, x, zero]]
        )
        axes = sizes[..., None] * frame_about(cores.axis)
        vectors = xp.einsum("vkp,ckj->vjcp", local, axes).reshape(4, 3, -1)
        return Surface(
            centers=xp.repeat(cores.center.T, grid.size, axis=1),
            arms=vectors[0],
            tangents=vectors[1:],
            harmonics=grids.harmonics(grid),
            integrals=grids.field_integrals(grid),
        )

    @property
    def points(self) -> Float[Any, "3 points"]:
        return self.centers + self.arms

    def potential_to_rings(self, potential: Float[Any, "points excitations"]) -> Any:
        return namespace(self, potential).einsum(
            "ha,crak->chrk", self.harmonics, self._by_ring(potential)
        )

    def charges_to_points(self, charges: Any) -> Float[Any, "points excitations"]:
        spread = namespace(self, charges).einsum(
            "ha,chrk->crak", self.harmonics, charges
        )
        return spread.reshape(-1, charges.shape[-1])

    def potential_to_points(self, on_rings: Any) -> Float[Any, "points excitations"]:
        """The inverse of `potential_to_rings`, which is orthogonal but for a scale."""
        return len(self.harmonics) * self.charges_to_points(on_rings)

    def field_to_rings(self, field: Float[Any, "3 points excitations"]) -> Any:
        """The potential of a field `H` that has no sources within the cores."""
        xp, (upward, inward, around) = namespace(self, field), self.integrals
        slopes = (self.tangents[..., None] * field[None]).sum(1)
        axial, radial, azimuthal = (self._by_ring(slope) for slope in slopes)
        mean = upward @ axial.mean(2) + inward @ radial.mean(2)
        higher = xp.einsum("ha,crak->chrk", around[1:], azimuthal)
        return xp.concatenate([mean[:, None], higher], 1)

    def _by_ring(self, values: Any) -> Float[Any, "cores rings round excitations"]:
        rings, around = len(self.integrals[0]), len(self.harmonics)
        return values.reshape(-1, rings, around, values.shape[-1])


def from_coarser(
    coarse: Grid, fine: Grid
) -> Float[np.ndarray, "harmonics fine coarse"]:
    """The matrices that interpolate each of a coarse grid's harmonics on a fine one."""
    return grids.interpolation(
        coarse, grids.meridian(fine), grids.order_of_each(coarse)
    )


def refine(potential: Any, coarse: Grid, fine: Grid) -> Any:
    """A potential on the rings of a coarse grid, on those of a fine one."""
    missing = fine.harmonics - coarse.harmonics
    refined = from_coarser(coarse, fine) @ potential
    return namespace(refined).pad(refined, ((0, 0), (0, missing), (0, 0), (0, 0)))


def coarsen(charges: Any, fine: Grid, coarse: Grid) -> Any:
    """Charges on the rings of a fine grid, on those of a coarse one.

    The charges may lack the higher harmonics.
    """
    count = min(coarse.harmonics, charges.shape[1])
    return from_coarser(coarse, fine)[:count].swapaxes(1, 2) @ charges[:, :count]
