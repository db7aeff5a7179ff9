"""The one measure of error that every figure in the library uses."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.checks import Values
from .._arrays.compilation import compiled
from .._arrays.reading import as_floats
from .._geometry.abstract_coil import AbstractCoil, as_coil, mean_radius


def relative_error(
    estimate: Values, truth: Values, target: AbstractCoil, source: AbstractCoil
) -> Float[Array, "*batch"]:
    """`‖[Δg_force; Δg_torque/d]‖ / ‖[g_force; g_torque/d]‖`.

    The lever arm `d` is the larger of the distance between the centres and the
    target's radius, or for a polygon its perimeter over 2π.
    The result is not finite where `truth` is zero.

    Args:
        estimate: Geometry vectors, shape `(..., 6)`.
        truth: The geometry vectors to measure against, shape `(..., 6)`.
        target: The coils that feel the force.
        source: The coils that make the field.
    """
    coils = as_coil("target", target), as_coil("source", source)
    vectors = as_floats("estimate", estimate, (6,)), as_floats("truth", truth, (6,))
    return _relative_error(*vectors, *coils)


@compiled
def _relative_error(
    estimate: Array, truth: Array, target: AbstractCoil, source: AbstractCoil
) -> Float[Array, "*batch"]:
    with jax.numpy_rank_promotion("allow"):
        distance = jnp.linalg.norm(target.center - source.center, axis=-1)
        arm = jnp.maximum(distance, mean_radius(target))[..., None]
        weight = jnp.where(jnp.arange(6) < 3, 1.0, 1 / arm)
        # Scaled, so that the squares neither overflow nor underflow.
        weight /= abs(truth * weight).max(-1, keepdims=True)
        error, size = (
            jnp.linalg.norm(x * weight, axis=-1) for x in (estimate - truth, truth)
        )
        return error / size
