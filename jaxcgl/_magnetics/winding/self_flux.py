"""The flux that a circular coil links with itself, for a uniform current.

For a winding it is the mean mutual inductance of two of its loops. That depends on
their mean radius and on how far apart they are across the width and along the height.
It is singular only where both distances vanish, and there as a logarithm.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._arrays.gauss import gauss_rule, unit_rule
from ..filament.loop_field import loop_field
from ..filament.ring import Scalar
from ..precision import epsilon


def bundle_self_flux(radius: Scalar, bundle_radius: Scalar) -> Scalar:
    """Over μ0/4π, for a ring of round section. It errs by the ratio's fourth power.

    The formula is Rayleigh and Niven's (Proc. R. Soc. 32, 1881).
    """
    ratio = bundle_radius / radius
    logarithm = jnp.log(8 / ratio)
    return 4 * jnp.pi * radius * (logarithm - 1.75 + ratio**2 / 8 * (logarithm + 1 / 3))


def winding_self_flux(radius: Scalar, width: Scalar, height: Scalar) -> Scalar:
    """Over μ0/4π, for a rectangular section that is not a point."""
    width, height = width / radius, height / radius
    # The flux is linear in a vanishing side, and its slope lies within that side's
    # length of the singularity. A sheet gets a thickness that the rule can resolve.
    least = max(1e-9, epsilon() / 4) * jnp.minimum(jnp.maximum(width, height), 1)
    width, height = (
        side + jax.lax.stop_gradient(jnp.maximum(least - side, 0))
        for side in (width, height)
    )
    places, weights = jnp.asarray(_graded_rule(), float)
    apart, upward = width * places[:, None], height * places[None, :]

    @jax.checkpoint
    def at_mean_radius(place: Scalar) -> Scalar:
        mean = 1 + place * (width - apart) / 2
        inner, outer = mean - apart / 2, mean + apart / 2
        power = 2 * mean * apart + upward**2
        _, f = loop_field(*jnp.broadcast_arrays(inner, power, upward))
        return (2 * jnp.pi * outer**2 * f * weights[:, None] * weights[None, :]).sum()

    nodes, shares = gauss_rule(8)
    return radius * (jax.lax.map(at_mean_radius, nodes) * shares).sum()


def _graded_rule() -> Float[np.ndarray, "2 nodes"]:
    """For the distance between two points of [0, 1], on panels that shrink toward 0."""
    edges = np.append(0.0, 4.0 ** np.arange(-20 if epsilon() < 1e-10 else -16, 1))
    nodes, weights = unit_rule(7)
    lengths = np.diff(edges)[:, None]
    places = (edges[:-1, None] + lengths * nodes).ravel()
    return np.array([places, (lengths * weights).ravel() * 2 * (1 - places)])
