"""The hardware, goal and gains of a docking, and random starts for it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ..._control.amplitudes import Amplitudes
from ..._control.norms import norm
from ..._geometry.checks import (
    Values,
    check,
    check_key,
    check_type,
    is_finite,
    nan_unless,
)
from ..._geometry.coil import Coil, triaxial
from .. import inputs
from ..state import State


class Scenario(eqx.Module):
    """Two spacecraft in a circular orbit, and how the chaser is to dock.

    The target holds its attitude with reaction wheels, and its currents follow a fixed
    law. The chaser is steered by its coils alone. The paper gives no mass, inertia,
    turns or gains, so those defaults are this library's.

    Every argument is kept as a field of the same name, so `dataclasses.replace` works;
    it keeps the defaults that were worked out from other arguments, unless given None.
    All but the last three can be traced, mapped and differentiated.

    Args:
        target_coils: The target's coils in its own frame, shape `(n,)`. By default
            `triaxial(0.15, 100)`.
        chaser_coils: The chaser's; by default the same as the target's.
        mass: In kilograms: one for both, or `(target, chaser)`.
        inertia: In kg·m², in the body's axes: one moment, three principal moments, a
            3×3 tensor, or shape `(2, 3, 3)` for target and chaser.
        current_limit: The largest peak current in any coil, in amperes.
        orbit_rate: In radians per second; zero for free space.
        collision_distance: Centres closer than this, in metres, have collided. By
            default, where spheres that hold each body's windings touch: 0.3 m.
        goal: Chaser minus target when docked, in metres, with the attitudes aligned. By
            default along x, 2% beyond `collision_distance`: `(0.306, 0, 0)`.
        approach_time: Seconds that the cubic reference takes to reach the goal.
        bandwidth: Of the critically damped PD law, in radians per second: one for both,
            or `(position, attitude)`.
        target_amplitudes: The target's currents at the start. They scale with the
            distance between the centres, up to the limit. By default the paper's:
            sine `(0.3, 0.9, 2.1)` A, and cosine 3 A minus that.
        damping: Of the allocation; see `allocate`.
        position_tolerance: Largest final error of a docked run, in metres.
        attitude_tolerance: The same in radians; by default half a degree.
        period: Seconds between control samples.
        duration: Seconds to simulate, rounded up to whole periods.
        max_step: The longest integration step, in seconds. Each evaluates the plant
            four times.
    """

    target_coils: Coil
    chaser_coils: Coil
    mass: Float[Array, "2"]
    inertia: Float[Array, "2 3 3"]
    current_limit: Float[Array, ""]
    orbit_rate: Float[Array, ""]
    collision_distance: Float[Array, ""]
    goal: Float[Array, "3"]
    approach_time: Float[Array, ""]
    bandwidth: Float[Array, "2"]
    target_amplitudes: Amplitudes
    damping: Float[Array, ""]
    position_tolerance: Float[Array, ""]
    attitude_tolerance: Float[Array, ""]
    period: float = eqx.field(static=True)
    duration: float = eqx.field(static=True)
    max_step: float = eqx.field(static=True)

    def __init__(
        self,
        *,
        target_coils: Coil | None = None,
        chaser_coils: Coil | None = None,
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
        attitude_tolerance: Values = inputs.HALF_DEGREE,
        period: float = 0.1,
        duration: float = 300.0,
        max_step: float = 0.2,
    ):
        target_coils = triaxial(0.15, 100) if target_coils is None else target_coils
        chaser_coils = target_coils if chaser_coils is None else chaser_coils
        self.target_coils = inputs.as_body_coils("target_coils", target_coils)
        self.chaser_coils = inputs.as_body_coils("chaser_coils", chaser_coils)
        self.mass = inputs.as_shape("mass", mass, (2,), "one mass, or (target, chaser)")
        self.inertia = inputs.as_inertia(inertia, 2)
        self.current_limit = inputs.as_number("current_limit", current_limit)
        self.orbit_rate = inputs.as_number("orbit_rate", orbit_rate)
        if collision_distance is None:
            extents = map(inputs.extent, (self.target_coils, self.chaser_coils))
            collision_distance = sum(extents)
        distance = inputs.as_number("collision_distance", collision_distance)
        self.collision_distance = distance
        goal = distance * jnp.array([1.02, 0, 0]) if goal is None else goal
        self.goal = inputs.as_tuple("goal", goal, "x", "y", "z")
        self.approach_time = inputs.as_number("approach_time", approach_time)
        self.bandwidth = inputs.as_bandwidth(bandwidth)
        if target_amplitudes is None:
            target_amplitudes = Amplitudes((0.3, 0.9, 2.1), (2.7, 2.1, 0.9))
        self.target_amplitudes = target_amplitudes
        self.damping = inputs.as_number("damping", damping)
        self.position_tolerance = inputs.as_number(
            "position_tolerance", position_tolerance
        )
        self.attitude_tolerance = inputs.as_number(
            "attitude_tolerance", attitude_tolerance
        )
        self.period = inputs.as_seconds("period", period)
        self.duration = inputs.as_seconds("duration", duration)
        self.max_step = inputs.as_seconds("max_step", max_step)
        validate(self)

    def __repr__(self) -> str:
        return inputs.summary(self)


def validate(scenario: Scenario) -> Bool[Any, ""]:
    """Raise for a concrete bad value; return whether the traced ones are sound."""
    amplitudes, coils = scenario.target_amplitudes, scenario.target_coils
    check_type("target_amplitudes", amplitudes, Amplitudes)
    if amplitudes.sine.shape != coils.shape:
        raise ValueError(
            f"target_amplitudes has shape {amplitudes.sine.shape}, and target_coils "
            f"{coils.shape}: pass Amplitudes with one entry for each of the coils."
        )
    return inputs.all_of(
        inputs.sound_spacecraft(scenario, coils, scenario.chaser_coils),
        check("target_amplitudes", amplitudes.peak, is_finite, "pass finite currents"),
        inputs.clear("goal", scenario.goal, scenario.collision_distance),
    )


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
    distance = scenario.collision_distance
    if position is None:
        position = 2 * distance * scenario.goal / norm(scenario.goal)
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
