"""Planning a docking's approach."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from jaxtyping import Array, Bool, Float, Int

from .._arrays.algebra import matmul
from .._arrays.batched import Batched
from .._arrays.checks import Values, check, is_traced, nan_unless
from .._arrays.compilation import compiled_for_few
from .._arrays.norms import norm
from .._arrays.rotations import compose, to_quaternion, to_vector
from .._bodies.coupling import DEFAULT_MODEL
from .._control.amplitudes import core_peak
from .._simulation.docking.dynamics import pair_of
from .._simulation.docking.flight import as_starts, relative_start
from .._simulation.docking.pilot import Pilot
from .._simulation.docking.scenario import Scenario
from .._simulation.onboard.hooks import Hooks
from .._simulation.onboard.pilot import Decision, all_finite, first_notes
from .._simulation.parameters import number, positive
from .._simulation.plant.collision import Envelope
from .._simulation.plant.motion import reaction
from .._simulation.plant.pairs import Pairs, UntilContact
from .._simulation.plant.state import State
from .._simulation.scenario import as_scenario
from . import path
from .problem import Problem

# A search can stall where a rule sets in, so it is begun again from where it ended.
_SEARCHES, _MOST_STEPS = 3, 300

# Gauss nodes in each interval of the spline: for the energy, the rules, and the check.
# With ten for the rules, a fast pass can cut a hull's corner between two nodes.
_ENERGY_ORDER, _RULES_ORDER, _CHECK_ORDER = 4, 16, 23

_REASONS = (
    "It can be flown",
    "A traced argument is bad input: plan this case outside jit and vmap to see which",
    "No path was found that keeps the clearance: pass a smaller one",
    "The path leaves the model's range: pass a wider model, such as Exact()",
    "The coils cannot make the wrench within their limit: lengthen approach_time",
    "A core would saturate: lower current_limit, and lengthen approach_time",
    "No path was found that arrives within the cone: pass a wider one",
    "The target's wheels cannot hold it still, which a plan counts on: raise their "
    "limits, or fly the default reference, which follows a turning target",
    "The approach does not end within the duration: lengthen that",
)


class Plan(Batched):
    """What `plan` found. It serves as the `reference` of `simulate`.

    Attributes:
        energy: Both bodies' `∫ Σ current² dt` over the scenario's duration, in A²·s, as
            the model predicts it. It stands for the sum of `run.energy`.
    """

    energy: Float[Array, "*batch"]
    _fault: Int[Array, "*batch"]
    _points: Float[Array, "*batch points 6"]
    _port: Float[Array, "*batch 4"]
    _duration: Float[Array, "*batch"]

    @property
    def shape(self) -> tuple[int, ...]:
        """`()` for one plan, or the leading axes that `jax.vmap` gave."""
        return jnp.shape(self.energy)

    @property
    def feasible(self) -> Bool[Array, "*batch"]:
        """Whether every rule holds, on a finer grid than the plan was made on."""
        return self._fault == 0

    @property
    def reason(self) -> Any:
        """Why the plan cannot be flown, and the remedy; an array of them for many."""
        reasons = np.array(_REASONS)[np.asarray(self._fault)]
        return reasons if self.shape else str(reasons)

    def __call__(
        self, time: Values, start: State | None = None
    ) -> tuple[Float[Array, "3"], Float[Array, "3"]]:
        """Chaser minus target in metres, and the chaser's rotation vector, at a time in
        seconds. After the approach they are the goal's. `start` is not used."""
        if self.shape:
            raise ValueError(
                f"These are plans of shape {self.shape}: index one, or fly them with "
                "jax.vmap(lambda start, plan: simulate(..., reference=plan))."
            )
        return _follow(self, number("time", time))

    def __repr__(self) -> str:
        if is_traced(self) or not all(map(eqx.is_array, jax.tree.leaves(self))):
            return "Plan(traced)"
        if self.shape:
            return f"Plan({np.sum(self.feasible)} of {np.prod(self.shape)} feasible)"
        return f"Plan({self.energy:.4g} A²·s. {self.reason})"


