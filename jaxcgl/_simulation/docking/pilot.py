"""The guidance of a docking."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import cross, matmul, matvec
from ..._arrays.checks import check_type, is_finite, is_traced, on_host
from ..._arrays.norms import norm
from ..._arrays.rotations import compose, to_matrix, to_quaternion, turn_between
from ..._bodies.body import typical_radius
from ..._bodies.quadratic_form import Coupling
from ..._control.allocation import Allocation, allocate_one
from ..._control.amplitudes import Amplitudes, headroom, mean_products, scaled
from ..._control.feedback import Tracking
from ..._control.pair_allocation import PairAllocation
from ..._control.reference import Setpoint, cubic, setpoint
from ..._geometry.pose import Pose
from ..onboard.pilot import AbstractPilot, Decision, Notes, share_effort
from ..onboard.steering import pd_wrench
from ..plant.motion import Bodies, View, drift, invert
from ..plant.pairs import with_pair_axis, without_pair_axis
from ..plant.state import State
from .scenario import Scenario

Allocator = Callable[[Pose, Pose, Float[Array, "6"], Any], Any]

# Wheels that keep up hold the target well within this angle, in radians.
_HELD = 1e-4


@dataclasses.dataclass(frozen=True)
class Pilot(AbstractPilot):
    """`start` is the chaser's, with the target's position and velocity taken off."""

    scenario: Scenario
    start: State
    allocator: Allocator | None
    tumbles: Bool[Array, ""] | None

    def setpoints(
        self, time: Array, view: View, notes: Notes
    ) -> tuple[Setpoint, Setpoint]:
        scenario, start, zero = self.scenario, self.start, jnp.zeros(3)
        port = to_quaternion(scenario.goal_attitude)
        first = start.position, turn_between(port, to_quaternion(start.attitude)), 0.0
        ends = scenario.approach_time, first, (scenario.goal, zero, 1.0)
        tumbles: Any = self.tumbles
        swings = self.hooks.reference is None and tumbles is not None
        follows = swings and tumbles & (norm(notes.turned) > _HELD)

        def path(when: Array) -> tuple[Array, Array]:
            if self.hooks.reference is not None:
                position, attitude = self.hooks.follow(when, start)
                return position, to_quaternion(attitude)
            position, left, done = cubic(when, *ends)
            quaternion = compose(to_quaternion(left), port)
            if not swings:
                return position, quaternion
            # The path takes up the target's turning as it goes, and ends fixed to it.
            ahead = view.angular_velocity[0] * (when - time)
            target = compose(to_quaternion(ahead), view.quaternion[0])
            swing = compose(to_quaternion((done - 1) * (notes.turned + ahead)), target)
            swing = jnp.where(follows, swing, to_quaternion(zero))
            return matvec(to_matrix(swing), position), compose(swing, quaternion)

        goal = setpoint(path, time, scenario.period)
        if swings:
            share = jnp.where(follows, cubic(time, *ends)[2], 0)
            more = _recoil(self.bodies, view, notes, goal, share)
            goal = goal._replace(acceleration=goal.acceleration + more)
        aligned = Setpoint(zero, to_quaternion(zero), jnp.zeros(6), jnp.zeros(6))
        return aligned, with_pair_axis(goal)

    def feedback(self, tracking: Tracking, view: View) -> Float[Array, "1 6"]:
        reduced_mass = 1 / jnp.sum(1 / self.bodies.mass)
        chaser = reduced_mass, self.bodies.inertia[1], view.quaternion[1]
        tracking = without_pair_axis(tracking)
        return pd_wrench(tracking, self.scenario.bandwidth, *chaser)[None]

    def couplings(self, view: View) -> Coupling | None:
        return super().couplings(view) if self.allocator is None else None

    def allocate(
        self, wanted: Array, view: View, couplings: Coupling, last: Decision
    ) -> Decision:
        scenario, pairs, limits = self.scenario, self.pairs, self.scenario._limits()
        if scenario.allocation == "both" and self.allocator is None:
            both = limits[1][None], limits[0][None]
            return share_effort(pairs, couplings, wanted, both, scenario.damping, last)
        if scenario.allocation == "both":
            before = last.follower, last.leader, last.expected, last.saturated
            previous = PairAllocation(*without_pair_axis(before))
            found = self._ask_allocator(view, wanted[0], previous, PairAllocation)
            return _decision(found.source, found.target, found)

        source = self.target_amplitudes(view)
        if self.allocator is None:
            found = allocate_one(
                couplings[0],
                wanted[0],
                source,
                limits[1],
                damping=scenario.damping,
                length=typical_radius(pairs.follower_bodies)[0],
            )
        else:
            found = self._ask_allocator(view, wanted[0], source, Allocation)
        return _decision(source, found.amplitudes, found)

    def target_amplitudes(self, view: View) -> Amplitudes:
        """The law of the paper's Assumption 3: in proportion to the distance."""
        share = norm(view.position[1] - view.position[0]) / norm(self.start.position)
        law = scaled(self.scenario.target_amplitudes, share)
        return _within(law, self.scenario._limits()[0])

    def _ask_allocator(self, view: View, wanted: Array, given: Any, kind: type) -> Any:
        poses = Pose(view.position - view.position[:1], to_matrix(view.quaternion))
        found: Any = self.allocator(poses[1], poses[0], wanted, given)  # type: ignore[misc]
        check_type("the allocator's result", found, kind)
        chaser, target = ((count,) for count in self.pairs.counts)
        if kind is Allocation:
            shapes, right = [found.amplitudes.shape], [chaser]
        else:
            shapes, right = [found.target.shape, found.source.shape], [chaser, target]
        if (seen := (*shapes, jnp.shape(found.wrench), found.shape)) != (
            *right,
            (6,),
            (),
        ):
            raise ValueError(
                f"allocator returned amplitudes, wrench, saturated of shapes {seen}: "
                f"return {(*right, (6,), ())}."
            )
        return found


