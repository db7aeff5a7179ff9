"""The closed-loop driver: sample, decide, hold the currents, integrate."""

import enum
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._control.amplitudes import Amplitudes, mean_products
from .._geometry.checks import is_finite
from .._geometry.vector import choose
from .dynamics import Motion
from .integration import Plant, advance
from .shield import shielded


class Status(enum.IntEnum):
    COMPLETED = 0
    COLLIDED = 1
    OUT_OF_RANGE = 2
    FAILED = 3


class Timing(NamedTuple):
    """Control period and duration in seconds, and the longest integration step."""

    period: float
    duration: float
    max_step: float

    @property
    def steps(self) -> int:
        return _count(self.duration, self.period)

    @property
    def substeps(self) -> int:
        return _count(self.period, self.max_step)


class Command(NamedTuple):
    """What is decided at one sample. `covered` is whether the model had an answer."""

    wrench: Float[Array, "pairs 6"]
    leader: Amplitudes
    follower: Amplitudes
    saturated: Bool[Array, " pairs"]
    wheel_torque: Float[Array, "bodies 3"]
    covered: Bool[Array, ""]


class History(NamedTuple):
    """Every sample of a run, the last included, and how and when the run ended."""

    time: Float[Array, " steps"]
    motion: Motion
    command: Command
    wrench: Float[Array, "steps bodies 6"]
    status: Int[Array, ""]
    end_time: Float[Array, ""]


# From the sample's index and time, the true motion and its own memory, to a command.
Pilot = Callable[[Array, Array, Motion, Any], tuple[Command, Any]]

# From a command and its time, to the products of currents as the period goes by.
Drive = Callable[[Command, Array], Callable[[Array], Float[Array, "pairs columns"]]]


def cycle_mean(command: Command, time: Array) -> Callable[[Array], Array]:
    """The paper's assumption: the bodies feel only the mean over a cycle."""
    mean = mean_products(command.follower, command.leader)
    return lambda elapsed: mean


def close_loop(
    plant: Plant,
    pilot: Pilot,
    memory: Any,
    start: Motion,
    timing: Timing,
    drive: Drive = cycle_mean,
) -> History:
    """Run to the end. After an early one the motion is frozen and the coils are off.

    Reverse mode keeps one state a period, and recomputes what lies between.
    """

    def sample(carry: tuple, index: Array) -> tuple[tuple, tuple]:
        motion, memory, status, flown = carry
        time = timing.period * index.astype(motion.position.dtype)

        def attempt() -> tuple[tuple, Array]:
            command, remembered = pilot(index, time, motion, memory)
            currents, wheels = drive(command, time), command.wheel_torque
            step = advance(
                plant, motion, currents, wheels, timing.period, timing.substeps
            )
            finite = _all_finite((command, remembered, step))
            return (command, remembered, step, finite), finite & ~step.touched

        command, remembered, step, finite = shielded(attempt)
        verdict = jnp.select(
            [~command.covered, ~finite, step.collided, ~step.accurate],
            [Status.OUT_OF_RANGE, Status.FAILED, Status.COLLIDED, Status.FAILED],
            Status.COMPLETED,
        ).astype(status.dtype)
        running = status == Status.COMPLETED
        keep = running & (verdict <= Status.COLLIDED)
        applied = command, step.wrench
        applied = choose(keep, applied, jax.tree.map(jnp.zeros_like, applied))
        after = choose(keep, (step.motion, remembered), (motion, memory))
        carry = *after, jnp.where(running, verdict, status), flown + keep
        return carry, (motion, applied)

    zero = jnp.zeros((), jnp.int32)
    (last, _, status, flown), (motions, applied) = jax.lax.scan(
        sample,
        (start, memory, zero, zero),
        jnp.arange(timing.steps),
    )
    motions = jax.tree.map(lambda x, y: jnp.concatenate([x, y[None]]), motions, last)
    commands, wrench = jax.tree.map(lambda x: jnp.concatenate([x, x[-1:]]), applied)
    time = timing.period * jnp.arange(timing.steps + 1, dtype=wrench.dtype)
    return History(time, motions, commands, wrench, status, time[flown])


def _count(span: float, step: float) -> int:
    """How many steps cover a span, forgiving the rounding in 300 / 0.1."""
    return max(1, math.ceil(span / step * (1 - 1e-6)))


def _all_finite(tree: Any) -> Bool[Array, ""]:
    leaves = [x.ravel() for x in jax.tree.leaves(tree) if x.dtype != bool]
    return is_finite(jnp.concatenate(leaves)).all()
