"""The hardware, gains and manoeuvre of the testbed."""

import math
from typing import Any

from jaxtyping import Array, Bool, Float

from ..._arrays.checks import Values, on_host, require
from ..._geometry.abstract_coil import AbstractCoil
from ..._geometry.coil import Coil
from .. import inputs
from ..collision import extent
from ..scenario import AbstractScenario

_RADIUS = 0.075
_MOMENT_PER_CURRENT = 2.1


class Scenario(AbstractScenario):
    """A slider on a linear air track, and a rotor on a single-axis air bearing.

    The rotor stands at the origin and turns about z, which is up. The slider moves
    along x, on the negative side, with its attitude fixed. The coils, gains and period
    are the paper's. It gives none of the other values, so their defaults are this
    library's.

    Every argument is kept as a field of the same name, so `dataclasses.replace` works;
    it keeps the defaults that were worked out from other arguments, unless given None.
    All but the last three can be traced, mapped and differentiated.

    Args:
        coils: Either body's coils in its own frame, two or more. By default two of
            radius 0.075 m on the x and y axes, with a moment of 2.1 A·m² per ampere.
        mass: Of the slider, in kilograms.
        inertia: Of the rotor about z, in kg·m².
        current_limit: The largest peak current in any coil, in amperes: one for both,
            or `(slider, rotor)`.
        tilt: Slope of the track, in radians. If positive, gravity pulls the slider away
            from the rotor. The controller does not know it.
        start: The distance between the centres in metres, and the rotor's angle in
            radians. Both bodies start at rest.
        goal: The distance and angle to reach.
        approach_time: Seconds that the cubic reference takes to reach the goal.
        position_gains: `(Kp, Ki, Kd)`, from metres of error to newtons.
        angle_gains: `(Kp, Ki, Kd)`, from radians of error to newton-metres.
        noise: Standard deviations of the measured distance, in metres, and angle, in
            radians; white and Gaussian.
        filter_time: Rates are differences of measurements, through a low-pass filter
            with this time constant in seconds.
        collision_distance: Centres closer than this, in metres, have collided. By
            default, where spheres that hold each body's windings touch: 0.15 m.
        period: Seconds between control samples.
        duration: Seconds to simulate, rounded up to whole periods.
        max_step: The longest integration step, in seconds.
    """

    coils: AbstractCoil
    mass: Float[Array, ""]
    inertia: Float[Array, ""]
    tilt: Float[Array, ""]
    start: Float[Array, "2"]
    goal: Float[Array, "2"]
    position_gains: Float[Array, "3"]
    angle_gains: Float[Array, "3"]
    noise: Float[Array, "2"]
    filter_time: Float[Array, ""]

    def __init__(
        self,
        *,
        coils: AbstractCoil | None = None,
        mass: Values = 1.0,
        inertia: Values = 0.01,
        current_limit: Values = 4.0,
        tilt: Values = 1e-4,
        start: Values = (0.28, 0.5),
        goal: Values = (0.17, 0.0),
        approach_time: Values = 60.0,
        position_gains: Values = (5e-2, 5e-3, 5.2e-1),
        angle_gains: Values = (1.3e-3, 2e-5, 8e-3),
        noise: Values = (5e-4, 3e-3),
        filter_time: Values = 0.5,
        collision_distance: Values | None = None,
        period: float = 0.1875,
        duration: float = 240.0,
        max_step: float = 0.2,
    ):
        if coils is None:
            turns = _MOMENT_PER_CURRENT / (math.pi * _RADIUS**2)
            coils = Coil(_RADIUS, turns, axis=((1, 0, 0), (0, 1, 0)))
        self.coils = inputs.as_body_coils("coils", coils)
        if self.coils.shape[0] < 2:
            raise ValueError(
                f"coils has shape {coils.shape}: pass two or more, with axes that span "
                "the horizontal plane."
            )
        self.mass = inputs.as_number("mass", mass)
        self.inertia = inputs.as_number("inertia", inertia)
        self.tilt = inputs.as_number("tilt", tilt)
        self.start = inputs.as_tuple("start", start, "distance", "angle")
        self.goal = inputs.as_tuple("goal", goal, "distance", "angle")
        terms = "Kp", "Ki", "Kd"
        self.position_gains = inputs.as_tuple("position_gains", position_gains, *terms)
        self.angle_gains = inputs.as_tuple("angle_gains", angle_gains, *terms)
        self.noise = inputs.as_tuple("noise", noise, "distance", "angle")
        self.filter_time = inputs.as_number("filter_time", filter_time)
        if collision_distance is None:
            collision_distance = 2 * extent(self.coils)
        timing = period, duration, max_step
        self._read_common(2, current_limit, collision_distance, approach_time, timing)
        self._check()

    def _check(self) -> Bool[Any, ""]:
        def clear(name: str) -> Any:
            distance = on_host(getattr(self, name))[0]
            return require(
                distance > on_host(self.collision_distance),
                lambda: (
                    f"{name} has the bodies overlapping, {distance:.6g} m apart: "
                    f"pass a distance beyond the collision_distance of "
                    f"{self.collision_distance:.6g} m."
                ),
            )

        both = "metres and radians"
        return inputs.all_of(
            super()._check(),
            inputs.positive(self, inertia="kg·m²"),
            inputs.not_negative(
                self,
                position_gains="SI units",
                angle_gains="SI units",
                noise=both,
                filter_time="seconds",
            ),
            inputs.finite(self, tilt="radians", start=both, goal=both),
            clear("start"),
            clear("goal"),
        )

    __repr__ = AbstractScenario.__repr__
