"""A bound on the true force and torque at complex poses, from their plane waves.

Let `κ = (1, i·cos χ, i·sin χ)` and `zⱼ = nⱼ·κ`. For loops of radii `aⱼ`, lifted by `hⱼ`
along their axes, put `A = a₁z₁`, `B = a₂z₂` and `Z = 1 + h₁z₁ − h₂z₂`. The inductance
is the mean over `χ` of `z₁z₂·H`, where

    H = (4/π) ∫ sin²ϑ · W^(−3/2) dϑ  from 0 to π,    W = Z² + A² + B² − 2AB·cos ϑ.

`W` runs straight between `W± = Z² + (A ± B)²`, so how far those two keep from zero
bounds everything. `reference.py` gives the force and torque that follow.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._learning.shapes import Shapes
from .cell import Tube
from .numbers.rectangle import Rectangle

# The edges of bands that fill half a turn of χ, narrowest where the waves peak.
_HALF = np.append(0.0, np.pi / 2 * 0.62 ** np.arange(9, -1, -1))
_EDGES = np.append(-_HALF[:0:-1], _HALF)
_MIDDLES, _RADII = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2 + 2.0**-48


class Sections(NamedTuple):
    """The loops of both windings, in units of the pair's summed reach.

    Along the first axis are the first's radius and lift, and then the second's. Each
    has a real part within `half` of `middle`, and an imaginary part within `depth`.
    """

    middle: Float[np.ndarray, "4"]
    half: Float[np.ndarray, "4 ..."]
    depth: Float[np.ndarray, "4 ..."]
    mean_squares: float  # the product of the true radii's: results are divided by it

    @staticmethod
    def of(shapes: Shapes) -> "Sections":
        sizes = np.array(shapes) / shapes.contact
        radii, widths = sizes[:, 0], sizes[:, 1]
        middle, half = np.array([radii[0], 0, radii[1], 0]), sizes[:, 1:].ravel() / 2
        return Sections(middle, half, np.zeros(4), np.prod(radii**2 + widths**2 / 12))


class Waves(NamedTuple):
    """Bounds in each band of `χ`, which is the last axis."""

    size: Float[np.ndarray, "... bands"]  # of the force stacked with either torque
    clearance: Float[np.ndarray, "... bands"]  # of `W` from zero

    @property
    def mean_size(self) -> Float[np.ndarray, "..."]:
        return self.size @ (2 * _RADII / np.pi)


def truth_size(sections: Sections, tube: Tube) -> Float[np.ndarray, "..."]:
    """Bounds force plus either torque; infinite unless the truth is analytic there."""
    return waves(sections, tube).mean_size


def waves(sections: Sections, tube: Tube, strip: Any = 0.0) -> Waves:
    """Bound the plane waves over a tube of poses, for `|Im χ| ≤ strip`.

    Half a turn of `χ` serves: the other half holds the conjugates.
    """
    tube, strip = tube.with_axis(), np.asarray(strip)[..., None]
    first, second = _projections(sections, tube, strip)
    s = Rectangle.around(*(x[0] for x in tube))
    a, h, b, k = (
        Rectangle.around(middle, half[..., None], depth[..., None])
        if half.any()
        else middle
        for middle, half, depth in zip(*sections[:3], strict=True)
    )
    along, across = first * a, second * b
    lifted = sections.half[1::2].any()
    z: Any = (first * h - second * k) * s + 1.0 if lifted else 1.0
    ends = [(x * s) ** 2 + z**2 for x in (along + across, along - across)]
    one, other = _clearances(*ends)

    # By Hölder's inequality, the integral with W^(−p) is within 2/(one·other)^(p/2).
    product = one * other
    value = 2 / product**0.75
    slope = 1.5 * value / np.sqrt(product)
    z1, z2, s, z, a, h, b, k = map(_magnitude, (first, second, s, z, a, h, b, k))
    squares = z**2 + s**2 * ((a * z1) ** 2 + (b * z2) ** 2)
    torques = (
        partner * (slope * (squares + 2 * z * s * lift * own) + value / 2)
        for own, partner, lift in ((z1, z2, h), (z2, z1, k))
    )
    torque = tube.normal_size * np.maximum(*torques)
    size = np.sqrt((2 * z * z1 * z2 * slope) ** 2 + torque**2)
    size = size * np.sqrt(1 + np.cosh(2 * strip)) * (a * b) ** 2 / sections.mean_squares
    return Waves(np.where(np.isnan(size), np.inf, size), np.minimum(one, other))


def _projections(
    sections: Sections, tube: Tube, strip: np.ndarray
) -> tuple[Rectangle, Rectangle]:
    """`z₁` and `z₂` in each band."""
    middle, radius, depth = tube
    # Where the bands start affects only tightness. Here |Im(A ± B)| is largest.
    first, second = (sections.middle[2 * k] * np.sin(middle[1 + k]) for k in range(2))
    twist = np.where(middle[3] < np.pi / 2, middle[3], middle[3] - np.pi)
    chi = np.angle(first + second * np.exp(1j * twist)) + _MIDDLES

    def projection(k: int, facing: Rectangle) -> Rectangle:
        cos = Rectangle.cosine(middle[k], radius[k], depth[k])
        sin = Rectangle.cosine(middle[k] - np.pi / 2, radius[k], depth[k])
        return cos + (sin * facing).times_i()

    twisted = Rectangle.cosine(chi - middle[3], _RADII + radius[3], strip + depth[3])
    return projection(1, Rectangle.cosine(chi, _RADII, strip)), projection(2, twisted)


def _clearances(plus: Rectangle, minus: Rectangle) -> tuple[np.ndarray, np.ndarray]:
    """How deep `W₊` and `W₋` lie in one half-plane that holds no negative number.

    Two half-planes are tried: the right one, and the one that faces between the two.
    Both results are NaN if neither serves.
    """
    between = (np.angle(plus.middle) + np.angle(minus.middle)) / 2
    between = np.clip(between, -1.5, 1.5)
    one, other = (np.maximum(x.real.low, 0.0) for x in (plus, minus))
    tilted = [np.maximum(x.least_along(between), 0.0) for x in (plus, minus)]
    better = tilted[0] * tilted[1] > one * other
    one, other = np.where(better, tilted[0], one), np.where(better, tilted[1], other)
    factor = np.where(one * other > 0, 1.0, np.nan)
    return one * factor, other * factor


def _magnitude(x: Any) -> Any:
    return x.magnitude if isinstance(x, Rectangle) else abs(x)