def may_tumble(scenario: Scenario) -> Bool[Array, ""] | None:
    """Whether the target's wheels have limits; None if they are known to have none."""
    limits = scenario.wheel_torque_limit, scenario.wheel_momentum_limit
    limited = is_finite(on_host(limits[0])).any() | is_finite(on_host(limits[1])).any()
    return jnp.asarray(limited) if is_traced(limited) or limited else None


def port_attitude(target: Float[Array, "4"]) -> Float[Array, "4"]:
    """The target's attitude, which the goal turns with, less its wheels' jitter."""
    is_held = jnp.sum(target[:3] ** 2) < (_HELD / 2) ** 2
    return jnp.where(is_held, jnp.array([0.0, 0, 0, 1]), target)


def _recoil(
    bodies: Bodies, view: View, notes: Notes, goal: Setpoint, share: Array
) -> Float[Array, "6"]:
    """What the reference gains from a `share` of the target's angular acceleration α.

    A wrench `W` on the chaser puts the torque `−K·W` on the target, with `K = [r×, 1]`.
    A port fixed to the target then accelerates by `Kᵀα`, and following it takes more
    wrench. So α solves a linear system, on the axes where the wheels cannot hold.
    """
    rotations, eye = to_matrix(view.quaternion), jnp.eye(3)
    inertias = matmul(matmul(rotations, bodies.inertia), rotations.swapaxes(1, 2))
    apart = jnp.broadcast_to(view.position[1] - view.position[0], (3, 3))
    lever = jnp.concatenate([cross(eye, apart), eye], axis=1)
    mass = jnp.concatenate(
        [lever[:, :3] / jnp.sum(1 / bodies.mass), inertias[1]], axis=1
    )
    linear, angular = drift(bodies, view)
    needed = goal.acceleration - jnp.concatenate([linear[1] - linear[0], angular[1]])
    torque = matvec(rotations[0], notes.wheel_torque[0]) - matvec(mass, needed)
    torque += matvec(inertias[0], angular[0])
    free = matmul(jnp.where(notes.slipping[None], rotations[0], 0), rotations[0].T)
    system = inertias[0] + share * matmul(free, matmul(mass, lever.T))
    return share * matvec(
        lever.T, matvec(invert(system[None])[0], matvec(free, torque))
    )


def _within(amplitudes: Amplitudes, limit: Float[Array, " n"]) -> Amplitudes:
    """Scaled as a whole to the largest limit, and then each coil to its own."""
    amplitudes = scaled(amplitudes, headroom(amplitudes, limit.max()))
    if limit.size == 1:
        return amplitudes
    each = amplitudes[:, None]
    return scaled(each, headroom(each, limit[:, None]))[:, 0]


def _decision(target: Amplitudes, chaser: Amplitudes, found: Any) -> Decision:
    products = mean_products(chaser, target)
    return with_pair_axis(
        Decision(target, chaser, products, found.wrench, found.saturated)
    )
