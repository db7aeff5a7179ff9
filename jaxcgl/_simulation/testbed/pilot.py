"""The testbed's guidance: PID on two axes, with the effort shared equally."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.checks import is_finite
from ..._arrays.rotations import to_quaternion
from ..._control.allocation import allocate
from ..._control.amplitudes import Amplitudes, average_wrench, balance
from ..._control.feedback import Tracking, pid
from ..._control.reference import Setpoint, cubic, setpoint
from ..._geometry.abstract_coil import area_vector, mean_radius
from ..coupling import with_pair_axis, without_pair_axis
from ..dynamics import View
from ..integration import Matrices
from ..pilot import AbstractPilot, Decision
from ..state import State
from .axes import AXES, in_space, on_axes
from .scenario import Scenario

_DAMPING = 1e-3


@dataclasses.dataclass(frozen=True)
class Pilot(AbstractPilot):
    scenario: Scenario

    def setpoints(self, time: Array, view: View) -> tuple[None, Setpoint]:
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

    def feedback(self, tracking: Tracking, view: View) -> Float[Array, "1 6"]:
        gains = jnp.stack([self.scenario.position_gains, self.scenario.angle_gains], -1)
        return pid(without_pair_axis(tracking), on_axes(gains))[None]

    def allocate(
        self, wanted: Array, view: View, matrices: Matrices, last: Decision
    ) -> tuple[Decision, Bool[Array, ""]]:
        coils, matrix = self.pairs.leader_coils[0], matrices[0]
        limits = jnp.broadcast_to(self.scenario.current_limit, 2)
        # The slider's moment turns in the horizontal plane, which favours no direction.
        axes = area_vector(coils).unit()
        rotating = Amplitudes(limits[0] * axes.x, limits[0] * axes.y)
        found = allocate(
            matrix,
            wanted[0],
            source=rotating,
            axes=AXES,
            damping=_DAMPING,
            length=mean_radius(coils).mean(),
        )
        slider, rotor, saturated = balance(rotating, found.amplitudes, *limits)
        expected = average_wrench(matrix, rotor, slider)
        decision = Decision(wanted[0], slider, rotor, expected, saturated)
        return with_pair_axis(decision), is_finite(matrix).all()
