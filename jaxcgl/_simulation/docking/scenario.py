"""The hardware, goal and gains of a docking, and random starts for it."""

import math
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ..._arrays.checks import (
    Values,
    check,
    check_key,
    check_type,
    is_finite,
    nan_unless,
    on_host,
)
from ..._arrays.norms import norm
from ..._control.amplitudes import Amplitudes, as_amplitudes
from ..._geometry.abstract_coil import AbstractCoil
from ..._geometry.coil import triaxial
from .. import inputs
from ..collision import extent
from ..scenario import HALF_DEGREE, TURN_RATE_TOLERANCE, AbstractSpaceScenario
from ..state import State


class Scenario(AbstractSpaceScenario):
    """Two spacecraft in a circular orbit, and how the chaser is to dock.

    The target holds its attitude with reaction wheels, aligned with the frame. The
    chaser is steered by the coils alone. The paper gives no mass, inertia, turns or
    gains, so those defaults are this library's.

    Every argument is kept as a field of the same name, so `dataclasses.replace` works;
    it keeps the defaults that were worked out from other arguments, unless given None.
    All but `period`, `duration`, `max_step` and `allocation` can be traced, mapped and
    differentiated.

    Args:
        target_coils: The target's coils in its own frame, a `Coil` or `Polygon` of
            shape `(n,)`. By default `triaxial(0.15, 100)`.
        chaser_coils: The chaser's; by default the same as the target's.
        mass: In kilograms: one for both, or `(target, chaser)`.
        inertia: In kg·m², in the body's axes: one moment, three principal moments, a
            3×3 tensor, or shape `(2, 3, 3)` for target and chaser.
        current_limit: The largest peak current in any coil, in amperes: one for both,
            or `(target, chaser)`.
        orbit_rate: In radians per second; zero for free space.
        collision_distance: Centres closer than this, in metres, have collided. By
            default, where spheres that hold each body's windings touch: 0.3 m. Wires
            that cross have collided at any distance.
        goal: Chaser minus target when docked, in metres and in the target's axes, with
            the attitudes aligned. By default along x, 2% beyond `collision_distance`:
            `(0.306, 0, 0)`.
        approach_time: Seconds that the cubic reference takes to reach the goal.
        bandwidth: Of the critically damped PD law, in radians per second: one for both,
            or `(position, attitude)`.
        allocation: `"chaser"` for the paper's scheme, in which the target's currents
            follow a fixed law; or `"both"`, for the least power by `allocate_pair`.
        target_amplitudes: The target's currents at the start, under `"chaser"`. They
            scale with the distance, up to the limit. By default the paper's:
            sine `(0.3, 0.9, 2.1)` A, and cosine 3 A minus that.
        damping: Of the allocation; see `allocate`.
        wheel_torque_limit: The most that the target's wheels exert about each of its
            axes, in newton-metres: one for all, or `(3,)`.
        wheel_momentum_limit: The most that they hold about each, in N·m·s.
        position_tolerance: Largest final error of a docked run, in metres.
        attitude_tolerance: The same in radians; by default half a degree.
        speed_tolerance: Largest final speed of a docked chaser, as seen from the
            target, in metres per second.
        turn_rate_tolerance: The same in radians per second; by default 0.2°/s.
        period: Seconds between control samples.
        duration: Seconds to simulate, rounded up to whole periods.
        max_step: The longest integration step, in seconds. Each evaluates the exact
            model three times.
    """

    target_coils: AbstractCoil
    chaser_coils: AbstractCoil
    goal: Float[Array, "3"]
    target_amplitudes: Amplitudes
    allocation: Literal["chaser", "both"] = eqx.field(static=True)

    def __init__(
        self,
        *,
        target_coils: AbstractCoil | None = None,
        chaser_coils: AbstractCoil | None = None,
        mass: Values = 20.0,
        inertia: Values = 0.3,
        current_limit: Values = 10.0,
        orbit_rate: Values = 1.1e-3,
        collision_distance: Values | None = None,
        goal: Values | None = None,
        approach_time: Values = 250.0,
        bandwidth: Values = 0.03,
        target_amplitudes: Amplitudes | None = None,
        damping: Values = 1e-3,
        position_tolerance: Values = 1e-3,
        attitude_tolerance: Values = HALF_DEGREE,
        period: float = 0.1,
        duration: float = 300.0,
        max_step: float = 0.2,
        allocation: Literal["chaser", "both"] = "chaser",
        speed_tolerance: Values = 1e-3,
        turn_rate_tolerance: Values = TURN_RATE_TOLERANCE,
        wheel_torque_limit: Values = math.inf,
        wheel_momentum_limit: Values = math.inf,
    ):
        if not isinstance(allocation, str) or allocation not in ("chaser", "both"):
            raise ValueError(f'allocation is {allocation!r}: pass "chaser" or "both".')
        self.allocation = allocation
        target_coils = triaxial(0.15, 100) if target_coils is None else target_coils
        chaser_coils = target_coils if chaser_coils is None else chaser_coils
        self.target_coils = inputs.as_body_coils("target_coils", target_coils)
        self.chaser_coils = inputs.as_body_coils("chaser_coils", chaser_coils)
        if target_amplitudes is None:
            target_amplitudes = Amplitudes((0.3, 0.9, 2.1), (2.7, 2.1, 0.9))
        self.target_amplitudes = as_amplitudes("target_amplitudes", target_amplitudes)
        if collision_distance is None:
            collision_distance = extent(self.target_coils) + extent(self.chaser_coils)
        timing = period, duration, max_step
        self._read_common(2, current_limit, collision_distance, approach_time, timing)
        if goal is None:
            goal = self.collision_distance * jnp.array([1.02, 0, 0])
        self.goal = inputs.as_tuple("goal", goal, "x", "y", "z")
        self._read_bodies(2, mass, inertia, orbit_rate)
        self._read_wheels(wheel_torque_limit, wheel_momentum_limit)
        self._read_gains(bandwidth, damping)
        self._read_tolerances(
            position_tolerance, attitude_tolerance, speed_tolerance, turn_rate_tolerance
        )
        self._check()

    def _check(self) -> Bool[Any, ""]:
        given, coils = self.target_amplitudes, self.target_coils
        if self.allocation == "chaser" and given.shape != coils.shape:
            raise ValueError(
                f"target_amplitudes has shape {given.shape}, and target_coils "
                f"{coils.shape}: pass Amplitudes with one entry for each of the coils."
            )
        docked = inputs.stacked(np.zeros(3, self.goal.dtype), self.goal)
        return inputs.all_of(
            super()._check(),
            *(is_finite(on_host(part)) for part in (given.sine, given.cosine)),
            inputs.apart("goal", docked, self.collision_distance),
        )

    __repr__ = AbstractSpaceScenario.__repr__


