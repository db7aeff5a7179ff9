"""The testbed's two coordinates, distance and angle, among the six of space."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays.compilation import compiled
from ..plant.state import State

# The controlled axes of a wrench: force along x, and torque about z.
AXES = (0, 5)


def on_axes(values: Float[Array, "*batch 2"]) -> Float[Array, "*batch 6"]:
    """Values for the two controlled axes, among zeros for the other four."""
    return jnp.zeros((*values.shape[:-1], 6)).at[..., np.array(AXES)].set(values)


def in_space(values: Float[Array, "2"]) -> tuple[Array, Array]:
    """A distance and an angle, as rotor minus slider and a rotation vector."""
    position, attitude = jnp.split(on_axes(values), 2)
    return position, attitude


@compiled
def to_state(values: Float[Array, "2"], rates: Float[Array, "2"]) -> State:
    """The state of the slider and the rotor."""

    def bodies(values: Array) -> tuple[Array, Array]:
        (apart, turned), zero = in_space(values), jnp.zeros(3)
        return jnp.stack([-apart, zero]), jnp.stack([zero, turned])

    return State(*bodies(values), *bodies(rates))


def read(state: State) -> Float[Array, "2"]:
    """The distance and the angle."""
    distance = state.position[1, 0] - state.position[0, 0]
    return jnp.stack([distance, state.attitude[1, 2]])


def wrap(difference: Float[Array, "2"]) -> Float[Array, "2"]:
    """With its angle brought within half a turn."""
    turns = jnp.round(difference[1] / (2 * jnp.pi))
    return difference.at[1].add(-2 * jnp.pi * turns)
