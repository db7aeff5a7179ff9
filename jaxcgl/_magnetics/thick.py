"""The exact interaction of two windings, by whichever method suits their gap."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._geometry.coil import Coil
from .._geometry.vector import Vector, stack
from .filament import Filaments, filament_geometry
from .filament_sum import filament_sum, sum_orders
from .forward import by_forward_mode
from .ring import Scalar
from .windings import Windings


def thick_geometry(target: Coil, source: Coil, rtol: float) -> Float[Array, "6"]:
    """`g`, or NaN if the windings overlap."""
    pair, length = Windings.of(target, source)
    g = by_forward_mode(functools.partial(_geometry, rtol=rtol), pair, in_turn=True)
    return jnp.concatenate([g[:3], g[3:] * length])


def _tolerance(rtol: float) -> float:
    """The relative error allowed to thick windings, where filaments get `rtol`."""
    return min(1000 * rtol, max(rtol, 1e-5))


@functools.partial(jax.jit, static_argnames="rtol")
def _geometry(pair: Windings, rtol: float) -> Float[Array, "6"]:
    def kernel(filaments: Filaments, height: Scalar) -> Float[Array, "6"]:
        g = filament_geometry(filaments, rtol)
        force, torque = Vector.of(g[:3]), Vector.of(g[3:])
        return stack(force, torque + filaments.target_normal.cross(force) * height)

    orders, affordable = sum_orders(pair, _tolerance(rtol))
    return jax.lax.cond(
        affordable,
        lambda: filament_sum(kernel, pair, orders),
        lambda: jnp.full(6, jnp.nan),
    )
