"""The one way in which every scenario is flown and reported."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matvec
from .._arrays.checks import is_traced, nan_unless
from .._arrays.compilation import compiled_for_few
from .._bodies.coupling import chosen_model
from .._bodies.points.model import PointSources
from .._magnetics.exact import Exact
from .driver import Log, close_loop
from .onboard.hooks import Hooks
from .onboard.pilot import AbstractPilot
from .plant.collision import Envelope, gaps
from .plant.dynamics import AbstractDynamics
from .plant.motion import Motion, to_motion, to_state
from .plant.pairs import Pairs, UntilContact, without_pair_axis
from .plant.solve import Integrator, Plant
from .plant.state import State
from .results import RESULTS
from .run import Run

AnyRun = TypeVar("AnyRun", bound=Run)


class Flight(NamedTuple):
    """What any `simulate` has read and checked.

    `believed` are the pairs that the controller assumes, or None if they are the
    plant's. `belief` is the scenario that gives it the masses.
    """

    scenario: Any
    belief: Any
    dynamics: AbstractDynamics
    believed: Pairs | None
    start: State
    envelope: Envelope
    hooks: Hooks
    integrator: Integrator
    sound: Bool[Array, ""]

    @property
    def pairs(self) -> Pairs:
        """The pairs that the controller assumes."""
        return self.dynamics._pairs if self.believed is None else self.believed


def is_same_model(model: Any, plant: Any, scenario: Any) -> bool:
    groups = list(scenario._groups().values())
    model, plant = (chosen_model(x, groups[0], groups[-1]) for x in (model, plant))
    comparable = type(model) is type(plant) and type(model) in (Exact, PointSources)
    return model is plant or (comparable and bool(model == plant))


def flown(model: Any, sensor: Any) -> Any:
    """The plant's model in a run, which ends when hulls meet. The controller may share
    it, and a sensor can report hulls that overlap."""
    return UntilContact(model) if sensor is None else model


def fly(script: Callable[..., AnyRun], flight: Flight, *options: Any) -> AnyRun:
    """`script(flight, *options)`, compiled, and under the rule for bad input.

    If a concrete run's very start was refused, the model is left to say why.
    """
    # A known verdict on the input is static, which spares compiling its NaN.
    sound: Any = flight.sound if is_traced(flight.sound) else bool(flight.sound)
    run = _run_script(script, flight._replace(sound=sound), options)
    if not is_traced(run) and run.end_time == 0:
        if run.result == RESULTS.plant_has_no_answer:
            flight.dynamics._pairs.couplings(run.state[0].pose)
        if run.out_of_range:
            flight.pairs.couplings(run.state[0].pose)
    return run


def close_and_report(
    flight: Flight, pilot: AbstractPilot, max_step: float
) -> tuple[Log, dict[str, Any]]:
    """The driver's log, and the fields of a `Run` that all scenarios share."""
    bodies, hooks = flight.dynamics._bodies, flight.hooks

    def disturbance(time: Array, motion: Motion) -> Float[Array, "bodies 6"]:
        return hooks.disturb(time, to_state(bodies, motion))

    plant = Plant(
        flight.dynamics,
        flight.envelope,
        None if hooks.disturbance is None else disturbance,
        flight.integrator,
        flight.scenario.period,
        max_step,
    )
    first = to_motion(bodies, flight.start, jnp.zeros_like(flight.start.position))
    log = close_loop(plant, pilot, first, flight.sound)
    of_pairs = {
        "position": jax.vmap(pilot.pairs.separation)(log.motion.position),
        "command": log.wanted,
        "amplitudes": (log.decision.leader, log.decision.follower),
        "saturated": log.decision.saturated,
    }
    if pilot.single_pair:
        of_pairs = without_pair_axis(of_pairs, axis=1)
    return log, of_pairs | _of_bodies(flight, log)


def _of_bodies(flight: Flight, log: Log) -> dict[str, Any]:
    motion, bodies = log.motion, flight.dynamics._bodies
    sides, widest = (
        (log.decision.leader, log.decision.follower),
        max(flight.pairs.counts),
    )

    def per_coil(values: list[Array]) -> Float[Array, "steps bodies coils"]:
        padded = (
            jnp.pad(x, ((0, 0), (0, 0), (0, widest - x.shape[-1]))) for x in values
        )
        return jax.vmap(lambda *x: flight.pairs.by_body(len(bodies.mass), *x))(*padded)

    @jax.checkpoint
    def clearance(now: Motion) -> Float[Array, ""]:
        return gaps(flight.envelope, now.position, now.quaternion).min()

    power = per_coil([(side.sine**2 + side.cosine**2) / 2 for side in sides]).sum(-1)
    linear = bodies.mass[None, :, None] * motion.velocity
    # Hulls have many edges, so their distances are found in turn, to save memory.
    at_once = len(log.time) if flight.envelope.hulls is None else None
    return {
        "time": log.time,
        "state": jax.vmap(lambda now: to_state(bodies, now))(motion),
        "clearance": jax.lax.map(clearance, motion, batch_size=at_once),
        "wrench": log.wrench,
        "current": per_coil([side.peak for side in sides]).max(-1),
        "energy": log.time[1] * power[:-1].sum(0),
        "linear_momentum": linear,
        "angular_momentum": jnp.cross(motion.position, linear) + motion.spin,
        "wheel_momentum": matvec(motion.pose.rotation, motion.wheels),
        "wheel_torque": log.wheel_torque,
        "memory": log.memory,
        "end_time": log.end_time,
        "result": log.result,
    }


@compiled_for_few
def _run_script(script: Callable[..., Run], flight: Flight, options: tuple) -> Any:
    flight = flight._replace(sound=jnp.asarray(flight.sound))

    def spoil(x: Array) -> Array:
        return nan_unless(flight.sound, x) if eqx.is_inexact_array(x) else x

    run = script(flight, *options)
    return eqx.tree_at(lambda run: run.time, jax.tree.map(spoil, run), run.time)
