"""The field and the scalar potential that an air coil applies to a rod.

No current flows within the rod, so the potential there is minus the integral of `H`
along any path: here up the rod's axis, and from there straight out to each point.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.gauss import unit_rule
from ..._arrays.vector import Vector, stack
from ..._geometry.abstract_coil import AbstractCoil
from ..polygon.wires import Winding, wire_of
from .cloud import Cloud

_STEPS = 32  # along the axis

# The error allowed in the field of a thick winding. The cores' own is far larger.
_ERROR = 1e-6


def applied_by(
    coil: AbstractCoil, cloud: Cloud, arms: Float[Array, "points 3"]
) -> tuple[Float[Array, " points"], Float[Array, "points 3"]]:
    """The potential in amperes and `H` in A/m, at a rod's arms, for one ampere."""
    end = abs(arms[:, 2]).max()
    on_axis = jnp.outer(jnp.linspace(-1, 1, _STEPS + 1), jnp.array([0, 0, end]))
    on_axis = jax.lax.stop_gradient(on_axis)
    nearest = jnp.round(_STEPS * (1 + arms[:, 2] / end) / 2).astype(int)
    starts = cloud.place(jnp.concatenate([on_axis[:-1], on_axis[nearest]]))
    ends = cloud.place(jnp.concatenate([on_axis[1:], arms]))

    places, weights = jnp.asarray(unit_rule(3), float)
    places = jnp.append(places, 1)[:, None, None]
    field = _strength(coil, starts[None] + places * (ends - starts)[None])
    drops = jnp.sum(weights[:, None, None] * field[:3] * (ends - starts)[None], (0, 2))
    to_axis = jnp.cumulative_sum(drops[:_STEPS], include_initial=True)
    return -(to_axis[nearest] + drops[_STEPS:]), field[3, _STEPS:]


def _strength(coil: AbstractCoil, points: Float[Array, "a b 3"]) -> Array:
    unit = jax.lax.stop_gradient(coil.reach)
    wire = wire_of(coil, unit)
    is_thick = isinstance(wire, Winding)
    field = functools.partial(wire.field, error=_ERROR) if is_thick else wire.field  # type: ignore[call-arg]
    offsets = Vector.of((points.reshape(-1, 3) - coil.center[None]) / unit)
    values = stack(jax.vmap(field)(offsets)).reshape(points.shape)
    return values * coil.turns / (4 * jnp.pi * unit)
