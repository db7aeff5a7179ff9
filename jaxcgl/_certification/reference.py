"""The true wrench at real poses, as a sum of plane waves whose error can be bounded.

`Exact` places its nodes by a heuristic, so the proof does not use it. In the notation
of `truth_bounds.py`, let `H'` be the derivative of `H` in `Z²`. The force, and the
torques on the two coils, are the means over `χ` of

    κ · 2Z·z₁z₂·H',
    n₁ × κ · z₂·((A² − B² − Z² + 2Z·h₁z₁)·H' − H/2),
    n₂ × κ · z₁·((B² − A² − Z² − 2Z·h₂z₂)·H' − H/2).

The mean is taken by the trapezoid rule, and Gauss–Legendre rules cross the sections.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._arrays.vector import Vector
from .._learning.shapes import Shapes
from .._magnetics.potential import Bearing
from .numbers.number import Number
from .rules import MOST_POINTS, Rules
from .truth_bounds import Sections

# The series that ends the arithmetic-geometric mean is good to rounding up to here.
_LARGEST_SPREAD = 0.025
_BINOMIALS = np.array([1, 1 / 2, 3 / 8, 5 / 16, 35 / 128])  # of 1/sqrt(1 − x)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Complex(Number):
    """Two real arrays, which XLA vectorises as it does not one complex array."""

    real: Any
    imag: Any

    def __add__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.real + other.real, self.imag + other.imag)
        return Complex(self.real + other, self.imag)

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        real = self.real * other.real - self.imag * other.imag
        return Complex(real, self.real * other.imag + self.imag * other.real)

    @property
    def norm(self) -> Any:
        """The squared magnitude."""
        return self.real**2 + self.imag**2

    def square(self) -> "Complex":
        return self * self

    def reciprocal(self) -> "Complex":
        return Complex(self.real, -self.imag) * (1 / self.norm)

    def sqrt(self) -> "Complex":
        """The principal root, without cancellation."""
        large = jnp.sqrt((jnp.sqrt(self.norm) + abs(self.real)) / 2)
        small, right = self.imag / (2 * large), self.real >= 0
        imag = jnp.where(right, small, jnp.where(small < 0, -large, large))
        return Complex(jnp.where(right, large, abs(small)), imag)


def reference_wrench(
    shapes: Shapes, rules: Rules, s: Float[Array, "..."], bearing: Bearing
) -> tuple[Vector, Vector, Vector]:
    """The force on the first shape and the torque on each, as `scaled_wrench` scales
    them, for `e = (1, 0, 0)`. `s` broadcasts against the axes' components."""
    sections = Sections.of(shapes)
    normals = bearing.target_normal, bearing.source_normal
    counts = (*rules.points, rules.nodes)
    points, weights = map(jnp.asarray, _gauss_tables())

    def add_wave(term: Int[Array, ""], totals: list[Vector]) -> list[Vector]:
        *indices, node = jnp.unravel_index(term, counts)
        places = [
            (count - 1, k) for count, k in zip(rules.points, indices, strict=True)
        ]
        a, h, b, k = (
            (middle + points * half)[place] if half else float(middle)
            for middle, half, place in zip(*sections[:2], places, strict=True)
        )
        weight = math.prod(weights[place] for place in places) * (a * b) ** 2
        weight /= sections.mean_squares * rules.nodes.astype(float)
        chi = jnp.pi * node.astype(float) / rules.nodes.astype(float)
        # This barrier and the next keep each of the sums from repeating that work.
        cos, sin = jax.lax.optimization_barrier((jnp.cos(chi), jnp.sin(chi)))
        first, second = (Complex(n.x, n.y * cos + n.z * sin) for n in normals)

        along, across = first * (s * a), second * (s * b)
        lifted = sections.half[1::2].any()
        lifts: Any = (first * (s * h), second * (s * k)) if lifted else (0.0, 0.0)
        z = lifts[0] - lifts[1] + 1.0
        value, slope = coaxial(
            z**2 + (along + across) ** 2, z**2 + (along - across) ** 2
        )
        skew = along**2 - across**2
        waves = jax.lax.optimization_barrier(
            [
                first * second * slope * z * 2.0,
                second * ((skew + z * (lifts[0] * 2.0 - z)) * slope - value * 0.5),
                first * ((-skew - z * (lifts[1] * 2.0 + z)) * slope - value * 0.5),
            ]
        )
        # The wave half a turn on is the conjugate, so only the real part is kept.
        return [
            total + Vector(wave.real, -cos * wave.imag, -sin * wave.imag) * weight
            for total, wave in zip(totals, waves, strict=True)
        ]

    zero = jnp.zeros_like(s * bearing.cosines()[2])
    start = [Vector(zero, zero, zero)] * 3
    force, first, second = jax.lax.fori_loop(0, math.prod(counts), add_wave, start)
    return force, normals[0].cross(first), normals[1].cross(second)


def coaxial(plus: Complex, minus: Complex) -> tuple[Complex, Complex]:
    """`H` and `H'` from `W₊` and `W₋`; NaN if the mean has not converged.

    Let `a` and `g` be the two means of `√W₊` and `√W₋`, and `K` and `D` the means over
    `t` of 1 and `sin²t`, each over `sqrt(a²cos²t + g²sin²t)`. Then `H = 4D/a²` and
    `H' = ((W₊ + W₋)·H/4 − 4K)/(W₊W₋)`. By Bartky's transformation, the mean of
    `x·cos²t + y·sin²t` over that root is unchanged when `(a, g)` step to their two
    means, and `(x, y)` to `(x + y)/2` and `(x·g + y·a)/(a + g)`.
    """
    stored = jax.lax.optimization_barrier  # Else XLA repeats the work for each part.
    one, other = stored((plus.sqrt(), minus.sqrt()))
    a0, g0 = stored(((one + other) * 0.5, (one * other).sqrt()))
    a1, g1 = stored(((a0 + g0) * 0.5, (a0 * g0).sqrt()))
    a2, g2 = stored(((a1 + g1) * 0.5, (a1 * g1).sqrt()))
    # From (0, 1), two steps give these weights, over 4·a₁·a₂.
    x, y = (a0 + a1) * a2, a1 * g1 + a0 * a1
    inverse, scale = stored((1 / (a2 + g2), 1 / (a0**2 * a1 * a2)))

    spread = (a2 - g2) * inverse
    square = spread**2
    even = _series(_BINOMIALS[:-1] * _BINOMIALS[:-1], square) * inverse
    odd = _series(_BINOMIALS[:-1] * _BINOMIALS[1:], square) * inverse * spread
    even = even * jnp.where(spread.norm <= _LARGEST_SPREAD**2, 1.0, jnp.nan)
    even, odd = stored((even, odd))
    value = stored(((x + y) * even - (x - y) * odd) * scale)
    return value, stored(
        ((plus + minus) * value * 0.25 - even * 8.0) * (1 / (plus * minus))
    )


def _series(coefficients: np.ndarray, x: Complex) -> Complex:
    total = x * float(coefficients[-1])
    for coefficient in coefficients[-2:0:-1]:
        total = (total + float(coefficient)) * x
    return total + float(coefficients[0])


def _gauss_tables() -> tuple[np.ndarray, np.ndarray]:
    """Row n − 1 holds the n-point rule for a mean over [−1, 1]."""
    nodes, weights = np.zeros((2, MOST_POINTS, MOST_POINTS))
    for n in range(1, MOST_POINTS + 1):
        nodes[n - 1, :n], weights[n - 1, :n] = np.polynomial.legendre.leggauss(n)
    return nodes, weights / 2
