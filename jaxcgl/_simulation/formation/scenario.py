"""The hardware, pairs, goal and gains of a formation."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.batched import broadcast_to
from ..._arrays.checks import Values
from ..._arrays.reading import as_floats
from ..._geometry.abstract_coil import AbstractCoil, as_coil
from ..._geometry.coil import triaxial
from .. import inputs
from ..collision import extent
from ..scenario import (
    HALF_DEGREE,
    TURN_RATE_TOLERANCE,
    AbstractSpaceScenario,
    one_or_each,
)
from ..state import as_attitude
from .graph import Edges, as_frequencies, as_pairs


class Scenario(AbstractSpaceScenario):
    """Satellites that steer each other in pairs, each pair on its own AC frequency.

    Body 0 turns with reaction wheels. All else is done by the coils, so the centre of
    mass moves as it would with them off.

    Every argument is kept as a field of the same name, so `dataclasses.replace` works;
    it keeps the defaults that were worked out from other arguments, unless given None.
    All but `pairs`, `frequencies`, `period`, `duration` and `max_step` can be traced,
    mapped and differentiated.

    Args:
        goal: The positions to reach, in metres, shape `(bodies, 3)`. Only their
            differences matter.
        goal_attitude: Rotation vectors to reach: one for all, or `(bodies, 3)`.
        pairs: Pairs of body indices that join all the bodies; by default a chain. Each
            is kept as `(leader, follower)`, the leader being fewer links from body 0.
        frequencies: Each pair's own, in radians per second. By default, pair `k` makes
            `k + 1` cycles in a control period.
        coils: Each body's coils in its own frame, a `Coil` or `Polygon`: shape `(n,)`
            for all, or `(bodies, n)`. By default `triaxial(0.15, 100)`.
        mass: In kilograms: one for all, or `(bodies,)`.
        inertia: In kg·m², in the body's axes: one moment, three principal moments, a
            3×3 tensor, or shape `(bodies, 3, 3)`.
        current_limit: In amperes, for the sum of the peaks of all frequencies on a
            coil: one for all, or `(bodies,)`. A body shares it equally among its pairs.
        orbit_rate: In radians per second: zero for free space, 1.1e-3 in low orbit.
        collision_distance: Any two centres closer than this, in metres, have collided.
            By default, twice the radius of a sphere that holds any body's windings.
            Wires that cross have collided at any distance.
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
        speed_tolerance: Largest final speed of any pair's separation in an assembled
            run, in metres per second.
        turn_rate_tolerance: The same for any body's turning, in radians per second; by
            default 0.2°/s.
        wheel_torque_limit: The most that body 0's wheels exert about each of its axes,
            in newton-metres: one for all, or `(3,)`.
        wheel_momentum_limit: The most that they hold about each, in N·m·s.
    """

    goal: Float[Array, "bodies 3"]
    goal_attitude: Float[Array, "bodies 3"]
    pairs: Edges = eqx.field(static=True)
    frequencies: tuple[float, ...] = eqx.field(static=True)
    coils: AbstractCoil

    def __init__(
        self,
        goal: Values,
        *,
        goal_attitude: Values = (0, 0, 0),
        pairs: Values | None = None,
        frequencies: Values | None = None,
        coils: AbstractCoil | None = None,
        mass: Values = 20.0,
        inertia: Values = 0.3,
        current_limit: Values = 10.0,
        orbit_rate: Values = 0.0,
        collision_distance: Values | None = None,
        approach_time: Values = 450.0,
        bandwidth: Values = 0.03,
        damping: Values = 1e-3,
        position_tolerance: Values = 1e-3,
        attitude_tolerance: Values = HALF_DEGREE,
        period: float = 0.1,
        duration: float = 600.0,
        max_step: float = 0.2,
        speed_tolerance: Values = 1e-3,
        turn_rate_tolerance: Values = TURN_RATE_TOLERANCE,
        wheel_torque_limit: Values = math.inf,
        wheel_momentum_limit: Values = math.inf,
    ):
        self.goal = jnp.asarray(as_floats("goal", goal, (3,)))
        if self.goal.ndim != 2 or len(self.goal) < 2:
            raise ValueError(
                f"goal has shape {self.goal.shape}: pass the positions of two or more "
                "bodies, with shape (bodies, 3)."
            )
        count = len(self.goal)
        attitude = as_attitude("goal_attitude", goal_attitude)
        self.goal_attitude = inputs.as_shape(
            "goal_attitude", attitude, (count, 3), one_or_each(count)
        )
        self.coils = _as_coils(triaxial(0.15, 100) if coils is None else coils, count)
        if collision_distance is None:
            collision_distance = 2 * extent(self.coils).max()
        timing = period, duration, max_step
        self._read_common(
            count, current_limit, collision_distance, approach_time, timing
        )
        self.pairs = as_pairs(pairs, count)
        self.frequencies = as_frequencies(frequencies, self.pairs, self.period)
        self._read_bodies(count, mass, inertia, orbit_rate)
        self._read_wheels(wheel_torque_limit, wheel_momentum_limit)
        self._read_gains(bandwidth, damping)
        self._read_tolerances(
            position_tolerance, attitude_tolerance, speed_tolerance, turn_rate_tolerance
        )
        self._check()

    def _check(self) -> Bool[Any, ""]:
        return inputs.all_of(
            super()._check(),
            inputs.finite(self, goal_attitude="radians"),
            inputs.apart("goal", self.goal, self.collision_distance),
        )

    __repr__ = AbstractSpaceScenario.__repr__


def _as_coils(coils: AbstractCoil, count: int) -> AbstractCoil:
    coils = as_coil("coils", coils)
    if not coils.shape or coils.shape[:-1] not in ((), (count,)) or coils.shape[-1] < 3:
        raise ValueError(
            f"coils has shape {coils.shape}: six axes need three coils or more on each "
            f"body, so pass shape (n,) or ({count}, n) with n of at least 3."
        )
    return coils if coils.shape[:-1] else broadcast_to(coils, (count, *coils.shape))
