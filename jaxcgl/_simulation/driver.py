"""The closed-loop driver: sense, decide, hold the currents, integrate."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from .._arrays.vector import tree_where
from .masking import mask_derivatives
from .onboard.pilot import (
    AbstractPilot,
    Decision,
    Notes,
    all_finite,
    first_notes,
    steer,
)
from .plant.dynamics import Drive
from .plant.motion import Motion, View, view_of
from .plant.solve import Plant, count_steps
from .results import RESULTS


class Log(NamedTuple):
    """Every sample of a run, the last included, and how and when the run ended."""

    time: Float[Array, " steps"]
    motion: Motion
    memory: PyTree
    wanted: Float[Array, "steps pairs 6"]
    decision: Decision
    wheel_torque: Float[Array, "steps bodies 3"]
    wrench: Float[Array, "steps bodies 6"]
    result: RESULTS
    end_time: Float[Array, ""]


class _Sample(NamedTuple):
    """All that passes from one period to the next."""

    motion: Motion
    residue: Motion
    memory: PyTree
    notes: Notes


def close_loop(
    plant: Plant, pilot: AbstractPilot, start: Motion, sound: Bool[Array, ""]
) -> Log:
    """Run to the end. After an early one the motion is frozen and the coils are off.

    Reverse mode keeps one sample a period, and recomputes the rest.
    """

    def period(carry: tuple, index: Array) -> tuple[tuple, tuple]:
        now, result, flown, tried = carry
        running = result == RESULTS.completed
        # The periods after a run's end are discarded. They are flown from its start,
        # since bodies that have collided need the finest and slowest points.
        begin = now._replace(motion=tree_where(running, now.motion, start))
        after, applied, verdict = mask_derivatives(
            lambda: _fly_period(plant, pilot, begin, index, running)
        )
        lasted = (verdict == RESULTS.completed) | (verdict == RESULTS.collided)
        keep = running & lasted
        applied = tree_where(keep, applied, jax.tree.map(jnp.zeros_like, applied))
        carry = (
            tree_where(keep, after, now),
            RESULTS.where(running, verdict, result),
            flown + keep.astype(flown.dtype),
            tree_where(running, jax.lax.stop_gradient(after.motion), tried),
        )
        return carry, ((now.motion, now.memory), applied)

    steps, zero = count_steps(pilot.scenario.duration, plant.period), jnp.zeros((), int)
    residue = jax.tree.map(jnp.zeros_like, start)
    first = _Sample(start, residue, pilot.hooks.first_memory, first_notes(pilot))
    result = _first_that_holds((~sound, RESULTS.bad_input))
    (last, result, flown, tried), (samples, applied) = jax.lax.scan(
        period, (first, result, zero, start), jnp.arange(steps)
    )
    # Hulls that hold all the parts meet before those do, which has been tested.
    if not plant.envelope.holds_parts:
        result = _unless_overlapping(result, plant, jax.lax.stop_gradient(tried))
    motion, memory = _append(samples, (last.motion, last.memory))
    time = plant.period * jnp.arange(steps + 1, dtype=start.position.dtype)
    applied = _append(applied, jax.tree.map(lambda x: x[-1], applied))
    return Log._make((time, motion, memory, *applied, result, time[flown]))


def _unless_overlapping(result: Any, plant: Plant, last: Motion) -> Any:
    """Thick parts meet before their centre lines do. A model then has no answer, or
    would have none at the next sample, and the run has in truth collided."""
    overlap = plant.dynamics._pairs.overlap(last.pose)
    unexplained = RESULTS.completed, RESULTS.out_of_range, RESULTS.plant_has_no_answer
    overlap &= jnp.stack([result == code for code in unexplained]).any()
    return _first_that_holds((overlap, RESULTS.collided), (True, result))


def _fly_period(
    plant: Plant, pilot: AbstractPilot, now: _Sample, index: Array, running: Array
) -> tuple[tuple[_Sample, tuple, Any], Bool[Array, ""]]:
    """The next sample, what was applied and a verdict; and if derivatives are sound."""
    time = plant.period * index.astype(now.motion.position.dtype)
    view, memory = view_of(plant.dynamics._bodies, now.motion), now.memory
    if pilot.hooks.sensor is not None:
        told, memory = pilot.hooks.sense(index, time, view.state, memory)
        view = View.of(told)
    couplings = pilot.couplings(view)
    notes, covered, memory = steer(
        pilot, time, view, now.motion.wheels, couplings, now.notes, memory
    )
    is_truth = pilot.pairs is plant.dynamics._pairs and pilot.hooks.sensor is None
    known = couplings if is_truth else None

    leader, follower, products, *_ = notes.decision
    drive = Drive(leader, follower, notes.wheel_torque, products, time)
    sensed, decided = all_finite(view), all_finite(notes) & ~_has_nan(memory)
    ready = running & sensed & covered & decided
    step = plant.advance(index, (now.motion, now.residue), drive, known, ready)
    refusal = RESULTS.out_of_range if known is None else RESULTS.plant_has_no_answer
    verdict = _first_that_holds(
        (~sensed, RESULTS.not_finite),
        (~covered, refusal),
        (~decided | step.faults.not_finite, RESULTS.not_finite),
        (step.collided, RESULTS.collided),
        (step.faults.no_answer, RESULTS.plant_has_no_answer),
        (step.faults.saturated, RESULTS.core_saturated),
        (step.gave_up, RESULTS.solver_gave_up),
    )
    after = _Sample(step.motion, step.residue, memory, notes)
    applied = *notes[:3], step.impulse / plant.period
    return (after, applied, verdict), ready & ~step.failed


def _first_that_holds(*cases: tuple[Bool[Any, ""], Any]) -> Any:
    verdict: Any = RESULTS.completed
    for holds, code in reversed(cases):
        verdict = RESULTS.where(holds, code, verdict)
    return verdict


def _has_nan(memory: PyTree) -> Bool[Array, ""]:
    """An infinity may be meant, as the start of a running minimum is."""
    numbers = filter(eqx.is_inexact_array, jax.tree.leaves(memory))
    return jnp.array([False, *(jnp.isnan(x).any() for x in numbers)]).any()


def _append(history: PyTree, last: PyTree) -> PyTree:
    return jax.tree.map(lambda x, y: jnp.concatenate([x, y[None]]), history, last)
