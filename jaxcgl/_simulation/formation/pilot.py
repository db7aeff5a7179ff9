"""The decentralised control of a formation.

A pair reads the states of its own two bodies, and the wrenches that the follower's
other pairs made in the last period. All else that it uses is fixed before the flight.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._control.amplitudes import average_wrench, balance
from ..._control.feedback import Tracking, integrate
from ..._control.reference import Setpoint, cubic, setpoint
from ..._control.rotations import compose, inverse, to_quaternion, to_vector
from ..._geometry.checks import is_finite
from ..._magnetics.model import Model
from .. import steering
from ..coupling import Pairs
from ..dynamics import Bodies, Motion, angular_velocity, tide
from ..loop import Command, Pilot
from ..state import State
from ..steering import Controller, Reference
from .agreement import agree, choices
from .graph import steers_attitude
from .scenario import Scenario


class Memory(NamedTuple):
    integral: Float[Array, "pairs 6"]
    wrench: Float[Array, "pairs 6"]


def make_pilot(
    scenario: Scenario,
    bodies: Bodies,
    pairs: Pairs,
    start: State,
    model: Model,
    controller: Controller | None,
    reference: Reference | None,
) -> Pilot:
    period, leaders, followers = scenario.period, pairs.leaders, pairs.followers
    share = scenario.current_limit / np.bincount(np.concatenate([leaders, followers]))
    turns_follower = steers_attitude(scenario.pairs)[:, None]
    reduced_mass, stiffening, holding = _springs(scenario, bodies, pairs)
    line = pairs.separation(scenario.goal)

    def ask(tracking: Tracking, motion: Motion) -> Float[Array, "pairs 6"]:
        if controller is not None:
            return jax.vmap(lambda x: steering.ask_controller(controller, x))(tracking)
        own = scenario.inertia[followers], motion.quaternion[followers]
        wrench = jax.vmap(steering.pd_wrench, (0, None, 0, 0, 0, 0))(
            tracking, scenario.bandwidth, reduced_mass, *own, stiffening
        )
        return wrench.at[:, :3].add(holding)

    def pilot(_: Array, time: Array, motion: Motion, memory: Memory) -> tuple:
        root, goals = _setpoints(scenario, pairs, start, reference, time)
        tracking = steering.observe(time, goals, bodies, pairs, motion, memory.integral)
        force, torque = jnp.split(ask(tracking, motion), 2, axis=-1)
        others = pairs.totals(motion.position, memory.wrench)[followers] - memory.wrench
        torque = jnp.where(turns_follower, torque - others[:, 3:], 0)
        wanted = jnp.concatenate([force, torque], axis=-1)

        pose = motion.pose
        matrices = pairs.matrices(pose, model)
        options = jax.vmap(choices)(
            pairs.leader_coils, pose.rotation[leaders], tracking.position, line
        )
        length = pairs.follower_coils.radius.mean(-1)
        agreed = jax.vmap(agree, (0, 0, 0, None, 0))(
            matrices, wanted, options, scenario.damping, length
        )
        leader, follower, saturated = jax.vmap(balance)(
            *agreed, share[leaders], share[followers]
        )
        made = average_wrench(matrices, follower, leader)

        wheels = steering.hold_attitude(
            root.quaternion,
            motion.quaternion[0],
            root.velocity[3:] - angular_velocity(bodies, motion)[0],
            scenario.inertia[0],
            pairs.totals(motion.position, made)[0, 3:],
            period,
        )
        wheels = jnp.zeros_like(motion.wheels).at[0].set(wheels)
        covered = is_finite(matrices).all()
        integral = jax.vmap(integrate, (0, None, 0))(tracking, period, saturated)
        command = Command(wanted, leader, follower, saturated, wheels, covered)
        return command, Memory(integral, made)

    return pilot


def turn(start: Float[Array, "4"], goal: Float[Array, "3"]) -> Float[Array, "3"]:
    """The rotation vector from a goal's rotation vector to a quaternion."""
    return to_vector(compose(start, inverse(to_quaternion(goal))))


def _setpoints(
    scenario: Scenario,
    pairs: Pairs,
    start: State,
    reference: Reference | None,
    time: Array,
) -> tuple[Setpoint, Setpoint]:
    """The reference of body 0, and those of the pairs."""

    def one(time: Array, position: Array, attitude: Array, *goal: Array) -> tuple:
        first = position, turn(to_quaternion(attitude), goal[1])
        now, left = cubic(time, scenario.approach_time, first, (goal[0], jnp.zeros(3)))
        return now, to_vector(compose(to_quaternion(left), to_quaternion(goal[1])))

    def path(time: Array, leader: Array, follower: Array) -> tuple[Array, Array]:
        if reference is None:
            ends = start.position, start.attitude, scenario.goal, scenario.goal_attitude
            position, attitude = jax.vmap(one, (None, 0, 0, 0, 0))(time, *ends)
        else:
            position, attitude = steering.ask_reference(reference, time, start)
        return position[follower] - position[leader], attitude[follower]

    goals = jax.vmap(
        lambda *pair: setpoint(lambda t: path(t, *pair), time, scenario.period)
    )(np.append(0, pairs.leaders), np.append(0, pairs.followers))
    return jax.tree.map(lambda x: x[0], goals), jax.tree.map(lambda x: x[1:], goals)


def _springs(scenario: Scenario, bodies: Bodies, pairs: Pairs) -> tuple[Array, ...]:
    """Each pair's reduced mass, the factor on its feedback, and a constant force.

    Every pair acts as the same spring and damper, which is stable on any graph. They
    are as stiff as gives the slowest mode the bandwidth, or as the period lets the
    fastest be. The constant force holds the goal against the tide on the bodies beyond
    the pair.
    """
    count = len(scenario.mass)
    incidence = np.eye(count)[pairs.followers] - np.eye(count)[pairs.leaders]
    with jax.default_matmul_precision("highest"):
        # From the pairs' forces to their relative accelerations.
        mobility = (incidence / scenario.mass[None]) @ incidence.T
        modes = jnp.linalg.eigvalsh(mobility)[1 - count :]
        fastest = 2 * scenario.bandwidth[0] * scenario.period * modes[-1]
        reduced = 1 / jnp.diag(mobility)
        pull = tide(bodies, pairs.separation(scenario.goal))
        holding = reduced[:, None] * pull - jnp.linalg.pinv(mobility) @ pull
    return reduced, 1 / (reduced * jnp.maximum(modes[0], fastest)), holding
