"""The closed-loop driver: sense, decide, hold the currents, integrate."""

import enum
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._arrays.checks import is_finite
from .._arrays.vector import tree_where
from .._control.amplitudes import mean_products
from .._magnetics.exact import Exact
from .dynamics import Motion, View, limit_wheels, to_state, view_of
from .integration import Inputs, Matrices, Plant, advance
from .masking import mask_derivatives
from .pilot import AbstractPilot, Decision, Notes, first_notes, steer


class Status(enum.IntEnum):
    COMPLETED = 0
    COLLIDED = 1
    OUT_OF_RANGE = 2
    FAILED = 3


class History(NamedTuple):
    """Every sample of a run, the last included, and how and when the run ended."""

    time: Float[Array, " steps"]
    motion: Motion
    memory: PyTree
    decision: Decision
    wheel_torque: Float[Array, "steps bodies 3"]
    wrench: Float[Array, "steps bodies 6"]
    status: Int[Array, ""]
    end_time: Float[Array, ""]


class _Sample(NamedTuple):
    """All that passes from one period to the next."""

    motion: Motion
    memory: PyTree
    notes: Notes
    matrices: Matrices


# From a decision and its time, to the products of currents as the period goes by.
Drive = Callable[[Decision, Array], Callable[[Array], Float[Array, "pairs columns"]]]


def cycle_mean(decision: Decision, time: Array) -> Callable[[Array], Array]:
    """The paper's assumption: the bodies feel only the mean over a cycle."""
    mean = mean_products(decision.follower, decision.leader)
    return lambda elapsed: mean


def close_loop(
    plant: Plant,
    pilot: AbstractPilot,
    start: Motion,
    max_step: float,
    drive: Drive = cycle_mean,
) -> History:
    """Run to the end. After an early one the motion is frozen and the coils are off.

    Reverse mode keeps a state and a few matrices a period, and recomputes the rest.
    """
    period, hooks = pilot.scenario.period, pilot.hooks
    steps, substeps = _count(pilot.scenario.duration, period), _count(period, max_step)

    def fly(now: _Sample, index: Array, span: Array, running: Array) -> tuple:
        time = period * index.astype(span.dtype)
        view, matrices, memory = _perceive(plant, pilot, index, time, now)
        notes, wheels, covered, memory = steer(
            pilot, time, view, matrices, now.notes, memory
        )
        wheels = limit_wheels(plant.bodies, now.motion, wheels, period)

        def disturbance(elapsed: Array, motion: Motion) -> Any:
            if hooks.disturbance is None:
                return 0.0
            return hooks.disturb(time + elapsed, to_state(plant.bodies, motion))

        inputs = Inputs(drive(notes.decision, time), disturbance, wheels)
        step = advance(plant, now.motion, now.matrices, inputs, span, substeps, running)
        applied = notes.decision, wheels, step.impulse / period
        finite = _all_finite((applied, step.motion))
        verdict = jnp.select(
            [~covered & _all_finite(view), ~finite, step.stopped, ~step.accurate],
            [Status.OUT_OF_RANGE, Status.FAILED, Status.COLLIDED, Status.FAILED],
            Status.COMPLETED,
        ).astype(jnp.int32)
        after = _Sample(step.motion, memory, notes, step.matrices)
        return (after, applied, verdict), finite & covered & ~step.touched

    def sample(carry: tuple, index: Array) -> tuple[tuple, tuple]:
        now, status, flown = carry
        # Period -1 lasts no time. It only finds the first matrices, which outside the
        # loop would be a second copy of the exact model to compile.
        begun = index >= 0
        running = begun & (status == Status.COMPLETED)
        span = jnp.where(begun, period, 0).astype(now.matrices.dtype)
        after, applied, verdict = mask_derivatives(
            lambda: fly(now, jnp.maximum(index, 0), span, running)
        )
        keep = running & (verdict <= Status.COLLIDED)
        applied = tree_where(keep, applied, jax.tree.map(jnp.zeros_like, applied))
        matrices = jnp.where(keep | ~begun, after.matrices, now.matrices)
        after = tree_where(keep, after, now)._replace(matrices=matrices)
        carry = (
            after,
            jnp.where(running, verdict, status),
            flown + keep.astype(jnp.int32),
        )
        return carry, ((after.motion, after.memory), applied)

    pairs, zero = plant.pairs, jnp.zeros((), jnp.int32)
    columns = pairs.leader_coils.shape[-1] * pairs.follower_coils.shape[-1]
    unknown = jnp.zeros((len(pairs.leaders), 6, columns))
    first = _Sample(start, hooks.first_memory, first_notes(pilot.pairs), unknown)
    (_, status, flown), ((motion, memory), applied) = jax.lax.scan(
        sample, (first, zero, zero), jnp.arange(-1, steps)
    )
    decision, wheels, wrench = jax.tree.map(
        lambda x: jnp.concatenate([x[1:], x[-1:]]), applied
    )
    time = period * jnp.arange(steps + 1, dtype=unknown.dtype)
    return History(time, motion, memory, decision, wheels, wrench, status, time[flown])


def _perceive(
    plant: Plant, pilot: AbstractPilot, index: Array, time: Array, now: _Sample
) -> tuple[View, Matrices, PyTree]:
    """The state and the matrices as they are known on board, and the new memory."""
    view, memory = view_of(plant.bodies, now.motion), now.memory
    if pilot.hooks.sensor is not None:
        told, memory = pilot.hooks.sense(index, time, view.state, memory)
        view = View.of(told)
    elif pilot.pairs is plant.pairs and _is_default_exact(pilot.model):
        return view, now.matrices, memory
    return view, pilot.pairs.matrices(view.pose, pilot.model), memory


def _is_default_exact(model: Any) -> bool:
    return type(model) is Exact and model.rtol == Exact().rtol


def _count(span: float, step: float) -> int:
    """How many steps cover a span, forgiving the rounding in 300 / 0.1."""
    return max(1, math.ceil(span / step * (1 - 1e-6)))


def _all_finite(tree: Any) -> Bool[Array, ""]:
    leaves = [x.ravel() for x in jax.tree.leaves(tree) if x.dtype != bool]
    return is_finite(jnp.concatenate(leaves)).all()
