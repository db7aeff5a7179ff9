"""A bound on the true force and torque at complex poses.

A loop acts as the disc of dipoles that spans it. So the true wrench, over the product
of the areas, is the dipole wrench averaged over two discs: analytic down to `s = 0`,
and bounded by how near the discs' points come.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._learning.shapes import Shapes
from .cell import Tube
from .interval import cos_sin

# A unit disc is cut into strips by its extent ξ toward the other coil: up to 1/2, up to
# 3/4, and so on. Each strip is taken to lie wholly at its upper edge.
_EDGES = np.append(1 - 0.5 ** np.arange(1, 13), 1.0)
_BEYOND = (np.arccos(_EDGES) - _EDGES * np.sqrt(1 - _EDGES**2)) / np.pi
_SHARES = -np.diff(_BEYOND, prepend=1.0) * (1 + 1e-6)


class Discs(NamedTuple):
    """Bounds on the discs of one winding, in units of the pair's summed reach."""

    radius: Any
    offset: Any  # along the axis
    mean_square: Any  # of the true radius: the area by which results are divided

    @staticmethod
    def pair(shapes: Shapes) -> tuple["Discs", "Discs"]:
        first, second = (
            Discs(a + w / 2, h / 2, a**2 + w**2 / 12)
            for a, w, h in np.array(shapes) / shapes.contact
        )
        return first, second

    @property
    def reach(self) -> Array:
        return jnp.hypot(self.radius, self.offset)


def gap(discs: tuple[Discs, Discs], tube: Tube) -> Float[Array, ""]:
    """A lower bound on the distance between the real parts of the two coils' discs."""
    return _distances(discs, tube)[-1, -1]


def truth_size(discs: tuple[Discs, Discs], tube: Tube, blur: Any = 0.0) -> Array:
    """Bounds force plus either torque; infinite unless the truth is analytic there.

    Args:
        discs: The two windings.
        tube: The poses.
        blur: The imaginary part of one disc's radius or offset, for a real tube.
    """
    s, (first, second) = tube.largest_s, discs
    turned = jnp.sinh(tube.depth)
    y = tube.depth[0] * (first.reach + second.reach) + s * (
        first.reach * turned[1] + second.reach * (turned[2] + turned[3]) + blur
    )
    d = _distances(discs, tube)
    # For a separation x of real part at least d and imaginary part at most y,
    # |x|² ≤ d² + y² and |x·x| ≥ d² − y² give the largest value of either kernel.
    length, square = jnp.sqrt(d**2 + y**2), d**2 - y**2
    force, couple = 24 * length**3 / square**3.5, 4 * length**2 / square**2.5
    arm = s * (jnp.maximum(first.reach, second.reach) + blur) * tube.normal_size
    mean = _SHARES @ (force * (1 + arm) + couple) @ _SHARES
    areas = [(disc.radius**2 + blur**2) / disc.mean_square for disc in discs]
    return jnp.where(
        d[-1, -1] > y, tube.normal_size * areas[0] * areas[1] * mean, jnp.inf
    )


def _distances(discs: tuple[Discs, Discs], tube: Tube) -> Float[Array, "strips strips"]:
    """How far apart each two strips are at least, along the line of centres."""

    def extent(disc: Discs, k: int) -> Float[Array, " strips"]:
        cos, sin = cos_sin(tube.middle[k], tube.radius[k])
        along = disc.radius * _EDGES * sin.magnitude + disc.offset * cos.magnitude
        return jnp.minimum(along, disc.reach) * jnp.cosh(tube.depth[k])

    first, second = extent(discs[0], 1), extent(discs[1], 2)
    return 1 - tube.largest_s * (first[:, None] + second[None, :])
