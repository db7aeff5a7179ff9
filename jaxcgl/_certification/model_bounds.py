"""Bounds on the learned model over a tube of poses, in the units of `scaled_wrench`."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._learning.learned import Part
from .arithmetic import UNIT_ROUNDOFF, Rounded
from .cell import Cell, Tube

# From coils to (s, u, v, w) takes at most 28 roundings, of numbers within one.
_INPUT_ERROR = 32 * UNIT_ROUNDOFF
# From the potential to g takes at most 110: directions, the distance, and its powers.
_OUTPUT_ERROR = 128 * UNIT_ROUNDOFF


def model_size(model: Part, tube: Tube) -> Float[Array, ""]:
    """Bounds force plus either torque; infinite unless the model is analytic there."""
    terms = _terms(model, *tube.invariants())
    return or_infinity(tube.normal_size * sum(term.magnitude for term in terms))


def model_rounding(model: Part, cell: Cell) -> Float[Array, ""]:
    """Bounds how far float32 takes the model from its exact value in the cell."""
    inputs = (Rounded(x.real, _INPUT_ERROR) for x in Tube.real(cell).invariants())
    terms = _terms(model, *inputs)
    return or_infinity(sum(x.error + _OUTPUT_ERROR * x.magnitude for x in terms))


def or_infinity(bound: Any) -> Array:
    return jnp.where(jnp.isnan(bound), jnp.inf, bound)


def _terms(model: Part, s: Any, u: Any, v: Any, w: Any) -> list:
    """The coefficients of the unit vectors that make up the force and the torques."""
    radial, du, dv, dw = model.potential(s, u, v, w)
    return [radial + u * du + v * dv, du, dv, du, dv, dw]
