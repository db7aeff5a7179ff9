"""The proof on one cell. The manual's page on the proof follows it step by step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.vector import Vector
from .._learning.learned import Part
from .._magnetics.potential import Bearing, scaled_wrench, with_reaction
from . import chebyshev
from .cell import Cell
from .reference import reference_wrench
from .rules import Rules

# Covers the rounding of the proof's own sums, relative to the largest value in them.
_SUM_ROUNDING = 1e-10
# The force with the torque on the first shape, and with that on the second.
_ROLES = np.array([0, 1, 2, 3, 4, 5]), np.array([0, 1, 2, 6, 7, 8])


class Verdict(NamedTuple):
    """What is proven of a cell, for the model in exact arithmetic, and for the force
    stacked with either torque."""

    error: Float[Any, "*cells"]
    relative: Float[Any, "*cells"]  # the error over the true size at the same pose
    least: Float[Any, "*cells"]  # the true size is at least this
    sampled: Float[Any, "*cells"]  # the largest relative error on the grid
    variation: Float[Any, "*cells 4"]  # of the truth along each coordinate


def prove(part: Part, cell: Cell, rules: Rules, slack: Float[Array, ""]) -> Verdict:
    """Evaluate model and truth on the grid, and bound both between its points.

    Args:
        part: The model.
        cell: The poses.
        rules: Those of the reference sum.
        slack: Bounds how far the truth, and the error, are from their interpolants.
    """
    truth, error = _on_grid(part, cell, rules)
    slack += _SUM_ROUNDING * (abs(truth).max() + abs(error).max())
    truth_terms, error_terms = map(chebyshev.coefficients, (truth, error))

    def bounds(role: np.ndarray) -> Array:
        misses = _norm(error[role])
        most = misses + chebyshev.overshoot(_norm(error_terms[role])) + slack
        # A vector is at least as long as its part along any one direction.
        mean = truth_terms[role, 0, 0, 0, 0]
        along = (mean / _norm(mean)).reshape(-1, 1, 1, 1, 1)
        between = chebyshev.overshoot(abs((truth_terms[role] * along).sum(0)))
        least = jnp.maximum((truth[role] * along).sum(0) - between - slack, 0.0)
        figures = most, most / least, -least, misses / _norm(truth[role])
        # A maximum over an array need not pass a NaN on, but a sum does.
        unknown = jnp.isnan(most.sum() + between)
        return jnp.where(unknown, jnp.inf, jnp.stack([x.max() for x in figures]))

    most, relative, deficit, sampled = jnp.maximum(*map(bounds, _ROLES))
    slopes = truth_terms[:, *np.eye(4, dtype=int)]
    return Verdict(most, relative, jnp.maximum(-deficit, 0.0), sampled, _norm(slopes))


def bearing_at(first: Array, second: Array, twist: Array) -> Bearing:
    """The directions of the real pose with these three angles."""
    across = jnp.sin(second)
    return Bearing(
        Vector(1.0, 0.0, 0.0),
        Vector(jnp.cos(first), jnp.sin(first), 0.0),
        Vector(jnp.cos(second), across * jnp.cos(twist), across * jnp.sin(twist)),
        1.0,
    )


def _on_grid(part: Part, cell: Cell, rules: Rules) -> tuple[Array, Array]:
    """The truth and the model's error, each of shape `(9, n, n, n, n)`."""
    lines = cell.middle[:, None] + cell.radius[:, None] * chebyshev.POINTS[None]
    angles = [x.ravel() for x in jnp.meshgrid(*lines[1:], indexing="ij")]
    # The barrier keeps the sines from being computed again for each value of s.
    first, second = jax.lax.optimization_barrier(bearing_at(*angles)[1:3])
    bearing = Bearing(Vector(1.0, 0.0, 0.0), first, second, 1.0)

    def both(s: Array) -> tuple[Array, Array]:
        truth = _stacked(reference_wrench(part.shapes, rules, s, bearing))
        potential = jax.vmap(part.potential, (None, 0, 0, 0))(s, *bearing.cosines())
        model = with_reaction(bearing.direction, *scaled_wrench(bearing, potential))
        return truth, _stacked(model) - truth

    # One value of s at a time keeps the temporaries in cache.
    truth, error = (
        x.swapaxes(0, 1).reshape(9, *[chebyshev.ORDER] * 4)
        for x in jax.lax.map(both, lines[0])
    )
    return truth, error


def _stacked(vectors: tuple[Vector, ...]) -> Float[Array, "9 poses"]:
    return jnp.stack([component for vector in vectors for component in vector])


def _norm(parts: Float[Array, "parts ..."]) -> Float[Array, "..."]:
    return jnp.sqrt(sum(part**2 for part in parts))
