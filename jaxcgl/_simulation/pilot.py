"""What happens on board at each sample: track, ask for a wrench, allocate, hold."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from .._arrays.checks import is_finite
from .._control.amplitudes import Amplitudes
from .._control.feedback import Tracking, integrate
from .._control.pair_allocation import allocate_both
from .._control.reference import Setpoint
from .._geometry.abstract_coil import mean_radius
from .._magnetics.model import Model
from .coupling import Pairs, with_pair_axis, without_pair_axis
from .dynamics import Bodies, View
from .hooks import Hooks
from .integration import Matrices
from .scenario import AbstractScenario
from .steering import hold_attitude, observe


class Decision(NamedTuple):
    """Each pair's wanted wrench, its currents, and the wrench expected of them."""

    wanted: Float[Array, "pairs 6"]
    leader: Amplitudes
    follower: Amplitudes
    expected: Float[Array, "pairs 6"]
    saturated: Bool[Array, " pairs"]


class Notes(NamedTuple):
    """What a pilot keeps from one sample to the next."""

    integral: Float[Array, "pairs 6"]
    decision: Decision


@dataclasses.dataclass(frozen=True)
class AbstractPilot(abc.ABC):
    """The guidance of one scenario. Its bodies, pairs and model are those believed."""

    bodies: Bodies
    pairs: Pairs
    model: Model
    hooks: Hooks
    scenario: AbstractScenario

    # Whether a controller's arguments and result lack the axis of pairs.
    single_pair: ClassVar[bool] = True

    @abc.abstractmethod
    def setpoints(self, time: Array, view: View) -> tuple[Setpoint | None, Setpoint]:
        """The reference for body 0's wheels, if it has any, and those of the pairs."""

    @abc.abstractmethod
    def feedback(self, tracking: Tracking, view: View) -> Float[Array, "pairs 6"]:
        """The scenario's own control law."""

    @abc.abstractmethod
    def allocate(
        self, wanted: Array, view: View, matrices: Matrices, last: Decision
    ) -> tuple[Decision, Bool[Array, ""]]:
        """The currents, and whether the model had an answer for the pose."""


def first_notes(pairs: Pairs) -> Notes:
    count = len(pairs.leaders)
    leader, follower = (
        Amplitudes(jnp.zeros(coils.shape), 0)
        for coils in (pairs.leader_coils, pairs.follower_coils)
    )
    zero = jnp.zeros((count, 6))
    return Notes(zero, Decision(zero, leader, follower, zero, jnp.zeros(count, bool)))


def steer(
    pilot: AbstractPilot,
    time: Float[Array, ""],
    view: View,
    matrices: Matrices,
    notes: Notes,
    memory: PyTree,
) -> tuple[Notes, Float[Array, "bodies 3"], Bool[Array, ""], PyTree]:
    """The new notes, the wheels' torque, if the model answered, and the new memory."""
    root, goals = pilot.setpoints(time, view)
    tracking = observe(time, goals, pilot.bodies, pilot.pairs, view, notes.integral)
    wanted, memory = _ask(pilot, tracking, view, memory)
    decision, covered = pilot.allocate(wanted, view, matrices, notes.decision)

    wheels = jnp.zeros_like(view.position)
    if root is not None:
        expected = pilot.pairs.totals(view.position, decision.expected)[0, 3:]
        inertia = pilot.bodies.inertia[0]
        wheels = wheels.at[0].set(
            hold_attitude(root, view, inertia, expected, pilot.scenario.period)
        )
    integral = jax.vmap(integrate, (0, None, 0))(
        tracking, pilot.scenario.period, decision.saturated
    )
    return Notes(integral, decision), wheels, covered, memory


def share_effort(
    pairs: Pairs,
    matrices: Matrices,
    wanted: Float[Array, "pairs 6"],
    limit: Float[Array, " bodies"],
    damping: Float[Array, ""],
    last: Decision,
) -> tuple[Decision, Bool[Array, ""]]:
    """Each pair's currents at the least power, following on from its last ones."""
    counts = pairs.follower_coils.shape[-1], pairs.leader_coils.shape[-1]
    covered = is_finite(matrices).all()

    def one(matrix: Array, wanted: Array, limits: Any, last: Any, length: Array) -> Any:
        return allocate_both(matrix, wanted, counts, limits, last, damping, length)

    found = jax.vmap(one)(
        jnp.where(covered, matrices, 0),
        wanted,
        (pairs.of_followers(limit), pairs.of_leaders(limit)),
        (last.follower, last.leader),
        mean_radius(pairs.follower_coils).mean(-1),
    )
    decision = Decision(
        wanted, found.source, found.target, found.wrench, found.saturated
    )
    return decision, covered


def _ask(
    pilot: AbstractPilot, tracking: Tracking, view: View, memory: PyTree
) -> tuple[Float[Array, "pairs 6"], Any]:
    hooks = pilot.hooks
    if hooks.controller is None:
        return pilot.feedback(tracking, view), memory
    if pilot.single_pair:
        wrench, memory = hooks.control(without_pair_axis(tracking), memory)
        return with_pair_axis(wrench), memory
    if hooks.memory is None:
        return jax.vmap(hooks.control)(tracking, None)
    return hooks.control(tracking, memory)
