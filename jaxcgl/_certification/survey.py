"""What can be known of a cell without evaluating the truth in it."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._learning.learned import Part
from . import chebyshev
from .cell import Cell, Tube
from .model_bounds import model_scale, model_size
from .rules import Rules, choose_rules
from .truth_bounds import Sections, truth_size

# Eight Bernstein ellipses along each coordinate, and then the cell itself (ρ = 1).
_COORDINATES = np.append(np.repeat(np.arange(4), 8), 0)
_RHOS = np.append(np.tile([2.0, 3.0, 3.7, 4.5, 5.5, 7.0, 9.0, 14.0], 4), 1.0)

# The shares of the tolerance that interpolation and the reference sum may use up.
_REMAINDER_SHARE, _NOISE_SHARE = 0.35, 0.05


class Survey(NamedTuple):
    remainders: Float[Any, "*cells 4"]  # of interpolation along each coordinate
    allowed: Float[Any, "*cells"]  # what they may add up to
    rules: Rules
    noise: Float[Any, "*cells"]  # the error of the reference sum
    crude: Float[Any, "*cells"]  # the size of the model plus that of the truth

    @property
    def remainder(self) -> Float[Any, "*cells"]:
        return chebyshev.combine(self.remainders)


def survey(part: Part, tolerance: float, cells: Cell) -> Survey:
    """Bound the remainder, and pick rules that use up little of `tolerance`."""
    tubes = Tube.around(cells, _COORDINATES, _RHOS)
    sizes = model_size(part, tubes) + truth_size(Sections.of(part.shapes), tubes)
    remainders = chebyshev.remainder(sizes[:, :-1], _RHOS[:-1])
    remainders = remainders.reshape(len(sizes), 4, -1).min(-1)

    # The model's size here only shares out effort. Dipoles never fall below 2.
    error = tolerance * np.clip(np.nan_to_num(model_scale(part, cells)), 1.0, 1000.0)
    noise = error * _NOISE_SHARE / chebyshev.NOISE_GAIN
    rules, noise = choose_rules(part.shapes, cells, noise)
    return Survey(remainders, error * _REMAINDER_SHARE, rules, noise, sizes[:, -1])
