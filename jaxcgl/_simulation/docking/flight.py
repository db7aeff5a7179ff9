"""Flying a docking."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._control.allocation import allocate
from ..._control.amplitudes import headroom, scaled
from ..._control.feedback import integrate
from ..._control.norms import norm
from ..._control.reference import cubic, setpoint
from ..._control.rotations import compose, inverse, to_quaternion, to_vector
from ..._geometry.checks import check_type, is_finite
from ..._geometry.compilation import compiled
from ..._magnetics.exact import Exact
from ..._magnetics.model import Model
from .. import inputs, steering
from .. import run as result
from ..coupling import Pairs, one_pair, only, with_pair_axis
from ..dynamics import Bodies, Motion, angular_velocity, reaction, to_motion
from ..integration import Plant
from ..loop import Command, Pilot, Status, Timing, close_loop
from ..state import State, check_state
from ..steering import Controller, Reference
from .scenario import Scenario, validate

_EXACT = Exact()


class Run(result.Run):
    """The result of a docking. Body 0 is the target, and body 1 the chaser.

    Attributes:
        docked: The run lasted, and ended within the scenario's tolerances of the goal,
            with the chaser's attitude measured against the target's.
    """

    docked: Bool[Array, "*batch"]

    def _outcomes(self) -> dict[str, Any]:
        outcomes = super()._outcomes()
        missed = outcomes.pop("completed") & ~self.docked
        return {"docked": self.docked, "missed the goal": missed} | outcomes

    __repr__ = result.Run.__repr__


def simulate(
    scenario: Scenario,
    start: State,
    *,
    model: Model = _EXACT,
    controller: Controller | None = None,
    reference: Reference | None = None,
) -> Run:
    """Fly one docking. Use `jax.vmap` for many starts, or many scenarios.

    At each sample the controller asks for a wrench on the chaser, `model` gives the
    interaction matrix, and `allocate` finds the chaser's amplitudes. They are held
    while both spacecraft move under the exact wrench, averaged over the AC cycle.

    Args:
        scenario: The hardware, goal and gains.
        start: The chaser's state. The target starts at rest at the origin of the Hill
            frame, aligned with it.
        model: The model that the controller believes. The plant is always exact.
        controller: A function from a `Tracking` to the wrench wanted on the chaser, in
            place of the scenario's PD law.
        reference: A function `(time, start) -> (position, attitude)` that gives chaser
            minus target and the chaser's rotation vector, in place of the cubic. It is
            differentiated for the rates.

    Returns:
        The histories, and whether the run docked, collided, left the model's range or
        failed to integrate.

    Raises:
        ValueError: If the spacecraft start overlapping, or the model refuses the start.
            Under a trace the first gives NaN, and the second `out_of_range`.
    """
    check_type("scenario", scenario, Scenario)
    check_type("start", start, State)
    if start.shape:
        raise ValueError(
            f"start has shape {start.shape}: pass one state, and fly many with "
            "jax.vmap(lambda start: simulate(scenario, start))(starts)."
        )
    inputs.check_functions(controller, reference)
    ok = validate(scenario) & check_state(start)
    ok = ok & inputs.clear("start", start.position, scenario.collision_distance)
    run = _fly(scenario, start, model, controller, reference, jnp.asarray(ok))
    result.explain_refusal(run, [(0, 1)], model)
    return run


@compiled
def _fly(
    scenario: Scenario,
    start: State,
    model: Model,
    controller: Controller | None,
    reference: Reference | None,
    ok: Bool[Array, ""],
) -> Run:
    bodies = Bodies(scenario.mass, scenario.inertia, scenario.orbit_rate)
    pairs = one_pair(scenario.target_coils, scenario.chaser_coils)
    both = jax.tree.map(lambda x: jnp.stack([jnp.zeros_like(x), x]), start)
    history = close_loop(
        Plant(bodies, pairs, scenario.collision_distance),
        _pilot(scenario, bodies, pairs, start, model, controller, reference),
        jnp.zeros(6),
        to_motion(bodies, both),
        Timing(scenario.period, scenario.duration, scenario.max_step),
    )
    fields = result.common_fields(history, bodies, pairs)
    fields |= only(result.pair_fields(history, pairs), axis=1)
    miss = norm(fields["position"] - scenario.goal[None])
    twist = norm(jax.vmap(_relative_attitude)(history.motion.quaternion))
    docked = (
        (history.status == Status.COMPLETED)
        & (miss[-1] <= scenario.position_tolerance)
        & (twist[-1] <= scenario.attitude_tolerance)
    )
    coils = scenario.target_coils, scenario.chaser_coils
    run = Run(
        **fields, position_error=miss, attitude_error=twist, coils=coils, docked=docked
    )
    return result.void_unless(ok, run)


def _pilot(
    scenario: Scenario,
    bodies: Bodies,
    pairs: Pairs,
    start: State,
    model: Model,
    controller: Controller | None,
    reference: Reference | None,
) -> Pilot:
    reduced_mass = 1 / jnp.sum(1 / scenario.mass)
    aligned = jnp.array([0.0, 0, 0, 1])
    # The same attitude, as a turn of π at most.
    first = start.position, to_vector(to_quaternion(start.attitude))

    def path(time: Array) -> tuple[Array, Array]:
        if reference is not None:
            return steering.ask_reference(reference, time, start)
        return cubic(time, scenario.approach_time, first, (scenario.goal, jnp.zeros(3)))

    def pilot(_: Array, time: Array, motion: Motion, integral: Array) -> tuple:
        goal = with_pair_axis(setpoint(path, time, scenario.period))
        tracking = only(
            steering.observe(time, goal, bodies, pairs, motion, integral[None])
        )
        position, (target, chaser) = tracking.position, motion.quaternion
        if controller is None:
            wanted = steering.pd_wrench(
                tracking, scenario.bandwidth, reduced_mass, scenario.inertia[1], chaser
            )
        else:
            wanted = steering.ask_controller(controller, tracking)

        source = scaled(
            scenario.target_amplitudes, norm(position) / norm(start.position)
        )
        source = scaled(source, headroom(source, scenario.current_limit))
        matrix = pairs.matrices(motion.pose, model)[0]
        found = allocate(
            matrix,
            wanted,
            source=source,
            limit=scenario.current_limit,
            damping=scenario.damping,
            length=scenario.chaser_coils.radius.mean(),
        )
        expected = reaction(found.wrench, position)[3:]
        turning = angular_velocity(bodies, motion)
        wheels = steering.hold_attitude(
            aligned, target, -turning[0], scenario.inertia[0], expected, scenario.period
        )
        decision = with_pair_axis((wanted, source, found.amplitudes, found.saturated))
        wheels = jnp.stack([wheels, jnp.zeros(3)])
        command = Command._make((*decision, wheels, is_finite(matrix).all()))
        return command, integrate(tracking, scenario.period, found.saturated)

    return pilot


def _relative_attitude(quaternions: Float[Array, "2 4"]) -> Float[Array, "3"]:
    return to_vector(compose(quaternions[1], inverse(quaternions[0])))
