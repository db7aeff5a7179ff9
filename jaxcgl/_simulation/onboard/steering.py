"""The control laws that the scenarios share: track, steer, hold."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.algebra import unrotate
from ..._arrays.rotations import to_matrix, turn_between
from ..._control.feedback import Tracking, critically_damped, track
from ..._control.reference import Setpoint
from ..plant.motion import Bodies, Kinematics, drift, in_frame
from ..plant.pairs import Pairs

# The wheels' bandwidth times the control period: fast, and far from instability.
_WHEEL_GAIN = 0.2


def observe(
    time: Float[Array, ""],
    goals: Setpoint,
    bodies: Bodies,
    pairs: Pairs,
    sensed: Kinematics,
    integral: Float[Array, "pairs 6"],
) -> Tracking:
    """Each follower's position against its leader's, and its attitude in the frame."""

    def relative(linear: Array, angular: Array) -> Float[Array, "pairs 6"]:
        parts = pairs.separation(linear), pairs.of_followers(angular)
        return jnp.concatenate(parts, axis=-1)

    free = relative(*drift(bodies, time, sensed))
    return jax.vmap(track, (None, 0, 0, 0, 0, 0))(
        time,
        goals._replace(acceleration=goals.acceleration - free),
        pairs.separation(sensed.position),
        pairs.of_followers(sensed.quaternion),
        relative(sensed.velocity, sensed.angular_velocity),
        integral,
    )


def pd_wrench(
    tracking: Tracking,
    bandwidth: Float[Array, "2"],
    mass: Float[Array, ""],
    inertia: Float[Array, "3 3"],
    quaternion: Float[Array, "4"],
    stiffening: Float[Array, ""] | float = 1.0,
) -> Float[Array, "6"]:
    """Critically damped PD with feed-forward; `stiffening` scales force feedback."""
    poles = jnp.repeat(bandwidth, 3)
    feedback = critically_damped(tracking.error, tracking.error_rate, poles)
    force = mass * (tracking.acceleration[:3] + stiffening * feedback[:3])
    turning = tracking.acceleration[3:] + feedback[3:]
    return jnp.concatenate([force, in_frame(inertia, to_matrix(quaternion), turning)])


def hold_attitude(
    goal: Setpoint,
    sensed: Kinematics,
    inertia: Float[Array, "3 3"],
    expected_torque: Float[Array, "3"],
    period: float,
) -> Float[Array, "3"]:
    """Body 0's wheel torque, in its own axes: PD, less the expected magnetic torque."""
    error = turn_between(sensed.quaternion[0], goal.quaternion)
    rate_error = goal.velocity[3:] - sensed.angular_velocity[0]
    turning = critically_damped(error, rate_error, _WHEEL_GAIN / period)
    rotation = to_matrix(sensed.quaternion[0])
    return unrotate(rotation, in_frame(inertia, rotation, turning) - expected_torque)
