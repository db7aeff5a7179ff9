"""How near a wire the precision in use still gives a value, and its derivatives."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.checks import nan_unless

# Rounding a length by `eps` must move no result by 1%. Measured against float64, it
# moves one by up to 1.6 times `eps` over the gap, for each power of the gap in it.
_ROUNDINGS = 160


def epsilon() -> float:
    """The spacing of floats next to one, in the precision in use."""
    return float(jnp.finfo(jax.dtypes.canonicalize_dtype(float)).eps)


def least_gap() -> float:
    """Wires this near, over the size of the larger coil, count as touching."""
    return max(1e-9, _ROUNDINGS * epsilon())


def most_roundings(rtol: float) -> float:
    """By what factor a sum may cancel and stay within `rtol`, or 1e-3 in float32."""
    return max(rtol, 1e-10 if epsilon() < 1e-10 else 1e-3) / (2 * epsilon())


def sound_orders(gap: Float[Array, ""] | float, peak: Any = 1.0) -> Float[Array, ""]:
    """Up to what order derivatives are good to 1%.

    Args:
        gap: The distance to the wire, over the size of the larger coil.
        peak: If the result is an integral along a wire, the width of the integrand's
            narrowest peak, in the same unit. Each derivative makes the two sides of the
            peak cancel by that factor more.
    """
    gap, peak = jax.lax.stop_gradient((gap, peak))
    noise = _ROUNDINGS * epsilon()
    by_peak = jnp.log(noise) / jnp.log(jnp.clip(peak, noise**2, 0.5))
    return jnp.minimum(gap / noise - 1, by_peak)


def sound_gap(order: Float[Array, "..."]) -> Float[Array, "..."]:
    """The least gap at which derivatives of that order are good, where wires cross."""
    return jnp.where(order > 0, (_ROUNDINGS * epsilon()) ** (1 / order.clip(1)), 0)


@jax.custom_jvp
def limit_derivatives(value: Array, orders: Float[Array, ""]) -> Array:
    """`value`, whose derivatives are NaN past that order."""
    return value


@limit_derivatives.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, orders = primals
    return limit_derivatives(value, orders), tangents[0] * _one(value, orders - 1)


@jax.custom_jvp
def _one(value: Array, orders: Float[Array, ""]) -> Array:
    """The constant one, as a function of `value` that is sound up to that order."""
    return nan_unless(orders >= 0, jnp.ones_like(value))


@_one.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, orders = primals
    return _one(value, orders), tangents[0] * (0 * _one(value, orders - 1))
