"""Levenberg–Marquardt with geodesic acceleration (Transtrum and Sethna, 2012).

A network of a few hundred weights is fitted far better, and sooner, by a second-order
method than by Adam. Each device sums over its own samples, and the host adds the sums
and solves. An all-reduce inside the programs can deadlock XLA's CPU thread pool.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float

from .._arrays.devices import device_count, fetch

Weights = Float[Any, " weights"]

_MOST_DAMPING = 1e8


def descend(
    residual: Callable[[Weights, Any], Float[Array, " rows"]],
    weights: Weights,
    decay: Weights,
    batches: Iterable[Any],
    mesh: Mesh | None,
    least_damping: float = 0.0,
) -> Iterator[tuple[Weights, float]]:
    """Step down the mean of `‖residual‖²` over samples, plus `Σ decay · weights²`.

    Yields the weights, and that mean, after a step on each batch of samples. It stops
    if no step, however short, lowers the cost.

    Args:
        residual: Of the weights and one sample. It may have its own `jacobian`. If it
            is a pytree, others of its structure share its programs.
        weights: Where to start.
        decay: For each weight.
        batches: Each is split over `mesh`.
        mesh: The devices.
        least_damping: As a share of the cost. It keeps a step from fitting one batch.
    """
    damping = 1e-3
    for samples in batches:
        step = _step(residual, weights, decay, samples, mesh, damping)
        if step is None:
            return
        weights, loss, damping = step
        damping = max(damping / 4, least_damping * loss, 1e-14)
        yield weights, loss


def _step(
    residual: Callable,
    weights: Weights,
    decay: Weights,
    samples: Any,
    mesh: Mesh | None,
    damping: float,
) -> tuple[Weights, float, float] | None:
    """The next weights and their loss, with the damping that it took."""
    count = len(jax.tree.leaves(samples)[0])
    residuals, jacobians = (
        functools.partial(function, residual, samples, device_count(mesh))
        for function in (_residuals, _jacobians)
    )

    def mean(partial_sums: Array) -> Any:
        return fetch(partial_sums, mesh).sum(0) / count

    here, jacobian = residuals(weights), jacobians(weights)
    now = mean(_squares(here)) + decay @ weights**2
    normal, gradient = mean(_gram(jacobian)), mean(_project(jacobian, here))
    while damping < _MOST_DAMPING:
        solve = functools.partial(np.linalg.solve, normal + np.diag(decay + damping))
        velocity = -solve(gradient + decay * weights)
        bend = _bend(jacobian, velocity, here, residuals(weights + velocity / 10))
        trial = weights + velocity - solve(mean(_project(jacobian, bend))) / 2
        loss = float(mean(_squares(residuals(trial))))
        if loss + decay @ trial**2 < now:
            return trial, loss, damping
        damping *= 3
    return None


@eqx.filter_jit
def _residuals(
    residual: Callable, samples: Any, devices: int, weights: Weights
) -> Float[Array, "devices rows ..."]:
    rows = jax.vmap(residual, (None, 0))(weights, samples)
    return rows.reshape(devices, -1, *rows.shape[2:])


@eqx.filter_jit
def _jacobians(
    residual: Callable, samples: Any, devices: int, weights: Weights
) -> Float[Array, "devices rows w"]:
    jacobian = getattr(residual, "jacobian", jax.jacrev(residual))
    return _residuals(jacobian, samples, devices, weights)


@jax.jit
def _squares(rows: Float[Array, "devices rows"]) -> Float[Array, " devices"]:
    return (rows**2).sum(1)


@jax.jit
def _gram(jacobian: Float[Array, "devices rows w"]) -> Float[Array, "devices w w"]:
    return jnp.einsum("drw,drv->dwv", jacobian, jacobian)


@jax.jit
def _project(jacobian: Array, rows: Array) -> Float[Array, "devices w"]:
    return jnp.einsum("drw,dr->dw", jacobian, rows)


@jax.jit
def _bend(jacobian: Array, velocity: Array, here: Array, ahead: Array) -> Array:
    """The residuals' second derivative along a step, from values a tenth along."""
    return 20 * (10 * (ahead - here) - jacobian @ velocity)
