"""Least squares for a wrench, whose force and torque rows differ in unit and scale."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.norms import norm

ALL_ROWS = tuple(range(6))


def solve(
    matrix: Float[Array, "6 n"],
    response: Float[Array, "6 unknowns"],
    wanted: Float[Array, " rows"],
    rows: tuple[int, ...],
    damping: Float[Array, ""] | float,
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
    # An extreme length means extreme coils, or else a block that symmetry makes zero
    # and that holds only rounding. Scaled up, such a block spoils the fit: that tells
    # the two apart.
    length, extreme = _own_length(matrix)
    solutions, misses = jax.vmap(attempt)(jnp.stack([length, jnp.ones_like(length)]))
    return jnp.where(extreme & (misses[0] > 1e-3), solutions[1], solutions[0])


def relative_miss(
    matrix: Float[Array, "6 n"],
    achieved: Float[Array, "6"],
    wanted: Float[Array, " rows"],
    rows: tuple[int, ...],
    length: Float[Array, ""] | None,
) -> Float[Array, ""]:
    """How far `achieved[rows]` is from `wanted`, as a fraction of that, for choosing.

    It has no derivative. Torques are weighed as in `solve`.
    """
    if length is None:
        length, extreme = _own_length(matrix)
        length = jnp.where(extreme, 1, length)
    chosen = np.array(rows)
    weights = jnp.where(chosen < 3, 1.0, 1 / length)
    miss = frobenius((achieved[chosen] - wanted) * weights)
    return jax.lax.stop_gradient(miss / _positive(frobenius(wanted * weights)))


def orthonormal_rows(matrix: Float[Array, "6 n"]) -> Float[Array, "6 n"]:
    """Orthonormal rows that span those of the matrix, and zeros for any it lacks."""
    balanced = jnp.concatenate([unit(matrix[:3]), unit(matrix[3:])])
    # The ridge gives full rank, without which QR has no gradient.
    ridge = 30 * _noise(matrix) * jnp.eye(6, dtype=matrix.dtype)
    rows = jnp.linalg.qr(jnp.concatenate([balanced.T, ridge]))[0][:-6].T
    # This cubes the singular values, and so clears what rounding left in a missing row.
    with jax.default_matmul_precision("highest"):
        return rows @ rows.T @ rows


def _own_length(matrix: Float[Array, "6 n"]) -> tuple[Float[Array, ""], Array]:
    """The length that gives force and torque rows equal norms, and if it is extreme."""
    force, torque = frobenius(matrix[:3]), frobenius(matrix[3:])
    both = (force > 0) & (torque > 0)
    length = jnp.where(both, torque, 1) / jnp.where(both, force, 1)
    rounding = 1e3 * jnp.finfo(matrix.dtype).eps
    return length, (length < rounding) | (length > 1 / rounding)


def _weighted(
    response: Float[Array, "6 unknowns"],
    wanted: Float[Array, " rows"],
    rows: tuple[int, ...],
    damping: Float[Array, ""] | float,
    length: Float[Array, ""],
) -> tuple[Float[Array, " unknowns"], Float[Array, ""]]:
    """The solution, and its residual as a fraction of what was wanted."""
    chosen = np.array(rows)
    weights = jnp.where(np.arange(6) < 3, 1.0, 1 / length)
    weights = weights / _positive(frobenius(response * weights[:, None]))
    system, goal = (response * weights[:, None])[chosen], wanted * weights[chosen]
    noise = _noise(system)
    # The whole matrix has norm one, so chosen rows this small hold only its error.
    system = jnp.where(frobenius(system) > noise, system, 0)
    damped = jnp.concatenate([system, damping * jnp.eye(system.shape[1])])
    with jax.default_matmul_precision("highest"):
        inverse = jnp.linalg.pinv(damped, rtol=noise)
        padded = jnp.pad(goal, (0, system.shape[1]))
        solution = inverse @ padded
        # One refinement wins back what float32 loses near a singular pose.
        solution += inverse @ (padded - damped @ solution)
        return solution, frobenius(system @ solution - goal) / _positive(
            frobenius(goal)
        )


def frobenius(array: Float[Array, "..."]) -> Float[Array, ""]:
    """The Frobenius norm, at any scale whose square would over- or underflow."""
    scale = _positive(jax.lax.stop_gradient(abs(array).max()))
    return scale * norm(array.ravel() / scale)


def unit(array: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The array at a Frobenius norm of one, or zero if it is zero."""
    return array / _positive(frobenius(array))


def _noise(matrix: Array) -> float:
    """The share of a matrix's norm below which a singular value is only its error."""
    return max(1e-9, 4 * float(jnp.finfo(matrix.dtype).eps))


def _positive(size: Float[Array, ""]) -> Float[Array, ""]:
    return jnp.where(size > 0, size, 1)
