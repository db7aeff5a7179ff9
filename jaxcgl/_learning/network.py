"""A network for the mutual inductance, on features that carry its singularities.

In the variables of `_magnetics.potential`, with `t = s²` and `α`, `β` the two coils'
shares of the summed reach, the inductance of two loops is singular where

    ζ± = (e + i·s·(α·n_target ± β·n_source))² = X± + 2i·s·y±

vanishes: `X± = 1 − t·(α² + β² ± 2αβw)` and `y± = αu ± βv`. There it behaves as a square
root. So `D = |ζ|` and `E = Re √ζ` are given to the network, and it has only a gentle
function left to learn. Flipping either axis swaps + with −, and must negate the result:

    m = 3uv − w + t · Σ output · (φ(even + odd) − φ(even − odd)),    φ(x) = 1/(1 + x²),

where `even` and `odd` are linear in the features that a flip keeps and negates.

`potential_through` uses arithmetic operators alone. The certificate runs this same code
on enclosures, and on numbers that track their rounding error. It counts on every use of
the pose, and of a feature, seeing one rounded value: hence `stored`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .._arrays.algebra import matmul
from .._arrays.compilation import stored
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
        pose = stored((s, u, v, w))
        return stored(potential_through(self._layer, len(self.even), shares, *pose))

    def _layer(self, features: list[Any]) -> list[Any]:
        """The hidden layer's value, and then its derivative in each feature."""
        count, features, output = len(self.even), stored(features), self.output[None]
        one = 1 + 0 * features[0]  # The bias is then laid out as the other terms are.
        middle = _mix([*features[:count], one], jnp.vstack([self.even, self.bias]))
        spread = _mix(features[count:], self.odd)
        upper, rise = hidden_units(middle + spread)
        lower, fall = hidden_units(middle - spread)
        return [
            *matmul(output, upper - lower),
            *matmul(self.even * output, rise - fall),
            *matmul(self.odd * output, rise + fall),
        ]


@jax.custom_jvp
def _mix(features: list[Any], weights: Float[Array, "features units"]) -> Array:
    """Summed from left to right, as certificates of format 1 assume.

    An outer product puts a batch along the last axis, where its loops are fastest.
    """
    pairs = zip(weights, features, strict=True)
    terms = [jnp.tensordot(row, x, 0, precision="highest") for row, x in pairs]
    return sum(terms[1:], terms[0])


@_mix.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """As matrix products, whose transposes are quicker than a sum for each feature."""
    (features, weights), (by_features, by_weights) = primals, tangents
    moved = matmul(weights.T, jnp.stack(by_features))
    return _mix(*primals), moved + matmul(by_weights.T, jnp.stack(features))


def potential_through(
    layer: Callable[[list[Any]], list[Any]], evens: int, shares: Shares, *pose: Any
) -> Potential:
    """The features of `(s, u, v, w)`, the hidden layer, and the chain rule back.

    Args:
        layer: From the features, even ones first, to the layer's value and then its
            derivative in each.
        evens: The number of even features: 4 for shapes that are alike, else 5.
        shares: The two shapes.
        pose: `(s, u, v, w)`.
    """
    s, u, v, w = pose
    t = s**2
    plus, minus = (_Branch.of(x, t, u, v, w) for x in (shares, shares.flipped()))
    even = [t, plus.root + minus.root - 2, plus.size + minus.size - 2, u**2 + v**2]
    even += [u**2 - v**2] if evens == 5 else []
    odd = [w, plus.root - minus.root, plus.size - minus.size, u * v]

    value, *slopes = layer(even + odd)
    by_t, by_root, by_size, by_squares, *by_skew = slopes[:evens]
    by_w, by_odd_root, by_odd_size, by_product = slopes[evens:]

    one = plus.pull_back(by_root + by_odd_root, by_size + by_odd_size)
    other = minus.pull_back(by_root - by_odd_root, by_size - by_odd_size)
    t_dt, du, dv, dw = (a + b for a, b in zip(one, other, strict=True))
    du = du + u * sum(by_skew, by_squares) * 2 + v * by_product
    dv = dv + v * sum((-x for x in by_skew), by_squares) * 2 + u * by_product
    learned = value * 5 + (t_dt + t * by_t) * 2, du, dv, dw + by_w
    dipole = dipole_potential(u, v, w)
    return Potential(*(t * a + b for a, b in zip(learned, dipole, strict=True)))


def hidden_unit(x: Any) -> tuple[Any, Any]:
    """φ and its slope."""
    value = 1 / (x**2 + 1)
    return value, x * value**2 * -2


# The same for arrays, with a derivative that needs no further division.
hidden_units = jax.custom_jvp(hidden_unit)


@hidden_units.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    (value, slope), (change,) = hidden_units(*primals), tangents
    return (value, slope), (slope * change, value**2 * (6 - 8 * value) * change)


class _Branch(NamedTuple):
    """One of `ζ±`, whose sign is that of `shares.beta`."""

    shares: Shares
    t: Any
    drop: Any  # 1 − X, kept so that no compiler can regroup the two constants
    x: Any
    y: Any
    size: Any  # D
    root: Any  # E

    @staticmethod
    def of(shares: Shares, t: Any, u: Any, v: Any, w: Any) -> "_Branch":
        drop = t * (w * shares.product + shares.squares)
        x, y = 1 - drop, u * shares.alpha + v * shares.beta
        size = _sqrt(x**2 + t * y**2 * 4)
        return _Branch(shares, t, drop, x, y, size, _sqrt((size + x) * 0.5))

    def pull_back(self, by_root: Any, by_size: Any) -> tuple[Any, Any, Any, Any]:
        """`(t·∂t, ∂u, ∂v, ∂w)` of a function with these derivatives in E and D."""
        shares, t, drop, x, y, size, root = self
        through_root = by_root * (1 / root) * 0.25
        through_size = (by_size + through_root) * (1 / size)
        by_x, by_y = through_root + through_size * x, through_size * t * y * 4
        t_dt = by_y * y * 0.5 - by_x * drop
        return t_dt, by_y * shares.alpha, by_y * shares.beta, by_x * t * -shares.product


def _sqrt(x: Any) -> Any:
    return x.sqrt() if hasattr(x, "sqrt") else jnp.sqrt(x)
