"""Flying a docking."""

from typing import Any

import diffrax
import jax
import numpy as np
from jaxtyping import Array, Bool, PRNGKeyArray, PyTree

from ..._arrays.algebra import cross, matvec
from ..._arrays.norms import norm
from ..._arrays.rotations import compose, to_matrix, to_quaternion, turn_between
from ..._bodies.coupling import DEFAULT_MODEL
from .. import run as common
from ..flight import Flight, close_and_report, flown, fly, is_same_model
from ..onboard.hooks import (
    Controller,
    Disturbance,
    Hooks,
    Reference,
    Sensor,
    check_function,
)
from ..plant.solve import Integrator
from ..plant.state import State, as_state
from ..results import RESULTS
from ..scenario import as_belief, as_scenario
from .dynamics import Dynamics, pair_of
from .pilot import Allocator, Pilot, may_tumble, port_attitude
from .scenario import Scenario, stacked


class Run(common.Run):
    """The result of a docking. Body 0 is the target, and body 1 the chaser.

    Attributes:
        docked: The run lasted, and ended within the scenario's tolerances of the goal
            and of rest, with the chaser measured against the target.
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
        belief: A scenario with the masses, inertias and coils that are assumed on
            board. Its other fields are not used.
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
    belief = as_belief(belief, scenario)
    dynamics = Dynamics(scenario, flown(plant, sensor))
    check_function("allocator", allocator)
    both = as_starts(start, target_start)
    knows_plant = belief is scenario and is_same_model(model, plant, scenario)
    believed = flown(model, sensor) if belief is scenario else model
    flight = Flight(
        scenario,
        belief,
        dynamics,
        None if knows_plant else pair_of(belief, believed),
        both,
        scenario._envelope(),
        Hooks(controller, reference, sensor, disturbance, memory, key),
        Integrator(solver, stepsize_controller),
        dynamics._sound & belief._check() & scenario._check_start(both),
    )
    return fly(_dock, flight, allocator, may_tumble(scenario))


def as_starts(start: State, target_start: State | None) -> State:
    """The target's state and the chaser's, on the host where they are concrete."""
    target = State(np.zeros(3)) if target_start is None else target_start
    states = {"target_start": target, "start": start}
    states = {name: as_state(name, state) for name, state in states.items()}
    for name, state in states.items():
        if state.shape:
            raise ValueError(
                f"{name} has shape {state.shape}: pass one state, and fly many with "
                "jax.vmap(lambda start: simulate(scenario, start))(starts)."
            )
    return jax.tree.map(stacked, *states.values())


def relative_start(both: State) -> State:
    """The chaser's state, with the target's position and velocity taken off."""
    offset, drift = (x[1] - x[0] for x in (both.position, both.velocity))
    return State(offset, both.attitude[1], drift, both.angular_velocity[1])


def _dock(flight: Flight, allocator: Allocator | None, tumbles: Array | None) -> Run:
    scenario, start = flight.scenario, relative_start(flight.start)
    bodies = scenario._rigid_bodies(flight.belief)
    pilot = Pilot(
        bodies, flight.pairs, flight.hooks, scenario, start, allocator, tumbles
    )
    log, fields = close_and_report(flight, pilot, scenario.max_step)

    def errors(position: Array, quaternions: Array) -> tuple[Array, Array]:
        target, chaser = quaternions / norm(quaternions)[:, None]
        port = matvec(to_matrix(port_attitude(target)), scenario.goal)
        facing = compose(target, to_quaternion(scenario.goal_attitude))
        return norm(position - port), norm(turn_between(facing, chaser))

    miss, twist = jax.vmap(errors)(fields["position"], log.motion.quaternion)
    end = fields["state"][-1]
    change = jax.tree.map(lambda x: x[1] - x[0], end)
    velocity = change.velocity - cross(end.angular_velocity[0], change.position)
    arrived = scenario._arrived(miss[-1], twist[-1], velocity, change.angular_velocity)
    return Run(
        **fields,
        position_error=miss,
        attitude_error=twist,
        coils=(scenario.target_coils, scenario.chaser_coils),
        docked=arrived & (log.result == RESULTS.completed),
    )
