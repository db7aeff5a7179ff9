"""A box of poses, and its continuation to complex poses.

Lengths are in units of the distance between the centres. The second shape stands at
the origin and the first at `e = (1, 0, 0)`. A pose is `(s, θ₁, θ₂, φ)`, with axes

    n₁ = (cos θ₁, sin θ₁, 0),    n₂ = (cos θ₂, sin θ₂ cos φ, sin θ₂ sin φ).

Every pose is one with `θ` in [0, π/2] and `φ` in [0, π], after a rotation, a mirror and
flips of the axes. None of these changes the size of an error.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .numbers.enclosure import Enclosure
from .numbers.interval import Interval, cosine, sine


class Cell(NamedTuple):
    middle: Float[Any, "*cells 4"]
    radius: Float[Any, "*cells 4"]


class Tube(NamedTuple):
    """Poses with real parts within `radius` of `middle`, and imaginary parts within
    `depth`, which is zero for all coordinates but one at most. The axes after the
    first broadcast."""

    middle: Float[np.ndarray, "4 ..."]
    radius: Float[np.ndarray, "4 ..."]
    depth: Float[np.ndarray, "4 ..."]

    @staticmethod
    def real(cells: Cell) -> "Tube":
        middle, radius = (np.moveaxis(x, -1, 0) for x in cells)
        return Tube(middle, radius, np.zeros_like(radius))

    @staticmethod
    def around(cells: Cell, coordinates: np.ndarray, rhos: np.ndarray) -> "Tube":
        """Along a new last axis: the cells with each of these coordinates in turn
        grown to its Bernstein ellipse."""
        middle, radius = (np.moveaxis(x, -1, 0)[..., None] for x in cells)
        chosen = np.arange(4).reshape(4, *[1] * (radius.ndim - 1)) == coordinates
        major, minor = semi_axes(radius, rhos)
        return Tube(middle, np.where(chosen, major, radius), chosen * minor)

    def with_axis(self) -> "Tube":
        """With one more axis, of length one, at the end."""
        return Tube(*(x[..., None] for x in self))

    @property
    def normal_size(self) -> np.ndarray:
        """The Hermitian length of a unit vector, turned through the complex angle."""
        return np.sqrt(np.cosh(2 * self.depth[1:].max(0)))

    def invariants(self) -> tuple[Enclosure, Enclosure, Enclosure, Enclosure]:
        """`(s, u, v, w)`."""
        depth = self.depth[0]
        s = Enclosure(
            Interval.around(self.middle[0], self.radius[0]), Interval(depth, depth)
        )
        (u, first), (v, second), (twist, _) = (self._cos_sin(k) for k in (1, 2, 3))
        return s, u, v, u * v + first * second * twist

    def _cos_sin(self, k: int) -> tuple[Enclosure, Enclosure]:
        # With y = τ·depth, cosh y is in [1, cosh depth], and sinh y/τ in [depth, sinh
        # depth].
        cos, sin = (f(self.middle[k], self.radius[k]) for f in (cosine, sine))
        depth = self.depth[k]
        cosh, sinh = Interval(1.0, np.cosh(depth)), Interval(depth, np.sinh(depth))
        return Enclosure(cos * cosh, -sin * sinh), Enclosure(sin * cosh, cos * sinh)


def semi_axes(radius: Any, rho: Any) -> tuple[Any, Any]:
    """Of the Bernstein ellipse `rho` round an interval of this radius."""
    return radius * (rho + 1 / rho) / 2, radius * (rho - 1 / rho) / 2


def subdivided(cells: Cell, parts: int) -> Cell:
    """Each cell cut into `parts` along every side, on a new axis after the cells'."""
    places = (2 * np.indices((parts,) * 4).reshape(4, -1).T + 1) / parts - 1
    middle = cells.middle[..., None, :] + cells.radius[..., None, :] * places
    radius = cells.radius[..., None, :] / parts + 2.0**-48  # so that they overlap
    return Cell(middle, np.broadcast_to(radius, middle.shape))
