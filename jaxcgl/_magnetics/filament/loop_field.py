"""The field of one circular filament, in closed form and without cancellation.

For a loop of radius `a` with unit normal `n`, at the point `p` from its centre, write
`z = p·n` and `Q = |p|² − a²`. Then, in units of μ0·I/4π,

    A = f · n × p,        B = h · (z·p − Q·n/2) + f · n/2.

With `q = sqrt(Q² + 4a²z²)`, the product of the least and greatest distances to the
wire, `P = |p|² + a²`, `L² = (P + q)/2` and the parameter `m = 1 − q/L²`,

    f = 4a² · D(m)/L³,    h = (8a²L · ((1 + m)·K(m) − 2m·D(m))/q² − f)/P,

where `D = (K − E)/m`. This is the textbook form after one Landen step. The distance
from the axis does not appear in it, so the axis is no special case.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

# Steps of the arithmetic-geometric mean. From 1e-9 radii off the wire, the field is
# good to 1e-3 with 2 steps, to 1e-10 with 3, and to rounding with 4.
MEAN_STEPS = 4

# Of the binomial series for `1/sqrt(1 − x)`.
_BINOMIALS = np.array([1, 1 / 2, 3 / 8, 5 / 16, 35 / 128, 63 / 256])


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def loop_field(
    radius: Float[Array, "..."],
    power: Float[Array, "..."],
    height: Float[Array, "..."],
    steps: int = MEAN_STEPS,
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """`(h, f)` above, for `power = Q` and `height = z`. Infinite on the wire."""
    return _field_and_slopes(radius, power, height, steps)[:2]


@functools.partial(loop_field.defjvp, symbolic_zeros=True)
def _(steps: int, primals: Any, tangents: Any) -> Any:
    (radius, power, height), (by_radius, *moves) = primals, tangents
    h, f, by_power, by_height = _field_and_slopes(radius, power, height, steps)
    dh, df = jnp.zeros_like(h), jnp.zeros_like(f)
    moves = [0.0 if isinstance(move, SymbolicZero) else move for move in moves]
    if not isinstance(by_radius, SymbolicZero):
        # Scaling every length scales h by its third power, inversely, and f by its
        # first.
        growth = by_radius / radius
        moves = [moves[0] - 2 * growth * power, moves[1] - growth * height]
        dh, df = -3 * growth * h, -growth * f
    for move, (h_slope, f_slope) in zip(moves, (by_power, by_height), strict=True):
        dh, df = dh + h_slope * move, df + f_slope * move
    return (h, f), (dh, df)


def _field_and_slopes(radius: Array, power: Array, height: Array, steps: int) -> tuple:
    """`h`, `f`, and the derivatives of both in `Q` and then in `z`."""
    area = radius * radius
    q_squared = power * power + 4 * area * height * height
    q = jnp.sqrt(q_squared)
    p = power + 2 * area
    mean_squared, excess = (p + q) / 2, (p - q) / 2  # L², and m·L²
    k, c = _elliptic(jnp.sqrt(mean_squared), jnp.sqrt(q), steps)
    # Without the barriers, each result would run the loop of means again.
    k, c = jax.lax.optimization_barrier((k, c))
    d = (k + excess * c) / 2  # D/L
    ratio = area / mean_squared
    f = 4 * ratio * d
    near = 8 * area * (p * k - 2 * excess * d)
    h = (near - f * q_squared) * (1 / (q_squared * p))

    # In P and the squared distance x from the axis, ∂f/∂P = −h/2, and Laplace's
    # equation gives both slopes of h. Then Q = P − 2a², and x = Q + a² − z². Near the
    # wire, a²·h − P·∂f/∂x would cancel by two powers of q, so it is in closed form.
    inverse = 1 / q_squared
    f_x = 2 * ratio * ratio * ((d - mean_squared * c) * p + 3 * d * q) * inverse
    rest = 2 * ratio * ratio * (2 * d + mean_squared * c)
    f_x, rest = jax.lax.optimization_barrier((f_x, rest))
    h_x = (4 * area * h + rest) * inverse
    h_power = (rest - 2 * h * power - 1.5 * f) * inverse
    return h, f, (h_power, f_x - h / 2), (-2 * height * h_x, -2 * height * f_x)


def _elliptic(mean: Array, root: Array, steps: int) -> tuple[Array, Array]:
    """`K(m)/L` and `C(m)/L³`, where `C = (2D − K)/m`, from `L` and `sqrt(q)`.

    By Bartky's transformation, `∫ (x cos² + y sin²)/sqrt(a² cos² + g² sin²)` keeps its
    value when `(a, g)` step to their two means, and `(x, y)` to `(x + y)/2` and
    `(x·g + y·a)/(a + g)`. The weights share one denominator here, so the loop neither
    divides nor subtracts. A series in `(a − g)/(a + g)` then saves two more roots.
    """
    first = (mean + root) / 2
    a, g = first, jnp.sqrt(mean * root)
    start: Any = 0.0, 1.0, 1.0  # after that first step
    x, y, denominator = start
    for _ in range(steps - 1):
        middle = (a + g) / 2
        x, y, denominator = (x + y) * middle, x * g + y * a, 2 * denominator * middle
        a, g = middle, jnp.sqrt(a * g)
    # One division serves for two.
    denominator *= 8 * first * first
    both = 1 / ((a + g) * denominator)
    inverse = both * denominator
    gap = (a - g) * inverse
    even = series(_BINOMIALS[:-1] * _BINOMIALS[:-1], gap * gap)
    odd = series(_BINOMIALS[:-1] * _BINOMIALS[1:], gap * gap) * gap
    return jnp.pi * inverse * even, jnp.pi * both * ((x + y) * even - (x - y) * odd)


def series(coefficients: Any, x: Array) -> Array:
    """`Σ coefficients[k] · xᵏ`, by Estrin's scheme, whose chain of steps is short."""
    terms: list[Any] = [float(c) for c in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [a + b * x for a, b in pairs] + terms[len(terms) // 2 * 2 :]
        x = x * x
    return terms[0]
