"""What happens on board at each sample: track, ask for a wrench, allocate, hold."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from ..._arrays.checks import is_finite
from ..._arrays.rotations import to_quaternion, turn_between
from ..._bodies.body import typical_radius
from ..._bodies.quadratic_form import Coupling
from ..._control.amplitudes import Amplitudes
from ..._control.feedback import Tracking, integrate
from ..._control.pair_allocation import allocate_both
from ..._control.reference import Setpoint
from ..plant.motion import Bodies, View, limit_wheels
from ..plant.pairs import Pairs, with_pair_axis, without_pair_axis
from .hooks import Hooks
from .steering import hold_attitude, observe


class Decision(NamedTuple):
    """Each pair's currents, their mean products, and the wrench expected of them."""

    leader: Amplitudes
    follower: Amplitudes
    products: Float[Array, "pairs columns"]
    expected: Float[Array, "pairs 6"]
    saturated: Bool[Array, " pairs"]


class Notes(NamedTuple):
    """What a pilot decided at one sample, and keeps for the next.

    `slipping` marks the axes on which body 0's wheels gave less than was asked, and
    `turned` adds up that body's turning to `quaternion`, past half a turn too.
    """

    wanted: Float[Array, "pairs 6"]
    decision: Decision
    wheel_torque: Float[Array, "bodies 3"]
    integral: Float[Array, "pairs 6"]
    slipping: Bool[Array, "3"]
    quaternion: Float[Array, "4"]
    turned: Float[Array, "3"]


@dataclasses.dataclass(frozen=True)
class AbstractPilot(abc.ABC):
    """The guidance of one scenario. Its bodies and pairs are those believed."""

    bodies: Bodies
    pairs: Pairs
    hooks: Hooks
    scenario: Any

    # Whether a controller's arguments and result lack the axis of pairs.
    single_pair: ClassVar[bool] = True

    @abc.abstractmethod
    def setpoints(
        self, time: Array, view: View, notes: Notes
    ) -> tuple[Setpoint | None, Setpoint]:
        """The reference for body 0's wheels, if it has any, and those of the pairs."""

    @abc.abstractmethod
    def feedback(self, tracking: Tracking, view: View) -> Float[Array, "pairs 6"]:
        """The scenario's own control law."""

    @abc.abstractmethod
    def allocate(
        self, wanted: Array, view: View, couplings: Coupling, last: Decision
    ) -> Decision:
        """The currents for a finite wrench and finite couplings."""

    def demand(self, wanted: Array, view: View, last: Decision) -> Array:
        """The wrench that each pair is to make, given the controller's."""
        return wanted

    def couplings(self, view: View) -> Coupling | None:
        """What the model gives for the poses; None if no model is asked."""
        return self.pairs.couplings(view.pose)


def first_notes(pilot: AbstractPilot) -> Notes:
    count, sides = len(pilot.pairs.leaders), pilot.pairs.counts
    follower, leader = (Amplitudes(jnp.zeros((count, n)), 0) for n in sides)
    wrench, zero = jnp.zeros((count, 6)), jnp.zeros(3)
    products = jnp.zeros((count, sides[0] * sides[1]))
    decision = Decision(leader, follower, products, wrench, jnp.zeros(count, bool))
    wheels = jnp.zeros((len(pilot.bodies.mass), 3))
    return Notes(wrench, decision, wheels, wrench, zero > 0, to_quaternion(zero), zero)


def steer(
    pilot: AbstractPilot,
    time: Float[Array, ""],
    view: View,
    wheels: Float[Array, "bodies 3"],
    couplings: Any,
    notes: Notes,
    memory: PyTree,
) -> tuple[Notes, Bool[Array, ""], PyTree]:
    """The new notes, whether the model had an answer, and the new memory."""
    bodies, pairs, period = pilot.bodies, pilot.pairs, pilot.scenario.period
    attitude = view.quaternion[0]
    turned = notes.turned + turn_between(notes.quaternion, attitude)
    notes = notes._replace(quaternion=attitude, turned=turned)
    root, goals = pilot.setpoints(time, view, notes)
    tracking = observe(time, goals, bodies, pairs, view, notes.integral)
    wanted, memory = _ask(pilot, tracking, view, memory)
    wanted = pilot.demand(wanted, view, notes.decision)

    # The linear solves must not meet a NaN, which may fail a whole batch.
    covered = all_finite(couplings)
    usable = covered & all_finite(wanted)
    sound = jax.tree.map(lambda x: jnp.where(usable, x, 0), (wanted, couplings))
    decision = pilot.allocate(sound[0], view, sound[1], notes.decision)
    if couplings is None:
        covered = all_finite(decision)

    asked = jnp.zeros_like(wheels)
    if root is not None:
        expected = pairs.totals(view.position, decision.expected)[0, 3:]
        holding = hold_attitude(root, view, bodies.inertia[0], expected, period)
        asked = asked.at[0].set(holding)
    given = limit_wheels(bodies, wheels, asked, period)
    integral = jax.vmap(integrate, (0, None, 0))(tracking, period, decision.saturated)
    slipping = given[0] != asked[0]
    notes = Notes(wanted, decision, given, integral, slipping, attitude, turned)
    return notes, covered, memory


def share_effort(
    pairs: Pairs,
    couplings: Coupling,
    wanted: Float[Array, "pairs 6"],
    limits: tuple[Array, Array],
    damping: Float[Array, ""],
    last: Decision,
) -> Decision:
    """Each pair's currents at the least power, following on from its last ones.

    `limits` are the followers' and the leaders'.
    """
    found, products = jax.vmap(allocate_both, (0, 0, 0, 0, None, 0))(
        couplings,
        wanted,
        limits,
        (last.follower, last.leader),
        damping,
        typical_radius(pairs.follower_bodies),
    )
    return Decision(found.source, found.target, products, found.wrench, found.saturated)


def all_finite(tree: Any) -> Bool[Array, ""]:
    leaves = [x.ravel() for x in jax.tree.leaves(tree) if x.dtype != bool]
    return is_finite(jnp.concatenate([jnp.zeros(0), *leaves])).all()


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
