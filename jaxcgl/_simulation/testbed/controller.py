"""The testbed's sensor and control: PID on two axes, with the effort shared equally."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays.rotations import to_quaternion
from ..._arrays.vector import Vector, stack
from ..._bodies.body import typical_radius, windings
from ..._bodies.quadratic_form import Coupling
from ..._control.allocation import allocate_one
from ..._control.amplitudes import Amplitudes, balance, mean_wrench, with_shares
from ..._control.feedback import Tracking, pid
from ..._control.reference import Setpoint, cubic, setpoint
from ..._geometry.abstract_coil import area_vector
from ..onboard.controller import AbstractController, ControllerState
from ..onboard.currents import Currents, of_one_pair
from ..plant.motion import Kinematics
from ..plant.pairs import with_pair_axis, without_pair_axis
from ..plant.state import State
from .axes import AXES, in_space, on_axes, read, to_state, wrap

_DAMPING = 1e-3

# Rescaling changes what iron does, so with iron it is repeated this many times.
_ROUNDS = 4


class TestbedController(AbstractController):
    """Its `estimate` is the last distance and angle, and their filtered rates."""

    def first_state(self) -> ControllerState:
        return super().first_state()._replace(estimate=(jnp.zeros(2), jnp.zeros(2)))

    def sense(
        self, index: Array, time: Array, truth: Kinematics, state: ControllerState
    ) -> tuple[Kinematics, ControllerState]:
        """Noisy readings, with rates by filtered differences; or the user's sensor."""
        if self.hooks.sensor is not None:
            return super().sense(index, time, truth, state)
        scenario, (last_reading, last_rate) = self.scenario, state.estimate
        noise = jax.random.normal(jax.random.fold_in(self.hooks.key, index), (2,))  # type: ignore[arg-type]
        reading = read(truth.state) + scenario.noise * noise
        change = jnp.where(time > 0, wrap(reading - last_reading), 0)
        lag = scenario.filter_time
        rate = (lag * last_rate + change) / (lag + scenario.period)
        sensed = Kinematics.of(to_state(reading, rate))
        return sensed, state._replace(estimate=(reading, rate))

    def setpoints(
        self, time: Array, sensed: Kinematics, state: ControllerState
    ) -> tuple[None, Setpoint]:
        scenario = self.scenario

        def path(time: Array) -> tuple[Array, Array]:
            if self.hooks.reference is None:
                ends = scenario.start, scenario.goal
                position, attitude = in_space(
                    cubic(time, scenario.approach_time, *ends)
                )
            else:
                start = State(*in_space(scenario.start))
                position, attitude = self.hooks.follow(time, start)
            return position, to_quaternion(attitude)

        return None, with_pair_axis(setpoint(path, time, scenario.period))

    def feedback(self, tracking: Tracking, sensed: Kinematics) -> Float[Array, "1 6"]:
        gains = jnp.stack([self.scenario.position_gains, self.scenario.angle_gains], -1)
        return pid(without_pair_axis(tracking), on_axes(gains))[None]

    def allocate(
        self, wanted: Array, sensed: Kinematics, couplings: Coupling, last: Currents
    ) -> Currents:
        """The paper's Section V-C: solve for the rotor, and then share the effort."""
        body, limits = self.pairs.leader_bodies[0], self.scenario._limits()
        # Each coil's current is counted in its own limit, so all limits become one.
        shares = [jnp.broadcast_to(x, self.pairs.counts[0]) for x in limits]
        shared = with_shares(couplings[0], shares[1], shares[0])

        def solve(slider: Amplitudes, coupling: Coupling) -> tuple:
            found = allocate_one(
                coupling,
                wanted[0, np.array(AXES)],
                slider,
                None,
                AXES,
                _DAMPING,
                typical_radius(body),
            )
            return balance(slider, found.amplitudes, 1.0, 1.0)

        # The slider's moment turns in the horizontal plane, which favours no direction.
        moments = [stack(area_vector(coils).unit()) for coils in windings(body)]
        axes = Vector.of(jnp.concatenate(moments))
        air = dataclasses.replace(shared, target_form=None, source_form=None)  # type: ignore[call-arg]
        found = solve(Amplitudes(axes.x, axes.y), air)
        if shared.target_form is not None:
            found = jax.lax.fori_loop(
                0, _ROUNDS, lambda _, x: solve(x[0], shared), found
            )
        slider, rotor = (
            Amplitudes(side.sine * share, side.cosine * share)
            for side, share in zip(found[:2], shares, strict=True)
        )
        expected = mean_wrench(couplings[0], rotor, slider)
        return of_one_pair(slider, rotor, expected, found[2])
