"""A short rule round a ring, for filaments that lie well apart.

It is the trapezoid rule in an angle `u`, with nodes that crowd toward one place:

    tan(Δθ/2) = squeeze · tan(u/2) · (1 − bend·cos u)/(1 + bend·cos u).

The map that best clears one root is a Jacobi amplitude, and this is two terms of each
of its theta series. It serves both roots if they lie in much the same direction, as
they do when the coils' bounding spheres are apart.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..._arrays.vector import tree_where
from .ring import Place, Root, Scalar, squared

# The digits that a node gains, at the least, for equal loops from r/2a = 1.046 out.
_LEAST_GAIN = 0.31
# In loop radii. From here out, the field needs two steps fewer of its mean.
_LEAST_GAP = 0.03
# Of a root. Nearer than this, two terms of the map are too few.
_LEAST_DEPTH = 0.01
# Each derivative makes the roots poles of one order more.
_NODES_PER_DERIVATIVE = 4
# Enough for equal loops from r/2a = 10 out, which then take about half the time.
_DISTANT_NODES = 14


class Angle(NamedTuple):
    """A node's `cos(u/2)`, `sin(u/2)` and `cos u`, and twice its weight in `u/2`."""

    half_cos: Any
    half_sin: Any
    cos: Any
    weight: Any


class PeriodicRule(NamedTuple):
    """Where the nodes crowd, and how much. Unless it serves, they have no weight."""

    cos: Scalar
    sin: Scalar
    squeeze: Scalar
    bend: Scalar
    share: Scalar

    @property
    def declines(self) -> Bool[Array, ""]:
        return self.share == 0

    @property
    def is_distant(self) -> Bool[Array, ""]:
        """Whether `_DISTANT_NODES` sum the field to rounding.

        Each harmonic of the field along the ring is smaller than the last by `decay`.
        On hard poses, `n` nodes erred by at most `50·decayⁿ⁻²`.
        """
        decay = (1 - self.squeeze**2) / (1 + self.squeeze**2)
        return decay < 0.055

    def at(self, node: Angle) -> tuple[Place, Array]:
        """The node's place and weight."""
        bent = self.bend * node.cos
        x, y = node.half_cos * (1 + bent), node.half_sin * self.squeeze * (1 - bent)
        inverse = 1 / (x * x + y * y)
        place = Place(self.cos, self.sin, 2 * y * y * inverse, 2 * x * y * inverse)
        rate = (1 + 2 * self.bend) - bent * (bent + 2 * node.cos)
        return place, node.weight * self.share * rate * inverse


def periodic_nodes(
    rtol: float, derivatives: int, dtype: np.dtype, distant: bool
) -> Angle:
    count = _DISTANT_NODES if distant else _count(rtol)
    count += _NODES_PER_DERIVATIVE * derivatives
    u = 2 * np.pi * (np.arange(count) + 0.5) / count
    columns = np.cos(u / 2), np.sin(u / 2), np.cos(u), np.full(count, 2 * np.pi / count)
    return Angle(*np.array(columns, dtype))


def periodic_rule(roots: tuple[Root, Root], gap: Scalar, rtol: float) -> PeriodicRule:
    """The rule for these roots, and for wires `gap` loop radii apart."""
    near, far = tree_where(roots[0].scale < roots[1].scale, roots, roots[::-1])
    # A root's depth is tanh of half its imaginary part.
    depth, far_depth = (2 * x.scale / (1 + x.scale * x.scale) for x in (near, far))
    inverse = 1 / jnp.maximum(far_depth, _LEAST_DEPTH)
    pull = 0.99 * (depth * inverse) ** 2  # short of one, so that the aim is never zero
    aim = near.cos + pull * far.cos, near.sin + pull * far.sin
    cos, sin = (x * (1 / jnp.sqrt(squared(aim))) for x in aim)
    squeeze = jnp.sqrt(jnp.maximum(depth, _LEAST_DEPTH))
    bend = 0.65 * ((1 - squeeze) / (1 + squeeze)) ** 2

    # The digits that a node gains, by a fit to hard poses of every kind.
    aside = jnp.sqrt(squared((near.cos - far.cos, near.sin - far.sin))) * inverse / 2
    gain = (1 + 4 * squeeze) / (5 + aside * (2 + aside))
    converges = (gain > _digits(rtol) / _count(rtol)) & (depth > _LEAST_DEPTH)
    serves = converges & (gap > _LEAST_GAP)
    return PeriodicRule(cos, sin, squeeze, bend, jnp.where(serves, squeeze, 0.0))


def _digits(rtol: float) -> float:
    """With a margin for the fit, which is at its worst for few nodes."""
    return 1.1 - 0.94 * math.log10(rtol)


def _count(rtol: float) -> int:
    """A multiple of eight, which fills the processor's vectors."""
    return 8 * math.ceil(_digits(rtol) / _LEAST_GAIN / 8)
