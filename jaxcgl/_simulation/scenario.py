"""The fields and checks that scenarios share."""

import dataclasses
import math
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched
from .._arrays.checks import Values, check, check_type, is_traced
from .._arrays.reading import as_floats
from .._control.amplitudes import without_infinity
from .._geometry.abstract_coil import AbstractCoil, is_valid
from . import inputs
from .dynamics import Bodies

HALF_DEGREE = math.radians(0.5)
TURN_RATE_TOLERANCE = math.radians(0.2)


class AbstractScenario(Batched):
    """Bodies with coils, a manoeuvre to fly, and the clock of its loop.

    A subclass reads its own arguments, passes the rest here, and then calls `_check`.
    """

    current_limit: Float[Array, "..."]
    collision_distance: Float[Array, ""]
    approach_time: Float[Array, ""]
    period: float = eqx.field(static=True)
    duration: float = eqx.field(static=True)
    max_step: float = eqx.field(static=True)

    def _read_common(
        self,
        bodies: int,
        current_limit: Values,
        collision_distance: Values,
        approach_time: Values,
        timing: tuple[float, float, float],
    ) -> None:
        shape = (bodies,) if as_floats("current_limit", current_limit).ndim else ()
        self.current_limit = inputs.as_shape(
            "current_limit", current_limit, shape, one_or_each(bodies)
        )
        self.collision_distance = inputs.as_number(
            "collision_distance", collision_distance
        )
        self.approach_time = inputs.as_number("approach_time", approach_time)
        names = "period", "duration", "max_step"
        self.period, self.duration, self.max_step = map(
            inputs.as_seconds, names, timing
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """`()`, or the leading axes of scenarios that were made under `jax.vmap`."""
        return jnp.shape(self.approach_time)

    def _check(self) -> Bool[Any, ""]:
        """Raise for a concrete bad value; return whether the traced ones are sound."""
        return inputs.all_of(
            *map(is_valid, _coils_of(self).values()),
            inputs.positive(
                self,
                mass="kilograms",
                current_limit="amperes",
                collision_distance="metres",
                approach_time="seconds",
            ),
        )

    def __repr__(self) -> str:
        """The fields, one a line: small arrays by value, and the rest by shape."""
        names = sorted(field.name for field in dataclasses.fields(self))
        lines = "".join(f"  {name}={_brief(getattr(self, name))},\n" for name in names)
        return f"Scenario(\n{lines})"


class AbstractSpaceScenario(AbstractScenario):
    """Free bodies in orbit, of which body 0 has reaction wheels."""

    mass: Float[Array, " bodies"]
    inertia: Float[Array, "bodies 3 3"]
    orbit_rate: Float[Array, ""]
    wheel_torque_limit: Float[Array, "3"]
    wheel_momentum_limit: Float[Array, "3"]
    bandwidth: Float[Array, "2"]
    damping: Float[Array, ""]
    position_tolerance: Float[Array, ""]
    attitude_tolerance: Float[Array, ""]
    speed_tolerance: Float[Array, ""]
    turn_rate_tolerance: Float[Array, ""]

    def _read_bodies(
        self, bodies: int, mass: Values, inertia: Values, orbit_rate: Values
    ) -> None:
        self.mass = inputs.as_shape("mass", mass, (bodies,), one_or_each(bodies))
        self.inertia = inputs.as_inertia(inertia, bodies)
        self.orbit_rate = inputs.as_number("orbit_rate", orbit_rate)

    def _read_wheels(self, torque: Values, momentum: Values) -> None:
        what = "one limit, or one for each of the body's three axes"
        self.wheel_torque_limit = inputs.as_shape(
            "wheel_torque_limit", torque, (3,), what
        )
        self.wheel_momentum_limit = inputs.as_shape(
            "wheel_momentum_limit", momentum, (3,), what
        )

    def _read_gains(self, bandwidth: Values, damping: Values) -> None:
        what = "one rate, or one for position and one for attitude"
        self.bandwidth = inputs.as_shape("bandwidth", bandwidth, (2,), what)
        self.damping = inputs.as_number("damping", damping)

    def _read_tolerances(
        self, position: Values, attitude: Values, speed: Values, turn_rate: Values
    ) -> None:
        self.position_tolerance = inputs.as_number("position_tolerance", position)
        self.attitude_tolerance = inputs.as_number("attitude_tolerance", attitude)
        self.speed_tolerance = inputs.as_number("speed_tolerance", speed)
        self.turn_rate_tolerance = inputs.as_number("turn_rate_tolerance", turn_rate)

    def _check(self) -> Bool[Any, ""]:
        return inputs.all_of(
            super()._check(),
            inputs.positive(
                self,
                position_tolerance="metres",
                attitude_tolerance="radians",
            ),
            inputs.limits(
                self,
                speed_tolerance="m/s",
                turn_rate_tolerance="rad/s",
                wheel_torque_limit="N·m",
                wheel_momentum_limit="N·m·s",
            ),
            inputs.not_negative(self, orbit_rate="rad/s", bandwidth="rad/s"),
            inputs.finite(self, goal="metres"),
            check(
                "damping", self.damping, inputs.is_size, "pass a fraction, 0 or more"
            ),
            inputs.possible_inertia(self.inertia),
        )

    __repr__ = AbstractScenario.__repr__


AnyScenario = TypeVar("AnyScenario", bound=AbstractScenario)


def as_scenarios(
    kind: type[AnyScenario], scenario: Any, belief: Any
) -> tuple[AnyScenario, AnyScenario | None, Bool[Any, ""]]:
    """Both built again, in case of `eqx.tree_at`; and whether they are sound."""
    scenario = _rebuilt("scenario", scenario, kind)
    if belief is None:
        return scenario, None, scenario._check()
    belief = _rebuilt("belief", belief, kind)
    for name, coils in _coils_of(scenario).items():
        if getattr(belief, name).shape != coils.shape:
            raise ValueError(
                f"belief has {name} of shape {getattr(belief, name).shape}, and the "
                f"scenario {coils.shape}: pass as many bodies and coils in both."
            )
    return scenario, belief, scenario._check() & belief._check()


def bodies_of(scenario: AbstractSpaceScenario, masses: AbstractSpaceScenario) -> Bodies:
    """The scenario's bodies, with the masses and inertias of `masses`."""
    wheels = scenario.wheel_torque_limit, scenario.wheel_momentum_limit
    limits = without_infinity(wheels[0]), without_infinity(wheels[1])
    return Bodies(masses.mass, masses.inertia, scenario.orbit_rate, wheel_limits=limits)


def arrived(
    scenario: AbstractSpaceScenario,
    miss: Array,
    twist: Array,
    speed: Array,
    rate: Array,
) -> Bool[Array, ""]:
    """Whether all the final errors, of position, attitude and their rates, are met."""
    return (
        (miss.max() <= scenario.position_tolerance)
        & (twist.max() <= scenario.attitude_tolerance)
        & (speed.max() <= scenario.speed_tolerance)
        & (rate.max() <= scenario.turn_rate_tolerance)
    )


def one_or_each(bodies: int) -> str:
    return f"one for all, or one for each of the {bodies} bodies"


def _rebuilt(name: str, scenario: Any, kind: type[AnyScenario]) -> AnyScenario:
    check_type(name, scenario, kind)
    if scenario.shape:
        raise ValueError(
            f"{name} has shape {scenario.shape}: pass one, and use jax.vmap for many."
        )
    return dataclasses.replace(scenario)


def _coils_of(scenario: AbstractScenario) -> dict[str, AbstractCoil]:
    fields = {x.name: getattr(scenario, x.name) for x in dataclasses.fields(scenario)}
    return {name: x for name, x in fields.items() if isinstance(x, AbstractCoil)}


def _brief(value: Any) -> str:
    if isinstance(value, AbstractCoil):
        return f"{type(value).__name__}(shape={value.shape})"
    if dataclasses.is_dataclass(value):
        return (
            f"{type(value).__name__}({', '.join(map(_brief, jax.tree.leaves(value)))})"
        )
    if is_traced(value) or np.size(value) > 6:
        return f"array of shape {np.shape(value)}"
    with np.printoptions(precision=6):
        return str(np.asarray(value)[()]).replace("\n", "")
