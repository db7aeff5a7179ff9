"""The testbed's own sensor: noisy readings, and rates by filtered differences."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from ..._control.feedback import Tracking
from ..onboard.hooks import Hooks
from ..plant.state import State
from .axes import read, to_state, wrap
from .scenario import Scenario


class Memory(NamedTuple):
    """The last distance and angle, their filtered rates, and the user's own memory."""

    reading: Float[Array, "2"]
    rate: Float[Array, "2"]
    user: PyTree


def with_encoders(scenario: Scenario, hooks: Hooks) -> Hooks:
    """The user's hooks, with this sensor and its memory added."""

    def sensor(time: Array, state: State, key: PRNGKeyArray, memory: Memory) -> tuple:
        reading = read(state) + scenario.noise * jax.random.normal(key, (2,))
        change = jnp.where(time > 0, wrap(reading - memory.reading), 0)
        lag = scenario.filter_time
        rate = (lag * memory.rate + change) / (lag + scenario.period)
        return to_state(reading, rate), Memory(reading, rate, memory.user)

    def controller(tracking: Tracking, memory: Memory) -> tuple:
        wrench, user = hooks.control(tracking, memory.user)
        return wrench, memory._replace(user=user)

    return dataclasses.replace(
        hooks,
        sensor=sensor,
        controller=None if hooks.controller is None else controller,
        memory=Memory(jnp.zeros(2), jnp.zeros(2), hooks.first_memory),
    )
