"""Running the testbed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ..._control.allocation import allocate
from ..._control.amplitudes import Amplitudes, balance
from ..._control.feedback import integrate, pid, track
from ..._control.reference import cubic, setpoint
from ..._control.rotations import to_matrix, to_quaternion
from ..._geometry.checks import check_key, check_type, is_finite
from ..._geometry.coil import normal
from ..._geometry.compilation import compiled
from ..._magnetics.exact import Exact
from ..._magnetics.model import Model
from .. import inputs, steering
from .. import run as result
from ..coupling import Pairs, one_pair, only, with_pair_axis
from ..dynamics import Bodies, Motion, to_motion
from ..integration import Plant
from ..loop import Command, Pilot, Timing, close_loop
from ..run import Run
from ..state import State, trusted_pose
from ..steering import Controller, Reference
from .scenario import Scenario, validate

_EXACT = Exact()
_GRAVITY = 9.80665

# The controlled axes of a wrench: force along x, and torque about z.
_AXES = (0, 5)

_DAMPING = 1e-3


class _Memory(NamedTuple):
    integral: Float[Array, "6"]
    reading: Float[Array, "2"]
    rate: Float[Array, "2"]


def simulate(
    scenario: Scenario,
    key: PRNGKeyArray,
    *,
    model: Model = _EXACT,
    controller: Controller | None = None,
    reference: Reference | None = None,
) -> Run:
    """Simulate the paper's ground experiment. None of its measured data is used.

    At each sample the distance and angle are read with noise, PID gives a force and a
    torque, and `allocate` finds the rotor's amplitudes for those two axes alone. The
    two bodies' amplitudes are then rescaled to the same norm.

    Args:
        scenario: The hardware, gains and manoeuvre.
        key: A JAX random key, for the sensors' noise.
        model: The model that the controller believes, at the measured pose. The plant
            is always exact.
        controller: A function from a `Tracking` to the wrench wanted on the rotor, in
            place of the PID law. Only force along x and torque about z are used; the
            slider feels the opposite force, so a positive one widens the gap.
        reference: A function `(time, start) -> (position, attitude)` that gives rotor
            minus slider and the rotor's rotation vector, in place of the cubic.

    Returns:
        The true, noiseless histories. Body 0 is the slider, and body 1 the rotor.
    """
    check_type("scenario", scenario, Scenario)
    check_key(key)
    inputs.check_functions(controller, reference)
    run = _fly(
        scenario, key, model, controller, reference, jnp.asarray(validate(scenario))
    )
    result.explain_refusal(run, [(0, 1)], model)
    return run


@compiled
def _fly(
    scenario: Scenario,
    key: PRNGKeyArray,
    model: Model,
    controller: Controller | None,
    reference: Reference | None,
    ok: Bool[Array, ""],
) -> Run:
    downhill = -scenario.mass * _GRAVITY * jnp.sin(scenario.tilt)
    bodies = Bodies(
        mass=jnp.full(2, scenario.mass),
        inertia=scenario.inertia * jnp.tile(jnp.eye(3), (2, 1, 1)),
        orbit_rate=0.0,
        freedom=_spread(jnp.eye(2)),
        load=jnp.zeros((2, 3)).at[0, 0].set(downhill),
    )
    pairs = one_pair(scenario.coils, scenario.coils)
    position, attitude = _in_space(scenario.start)
    zero = jnp.zeros(3)
    history = close_loop(
        Plant(bodies, pairs, scenario.collision_distance),
        _pilot(scenario, pairs, key, model, controller, reference),
        _Memory(jnp.zeros(6), jnp.zeros(2), jnp.zeros(2)),
        to_motion(
            bodies, State(jnp.stack([-position, zero]), jnp.stack([zero, attitude]))
        ),
        Timing(scenario.period, scenario.duration, scenario.max_step),
    )
    miss = jax.vmap(lambda now: abs(_wrap(_read(now) - scenario.goal)))(history.motion)
    run = Run(
        **result.common_fields(history, bodies, pairs),
        **only(result.pair_fields(history, pairs), axis=1),
        position_error=miss[:, 0],
        attitude_error=miss[:, 1],
        coils=(scenario.coils, scenario.coils),
    )
    return result.void_unless(ok, run)


def _pilot(
    scenario: Scenario,
    pairs: Pairs,
    key: PRNGKeyArray,
    model: Model,
    controller: Controller | None,
    reference: Reference | None,
) -> Pilot:
    period, limit = scenario.period, scenario.current_limit
    gains = _spread(jnp.stack([scenario.position_gains, scenario.angle_gains], axis=-1))
    # The slider's moment turns in the horizontal plane, which favours no direction.
    axes = normal(scenario.coils)
    rotating = Amplitudes(limit * axes.x, limit * axes.y)

    def path(time: Array) -> tuple[Array, Array]:
        if reference is not None:
            return steering.ask_reference(
                reference, time, State(*_in_space(scenario.start))
            )
        return _in_space(
            cubic(time, scenario.approach_time, scenario.start, scenario.goal)
        )

    def pilot(index: Array, time: Array, motion: Motion, memory: _Memory) -> tuple:
        noise = jax.random.normal(jax.random.fold_in(key, index), (2,))
        reading = _read(motion) + scenario.noise * noise
        change = jnp.where(index > 0, _wrap(reading - memory.reading), 0)
        lag = scenario.filter_time
        rate = (lag * memory.rate + change) / (lag + period)

        position, attitude = _in_space(reading)
        quaternion = to_quaternion(attitude)
        goal = setpoint(path, time, period)
        tracking = track(
            time, goal, position, quaternion, _spread(rate), memory.integral
        )
        if controller is None:
            wanted = pid(tracking, gains)
        else:
            wanted = steering.ask_controller(controller, tracking)

        believed = trusted_pose(
            jnp.stack([jnp.zeros(3), position]),
            jnp.stack([jnp.eye(3), to_matrix(quaternion)]),
        )
        matrix = pairs.matrices(believed, model)[0]
        length = scenario.coils.radius.mean()
        found = allocate(
            matrix, wanted, source=rotating, axes=_AXES, damping=_DAMPING, length=length
        )
        slider, rotor, saturated = balance(rotating, found.amplitudes, limit, limit)
        decision = with_pair_axis((wanted, slider, rotor, saturated))
        command = Command._make((*decision, jnp.zeros((2, 3)), is_finite(matrix).all()))
        return command, _Memory(integrate(tracking, period, saturated), reading, rate)

    return pilot


def _read(motion: Motion) -> Float[Array, "2"]:
    """The true distance and angle."""
    _, _, sine, cosine = motion.quaternion[1]
    distance = motion.position[1, 0] - motion.position[0, 0]
    return jnp.stack([distance, 2 * jnp.arctan2(sine, cosine)])


def _wrap(difference: Float[Array, "2"]) -> Float[Array, "2"]:
    turns = jnp.round(difference[1] / (2 * jnp.pi))
    return difference.at[1].add(-2 * jnp.pi * turns)


def _spread(values: Float[Array, "*batch 2"]) -> Float[Array, "*batch 6"]:
    """Values for the two controlled axes, among zeros for the other four."""
    return jnp.zeros((*values.shape[:-1], 6)).at[..., np.array(_AXES)].set(values)


def _in_space(values: Float[Array, "2"]) -> tuple[Array, Array]:
    """A distance and an angle, as a position and a rotation vector."""
    position, attitude = jnp.split(_spread(values), 2)
    return position, attitude
