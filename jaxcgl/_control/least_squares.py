"""Least squares for a wrench, whose force and torque rows differ in unit and scale."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .norms import norm


def solve(
    matrix: Float[Array, "6 n"],
    response: Float[Array, "6 unknowns"],
    wanted: Float[Array, " rows"],
    rows: tuple[int, ...],
    damping: Float[Array, ""],
    length: Float[Array, ""] | None,
) -> Float[Array, " unknowns"]:
    """The least `x` that brings `(response @ x)[rows]` closest to `wanted`.

    Torques are divided by `length`, or else by a length read off the interaction
    `matrix`.
    """

    def attempt(length: Array) -> tuple[Array, Array]:
        return _weighted(response, wanted, rows, damping, length)

    if length is not None:
        return attempt(length)[0]
    force, torque = _size(matrix[:3]), _size(matrix[3:])
    both = (force > 0) & (torque > 0)
    length = jnp.where(both, torque, 1) / jnp.where(both, force, 1)
    # An extreme length means extreme coils, or else a block that symmetry makes zero
    # and that holds only rounding. Scaled up, such a block spoils the fit: that tells
    # the two apart.
    rounding = 1e3 * jnp.finfo(matrix.dtype).eps
    extreme = (length < rounding) | (length > 1 / rounding)
    solutions, misses = jax.vmap(attempt)(jnp.stack([length, jnp.ones_like(length)]))
    return jnp.where(extreme & (misses[0] > 1e-3), solutions[1], solutions[0])


def _weighted(
    response: Float[Array, "6 unknowns"],
    wanted: Float[Array, " rows"],
    rows: tuple[int, ...],
    damping: Float[Array, ""],
    length: Float[Array, ""],
) -> tuple[Float[Array, " unknowns"], Float[Array, ""]]:
    """The solution, and its residual as a fraction of what was wanted."""
    chosen = np.array(rows)
    weights = jnp.where(np.arange(6) < 3, 1, 1 / length)
    weights = weights / _positive(_size(response * weights[:, None]))
    system, goal = (response * weights[:, None])[chosen], wanted * weights[chosen]
    noise = max(1e-9, 4 * float(jnp.finfo(system.dtype).eps))
    # The whole matrix has norm one, so chosen rows this small hold only its error.
    system = jnp.where(_size(system) > noise, system, 0)
    damped = jnp.concatenate([system, damping * jnp.eye(system.shape[1])])
    with jax.default_matmul_precision("highest"):
        inverse = jnp.linalg.pinv(damped, rtol=noise)
        padded = jnp.pad(goal, (0, system.shape[1]))
        solution = inverse @ padded
        # One refinement wins back what float32 loses near a singular pose.
        solution += inverse @ (padded - damped @ solution)
        return solution, _size(system @ solution - goal) / _positive(_size(goal))


def _size(array: Float[Array, "..."]) -> Float[Array, ""]:
    """The Frobenius norm, at any scale whose square would over- or underflow."""
    scale = _positive(jax.lax.stop_gradient(abs(array).max()))
    return scale * norm(array.ravel() / scale)


def _positive(size: Float[Array, ""]) -> Float[Array, ""]:
    return jnp.where(size > 0, size, 1)
