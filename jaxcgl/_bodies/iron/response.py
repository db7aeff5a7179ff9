"""How all the iron of a body answers another body, on the points of one grid."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._arrays.host import namespace
from .grid import Grid, order_of_each
from .magnetisation import Iron
from .surface import Surface, coarsen, from_coarser

# Up to this many points, a response is stored as plain matrices. A pose then takes a
# third of the operations, and so of the time to compile.
_MOST_DENSE_POINTS = 400


class Factored(NamedTuple):
    """The response of `magnetisation`, whose memory grows only as the points do.

    Potentials are on the rings. `mode_charges` is `W`, and `mode_ratios` is what each
    mode of the order zero does to the saturation ratios.
    """

    surface: Surface
    response: Float[Any, "cores harmonics rings rings"]
    ratio_response: Float[Any, "cores sections rings"]
    mode_charges: Float[Any, "cores mode_harmonics rings modes"]
    mode_ratios: Float[Any, "cores sections modes"]
    screening: Float[Any, "all_modes all_modes"]

    def to_field(self, field: Float[Any, "3 points columns"]) -> tuple[Any, Any]:
        """The charges that a field induces, and their saturation ratios."""
        return self._induced(self.surface.field_to_rings(field))

    def to_potential(self, potential: Float[Any, "points columns"]) -> tuple[Any, Any]:
        """The charges that a potential induces, and their saturation ratios."""
        return self._induced(self.surface.potential_to_rings(potential))

    def _induced(self, potential: Any) -> tuple[Any, Any]:
        xp, count = namespace(self, potential), self.mode_charges.shape[1]
        on_modes = self.mode_charges.swapaxes(-1, -2) @ potential[:, :count]
        screened = self.screening @ on_modes.reshape(len(self.screening), -1)
        screened = screened.reshape(on_modes.shape)
        missing = ((0, 0), (0, potential.shape[1] - count), (0, 0), (0, 0))
        charges = (
            xp.pad(self.mode_charges @ screened, missing) - self.response @ potential
        )
        ratios = (
            self.mode_ratios @ screened[:, 0] - self.ratio_response @ potential[:, 0]
        )
        return self.surface.charges_to_points(charges), ratios.reshape(
            -1, ratios.shape[-1]
        )


class Dense(NamedTuple):
    """The same, with each result of `Factored`'s methods as one matrix."""

    by_field: tuple[Any, Any]
    by_potential: tuple[Any, Any]

    def to_field(self, field: Float[Any, "3 points columns"]) -> tuple[Any, Any]:
        flat = field.reshape(-1, field.shape[-1])
        return jax.tree.map(lambda matrix: matrix @ flat, self.by_field)

    def to_potential(self, potential: Float[Any, "points columns"]) -> tuple[Any, Any]:
        return jax.tree.map(lambda matrix: matrix @ potential, self.by_potential)


Response = Factored | Dense


def response_on(iron: Iron, surface: Surface, grid: Grid) -> Response:
    """For a grid that is no finer than the iron's own, and the cores' surface on it."""
    isolated, from_grid = iron.isolated, from_coarser(grid, iron.grid)
    responses = isolated.response[:, order_of_each(grid)]
    cores, harmonics, _, modes = iron.modes.shape
    count = min(harmonics, grid.harmonics)
    screening = iron.screening.reshape(2 * (cores, harmonics, modes))
    screening = screening[:, :count, :, :, :count].reshape(cores * count * modes, -1)
    factored = Factored(
        surface=surface,
        response=coarsen(responses @ from_grid, iron.grid, grid),
        ratio_response=isolated.ratio_response @ from_grid[0],
        mode_charges=coarsen(
            responses[:, :count] @ iron.modes[:, :count], iron.grid, grid
        ),
        mode_ratios=isolated.ratio_response @ iron.modes[:, 0],
        screening=screening,
    )
    size = cores * grid.size
    if size > _MOST_DENSE_POINTS:
        return factored
    by_field = factored.to_field(np.eye(3 * size).reshape(3, size, -1))
    return Dense(by_field, factored.to_potential(np.eye(size)))