def plan(
    scenario: Scenario,
    start: State,
    *,
    model: Any = DEFAULT_MODEL,
    clearance: Values | None = None,
    cone: Values | None = None,
    target_start: State | None = None,
) -> Plan:
    """Find the path in position and attitude that docks on the least energy.

    It takes the scenario's `approach_time`, and counts on the target's wheels to hold
    the target aligned with the frame. The search is local, from an arc round the
    target. It works under `jit` and `vmap`, and refuses to be differentiated.

    Args:
        scenario: The hardware, orbit, limits and goal.
        start: The chaser's state.
        model: The model to plan with; the default is as in `simulate`.
        clearance: The distance to keep between the hulls, or else between the spheres
            of the collision distance, in metres; by default a tenth of the goal's
            distance. It tapers to the goal's own gap within 1.5 times as far from the
            goal, and grows from the start's if that is less.
        cone: If given, within half the goal's distance of the goal the chaser stays in
            a cone about the goal's direction, of this half-angle in radians.
        target_start: The target's state; by default at rest at the origin.

    Returns:
        The plan, which says whether it is `feasible`, and if not, the `reason`.

    Raises:
        ValueError: For bad input, such as hulls that overlap at the start. Under a
            trace the plan then holds NaN, and is not feasible.
    """
    scenario, both = (
        as_scenario("scenario", scenario, Scenario),
        as_starts(start, target_start),
    )
    sound = scenario._check() & scenario._check_start(both)
    if clearance is not None:
        clearance = number("clearance", clearance)
        sound &= positive("metres")("clearance", clearance)
    if cone is not None:
        cone, remedy = number("cone", cone), "pass an angle in radians, from 0 to π"
        sound &= check("cone", cone, lambda x: (x > 0) & (x <= np.pi), remedy)
    given = scenario, pair_of(scenario, UntilContact(model)), scenario._envelope(), both
    return _plan(*_no_derivative((*given, clearance, cone, jnp.asarray(sound))))


@eqx.filter_custom_jvp
def _no_derivative(arguments: tuple) -> tuple:
    return arguments


@_no_derivative.def_jvp
def _(primals: tuple, tangents: tuple) -> tuple:
    raise TypeError(
        "A plan is the end of a search, and has no derivative: plan outside jax.grad, "
        "or pass the arguments through jax.lax.stop_gradient."
    )


@jax.jit
def _follow(plan: Plan, time: Float[Array, ""]) -> tuple[Array, Array]:
    place = path.at(plan._points, time / plan._duration)
    return place[:3], to_vector(compose(to_quaternion(place[3:]), plan._port))


