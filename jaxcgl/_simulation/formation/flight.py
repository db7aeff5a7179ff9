"""Flying a formation."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from ..._arrays.compilation import compiled
from ..._arrays.norms import norm
from ..._arrays.rotations import to_quaternion, turn_between
from ..._control.amplitudes import products
from ..._magnetics.exact import Exact
from ..._magnetics.model import Model
from .. import inputs, report
from .. import run as result
from ..collision import Envelope, envelope_of
from ..coupling import Pairs
from ..dynamics import to_motion
from ..hooks import Controller, Disturbance, Hooks, Reference, Sensor
from ..integration import Plant
from ..loop import Drive, Status, close_loop, cycle_mean
from ..pilot import Decision
from ..scenario import arrived, as_scenarios, bodies_of
from ..state import State, as_state, check_state
from .pilot import Pilot, springs
from .scenario import Scenario

_EXACT = Exact()

# Steps in a cycle of the fastest current. The wrench alternates at twice its frequency.
_STEPS_PER_CYCLE = 12


class Run(result.Run):
    """The result of a formation flight. `attitude_error` has an entry for each body.

    Attributes:
        assembled: The run lasted, and ended with every pair's separation and every
            body's attitude within the scenario's tolerances of the goal and of rest.
    """

    assembled: Bool[Array, "*batch"]

    def _outcomes(self) -> dict[str, Any]:
        outcomes = super()._outcomes()
        missed = outcomes.pop("completed") & ~self.assembled
        return {"assembled": self.assembled, "missed the goal": missed} | outcomes

    __repr__ = result.Run.__repr__


def simulate(
    scenario: Scenario,
    start: State,
    *,
    model: Model = _EXACT,
    controller: Controller | None = None,
    reference: Reference | None = None,
    averaged: bool = True,
    memory: PyTree = None,
    sensor: Sensor | None = None,
    key: PRNGKeyArray | None = None,
    belief: Scenario | None = None,
    disturbance: Disturbance | None = None,
) -> Run:
    """Fly one formation. Use `jax.vmap` for many starts, or many scenarios.

    Each pair controls its separation and its follower's attitude, from the states of
    its own two bodies. There is no central solve, and a step's cost goes as the pairs.

    Args:
        scenario: The hardware, pairs, goal and gains.
        start: Every body's state, of shape `(bodies,)`.
        model: The model that the controllers believe. The plant is always exact.
        controller: A function from one pair's `Tracking` to a wrench, in place of the
            PD law: the force between the pair, and the net torque wanted on its
            follower.
        reference: A function `(time, start) -> (position, attitude)`, each of shape
            `(bodies, 3)`, in place of the cubic. It is differentiated for the rates.
        averaged: If true, bodies feel the mean wrench over the AC cycles, in which
            different frequencies cancel. If false, the real sinusoidal currents act
            between every two bodies, paired or not, in twelve steps for each cycle of
            the highest frequency. That is far slower, and is there to check the
            average.
        memory: Any pytree. If given, `sensor` and then `controller` each take it as
            their last argument, and return `(result, memory)`. The controller then
            gets all pairs at once, and returns shape `(pairs, 6)`.
        sensor: A function `(time, state, key) -> State`, from every body's true state
            to what is known on board. By default, the truth.
        key: A JAX random key, from which the sensor gets a new one at each sample.
        belief: A scenario with the masses, inertias and coils that are assumed on
            board. Its other fields are not used.
        disturbance: A function `(time, state) -> (bodies, 6)`: the outside `[force;
            torque]` on each body, in newtons and newton-metres, in the simulation's
            frame. It is evaluated within steps.

    Returns:
        The histories, and whether the run assembled, collided, left the model's range
        or failed to integrate.

    Raises:
        ValueError: If bodies start overlapping, or the model refuses the start. Under a
            trace the first gives NaN, and the second `out_of_range`.
    """
    scenario, belief, ok = as_scenarios(Scenario, scenario, belief)
    start = as_state("start", start)
    if start.shape != scenario.mass.shape:
        raise ValueError(
            f"start has shape {start.shape}: pass a State for each of the "
            f"{len(scenario.mass)} bodies, and use jax.vmap for many starts."
        )
    hooks = Hooks(controller, reference, sensor, disturbance, memory, key)
    clear = inputs.sound_start(start.position, scenario.collision_distance)
    ok = jnp.asarray(ok & check_state(start) & clear)
    envelope = envelope_of(scenario.collision_distance, scenario.coils)
    run = _fly(scenario, belief, start, envelope, model, hooks, bool(averaged), ok)
    coils = (scenario if belief is None else belief).coils
    report.explain_refusal(run, scenario.pairs, coils, model)
    return run


@compiled
def _fly(
    scenario: Scenario,
    belief: Scenario | None,
    start: State,
    envelope: Envelope,
    model: Model,
    hooks: Hooks,
    averaged: bool,
    ok: Bool[Array, ""],
) -> Run:
    def link(owner: Scenario, leaders: np.ndarray, followers: np.ndarray) -> Pairs:
        return Pairs(leaders, followers, owner.coils[leaders], owner.coils[followers])

    edges = np.array(scenario.pairs).T
    bodies, pairs = bodies_of(scenario, scenario), link(scenario, *edges)
    believed = bodies, pairs
    if belief is not None:
        believed = bodies_of(scenario, belief), link(belief, *edges)
    interacting, max_step = pairs, scenario.max_step
    drive: Drive = cycle_mean
    if not averaged:
        interacting = link(scenario, *np.triu_indices(len(scenario.mass), 1))
        drive = _sinusoids(scenario, pairs, interacting)
        cycle = 2 * math.pi / max(scenario.frequencies)
        max_step = min(max_step, cycle / _STEPS_PER_CYCLE)
    pilot = Pilot(
        *believed, model, hooks, scenario, start, springs(scenario, *believed)
    )
    first = to_motion(bodies, start)
    history = close_loop(
        Plant(bodies, interacting, envelope), pilot, first, max_step, drive
    )

    fields = report.common_fields(history, bodies, pairs)
    fields |= report.pair_fields(history, pairs)
    miss = norm(fields["position"] - pairs.separation(scenario.goal)[None])
    goal = jax.vmap(to_quaternion)(scenario.goal_attitude)
    turns = jax.vmap(jax.vmap(turn_between), (None, 0))
    twist = norm(turns(goal, history.motion.quaternion))
    end = fields["state"][-1]
    rates = norm(pairs.separation(end.velocity)), norm(end.angular_velocity)
    assembled = (history.status == Status.COMPLETED) & arrived(
        scenario, miss[-1], twist[-1], *rates
    )
    fields |= {"position_error": miss, "attitude_error": twist}
    run = Run(**fields, coils=scenario.coils, assembled=assembled)
    return report.fail_unless(ok, run)


def _sinusoids(scenario: Scenario, pairs: Pairs, interacting: Pairs) -> Drive:
    """Each coil carries the sum of its pairs' alternating currents."""
    frequencies = jnp.asarray(scenario.frequencies)[:, None]

    def drive(decision: Decision, time: Array) -> Callable[[Array], Array]:
        def at(elapsed: Array) -> Float[Array, "pairs columns"]:
            # Wrapped first, so that a late time does not round away the time elapsed.
            phase = (frequencies * time) % (2 * jnp.pi) + frequencies * elapsed
            leader, follower = (
                side.sine * jnp.sin(phase) + side.cosine * jnp.cos(phase)
                for side in (decision.leader, decision.follower)
            )
            currents = pairs.by_body(len(scenario.mass), leader, follower)
            return products(
                currents[interacting.followers], currents[interacting.leaders]
            )

        return at

    return drive
