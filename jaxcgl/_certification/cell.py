"""A box of poses, and its continuation to complex poses.

Lengths are in units of the distance between the centres. The second shape stands at
the origin and the first at `e = (1, 0, 0)`. A pose is `(s, θ₁, θ₂, φ)`, with axes

    n₁ = (cos θ₁, sin θ₁, 0),    n₂ = (cos θ₂, sin θ₂ cos φ, sin θ₂ sin φ).

Every pose is one with `θ` in [0, π/2] and `φ` in [0, π], after a rotation, a mirror and
flips of the axes. None of these changes the size of an error.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._geometry.vector import Vector
from .._magnetics.potential import Bearing
from .arithmetic import Enclosure
from .interval import Interval, cos_sin


class Cell(NamedTuple):
    middle: Float[Any, "*cells 4"]
    radius: Float[Any, "*cells 4"]


class Tube(NamedTuple):
    """Poses with real parts within `radius` of `middle`, and imaginary parts within
    `depth`, which is zero for all coordinates but one at most."""

    middle: Float[Array, "4"]
    radius: Float[Array, "4"]
    depth: Float[Array, "4"]

    @staticmethod
    def real(cell: Cell) -> "Tube":
        return Tube(*cell, jnp.zeros(4))

    @staticmethod
    @jax.jit
    def around(cell: Cell, coordinate: Array, rho: Array) -> "Tube":
        """Holds the cell with one coordinate grown to its Bernstein ellipse."""
        chosen = jnp.arange(4) == coordinate
        major, minor = semi_axes(cell.radius, rho)
        radius = jnp.where(chosen, major, cell.radius)
        return Tube(cell.middle, radius, jnp.where(chosen, minor, 0.0))

    @property
    def largest_s(self) -> Float[Array, ""]:
        return abs(self.middle[0]) + self.radius[0]

    @property
    def normal_size(self) -> Float[Array, ""]:
        """The Hermitian length of a unit vector, turned through the complex angle."""
        return jnp.sqrt(jnp.cosh(2 * self.depth[1:].max()))

    @jax.jit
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
        cos, sin = cos_sin(self.middle[k], self.radius[k])
        depth = self.depth[k]
        cosh, sinh = Interval(1.0, jnp.cosh(depth)), Interval(depth, jnp.sinh(depth))
        return Enclosure(cos * cosh, -sin * sinh), Enclosure(sin * cosh, cos * sinh)


def semi_axes(radius: Any, rho: Any) -> tuple[Any, Any]:
    """Of the Bernstein ellipse `rho` round an interval of this radius."""
    return radius * (rho + 1 / rho) / 2, radius * (rho - 1 / rho) / 2


def bearing_at(first: Array, second: Array, twist: Array) -> Bearing:
    """The directions of the real pose with these three angles."""
    across = jnp.sin(second)
    return Bearing(
        Vector(1.0, 0.0, 0.0),
        Vector(jnp.cos(first), jnp.sin(first), 0.0),
        Vector(jnp.cos(second), across * jnp.cos(twist), across * jnp.sin(twist)),
        1.0,
    )