def random_start(
    scenario: Scenario,
    key: PRNGKeyArray,
    *,
    position: Values | None = None,
    spread: Values | None = None,
    angle: Values = 0.5,
) -> State:
    """A random state of the chaser relative to the target, at rest.

    Use `jax.vmap` over keys for many.

    Args:
        scenario: It sets the defaults' scale.
        key: A JAX random key.
        position: The middle of the starts, in metres. By default twice the collision
            distance away, in the goal's direction: `(0.6, 0, 0)`.
        spread: The position is uniform within this many metres on each axis. By default
            a third of the collision distance: 0.1 m.
        angle: The attitude is uniform up to this many radians, about a random axis.
    """
    check_type("scenario", scenario, Scenario)
    check_key(key)
    distance = inputs.as_number("collision_distance", scenario.collision_distance)
    if position is None:
        goal = inputs.as_tuple("goal", scenario.goal, "x", "y", "z")
        position = 2 * distance * goal / norm(goal)
    middle = inputs.as_tuple("position", position, "x", "y", "z")
    spread = inputs.as_number("spread", distance / 3 if spread is None else spread)
    angle = inputs.as_number("angle", angle)
    ok = inputs.all_of(
        check("spread", spread, inputs.is_size, "pass zero or a positive length"),
        check("angle", angle, inputs.is_size, "pass zero or a positive angle"),
    )
    shift_key, axis_key, angle_key = jax.random.split(key, 3)
    shift = jax.random.uniform(shift_key, (3,), minval=-1, maxval=1)
    axis = jax.random.normal(axis_key, (3,))
    attitude = angle * jax.random.uniform(angle_key) * axis / norm(axis)
    return State(nan_unless(ok, middle + spread * shift), attitude)
