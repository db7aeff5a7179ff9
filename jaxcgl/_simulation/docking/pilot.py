"""The guidance of a docking."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import matvec
from ..._arrays.checks import check_type, is_finite, is_traced, on_host
from ..._arrays.norms import norm
from ..._arrays.rotations import compose, to_matrix, to_quaternion, to_vector
from ..._control.allocation import Allocation, allocate
from ..._control.amplitudes import Amplitudes, headroom, scaled
from ..._control.feedback import Tracking
from ..._control.reference import Setpoint, cubic, setpoint
from ..._geometry.abstract_coil import mean_radius
from ..._geometry.pose import Pose
from ..coupling import with_pair_axis, without_pair_axis
from ..dynamics import View
from ..integration import Matrices
from ..pilot import AbstractPilot, Decision, share_effort
from ..state import State
from ..steering import pd_wrench
from .scenario import Scenario

Allocator = Callable[[Pose, Pose, Float[Array, "6"], Amplitudes], Allocation]

# Wheels that keep up hold the target well within this angle, in radians.
_HELD = 1e-4


@dataclasses.dataclass(frozen=True)
class Pilot(AbstractPilot):
    """`start` is the chaser's, with the target's position and velocity taken off."""

    scenario: Scenario
    start: State
    allocator: Allocator | None
    tumbles: Bool[Array, ""] | None

    def setpoints(self, time: Array, view: View) -> tuple[Setpoint, Setpoint]:
        scenario, start, zero = self.scenario, self.start, jnp.zeros(3)
        # The same attitude, as a turn of π at most.
        first = start.position, to_vector(to_quaternion(start.attitude)), 0.0

        def path(when: Array) -> tuple[Array, Array]:
            if self.hooks.reference is not None:
                position, attitude = self.hooks.follow(when, start)
                return position, to_quaternion(attitude)
            last = scenario.goal, zero, 1.0
            position, attitude, done = cubic(when, scenario.approach_time, first, last)
            if self.tumbles is None:
                return position, to_quaternion(attitude)
            # If the target has turned, the path swings round to meet it as it goes.
            target, spin = view.quaternion[0], view.angular_velocity[0]
            turn = to_vector(compose(to_quaternion(spin * (when - time)), target))
            follows = self.tumbles & ~_is_held(target)
            swing = to_quaternion(jnp.where(follows, done * turn, 0))
            position = matvec(to_matrix(swing), position)
            return position, compose(swing, to_quaternion(attitude))

        aligned = Setpoint(zero, to_quaternion(zero), jnp.zeros(6), jnp.zeros(6))
        return aligned, with_pair_axis(setpoint(path, time, scenario.period))

    def feedback(self, tracking: Tracking, view: View) -> Float[Array, "1 6"]:
        reduced_mass = 1 / jnp.sum(1 / self.bodies.mass)
        chaser = reduced_mass, self.bodies.inertia[1], view.quaternion[1]
        tracking = without_pair_axis(tracking)
        return pd_wrench(tracking, self.scenario.bandwidth, *chaser)[None]

    def allocate(
        self, wanted: Array, view: View, matrices: Matrices, last: Decision
    ) -> tuple[Decision, Bool[Array, ""]]:
        scenario, pairs = self.scenario, self.pairs
        limits = jnp.broadcast_to(scenario.current_limit, 2)
        if scenario.allocation == "both":
            return share_effort(pairs, matrices, wanted, limits, scenario.damping, last)

        distance = norm(pairs.separation(view.position)[0])
        source = scaled(
            scenario.target_amplitudes, distance / norm(self.start.position)
        )
        source = scaled(source, headroom(source, limits[0]))
        if self.allocator is None:
            covered = is_finite(matrices).all()
            found = allocate(
                matrices[0],
                wanted[0],
                source=source,
                limit=limits[1],
                damping=scenario.damping,
                length=mean_radius(pairs.follower_coils).mean(),
            )
        else:
            chaser, target = without_pair_axis(pairs.poses(view.pose))
            found = self.allocator(chaser, target, wanted[0], source)
            _check_allocation(found, pairs.follower_coils.shape[1:])
            answered = (
                is_finite(found.wrench).all() & is_finite(found.amplitudes.peak).all()
            )
            covered = answered | ~is_finite(wanted).all()
        decision = source, found.amplitudes, found.wrench, found.saturated
        return Decision(wanted, *with_pair_axis(decision)), covered


def may_tumble(scenario: Scenario) -> Bool[Array, ""] | None:
    """Whether the target's wheels have limits; None if they are known to have none."""
    limits = scenario.wheel_torque_limit, scenario.wheel_momentum_limit
    limited = is_finite(on_host(limits[0])).any() | is_finite(on_host(limits[1])).any()
    return jnp.asarray(limited) if is_traced(limited) or limited else None


def port_attitude(target: Float[Array, "4"]) -> Float[Array, "4"]:
    """The target's attitude, which the goal turns with, less its wheels' jitter."""
    return jnp.where(_is_held(target), jnp.array([0.0, 0, 0, 1]), target)


def _is_held(quaternion: Float[Array, "4"]) -> Bool[Array, ""]:
    return jnp.sum(quaternion[:3] ** 2) < (_HELD / 2) ** 2


def _check_allocation(found: Allocation, coils: tuple[int, ...]) -> None:
    check_type("the allocator's result", found, Allocation)
    shapes = found.amplitudes.shape, jnp.shape(found.wrench), found.shape
    if shapes != (coils, (6,), ()):
        raise ValueError(
            f"allocator returned amplitudes, wrench and saturated of shapes {shapes}: "
            f"return {(coils, (6,), ())}."
        )
