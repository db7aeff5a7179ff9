"""Fitting one network to labelled poses of one pair of shapes."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh
from jaxtyping import Array, Float

from .._arrays.devices import split_rows
from .._arrays.vector import Vector, stack
from .._geometry.coil import Coil
from .._magnetics.error import relative_error
from .._magnetics.potential import (
    Bearing,
    Potential,
    geometry_from,
    scaled_wrench,
    strength,
    with_reaction,
)
from .least_squares import Weights, descend
from .network import Network, Shares
from .shapes import Shapes

# Small hidden weights keep the network analytic far from the real poses, which is what
# makes its certificate cheap. This is the paper's spectral penalty, put to use.
_HIDDEN_DECAY = 1e-9
_OUTPUT_DECAY = 3e-10

Labelled = tuple[Coil, Coil, Float[Array, "count 6"]]


class Step(NamedTuple):
    """The network after a step, and how well it does."""

    network: Network
    loss: float
    held_out_loss: float
    held_out_errors: Float[np.ndarray, " count"]


class _Samples(NamedTuple):
    """Poses, each with the map from a potential to its error: `design @ p − label`."""

    pose: Float[Array, "count 4"]  # s, u, v, w
    design: Float[Array, "count 4 4"]
    label: Float[Array, "count 4"]


class _Residual(eqx.Module):
    """The error at one pose, as a function of all the weights in one vector."""

    outline: Network
    shares: Shares

    def network(self, weights: Weights) -> Network:
        return ravel_pytree(self.outline)[1](weights)

    def __call__(self, weights: Weights, sample: _Samples) -> Float[Array, "4"]:
        potential = self.network(weights).potential(self.shares, *sample.pose)
        return sample.design @ jnp.stack(potential) - sample.label


def fit(
    start: Network,
    shapes: Shapes,
    training: Labelled,
    held_out: Labelled,
    mesh: Mesh | None,
) -> Iterator[Step]:
    """Improve the network for as long as steps are asked for, and help."""
    residual = jax.tree.map(np.asarray, _Residual(start, Shares.of(shapes)))
    decay = jax.tree.map(lambda x: np.full(x.shape, _HIDDEN_DECAY), start)
    output = np.full(start.output.shape, _OUTPUT_DECAY)
    decay = eqx.tree_at(lambda network: network.output, decay, output)
    weights, decay = (np.asarray(ravel_pytree(tree)[0]) for tree in (start, decay))

    samples, unseen = split_rows(_as_samples(*training), mesh), _as_samples(*held_out)
    for trial, loss in descend(
        residual, weights, decay, itertools.repeat(samples), mesh
    ):
        network, losses, errors = jax.device_get(
            _measure(residual, trial, unseen, held_out)
        )
        yield Step(network, loss, losses.mean(), errors)


@jax.jit
@jax.vmap
def _as_samples(target: Coil, source: Coil, g: Float[Array, "6"]) -> _Samples:
    bearing = Bearing.of(target, source)
    e, _, _, distance = bearing

    def wrench(potential: Float[Array, "4"]) -> Float[Array, "9"]:
        return stack(*with_reaction(e, *scaled_wrench(bearing, Potential(*potential))))

    g = g / strength(target, source, distance)
    truth = stack(*with_reaction(e, Vector.of(g[:3]), Vector.of(g[3:] / distance)))
    squares = (truth.reshape(3, 3) ** 2).sum(1)
    size = jnp.sqrt(squares[0] + squares[1:].min())
    basis, design = jnp.linalg.qr(jax.jacfwd(wrench)(jnp.zeros(4)))
    pose = (target.reach + source.reach) / distance, *bearing.cosines()
    return _Samples(jnp.stack(pose), design / size, truth @ basis / size)


@jax.jit
def _measure(
    residual: _Residual, weights: Weights, samples: _Samples, labelled: Labelled
) -> tuple[Network, Float[Array, " count"], Float[Array, " count"]]:
    """The network of these weights, and each pose's loss and relative error."""
    network = residual.network(weights)

    @jax.vmap
    def measure(sample: _Samples, target: Coil, source: Coil, g: Any) -> tuple:
        bearing = Bearing.of(target, source)
        potential = network.potential(residual.shares, *sample.pose)
        scale = strength(target, source, bearing.distance)
        error = relative_error(
            geometry_from(bearing, potential, scale), g, target, source
        )
        return (residual(weights, sample) ** 2).sum(), error

    loss, errors = measure(samples, *labelled)
    return network, loss, errors
