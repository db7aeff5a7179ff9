"""The field of one of the `elements`, integrated along a straight stretch of wire.

Gauss–Legendre panels march along the stretch. Each is as long as it can be with every
root outside one Bernstein ellipse, so they shrink toward a root and grow again by a
fixed factor.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.batched import batch_max
from ..._arrays.forward import by_forward_mode
from ..._arrays.gauss import unit_rule
from ..._arrays.vector import Vector, stack
from ..filament.ring import Scalar
from ..precision import epsilon
from ..winding.overlap import segment_enters
from .elements import NOWHERE, Block, Element, Side, Stretch

_RHO = 2.5  # of the ellipse; n nodes err by its power −2n
_AXIS = (_RHO + 1 / _RHO) / 2  # its major axis, over the panel


def centred(element: Element, stretch: Stretch) -> tuple[Stretch, Scalar]:
    """The same stretch with `τ = 0` at its sharpest peak, and where that was.

    Next to zero, floats are fine enough to resolve the peak.
    """
    fixed = jax.lax.stop_gradient(stretch)
    real, depth = jax.lax.stop_gradient(element).roots(fixed)
    inside = jnp.clip(real, fixed.low, fixed.high)
    origin = inside[jnp.argmin((real - inside) ** 2 + depth**2)]
    # The barrier makes every later use see the same rounding of the new origin.
    point = jax.lax.optimization_barrier(stretch.at(origin))
    return Stretch(point, stretch.step, fixed.low - origin, fixed.high - origin), origin


def clearances(element: Element, stretch: Stretch) -> Float[Array, "3"]:
    """The gap between the wires, and the widths of the peaks where they cross and at
    a corner."""
    element, stretch = jax.lax.stop_gradient((element, stretch))
    real, depth = element.roots(stretch)
    inside = jnp.clip(real, stretch.low, stretch.high)
    ends = jnp.stack([stretch.low, stretch.high])
    gaps = element.distance(stretch.at(jnp.concatenate([inside, ends])))
    if isinstance(element, Block):
        enters = segment_enters(element.section, *map(stretch.at, ends))
        gaps = jnp.where(enters, 0, gaps)
    length = jnp.sqrt(stretch.step.dot(stretch.step))
    crossing = jnp.hypot(real[0] - inside[0], depth[0]) * length
    crossing = jnp.where(depth[0] < NOWHERE, crossing, 1)
    # At the stretch's own ends, or where it passes those of a side.
    corner = gaps[1 if isinstance(element, Side) else -2 :].min()
    return jnp.stack([gaps.min(), jnp.maximum(crossing, gaps.min()), corner])


def integrals(
    element: Element, stretch: Stretch, potential: bool, rtol: float
) -> tuple[Vector, Vector]:
    """`∫ B dτ` and `∫ τ·B dτ`, or the same of the vector potential."""
    function = functools.partial(_march, potential=potential, rtol=rtol)
    sums = by_forward_mode(function, (element, stretch), in_turn=False)
    return Vector.of(sums[:3]), Vector.of(sums[3:])


def _march(
    arguments: tuple[Element, Stretch], derivatives: int, potential: bool, rtol: float
) -> Float[Array, "6"]:
    element, stretch = arguments
    # The sides' shares cancel a little, and in a derivative by a power of the gap.
    error = epsilon() / 30**derivatives if derivatives else max(rtol / 100, epsilon())
    order = math.ceil(math.log(error) / math.log(_RHO**-2))
    places, weights = jnp.asarray(unit_rule(order), float)
    fixed = jax.lax.stop_gradient(stretch)
    real, depth = jax.lax.stop_gradient(element).roots(fixed)
    # Only wires that touch reach this floor: the sides at a corner of one polygon.
    depth = jnp.maximum(depth, 4 * epsilon())

    def add_panel(state: tuple) -> tuple:
        start, sums = state
        ahead = real - start
        longest = 2 * (_AXIS * jnp.sqrt(ahead**2 + depth**2) - ahead) / (_AXIS**2 - 1)
        end = jnp.minimum(start + longest.min(), fixed.high)
        # A stretch that is done waits for the rest of its batch at a harmless place.
        tau = jnp.where(end > start, start + (end - start) * places, middle)
        terms = element.along(stretch, tau, potential) * ((end - start) * weights)
        # Without the barrier, each of the six sums would compute the field again.
        terms = jax.lax.optimization_barrier(terms)
        return end, sums + stack(*jax.tree.map(jnp.sum, (terms, terms * tau)))

    middle = fixed.low + (fixed.high - fixed.low) * places[1]
    state = fixed.low, jnp.zeros(6)
    _, sums = jax.lax.while_loop(
        lambda x: batch_max(x[0] < fixed.high), add_panel, state
    )
    return sums
