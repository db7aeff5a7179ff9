"""A network for the mutual inductance, on features that carry its singularities.

In the variables of `_magnetics.potential`, with `t = s²` and `α`, `β` the two coils'
shares of the summed reach, the inductance of two loops is singular where

    ζ± = (e + i·s·(α·n_target ± β·n_source))² = X± + 2i·s·y±

vanishes: `X± = 1 − t·(α² + β² ± 2αβw)` and `y± = αu ± βv`. There it behaves as a square
root. So `D = |ζ|` and `E = Re √ζ` are given to the network, and it has only a gentle
function left to learn. Flipping either axis swaps + with −, and must negate the result:

    m = 3uv − w + t · Σ output · (φ(even + odd) − φ(even − odd)),    φ(x) = 1/(1 + x²),

where `even` and `odd` are linear in the features that a flip keeps and negates.

`Network.potential` uses arithmetic operators alone. The certificate runs this same code
on enclosures, and on numbers that track their rounding error.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .._magnetics.potential import Potential, dipole_potential
from .shapes import Shapes


class Shares(NamedTuple):
    """All that the network needs of two shapes, each worked out in float64."""

    alpha: Any
    beta: Any
    product: Any  # 2αβ
    squares: Any  # α² + β²

    @staticmethod
    def of(shapes: Shapes) -> "Shares":
        alpha, beta = (shape.reach / shapes.contact for shape in shapes)
        return Shares(alpha, beta, 2 * alpha * beta, alpha**2 + beta**2)

    def flipped(self) -> "Shares":
        """With the second coil's axis reversed."""
        return Shares(self.alpha, -self.beta, -self.product, self.squares)


class Network(eqx.Module):
    """One hidden layer of mirrored pairs of units."""

    even: Float[Array, "even_features width"]
    odd: Float[Array, "4 width"]
    bias: Float[Array, " width"]
    output: Float[Array, " width"]

    def __init__(self, key: PRNGKeyArray, width: int, shapes: Shapes):
        count = 4 if shapes.alike else 5
        weights = 0.5 * jax.random.normal(key, (count + 6, width))
        self.even, self.odd = weights[:count], weights[count:-2]
        self.bias, self.output = weights[-2], 0.1 * weights[-1]

    def potential(self, shares: Shares, s: Any, u: Any, v: Any, w: Any) -> Potential:
        """`m` and its derivatives, with `u` the cosine of the first shape's axis."""
        t = s**2
        plus, minus = (_Branch.of(x, t, u, v, w) for x in (shares, shares.flipped()))
        even = [t, plus.root + minus.root - 2, plus.size + minus.size - 2, u**2 + v**2]
        even += [u**2 - v**2] if len(self.even) == 5 else []  # For unlike shapes.
        odd = [w, plus.root - minus.root, plus.size - minus.size, u * v]

        middle, spread = _mix(even, self.even) + self.bias, _mix(odd, self.odd)
        (upper, rise), (lower, fall) = _unit(middle + spread), _unit(middle - spread)
        value = ((upper - lower) * self.output).sum()

        # The chain rule, from the hidden layer back to (t, u, v, w).
        by_t, by_root, by_size, by_squares, *by_skew = (
            ((rise - fall) * (row * self.output)).sum() for row in self.even
        )
        by_w, by_odd_root, by_odd_size, by_product = (
            ((rise + fall) * (row * self.output)).sum() for row in self.odd
        )
        one = plus.pull_back(by_root + by_odd_root, by_size + by_odd_size)
        other = minus.pull_back(by_root - by_odd_root, by_size - by_odd_size)
        t_dt, du, dv, dw = (a + b for a, b in zip(one, other, strict=True))
        du = du + u * sum(by_skew, by_squares) * 2 + v * by_product
        dv = dv + v * sum((-x for x in by_skew), by_squares) * 2 + u * by_product
        learned = value * 5 + (t_dt + t * by_t) * 2, du, dv, dw + by_w
        dipole = dipole_potential(u, v, w)
        return Potential(*(t * a + b for a, b in zip(learned, dipole, strict=True)))


class _Branch(NamedTuple):
    """One of `ζ±`, whose sign is that of `shares.beta`."""

    shares: Shares
    t: Any
    x: Any
    y: Any
    size: Any  # D
    root: Any  # E

    @staticmethod
    def of(shares: Shares, t: Any, u: Any, v: Any, w: Any) -> "_Branch":
        x = 1 - t * (w * shares.product + shares.squares)
        y = u * shares.alpha + v * shares.beta
        size = _sqrt(x**2 + t * y**2 * 4)
        return _Branch(shares, t, x, y, size, _sqrt((size + x) * 0.5))

    def pull_back(self, by_root: Any, by_size: Any) -> tuple[Any, Any, Any, Any]:
        """`(t·∂t, ∂u, ∂v, ∂w)` of a function with these derivatives in E and D."""
        shares, t, x, y, size, root = self
        through_root = by_root * (1 / root) * 0.25
        through_size = (by_size + through_root) * (1 / size)
        by_x, by_y = through_root + through_size * x, through_size * t * y * 4
        t_dt = by_x * (x - 1) + by_y * y * 0.5
        return t_dt, by_y * shares.alpha, by_y * shares.beta, by_x * t * -shares.product


def _mix(features: list, weights: Float[Array, "features width"]) -> Any:
    first, *rest = (x * row for x, row in zip(features, weights, strict=True))
    return sum(rest, first)


def _unit(x: Any) -> tuple[Any, Any]:
    """φ and its slope."""
    if hasattr(x, "hidden_unit"):
        return x.hidden_unit()
    value = 1 / (x**2 + 1)
    return value, x * value**2 * -2


def _sqrt(x: Any) -> Any:
    return x.sqrt() if hasattr(x, "sqrt") else jnp.sqrt(x)
