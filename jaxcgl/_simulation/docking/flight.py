"""Flying a docking."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from ..._arrays.algebra import cross, matvec
from ..._arrays.compilation import compiled
from ..._arrays.norms import norm
from ..._arrays.rotations import to_matrix, turn_between
from ..._magnetics.exact import Exact
from ..._magnetics.model import Model
from .. import inputs, report
from .. import run as result
from ..collision import Envelope, envelope_of
from ..coupling import one_pair, without_pair_axis
from ..dynamics import to_motion
from ..hooks import Controller, Disturbance, Hooks, Reference, Sensor, check_function
from ..integration import Plant
from ..loop import Status, close_loop
from ..scenario import arrived, as_scenarios, bodies_of
from ..state import State, as_state, check_state
from .pilot import Allocator, Pilot, may_tumble, port_attitude
from .scenario import Scenario

_EXACT = Exact()


class Run(result.Run):
    """The result of a docking. Body 0 is the target, and body 1 the chaser.

    Attributes:
        docked: The run lasted, and ended within the scenario's tolerances of the goal
            and of rest, with the chaser measured against the target.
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
    memory: PyTree = None,
    sensor: Sensor | None = None,
    key: PRNGKeyArray | None = None,
    belief: Scenario | None = None,
    disturbance: Disturbance | None = None,
    target_start: State | None = None,
    allocator: Allocator | None = None,
) -> Run:
    """Fly one docking. Use `jax.vmap` for many starts, or many scenarios.

    At each sample the sensor reports the state, the controller asks for a wrench on
    the chaser, `model` gives the interaction matrix, and the amplitudes are allocated.
    They are held while both spacecraft move under the exact wrench, averaged over the
    AC cycle. Vectors are in the Hill frame, and body 0 is the target.

    Args:
        scenario: The hardware, goal and gains.
        start: The chaser's state.
        model: The model that the controller believes. The plant is always exact.
        controller: A function from a `Tracking` to the wrench wanted on the chaser, in
            place of the scenario's PD law.
        reference: A function `(time, start) -> (position, attitude)` that gives chaser
            minus target and the chaser's rotation vector, in place of the cubic. It is
            differentiated for the rates. Its `start` has the chaser's position and
            velocity less the target's.
        memory: Any pytree. If given, `sensor` and then `controller` each take it as
            their last argument, and return `(result, memory)`.
        sensor: A function `(time, state, key) -> State`, from both bodies' true state,
            of shape `(2,)`, to what is known on board. By default, the truth.
        key: A JAX random key, from which the sensor gets a new one at each sample.
        belief: A scenario with the masses, inertias and coils that are assumed on
            board. Its other fields are not used.
        disturbance: A function `(time, state) -> (2, 6)`: the outside `[force; torque]`
            on each body, in newtons and newton-metres. It is evaluated within steps.
        target_start: The target's state; by default at rest at the origin. Its wheels
            bring it to rest, aligned with the frame, as far as their limits allow.
        allocator: Flight software to run in place of `model` and `allocate`: a function
            `(chaser_pose, target_pose, wrench, target_amplitudes) -> Allocation`. The
            poses are about the target. A result that is not finite is `out_of_range`.

    Returns:
        The histories, and whether the run docked, collided, left the model's range or
        failed to integrate.

    Raises:
        ValueError: If the spacecraft start overlapping, or the model refuses the start.
            Under a trace the first gives NaN, and the second `out_of_range`.
    """
    scenario, belief, ok = as_scenarios(Scenario, scenario, belief)
    hooks = Hooks(controller, reference, sensor, disturbance, memory, key)
    check_function("allocator", allocator)
    if allocator is not None and scenario.allocation == "both":
        raise ValueError(
            'allocator finds the chaser\'s amplitudes alone: pass allocation="chaser".'
        )
    at_rest = State(np.zeros(3))
    target = at_rest if target_start is None else _as_one("target_start", target_start)
    starts = target, _as_one("start", start)
    positions = inputs.stacked(*(state.position for state in starts))
    ok = inputs.all_of(
        ok,
        *map(check_state, starts),
        inputs.sound_start(positions, scenario.collision_distance),
    )
    envelope = envelope_of(
        scenario.collision_distance, scenario.target_coils, scenario.chaser_coils
    )
    guidance = model, hooks, allocator, may_tumble(scenario)
    run = _fly(scenario, belief, starts, envelope, *guidance, jnp.asarray(ok))
    if allocator is None:
        believed = scenario if belief is None else belief
        coils = believed.target_coils, believed.chaser_coils
        report.explain_refusal(run, [(0, 1)], coils, model)
    return run


def _as_one(name: str, state: Any) -> State:
    state = as_state(name, state)
    if state.shape:
        raise ValueError(
            f"{name} has shape {state.shape}: pass one state, and fly many with "
            "jax.vmap(lambda start: simulate(scenario, start))(starts)."
        )
    return state


@compiled
def _fly(
    scenario: Scenario,
    belief: Scenario | None,
    starts: tuple[State, State],
    envelope: Envelope,
    model: Model,
    hooks: Hooks,
    allocator: Allocator | None,
    tumbles: Bool[Array, ""] | None,
    ok: Bool[Array, ""],
) -> Run:
    coils = scenario.target_coils, scenario.chaser_coils
    bodies, pairs = bodies_of(scenario, scenario), one_pair(*coils)
    believed = bodies, pairs
    if belief is not None:
        believed = (
            bodies_of(scenario, belief),
            one_pair(belief.target_coils, belief.chaser_coils),
        )
    target, chaser = starts
    offset, drift = chaser.position - target.position, chaser.velocity - target.velocity
    relative = State(offset, chaser.attitude, drift, chaser.angular_velocity)
    pilot = Pilot(*believed, model, hooks, scenario, relative, allocator, tumbles)
    first = to_motion(bodies, jax.tree.map(lambda *x: jnp.stack(x), *starts))
    history = close_loop(
        Plant(bodies, pairs, envelope), pilot, first, scenario.max_step
    )

    fields = report.common_fields(history, bodies, pairs)
    fields |= without_pair_axis(report.pair_fields(history, pairs), axis=1)
    position, attitudes = fields["position"], history.motion.quaternion
    port = to_matrix(jax.vmap(port_attitude)(attitudes[:, 0]))
    miss = norm(position - matvec(port, scenario.goal[None]))
    twist = norm(jax.vmap(turn_between)(attitudes[:, 0], attitudes[:, 1]))
    docked = (history.status == Status.COMPLETED) & arrived(
        scenario, miss[-1], twist[-1], *_rates(fields["state"][-1])
    )
    run = Run(
        **fields, position_error=miss, attitude_error=twist, coils=coils, docked=docked
    )
    return report.fail_unless(ok, run)


def _rates(state: State) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The chaser's speed and rate of turning, as seen from the target."""
    change = jax.tree.map(lambda x: x[1] - x[0], state)
    carried = cross(state.angular_velocity[0], change.position)
    return norm(change.velocity - carried), norm(change.angular_velocity)
