"""What every scenario's controller does with its bodies: track, steer, hold."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._control.feedback import Tracking, critically_damped, track
from .._control.reference import Setpoint
from .._control.rotations import compose, inverse, to_matrix, to_vector
from .._geometry.checks import as_floats
from .coupling import Pairs
from .dynamics import Bodies, Motion, angular_velocity, drift, in_frame, unrotate
from .state import State, as_attitude

Controller = Callable[[Tracking], Float[Array, "6"]]
Reference = Callable[[Float[Array, ""], State], tuple[Array, Array]]

# The wheels' bandwidth times the control period: fast, and far from instability.
_WHEEL_GAIN = 0.2


def ask_controller(controller: Controller, tracking: Tracking) -> Float[Array, "6"]:
    wrench = jnp.asarray(as_floats("the controller's result", controller(tracking)))
    if wrench.shape != (6,):
        raise ValueError(
            f"controller returned shape {wrench.shape}: return [force; torque], of "
            "shape (6,)."
        )
    return wrench


def ask_reference(
    reference: Reference, time: Array, start: State
) -> tuple[Array, Array]:
    """A user's reference as two arrays of the shape of `start.position`."""
    result: Any = reference(time, start)
    shape = start.position.shape
    remedy = f"return (position, attitude), each of shape {shape}"
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise ValueError(f"reference returned a {type(result).__name__}: {remedy}.")
    position = as_floats("the reference's position", result[0], (3,))
    attitude = as_attitude("the reference's attitude", result[1])
    if position.shape != shape or attitude.shape not in (shape, (3,)):
        raise ValueError(
            f"reference gave shapes {position.shape} and {attitude.shape}: {remedy}."
        )
    return jnp.asarray(position), jnp.broadcast_to(attitude, shape)


def observe(
    time: Float[Array, ""],
    goals: Setpoint,
    bodies: Bodies,
    pairs: Pairs,
    motion: Motion,
    integral: Float[Array, "pairs 6"],
) -> Tracking:
    """Each follower's position against its leader's, and its attitude in the frame."""

    def relative(linear: Array, angular: Array) -> Float[Array, "pairs 6"]:
        return jnp.concatenate([pairs.separation(linear), angular[pairs.followers]], -1)

    free = relative(*jnp.split(drift(bodies, motion), 2, axis=-1))
    return jax.vmap(track, (None, 0, 0, 0, 0, 0))(
        time,
        goals._replace(acceleration=goals.acceleration - free),
        pairs.separation(motion.position),
        motion.quaternion[pairs.followers],
        relative(motion.velocity, angular_velocity(bodies, motion)),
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
    goal: Float[Array, "4"],
    quaternion: Float[Array, "4"],
    rate_error: Float[Array, "3"],
    inertia: Float[Array, "3 3"],
    expected_torque: Float[Array, "3"],
    period: float,
) -> Float[Array, "3"]:
    """The wheels' torque, in the body's axes: PD, less the expected magnetic torque."""
    error = to_vector(compose(goal, inverse(quaternion)))
    turning = critically_damped(error, rate_error, _WHEEL_GAIN / period)
    rotation = to_matrix(quaternion)
    return unrotate(rotation, in_frame(inertia, rotation, turning) - expected_torque)
