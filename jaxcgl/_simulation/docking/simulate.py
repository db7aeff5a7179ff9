"""Flying a docking."""

import dataclasses
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray, PyTree

from ..._arrays.algebra import matvec
from ..._arrays.norms import norm
from ..._arrays.rotations import compose, to_matrix, to_quaternion, turn_between
from ..._bodies.coupling import DEFAULT_MODEL
from .. import run as common
from ..flight import fly
from ..onboard.hooks import Controller, Disturbance, Hooks, Reference, Sensor
from ..plant.motion import Motion
from ..plant.plant import Plant, PlantState
from ..plant.results import RESULTS, first_that_holds
from ..plant.state import State
from ..scenario import as_belief, as_scenario, is_same_model, until_contact
from .allocation import Allocator
from .capture import arrival_of
from .controller import DockingController, may_tumble, port_attitude
from .dynamics import Dynamics
from .scenario import Scenario, as_starts


class Run(common.Run):
    """The result of a docking. Body 0 is the target, and body 1 the chaser.

    Attributes:
        docked: The run lasted, and ended within the scenario's tolerances of the goal
            and of rest, with the chaser measured against the target. If the scenario
            has a `Capture`, it says instead that the run ended as `captured`.
    """

    docked: Bool[Array, "*batch"]

    def _outcomes(self) -> dict[str, Any]:
        return self._outcomes_with("docked", self.docked)

    __repr__ = common.Run.__repr__


def simulate(
    scenario: Scenario,
    start: State,
    *,
    model: Any = DEFAULT_MODEL,
    controller: Controller | None = None,
    reference: Reference | None = None,
    memory: PyTree = None,
    sensor: Sensor | None = None,
    key: PRNGKeyArray | None = None,
    belief: Scenario | None = None,
    disturbance: Disturbance | None = None,
    target_start: State | None = None,
    allocator: Allocator | None = None,
    solver: diffrax.AbstractSolver | None = None,
    stepsize_controller: diffrax.AbstractStepSizeController | None = None,
    plant: Any = DEFAULT_MODEL,
) -> Run:
    """Fly one docking. Use `jax.vmap` for many starts, or many scenarios.

    At each sample the sensor reports the state, the controller asks for a wrench on
    the chaser, `model` gives the coupling, and the amplitudes are allocated.
    They are held while diffrax integrates `Dynamics`, the same vector field that you
    can call. Vectors are in the Hill frame, and body 0 is the target.

    Args:
        scenario: The hardware, goal and gains.
        start: The chaser's state.
        model: The model that the controller believes. By default it is `Exact()`, or
            `PointSources()` if there are magnets and both bodies have hulls.
        controller: A function from a `Tracking` to the wrench wanted on the chaser, in
            place of the scenario's PD law.
        reference: A function `(time, start) -> (position, attitude)` that gives chaser
            minus target and the chaser's rotation vector, in place of the cubic. It is
            differentiated for the rates. Its `start` has the chaser's position and
            velocity less the target's. A `plan` serves as one.
        memory: Any pytree. If given, `sensor` and then `controller` each take it as
            their last argument, and return `(result, memory)`.
        sensor: A function `(time, state, key) -> State`, from both bodies' true state,
            of shape `(2,)`, to what is known on board. By default, the truth.
        key: A JAX random key, from which the sensor gets a new one at each sample.
        belief: A scenario with the masses, inertias, coils, ambient field and residual
            moments that are assumed on board. Its other fields are not used.
        disturbance: A function `(time, state) -> (2, 6)`: the outside `[force; torque]`
            on each body, in newtons and newton-metres. It is evaluated within steps.
            A pulse shorter than `max_step` may be missed, unless its edges are given,
            as in `stepsize_controller=diffrax.PIDController(1e-6, 1e-10,
            jump_ts=[1.03, 1.05])`.
        target_start: The target's state; by default at rest at the origin. Its wheels
            bring it to rest, aligned with the frame, as far as their limits allow.
        allocator: Flight software to run in place of `model` and `allocate`: a function
            `(chaser_pose, target_pose, wrench, target_amplitudes) -> Allocation`. Under
            `allocation="both"` its last argument is the previous `PairAllocation`, with
            zeros at first, and it returns the next, whose `target` is the chaser. The
            poses are about the target. A result that is not finite is `out_of_range`.
        solver: One of diffrax's solvers. By default, a third-order one of three stages.
        stepsize_controller: One of diffrax's, in the run's own time. Its tolerances are
            on the change of the state within `max_step`. By default the steps adapt.
        plant: The model that the truth follows, with the same default as `model`.

    Returns:
        The histories, whether the run docked, and how it ended.

    Raises:
        ValueError: If the spacecraft start overlapping, or the model refuses the start.
            Under a trace the first gives NaN, and the second `out_of_range`.

    Example:
        >>> scenario = cgl.docking.Scenario()
        >>> run = cgl.docking.simulate(scenario, cgl.docking.State((0.6, 0.05, 0)))
        >>> print(run.docked, run.position.shape)
        True (3001, 3)
    """
    scenario = as_scenario("scenario", scenario, Scenario)
    belief, starts = as_belief(belief, scenario), as_starts(start, target_start)
    hooks = Hooks(controller, reference, sensor, disturbance, memory, key, allocator)
    dynamics = Dynamics(scenario, until_contact(plant, sensor))
    shares_model = belief is scenario and is_same_model(model, plant, scenario)
    believed = until_contact(model, sensor) if belief is scenario else model
    bodies = dynamics._bodies if belief is scenario else scenario._rigid_bodies(belief)
    truth = Plant.of(scenario, dynamics, hooks.disturb, solver, stepsize_controller)
    onboard = DockingController(
        scenario=scenario,
        bodies=bodies,
        pairs=dynamics._pairs if shares_model else belief._pairs(believed),
        shares_model=shares_model,
        hooks=hooks,
        start=starts,
        envelope=truth.envelope,
        arrival=arrival_of(scenario, truth.envelope) if scenario.capture else None,
        tumbles=may_tumble(scenario),
    )
    valid = dynamics._valid & belief._check() & scenario._check_start(starts)
    return fly(truth, onboard, _verdict, valid)


