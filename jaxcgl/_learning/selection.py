"""Running one of several networks, chosen pair by pair, for little more than one costs.

Giving each pair its own weights would break up the matrix products over a batch.
Instead the networks' weights are stacked, and a pair's features are zero in every block
but its own. That adds only exact zeros to its sums, so the rounding is that of the
chosen network by itself, which is what was certified.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._arrays.algebra import matmul
from .._arrays.compilation import stored
from .._arrays.vector import tree_where
from .._magnetics.potential import Potential
from .network import Network, Shares, hidden_units, potential_through

_EVENS = 5


def select(index: Int[Array, ""], options: Sequence[Any]) -> Any:
    """`options[index]`, for pytrees of one structure."""
    selected = options[0]
    for number, option in enumerate(options[1:], start=1):
        selected = tree_where(index == number, option, selected)
    return selected


def selected_potential(
    networks: Sequence[Network], shares: Sequence[Shares], index: Any, *pose: Any
) -> Potential:
    """`networks[index].potential(shares[index], *pose)`."""
    if len(networks) == 1:
        return networks[0].potential(shares[0], *pose)
    index, pose = stored((index, pose))
    layer = functools.partial(_layer, networks, index)
    return stored(potential_through(layer, _EVENS, select(index, shares), *pose))


def _layer(networks: Sequence[Network], index: Any, features: list[Any]) -> list[Any]:
    """As `Network._layer`."""
    even, odd, output = map(jnp.stack, zip(*map(_weights, networks), strict=True))
    own = (jnp.arange(len(networks)) == index)[:, None]

    def forward(inputs: list[Any], weights: Array) -> Float[Array, " width"]:
        blocks = jnp.where(own, stored(jnp.stack(inputs))[None], 0)
        return matmul(blocks.ravel(), jax.lax.collapse(weights, 0, 2))

    def backward(slopes: Array, weights: Array) -> list[Any]:
        every = matmul(jax.lax.collapse(weights, 0, 2), slopes)
        return select(index, [list(row) for row in every.reshape(len(networks), -1)])

    middle = forward([*features[:_EVENS], jnp.ones_like(features[0])], even)
    spread = forward(features[_EVENS:], odd)
    upper, rise = hidden_units(middle + spread)
    lower, fall = hidden_units(middle - spread)
    return [
        *backward(upper - lower, output),
        *backward(rise - fall, even[:, :-1] * output),
        *backward(rise + fall, odd * output),
    ]


def _weights(network: Network) -> tuple[Array, Array, Array]:
    """The bias weighs a last even feature that is one. Alike shapes have no skew."""
    even = jnp.pad(network.even, ((0, _EVENS - len(network.even)), (0, 0)))
    return jnp.vstack([even, network.bias]), network.odd, network.output[None]