@compiled_for_few
def _plan(
    scenario: Scenario,
    pairs: Pairs,
    envelope: Envelope,
    both: State,
    clearance: Array | None,
    cone: Array | None,
    sound: Bool[Array, ""],
) -> Plan:
    start, hooks = relative_start(both), Hooks(*[None] * 6)
    bodies, size = scenario._rigid_bodies(scenario), norm(scenario.goal)
    pilot = Pilot(bodies, pairs, hooks, scenario, start, None, None)
    problem = Problem(
        pilot, envelope, size / 10 if clearance is None else clearance, cone
    )
    port, duration = to_quaternion(scenario.goal_attitude), scenario.approach_time
    head, tail = path.ends(start, scenario.goal, port, duration)
    per_second = (duration ** -jnp.arange(3.0))[None, :, None]
    (matrices, shares), (dense, _) = path.grid(_ENERGY_ORDER), path.grid(_RULES_ORDER)
    units = size * jnp.array([[0.3, 0.3, 0.3, 0, 0, 0]]) + (jnp.arange(6) > 2)[
        None
    ].astype(float)

    def control_points(inner: Array) -> Float[Array, "points 6"]:
        points = jnp.vstack([head, inner * units, tail])
        return points if cone is None else path.arriving_straight(points)

    def cost(inner: Array, _: None) -> Float[Array, ""]:
        points = control_points(inner)
        moments, places = (
            matmul(matrices, points) * per_second,
            matmul(dense[:, 0], points),
        )
        total = problem.cost(moments, shares, places, (head[0], tail[0]))
        return jnp.where(sound, total, 0)

    safe = 1.1 * envelope.reach.sum() + problem.clearance
    guess = path.first_guess(head[0], tail[0], safe) / units
    search: Any = optimistix.BFGS(rtol=1e-5, atol=1e-5)

    def improve(_: int, inner: Array) -> Array:
        with (
            jax.numpy_dtype_promotion("standard"),
            jax.default_matmul_precision("highest"),
        ):
            options: Any = {"max_steps": _MOST_STEPS, "throw": False}
            return optimistix.minimise(cost, search, inner, **options).value

    found = jax.lax.fori_loop(0, _SEARCHES, improve, guess)
    points = control_points(found)
    energy, faults = _check(problem, points, both)
    fault = jnp.argmax(jnp.stack([sound & ~faults.any(), ~sound, *faults]))
    return Plan(
        nan_unless(sound, energy), fault, nan_unless(sound, points), port, duration
    )


def _check(
    problem: Problem, points: Array, both: State
) -> tuple[Array, Bool[Array, " n"]]:
    """The energy by the scenario's own allocation, and the faults of `_REASONS`."""
    pilot, scenario = problem.pilot, problem.pilot.scenario
    duration, (matrices, shares) = scenario.approach_time, path.grid(_CHECK_ORDER)
    moments = matmul(matrices, points) * (duration ** -jnp.arange(3.0))[None, :, None]
    # One more moment stands for all the time at the goal.
    moments = jnp.concatenate([moments, jnp.zeros((1, 3, 6)).at[0, 0].set(points[-1])])
    seconds = jnp.append(duration * shares, jax.nn.relu(scenario.duration - duration))

    def allocate(last: Decision, moment: Array) -> tuple[Decision, tuple]:
        view, wanted = problem.demand(moment)
        couplings = pilot.pairs.couplings(view.pose)
        known = all_finite((couplings, wanted))
        wanted, couplings = jax.tree.map(
            lambda x: jnp.where(known, x, 0), (wanted, couplings)
        )
        found = pilot.allocate(wanted[None], view, couplings, last)
        load = core_peak(couplings[0], found.follower[0], found.leader[0])
        power = sum(jnp.sum(side.peak**2) for side in found[:2]) / 2
        # Both sides' torques give the wrench one unit.
        wanted, made = (
            reaction(x, view.position[1])[3:] for x in (wanted, found.expected[0])
        )
        return found, (power, known, found.saturated[0], load, wanted, made)

    first = first_notes(pilot).decision
    power, known, saturated, load, torque, made = jax.lax.scan(
        allocate, first, moments
    )[1]
    missed = jnp.sum(seconds * norm(made - torque)) > 0.1 * jnp.sum(
        seconds * norm(torque)
    )
    spin = jnp.sum(pilot.bodies.inertia[0] * both.angular_velocity[:1], -1)
    stored = spin[None] + jnp.cumsum(seconds[:, None] * torque, axis=0)
    most_torque, most_momentum = pilot.bodies.wheel_limits  # type: ignore[misc]
    slips = (abs(torque).max(0) > most_torque) | (abs(stored).max(0) > most_momentum)
    too_near, off_cone = problem.shortfalls(moments[:, 0], points[0], points[-1], False)
    faults = [
        ~(too_near <= 0).all(),
        ~known.all(),
        saturated.any() | missed,
        (load > 1).any(),
        (off_cone > 0).any(),
        slips.any(),
        duration > scenario.duration,
    ]
    return nan_unless(known.all(), jnp.sum(seconds * power)), jnp.stack(faults)
