"""Running the testbed."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray, PyTree

from ..._arrays.checks import check_key
from ..._arrays.compilation import compiled
from ..._magnetics.exact import Exact
from ..._magnetics.model import Model
from .. import report
from ..collision import Envelope, envelope_of
from ..coupling import one_pair, without_pair_axis
from ..dynamics import Bodies, to_motion
from ..hooks import Controller, Disturbance, Hooks, Reference, Sensor
from ..integration import Plant
from ..loop import close_loop
from ..run import Run
from ..scenario import as_scenarios
from .axes import on_axes, read, to_state, wrap
from .encoders import with_encoders
from .pilot import Pilot
from .scenario import Scenario

_EXACT = Exact()
_GRAVITY = 9.80665


def simulate(
    scenario: Scenario,
    key: PRNGKeyArray,
    *,
    model: Model = _EXACT,
    controller: Controller | None = None,
    reference: Reference | None = None,
    memory: PyTree = None,
    sensor: Sensor | None = None,
    belief: Scenario | None = None,
    disturbance: Disturbance | None = None,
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
        memory: Any pytree. If given, `sensor` and then `controller` each take it as
            their last argument, and return `(result, memory)`.
        sensor: A function `(time, state, key) -> State`, from both bodies' true state
            to what the controller is told, in place of the scenario's noise and filter.
        belief: A scenario with the coils that the controller assumes. Its other fields
            are not used.
        disturbance: A function `(time, state) -> (2, 6)`: the outside `[force; torque]`
            on each body, such as friction. The supports take all but the slider's
            force along x and the rotor's torque about z.

    Returns:
        The true, noiseless histories. Body 0 is the slider, and body 1 the rotor.
    """
    scenario, belief, ok = as_scenarios(Scenario, scenario, belief)
    check_key(key)
    hooks = Hooks(controller, reference, sensor, disturbance, memory, key)
    envelope = envelope_of(scenario.collision_distance, scenario.coils, scenario.coils)
    run = _fly(scenario, belief, envelope, model, hooks, jnp.asarray(ok))
    coils = (scenario if belief is None else belief).coils
    report.explain_refusal(run, [(0, 1)], (coils, coils), model)
    return run


@compiled
def _fly(
    scenario: Scenario,
    belief: Scenario | None,
    envelope: Envelope,
    model: Model,
    hooks: Hooks,
    ok: Bool[Array, ""],
) -> Run:
    downhill = -scenario.mass * _GRAVITY * jnp.sin(scenario.tilt)
    bodies = Bodies(
        mass=jnp.full(2, scenario.mass),
        inertia=scenario.inertia * jnp.tile(jnp.eye(3), (2, 1, 1)),
        orbit_rate=0.0,
        freedom=on_axes(jnp.eye(2)),
        load=jnp.zeros((2, 3)).at[0, 0].set(downhill),
    )
    pairs = one_pair(scenario.coils, scenario.coils)
    believed = pairs if belief is None else one_pair(belief.coils, belief.coils)
    sensed = with_encoders(scenario, hooks) if hooks.sensor is None else hooks
    pilot = Pilot(bodies, believed, model, sensed, scenario)
    first = to_motion(bodies, to_state(scenario.start, jnp.zeros(2)))
    history = close_loop(
        Plant(bodies, pairs, envelope), pilot, first, scenario.max_step
    )
    if hooks.sensor is None:
        history = history._replace(memory=history.memory.user)

    fields = report.common_fields(history, bodies, pairs)
    miss = jax.vmap(lambda now: abs(wrap(read(now) - scenario.goal)))(fields["state"])
    run = Run(
        **fields,
        **without_pair_axis(report.pair_fields(history, pairs), axis=1),
        position_error=miss[:, 0],
        attitude_error=miss[:, 1],
        coils=(scenario.coils, scenario.coils),
    )
    return report.fail_unless(ok, run)
