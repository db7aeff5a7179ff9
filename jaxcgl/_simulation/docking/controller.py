"""The guidance and control of a docking."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import cross, invert, matmul, matvec
from ..._arrays.batched import if_any
from ..._arrays.checks import all_finite, is_finite, is_traced, on_host
from ..._arrays.masking import mask_derivatives
from ..._arrays.norms import norm
from ..._arrays.rotations import compose, to_matrix, to_quaternion, turn_between
from ..._arrays.vector import tree_where
from ..._bodies.quadratic_form import Coupling
from ..._control.feedback import Tracking
from ..._control.reference import Setpoint, cubic, final_approach, setpoint
from ..._geometry.pose import Pose
from ..onboard.controller import AbstractController, ControllerState
from ..onboard.currents import Currents, no_currents
from ..onboard.steering import pd_wrench
from ..plant.collision import Envelope
from ..plant.motion import Bodies, Kinematics, drift
from ..plant.pairs import with_pair_axis, without_pair_axis
from .allocation import allocate, ask_allocator
from .capture import Arrival
from .scenario import Scenario, relative_start

# Wheels that keep up hold the target well within this angle, in radians.
_HELD = 1e-4

# The run that reaches the closing speed covers at most this fraction of the approach.
_FINAL_APPROACH = 0.2


class DockingController(AbstractController):
    """`tumbles` is what `may_tumble` gives. `arrival` is None without a capture."""

    envelope: Envelope
    arrival: Arrival | None
    tumbles: Bool[Array, ""] | None

    def setpoints(
        self, time: Array, sensed: Kinematics, state: ControllerState
    ) -> tuple[Setpoint, Setpoint]:
        zero, tumbles = jnp.zeros(3), self.tumbles
        swings = self.hooks.reference is None and tumbles is not None
        follows: Any = swings and tumbles & (norm(state.turned) > _HELD)  # type: ignore[operator]

        def path(when: Array) -> tuple[Array, Array]:
            if self.hooks.reference is not None:
                position, attitude = self.hooks.follow(when, relative_start(self.start))
                return position, to_quaternion(attitude)
            position, quaternion, done = self._straight_path(when)
            if not swings:
                return position, quaternion
            # The path takes up the target's turning as it goes, and ends fixed to it.
            ahead = sensed.angular_velocity[0] * (when - time)
            target = compose(to_quaternion(ahead), sensed.quaternion[0])
            swing = compose(to_quaternion((done - 1) * (state.turned + ahead)), target)
            swing = jnp.where(follows, swing, to_quaternion(zero))
            return matvec(to_matrix(swing), position), compose(swing, quaternion)

        goal = setpoint(path, time, self.scenario.period)
        if swings:
            weight = jnp.where(follows, self._straight_path(time)[2], 0)
            more = _recoil(self.bodies, time, sensed, state, goal, weight)
            goal = goal._replace(acceleration=goal.acceleration + more)
        aligned = Setpoint(zero, to_quaternion(zero), jnp.zeros(6), jnp.zeros(6))
        return aligned, with_pair_axis(goal)

    def feedback(self, tracking: Tracking, sensed: Kinematics) -> Float[Array, "1 6"]:
        reduced_mass = 1 / jnp.sum(1 / self.bodies.mass)
        chaser = reduced_mass, self.bodies.inertia[1], sensed.quaternion[1]
        tracking = without_pair_axis(tracking)
        return pd_wrench(tracking, self.scenario.bandwidth, *chaser)[None]

    def allocate(
        self, wanted: Array, sensed: Kinematics, couplings: Coupling, last: Currents
    ) -> Currents:
        distance = self._distance(sensed)
        return allocate(self.scenario, self.pairs, couplings, wanted, distance, last)

    def currents(
        self, wanted: Array, sensed: Kinematics, last: Currents
    ) -> tuple[Currents, Bool[Array, ""], Coupling | None]:
        """With a capture, the coils are off within its `coast_gap`."""
        if self.scenario.capture is None:
            return self._powered(wanted, sensed, last)
        clearance = self.envelope.gaps(sensed.position, sensed.quaternion)[0]
        powered = clearance > self.scenario.capture.coast_gap
        off = no_currents(self.pairs)._replace(coasting=True), True, None
        off = jax.tree.map(jnp.asarray, off)

        def ask() -> tuple[tuple, Bool[Array, ""]]:
            currents, answered, _ = self._powered(wanted, sensed, last)
            return tree_where(powered, (currents, answered, None), off), powered

        return if_any(powered, lambda _: mask_derivatives(ask), off)

    def _powered(self, wanted: Array, sensed: Kinematics, last: Currents) -> Any:
        allocator = self.hooks.allocator
        if allocator is None:
            return super().currents(wanted, sensed, last)
        poses = Pose(sensed.position - sensed.position[:1], sensed.pose.rotation)
        wanted = jnp.where(all_finite(wanted), wanted, 0)
        distance = self._distance(sensed)
        found = ask_allocator(allocator, self.scenario, poses, wanted, distance, last)
        return found, all_finite(found), None

    def _distance(self, sensed: Kinematics) -> Float[Array, ""]:
        """As a fraction of that at the start."""
        first = relative_start(self.start).position
        return norm(sensed.position[1] - sensed.position[0]) / norm(first)

    def _straight_path(self, time: Array) -> tuple[Array, Array, Array]:
        """The default reference's position and quaternion, and the fraction done."""
        scenario, arrival = self.scenario, self.arrival
        start = relative_start(self.start)
        end, duration, closed = scenario.goal, scenario.approach_time, jnp.zeros(3)
        if arrival is not None:
            # The cubic stops short, and a run along the normal is added to it.
            longest = _FINAL_APPROACH * norm(start.position - arrival.position) + 1e-6
            length, covered = final_approach(time, arrival.time, arrival.speed, longest)
            end, duration = arrival.position + length * arrival.normal, arrival.time
            closed = covered * arrival.normal
        port = to_quaternion(scenario.goal_attitude)
        first = start.position, turn_between(port, to_quaternion(start.attitude)), 0.0
        position, left, done = cubic(time, duration, first, (end, jnp.zeros(3), 1.0))
        return position - closed, compose(to_quaternion(left), port), done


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
    bodies: Bodies,
    time: Array,
    sensed: Kinematics,
    state: ControllerState,
    goal: Setpoint,
    weight: Array,
) -> Float[Array, "6"]:
    """What the reference gains from a `weight` of the target's angular acceleration α.

    A wrench `W` on the chaser puts the torque `−K·W` on the target, with `K = [r×, 1]`.
    A port fixed to the target then accelerates by `Kᵀα`, and following it takes more
    wrench. So α solves a linear system, on the axes where the wheels cannot hold.
    """
    rotations, eye = to_matrix(sensed.quaternion), jnp.eye(3)
    inertias = matmul(matmul(rotations, bodies.inertia), rotations.swapaxes(1, 2))
    apart = jnp.broadcast_to(sensed.position[1] - sensed.position[0], (3, 3))
    lever = jnp.concatenate([cross(eye, apart), eye], axis=1)
    mass = jnp.concatenate(
        [lever[:, :3] / jnp.sum(1 / bodies.mass), inertias[1]], axis=1
    )
    linear, angular = drift(bodies, time, sensed)
    needed = goal.acceleration - jnp.concatenate([linear[1] - linear[0], angular[1]])
    torque = matvec(rotations[0], state.wheel_torque[0]) - matvec(mass, needed)
    torque += matvec(inertias[0], angular[0])
    free = matmul(jnp.where(state.slipping[None], rotations[0], 0), rotations[0].T)
    system = inertias[0] + weight * matmul(free, matmul(mass, lever.T))
    return weight * matvec(
        lever.T, matvec(invert(system[None])[0], matvec(free, torque))
    )
