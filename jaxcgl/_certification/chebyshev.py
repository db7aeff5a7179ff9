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


def remainder(bound: Array, rho: Any) -> Array:
    """The interpolation error along one coordinate, of a function that is analytic and
    within `bound` inside the Bernstein ellipse `rho`."""
    return 4 * bound * rho ** (1 - ORDER) / (rho - 1)


def combine(remainders: Float[Array, "4"]) -> Float[Array, ""]:
    """The error of interpolating along all four, magnifying the largest the least."""
    return jnp.sort(remainders) @ LEBESGUE ** np.arange(3.0, -1, -1)


def coefficients(
    values: Float[Array, "n n n n parts"],
) -> Float[Array, "n n n n parts"]:
    both = np.kron(_TO_COEFFICIENTS, _TO_COEFFICIENTS)  # two coordinates at a time
    tables = jnp.moveaxis(values, -1, 0).reshape(-1, ORDER**2, ORDER**2)
    terms = jnp.einsum("ia,pab,jb->pij", both, tables, both)
    return jnp.moveaxis(terms.reshape(-1, *values.shape[:-1]), 0, -1)


def overshoot(sizes: Float[Array, "n n n n"]) -> Float[Array, ""]:
    """How far the interpolant can stray from a convex mix of its values on the grid,
    given the norms of its coefficients.

    In the angles `arccos x` the grid is even, with step `π/n`, and `T_k` is `cos kθ`.
    Linear interpolation errs by an eighth of the step squared, times the curvature.
    """
    curvature = (np.indices((ORDER,) * 4) ** 2).sum(0).astype(float)
    return (np.pi / ORDER) ** 2 / 8 * (curvature * sizes).sum()
