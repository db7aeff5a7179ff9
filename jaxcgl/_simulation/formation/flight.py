"""Flying a formation."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._control.amplitudes import products
from ..._control.norms import norm
from ..._geometry.checks import check_type
from ..._geometry.compilation import compiled
from ..._magnetics.exact import Exact
from ..._magnetics.model import Model
from .. import inputs
from .. import run as result
from ..coupling import Pairs
from ..dynamics import Bodies, to_motion
from ..integration import Plant
from ..loop import Command, Drive, Status, Timing, close_loop, cycle_mean
from ..state import State, check_state
from ..steering import Controller, Reference
from .pilot import Memory, make_pilot, turn
from .scenario import Scenario, validate

_EXACT = Exact()

# Steps in a cycle of the fastest current. The wrench alternates at twice its frequency.
_STEPS_PER_CYCLE = 12


class Run(result.Run):
    """The result of a formation flight. `attitude_error` has an entry for each body.

    Attributes:
        assembled: The run lasted, and ended with every pair's separation and every
            body's attitude within the scenario's tolerances of the goal.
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

    Returns:
        The histories, and whether the run assembled, collided, left the model's range
        or failed to integrate.

    Raises:
        ValueError: If bodies start overlapping, or the model refuses the start. Under a
            trace the first gives NaN, and the second `out_of_range`.
    """
    check_type("scenario", scenario, Scenario)
    check_type("start", start, State)
    if start.shape != scenario.mass.shape:
        raise ValueError(
            f"start has shape {start.shape}: pass a State for each of the "
            f"{len(scenario.mass)} bodies, and use jax.vmap for many starts."
        )
    inputs.check_functions(controller, reference)
    ok = validate(scenario) & check_state(start)
    ok = ok & inputs.apart("start", start.position, scenario.collision_distance)
    options = controller, reference, bool(averaged)
    run = _fly(scenario, start, model, *options, jnp.asarray(ok))
    result.explain_refusal(run, scenario.pairs, model)
    return run


@compiled
def _fly(
    scenario: Scenario,
    start: State,
    model: Model,
    controller: Controller | None,
    reference: Reference | None,
    averaged: bool,
    ok: Bool[Array, ""],
) -> Run:
    def link(leaders: np.ndarray, followers: np.ndarray) -> Pairs:
        return Pairs(
            leaders, followers, scenario.coils[leaders], scenario.coils[followers]
        )

    bodies = Bodies(scenario.mass, scenario.inertia, scenario.orbit_rate)
    pairs = link(*np.array(scenario.pairs).T)
    interacting, max_step = pairs, scenario.max_step
    drive: Drive = cycle_mean
    if not averaged:
        interacting = link(*np.triu_indices(len(scenario.mass), 1))
        drive = _sinusoids(scenario, pairs, interacting)
        cycle = 2 * math.pi / max(scenario.frequencies)
        max_step = min(max_step, cycle / _STEPS_PER_CYCLE)
    history = close_loop(
        Plant(bodies, interacting, scenario.collision_distance),
        make_pilot(scenario, bodies, pairs, start, model, controller, reference),
        Memory(*jnp.zeros((2, len(scenario.pairs), 6))),
        to_motion(bodies, start),
        Timing(scenario.period, scenario.duration, max_step),
        drive,
    )
    fields = result.common_fields(history, bodies, pairs)
    fields |= result.pair_fields(history, pairs)
    miss = norm(fields["position"] - pairs.separation(scenario.goal)[None])
    turns = jax.vmap(jax.vmap(turn), (0, None))
    twist = norm(turns(history.motion.quaternion, scenario.goal_attitude))
    assembled = (
        (history.status == Status.COMPLETED)
        & (miss[-1] <= scenario.position_tolerance).all()
        & (twist[-1] <= scenario.attitude_tolerance).all()
    )
    fields |= {"position_error": miss, "attitude_error": twist}
    run = Run(**fields, coils=scenario.coils, assembled=assembled)
    return result.void_unless(ok, run)


def _sinusoids(scenario: Scenario, pairs: Pairs, interacting: Pairs) -> Drive:
    """Each coil carries the sum of its pairs' alternating currents."""
    frequencies = jnp.asarray(scenario.frequencies)[:, None]

    def drive(command: Command, time: Array) -> Callable[[Array], Array]:
        def at(elapsed: Array) -> Float[Array, "pairs columns"]:
            # Wrapped first, so that a late time does not round away the time elapsed.
            phase = (frequencies * time) % (2 * jnp.pi) + frequencies * elapsed
            leader, follower = (
                side.sine * jnp.sin(phase) + side.cosine * jnp.cos(phase)
                for side in (command.leader, command.follower)
            )
            currents = pairs.by_body(len(scenario.mass), leader, follower)
            return products(
                currents[interacting.followers], currents[interacting.leaders]
            )

        return at

    return drive
