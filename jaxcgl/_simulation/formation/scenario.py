"""The hardware, pairs, goal and gains of a formation."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._geometry.checks import Values, as_floats, check_type
from ..._geometry.coil import Coil, broadcast_coil, triaxial
from .. import inputs
from ..state import as_attitude
from .graph import Edges, as_frequencies, as_pairs


class Scenario(eqx.Module):
    """Satellites that steer each other in pairs, each pair on its own AC frequency.

    Body 0 turns with reaction wheels. All else is done by the coils, so the centre of
    mass moves as it would with them off.

    Every argument is kept as a field of the same name, so `dataclasses.replace` works;
    it keeps the defaults that were worked out from other arguments, unless given None.
    All but `pairs`, `frequencies` and the last three can be traced, mapped and
    differentiated.

    Args:
        goal: The positions to reach, in metres, shape `(bodies, 3)`. Only their
            differences matter.
        goal_attitude: Rotation vectors to reach: one for all, or `(bodies, 3)`.
        pairs: Pairs of body indices that join all the bodies; by default a chain. Each
            is kept as `(leader, follower)`, the leader being fewer links from body 0.
        frequencies: Each pair's own, in radians per second. By default, pair `k` makes
            `k + 1` cycles in a control period.
        coils: Each body's coils in its own frame: shape `(n,)` for all, or
            `(bodies, n)`. By default `triaxial(0.15, 100)`.
        mass: In kilograms: one for all, or `(bodies,)`.
        inertia: In kg·m², in the body's axes: one moment, three principal moments, a
            3×3 tensor, or shape `(bodies, 3, 3)`.
        current_limit: In amperes, for the sum of the peaks of all frequencies on a
            coil. A body shares it equally among its pairs.
        orbit_rate: In radians per second: zero for free space, 1.1e-3 in low orbit.
        collision_distance: Any two centres closer than this, in metres, have collided.
            By default, twice the radius of a sphere that holds any body's windings.
        approach_time: Seconds that the cubic reference takes to reach the goal.
        bandwidth: In radians per second, of the formation's slowest mode, which is
            critically damped: one for both, or `(position, attitude)`.
        damping: Of the allocation; see `allocate`.
        position_tolerance: Largest final error of any pair of an assembled run, in
            metres.
        attitude_tolerance: The same for any body in radians; by default half a degree.
        period: Seconds between control samples.
        duration: Seconds to simulate, rounded up to whole periods.
        max_step: The longest integration step, in seconds.
    """

    goal: Float[Array, "bodies 3"]
    goal_attitude: Float[Array, "bodies 3"]
    pairs: Edges = eqx.field(static=True)
    frequencies: tuple[float, ...] = eqx.field(static=True)
    coils: Coil
    mass: Float[Array, " bodies"]
    inertia: Float[Array, "bodies 3 3"]
    current_limit: Float[Array, ""]
    orbit_rate: Float[Array, ""]
    collision_distance: Float[Array, ""]
    approach_time: Float[Array, ""]
    bandwidth: Float[Array, "2"]
    damping: Float[Array, ""]
    position_tolerance: Float[Array, ""]
    attitude_tolerance: Float[Array, ""]
    period: float = eqx.field(static=True)
    duration: float = eqx.field(static=True)
    max_step: float = eqx.field(static=True)

    def __init__(
        self,
        goal: Values,
        *,
        goal_attitude: Values = (0, 0, 0),
        pairs: Values | None = None,
        frequencies: Values | None = None,
        coils: Coil | None = None,
        mass: Values = 20.0,
        inertia: Values = 0.3,
        current_limit: Values = 10.0,
        orbit_rate: Values = 0.0,
        collision_distance: Values | None = None,
        approach_time: Values = 450.0,
        bandwidth: Values = 0.03,
        damping: Values = 1e-3,
        position_tolerance: Values = 1e-3,
        attitude_tolerance: Values = inputs.HALF_DEGREE,
        period: float = 0.1,
        duration: float = 600.0,
        max_step: float = 0.2,
    ):
        self.goal = jnp.asarray(as_floats("goal", goal, (3,)))
        if self.goal.ndim != 2 or len(self.goal) < 2:
            raise ValueError(
                f"goal has shape {self.goal.shape}: pass the positions of two or more "
                "bodies, with shape (bodies, 3)."
            )
        count = len(self.goal)
        each = f"one for all, or one for each of the {count} bodies"
        attitude = as_attitude("goal_attitude", goal_attitude)
        self.goal_attitude = inputs.as_shape(
            "goal_attitude", attitude, (count, 3), each
        )
        self.period = inputs.as_seconds("period", period)
        self.duration = inputs.as_seconds("duration", duration)
        self.max_step = inputs.as_seconds("max_step", max_step)
        self.pairs = as_pairs(pairs, count)
        self.frequencies = as_frequencies(frequencies, self.pairs, self.period)
        self.coils = _as_coils(triaxial(0.15, 100) if coils is None else coils, count)
        self.mass = inputs.as_shape("mass", mass, (count,), each)
        self.inertia = inputs.as_inertia(inertia, count)
        self.current_limit = inputs.as_number("current_limit", current_limit)
        self.orbit_rate = inputs.as_number("orbit_rate", orbit_rate)
        if collision_distance is None:
            collision_distance = 2 * inputs.extent(self.coils).max()
        self.collision_distance = inputs.as_number(
            "collision_distance", collision_distance
        )
        self.approach_time = inputs.as_number("approach_time", approach_time)
        self.bandwidth = inputs.as_bandwidth(bandwidth)
        self.damping = inputs.as_number("damping", damping)
        self.position_tolerance = inputs.as_number(
            "position_tolerance", position_tolerance
        )
        self.attitude_tolerance = inputs.as_number(
            "attitude_tolerance", attitude_tolerance
        )
        validate(self)

    def __repr__(self) -> str:
        return inputs.summary(self)


def validate(scenario: Scenario) -> Bool[Any, ""]:
    """Raise for a concrete bad value; return whether the traced ones are sound."""
    return inputs.all_of(
        inputs.sound_spacecraft(scenario, scenario.coils),
        inputs.finite(scenario, goal_attitude="radians"),
        inputs.apart("goal", scenario.goal, scenario.collision_distance),
    )


def _as_coils(coils: Coil, count: int) -> Coil:
    check_type("coils", coils, Coil)
    if not coils.shape or coils.shape[:-1] not in ((), (count,)) or coils.shape[-1] < 3:
        raise ValueError(
            f"coils has shape {coils.shape}: six axes need three coils or more on each "
            f"body, so pass shape (n,) or ({count}, n) with n of at least 3."
        )
    return broadcast_coil(coils, (count, coils.shape[-1]))
