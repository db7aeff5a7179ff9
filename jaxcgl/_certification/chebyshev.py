"""Bounds from values on a tensor grid of Chebyshev points of the first kind."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

ORDER = 10  # points along each of the four coordinates

_ANGLES = (np.arange(ORDER) + 0.5) * np.pi / ORDER
POINTS = np.cos(_ANGLES)
_TO_COEFFICIENTS = np.cos(np.outer(np.arange(ORDER), _ANGLES)) * 2 / ORDER
_TO_COEFFICIENTS[0] /= 2

# Interpolation along one coordinate magnifies a function's maximum by at most this.
LEBESGUE = 1 + 2 / math.pi * math.log(ORDER)
NOISE_GAIN = LEBESGUE**4


def remainder(bound: Any, rho: Any) -> Any:
    """The interpolation error along one coordinate, of a function that is analytic and
    within `bound` inside the Bernstein ellipse `rho`."""
    return 4 * bound * rho ** (1 - ORDER) / (rho - 1)


def combine(remainders: Float[np.ndarray, "... 4"]) -> Float[np.ndarray, "..."]:
    """The error of interpolating along all four, magnifying the largest the least."""
    return (np.sort(remainders) * LEBESGUE ** np.arange(3.0, -1, -1)).sum(-1)


def coefficients(
    values: Float[Array, "parts n n n n"],
) -> Float[Array, "parts n n n n"]:
    return jnp.einsum("pabcd,ia,jb,kc,ld->pijkl", values, *[_TO_COEFFICIENTS] * 4)


def overshoot(sizes: Float[Array, "n n n n"]) -> Float[Array, ""]:
    """How far the interpolant can stray from a convex mix of its values on the grid,
    given the norms of its coefficients.

    In the angles `arccos x` the grid is even, with step `π/n`, and `T_k` is `cos kθ`.
    Linear interpolation errs by an eighth of the step squared, times the curvature.
    """
    curvature = (np.indices((ORDER,) * 4) ** 2).sum(0).astype(float)
    return (np.pi / ORDER) ** 2 / 8 * (curvature * sizes).sum()
