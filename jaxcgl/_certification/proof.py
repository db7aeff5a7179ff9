"""The proof on one cell. The manual's page on the proof follows it step by step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._geometry.vector import stack
from .._learning.learned import Part
from .._magnetics.potential import Bearing, scaled_wrench, with_reaction
from . import chebyshev
from .cell import Cell, Tube, bearing_at
from .model_bounds import model_rounding, model_size, or_infinity
from .reference import Rules, choose_rules, reference_wrench
from .truth_bounds import Discs, truth_size

# Float64 rounds 2⁻²⁹ as much as float32, and a rounding bound is convex in that.
FLOAT64_SHARE = 2.0**-29

# Eight Bernstein ellipses along each coordinate, and then the cell itself (ρ = 1).
_COORDINATES = np.append(np.repeat(np.arange(4), 8), 0)
_RHOS = np.append(np.tile([2.0, 3.0, 3.7, 4.5, 5.5, 7.0, 9.0, 14.0], 4), 1.0)
_NOISE_GAIN = chebyshev.LEBESGUE**4
# Covers the rounding of the proof's own sums, relative to the largest value in them.
_SUM_ROUNDING = 1e-10


class Survey(NamedTuple):
    """What can be known of a cell without evaluating the truth in it."""

    remainders: Float[Any, "*cells 4"]  # of interpolation along each coordinate
    allowed: Float[Any, "*cells"]  # what they may add up to
    remainder: Float[Any, "*cells"]  # what they do add up to
    rules: Rules
    noise: Float[Any, "*cells"]  # the error of a computed value at a grid point
    rounding: Float[Any, "*cells"]  # of the model in float32
    crude: Float[Any, "*cells"]  # the size of the model plus that of the truth


class Verdict(NamedTuple):
    """What is proven of a cell, for the model in exact arithmetic."""

    error: Float[Any, "*cells 3"]  # of the force, and of the torque on either shape
    joint: Float[Any, "*cells"]  # of the force with either torque, as one vector
    least: Float[Any, "*cells"]  # that vector's true size is at least this
    sampled: Float[Any, "*cells"]  # the largest relative error on the grid
    variation: Float[Any, "*cells 4"]  # of the truth along each coordinate


def survey(model: Part, tolerance: Float[Array, ""], cell: Cell) -> Survey:
    """Bound the remainder, and pick rules that use up little of `tolerance`."""
    tubes = jax.vmap(Tube.around, (None, 0, 0))(cell, _COORDINATES, _RHOS)
    sizes = jax.vmap(model_size, (None, 0))(model, tubes)
    return _survey(model, tolerance, cell, tubes, sizes, model_rounding(model, cell))


@jax.jit
def _survey(
    model: Part,
    tolerance: Array,
    cell: Cell,
    tubes: Tube,
    sizes: Array,
    rounding: Array,
) -> Survey:
    sizes += jax.vmap(truth_size, (None, 0))(Discs.pair(model.shapes), tubes)
    remainders = chebyshev.remainder(sizes[:-1], _RHOS[:-1]).reshape(4, -1).min(1)

    # The model's size here only shares out effort. Dipoles never fall below 2.
    s, *angles = cell.middle
    scale = jnp.linalg.norm(_model_values(model, s, bearing_at(*angles))[:6])
    allowed = tolerance * jnp.clip(jnp.nan_to_num(scale), 1.0, 100.0) / 4
    least_s = s + cell.radius[0] * chebyshev.POINTS[-1]
    rules, noise = choose_rules(model.shapes, cell, least_s, allowed / _NOISE_GAIN / 2)
    noise = or_infinity(noise + 2 * FLOAT64_SHARE * rounding)
    remainder = chebyshev.combine(remainders)
    return Survey(remainders, allowed, remainder, rules, noise, rounding, sizes[-1])


def prove(model: Part, cell: Cell, survey: Survey) -> Verdict:
    """Evaluate model and truth on the grid, and bound both between its points."""
    lines = cell.middle[:, None] + cell.radius[:, None] * chebyshev.POINTS[None]
    angles = [x.ravel() for x in jnp.meshgrid(*lines[1:], indexing="ij")]
    bearings = jax.vmap(bearing_at)(*angles)

    def both(s: Array, bearing: Bearing) -> tuple[Array, Array]:
        wrench = reference_wrench(model.shapes, survey.rules, s, bearing)
        truth = stack(*with_reaction(bearing.direction, *wrench))
        return truth, _model_values(model, s, bearing) - truth

    # One value of s at a time keeps the temporaries in cache.
    values = jax.lax.map(lambda s: jax.vmap(both, (None, 0))(s, bearings), lines[0])
    truth, error = (x.reshape(*[chebyshev.ORDER] * 4, 9) for x in values)
    slack = survey.remainder + _NOISE_GAIN * survey.noise
    slack += _SUM_ROUNDING * (abs(truth).max() + abs(error).max())
    truth_terms, error_terms = map(chebyshev.coefficients, (truth, error))

    def norm(values: Array, parts: np.ndarray) -> Array:
        return jnp.linalg.norm(values[..., parts], axis=-1)

    def most(parts: np.ndarray) -> Array:
        between = chebyshev.overshoot(norm(error_terms, parts))
        return or_infinity(norm(error, parts).max() + between + slack)

    def least(parts: np.ndarray) -> Array:
        # A vector is at least as long as its part along any one direction.
        mean = truth_terms[0, 0, 0, 0, parts]
        along = mean / jnp.linalg.norm(mean)
        between = chebyshev.overshoot(abs(truth_terms[..., parts] @ along))
        return (truth[..., parts] @ along).min() - between - slack

    blocks = np.arange(9).reshape(3, 3)
    roles = blocks[[0, 1]].ravel(), blocks[[0, 2]].ravel()
    slopes = truth_terms[tuple(np.eye(4, dtype=int))]
    return Verdict(
        error=jnp.stack([most(block) for block in blocks]),
        joint=jnp.maximum(*map(most, roles)),
        least=jnp.nan_to_num(jnp.minimum(*map(least, roles))),
        sampled=jnp.maximum(*((norm(error, x) / norm(truth, x)).max() for x in roles)),
        variation=jnp.linalg.norm(slopes, axis=-1),
    )


def _model_values(model: Part, s: Array, bearing: Bearing) -> Float[Array, "9"]:
    potential = model.potential(s, *bearing.cosines())
    return stack(*with_reaction(bearing.direction, *scaled_wrench(bearing, potential)))
