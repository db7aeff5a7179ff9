"""The paper's Huber loss and its penalty on spectral norms, and a relative loss."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from .network import Network
from .samples import Samples

Loss = Callable[[Network, Float[Array, "count 6"], Samples], Float[Array, ""]]

_SQUARINGS = 11
# Relative errors below this cost their square, so that the loss is smooth at zero.
_RELATIVE_KNEE = 1e-3


def huber_loss(
    network: Network, estimate: Float[Array, "count 6"], samples: Samples
) -> Float[Array, ""]:
    """The paper's (18), over poses and components. δ = 1 makes it its smooth L1."""
    residual = (estimate - samples.labels) / network.output_scale[None]
    return optax.losses.huber_loss(residual, delta=1.0).mean()


def relative_loss(
    network: Network, estimate: Float[Array, "count 6"], samples: Samples
) -> Float[Array, ""]:
    """The mean over poses of `√(e² + δ²) − δ`, for the relative error `e`."""
    distance_squared = (samples.poses[:, :2] ** 2).sum(1)

    def square(g: Float[Array, "count 6"]) -> Float[Array, " count"]:
        return (g[:, :3] ** 2).sum(1) + (g[:, 3:] ** 2).sum(1) / distance_squared

    squares = square(estimate - samples.labels) / square(samples.labels)
    return jnp.sqrt(squares + _RELATIVE_KNEE**2).mean() - _RELATIVE_KNEE


def spectral_excess(network: Network, limit: Float[Array, ""]) -> Float[Array, ""]:
    """`Σ max(0, σ(W) − limit)²` over the linear layers: the penalty in (18)."""
    norms = jnp.stack([spectral_norm(layer.weight) for layer in network.layers])
    return jnp.sum(jax.nn.relu(norms - limit) ** 2)


def spectral_norm(matrix: Float[Array, "rows columns"]) -> Float[Array, ""]:
    """The largest singular value, at most 0.2% short for a thousand rows or columns.

    Squaring the Gram matrix again and again leaves the projector on its top
    eigenvectors, at a fraction of the cost of a decomposition. They are stationary, so
    holding them fixed loses no gradient.
    """
    wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T

    def square(_: int, power: Array) -> Array:
        power = power / jnp.trace(power)
        return power @ power

    gram = wide @ wide.T
    top = jax.lax.fori_loop(0, _SQUARINGS, square, jax.lax.stop_gradient(gram))
    return jnp.sqrt(jnp.sum(top * gram) / jnp.trace(top))