def _verdict(
    scenario: Scenario, fields: dict[str, Any], motion: Motion, last: PlantState
) -> Run:
    def errors(position: Array, quaternions: Array) -> tuple[Array, Array]:
        target, chaser = quaternions / norm(quaternions)[:, None]
        port = matvec(to_matrix(port_attitude(target)), scenario.goal)
        facing = compose(target, to_quaternion(scenario.goal_attitude))
        return norm(position - port), norm(turn_between(facing, chaser))

    distance, angle = jax.vmap(errors)(fields["position"], motion.quaternion)
    capture, contact, end = scenario.capture, fields["_contact"], fields["state"][-1]
    if capture is None:
        turning = end.angular_velocity[1] - end.angular_velocity[0]
        docked = scenario._arrived(
            distance[-1], angle[-1], contact.speed[None], turning
        )
        docked &= last.running
    else:
        found = jnp.stack([contact.offset, contact.angle, contact.speed])
        limits = jnp.stack([capture.max_offset, capture.max_angle, capture.max_speed])
        exceeded = contact.met & (found > limits)
        docked = contact.met & ~exceeded.any()
        # A contact that followed a fault cannot be judged, so the fault is reported.
        fields["result"] = first_that_holds(
            (docked, RESULTS.captured),
            (contact.met, RESULTS.collided),
            (True, last.fault),
        )
        fields["_contact"] = dataclasses.replace(contact, exceeded=exceeded)
    return Run(
        **fields,
        position_error=distance,
        attitude_error=angle,
        coils=(scenario.target_coils, scenario.chaser_coils),
        docked=docked,
    )
