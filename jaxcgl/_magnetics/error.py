"""The one measure of error that every figure in the library uses."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._geometry.checks import Values, as_floats, check_type
from .._geometry.coil import Coil


def relative_error(
    estimate: Values, truth: Values, target: Coil, source: Coil
) -> Float[Array, "*batch"]:
    """`‖[Δg_force; Δg_torque/d]‖ / ‖[g_force; g_torque/d]‖`.

    The lever arm `d` is the larger of the distance between the centres and the
    target's radius. The result is not finite where `truth` is zero.

    Args:
        estimate: Geometry vectors, shape `(..., 6)`.
        truth: The geometry vectors to measure against, shape `(..., 6)`.
        target: The coils that feel the force.
        source: The coils that make the field.
    """
    check_type("target", target, Coil)
    check_type("source", source, Coil)
    g = as_floats("truth", truth, (6,))
    with jax.numpy_rank_promotion("allow"):
        distance = jnp.linalg.norm(target.center - source.center, axis=-1)
        arm = jnp.maximum(distance, target.radius)[..., None]
        weight = jnp.where(jnp.arange(6) < 3, 1.0, 1 / arm)
        weight /= jnp.max(
            abs(g * weight), axis=-1, keepdims=True
        )  # Keeps squares alive.
        error = (as_floats("estimate", estimate, (6,)) - g) * weight
        return jnp.linalg.norm(error, axis=-1) / jnp.linalg.norm(g * weight, axis=-1)
