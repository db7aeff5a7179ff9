"""Levenberg–Marquardt with geodesic acceleration (Transtrum and Sethna, 2012).

A network of a few hundred weights is fitted far better, and sooner, by a second-order
method than by Adam. Each step is a sum over samples, so sharded samples split it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Weights = Float[Array, " weights"]

_MOST_DAMPING = 1e8


class Fit(NamedTuple):
    weights: Weights
    damping: Float[Array, ""]


def improve(
    residual: Callable[[Weights, Any], Float[Array, " rows"]],
    samples: Any,
    decay: Weights,
    fit: Fit,
) -> Fit:
    """One step down the mean of `‖residual‖²`, plus `Σ decay · weights²`."""
    weights = fit.weights

    def residuals(weights: Weights) -> Float[Array, "samples rows"]:
        return jax.vmap(residual, (None, 0))(weights, samples)

    def cost(weights: Weights, rows: Float[Array, "samples rows"]) -> Float[Array, ""]:
        return (rows**2).sum(1).mean() + (decay * weights**2).sum()

    def project(rows: Float[Array, "samples rows"]) -> Weights:
        return jnp.einsum("srw,sr->w", jacobian, rows) / len(rows)

    here = residuals(weights)
    jacobian = jax.vmap(jax.jacrev(residual), (None, 0))(weights, samples)
    normal = jnp.einsum("srw,srv->wv", jacobian, jacobian) / len(here)
    gradient = project(here) + decay * weights

    def attempt(state: tuple) -> tuple:
        damping = state[1] * 3
        factor = jax.scipy.linalg.cho_factor(normal + jnp.diag(decay + damping))
        velocity = -jax.scipy.linalg.cho_solve(factor, gradient)
        # The residuals' second derivative along the step, from a tenth of it.
        slope = (residuals(weights + velocity / 10) - here) * 10
        bend = 20 * (slope - jacobian @ velocity)
        trial = (
            weights + velocity - jax.scipy.linalg.cho_solve(factor, project(bend)) / 2
        )
        return trial, damping, cost(trial, residuals(trial)) < cost(weights, here)

    trial, damping, better = jax.lax.while_loop(
        lambda state: ~state[2] & (state[1] < _MOST_DAMPING),
        attempt,
        (weights, fit.damping / 3, False),
    )
    return Fit(jnp.where(better, trial, weights), jnp.maximum(damping / 4, 1e-16))
