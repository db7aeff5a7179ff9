"""The equations of motion of rigid bodies with reaction wheels, in the Hill frame.

They are those of the paper's Appendix B, with the gravity-gradient torque added.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.algebra import cross, invert, matvec, unrotate
from ..._arrays.norms import norm
from ..._arrays.rotations import compose, to_matrix, to_quaternion, to_vector
from ..._geometry.pose import Pose, trusted_pose
from .ambient import Ambient
from .state import State


class Bodies(NamedTuple):
    """What does not change about the bodies and their surroundings.

    `freedom` is one on each axis of `[force; torque]` along which a body may move, and
    zero where a support takes the load. `load` is a constant outside force. The
    wheels' limits are on each of a body's axes, and None where it has no wheels.
    `ambient` is None where there is no magnetic field but the bodies' own.
    """

    mass: Float[Array, " bodies"]
    inertia: Float[Array, "bodies 3 3"]
    orbit_rate: Float[Array, ""] | float
    freedom: Float[Array, "bodies 6"] | float = 1.0
    load: Float[Array, "bodies 3"] | float = 0.0
    wheel_limits: tuple[Float[Array, "3"], Float[Array, "3"]] | None = None
    ambient: Ambient | None = None


class Motion(NamedTuple):
    """The variables that are integrated.

    `spin` is a body's angular momentum about its origin, wheels included, in the
    frame's axes: only outside torques change it. `wheels` is the wheels' part, in the
    body's.
    """

    position: Float[Array, "bodies 3"]
    velocity: Float[Array, "bodies 3"]
    quaternion: Float[Array, "bodies 4"]
    spin: Float[Array, "bodies 3"]
    wheels: Float[Array, "bodies 3"]

    @property
    def pose(self) -> Pose:
        return trusted_pose(self.position, to_matrix(self.quaternion))


class Kinematics(NamedTuple):
    """A `State` whose attitudes are unit quaternions."""

    position: Float[Array, "bodies 3"]
    velocity: Float[Array, "bodies 3"]
    quaternion: Float[Array, "bodies 4"]
    angular_velocity: Float[Array, "bodies 3"]

    @staticmethod
    def of(state: State) -> "Kinematics":
        quaternion = jax.vmap(to_quaternion)(state.attitude)
        return Kinematics(
            state.position, state.velocity, quaternion, state.angular_velocity
        )

    @property
    def pose(self) -> Pose:
        return trusted_pose(self.position, to_matrix(self.quaternion))

    @property
    def state(self) -> State:
        attitude = jax.vmap(to_vector)(self.quaternion)
        return State(self.position, attitude, self.velocity, self.angular_velocity)


def to_motion(bodies: Bodies, state: State, wheels: Float[Array, "bodies 3"]) -> Motion:
    """`wheels` is the wheels' angular momentum, in the frame's axes."""
    quaternion = jax.vmap(to_quaternion)(state.attitude)
    inertial = state.angular_velocity + _frame_rate(bodies)
    rotation = to_matrix(quaternion)
    spin = in_frame(bodies.inertia, rotation, inertial) + wheels
    own = unrotate(rotation, wheels)
    return Motion(state.position, state.velocity, quaternion, spin, own)


def to_kinematics(bodies: Bodies, motion: Motion) -> Kinematics:
    unit = motion.quaternion / norm(motion.quaternion)[:, None]
    return Kinematics(
        motion.position, motion.velocity, unit, angular_velocity(bodies, motion)
    )


def to_state(bodies: Bodies, motion: Motion) -> State:
    return to_kinematics(bodies, motion).state


def angular_velocity(bodies: Bodies, motion: Motion) -> Float[Array, "bodies 3"]:
    """Relative to the frame, and in its axes."""
    rotation = to_matrix(motion.quaternion)
    own = unrotate(rotation, motion.spin) - motion.wheels
    return matvec(rotation, matvec(invert(bodies.inertia), own)) - _frame_rate(bodies)


def rates(
    bodies: Bodies,
    time: Float[Array, ""],
    motion: Motion,
    wrench: Float[Array, "bodies 6"],
    wheel_torque: Float[Array, "bodies 3"],
) -> Motion:
    """The rate of `motion`, given the torque of each body's wheels in its own axes."""
    orbit, torque = _environment(bodies, time, motion)
    applied = [wrench[:, :3] + bodies.load, wrench[:, 3:] + torque]
    free = bodies.freedom * jnp.concatenate(applied, axis=-1)
    turning = jnp.pad(angular_velocity(bodies, motion), ((0, 0), (0, 1)))
    return Motion(
        position=motion.velocity,
        velocity=free[:, :3] / bodies.mass[:, None] + orbit,
        quaternion=jax.vmap(compose)(turning, motion.quaternion) / 2,
        spin=free[:, 3:] - cross(_frame_rate(bodies), motion.spin),
        wheels=-wheel_torque,
    )


def tide(bodies: Bodies, position: Float[Array, "n 3"]) -> Float[Array, "n 3"]:
    """The acceleration of a point at rest in the Hill frame."""
    return bodies.orbit_rate**2 * position * jnp.array([[3.0, 0, -1]])


def drift(bodies: Bodies, time: Array, now: Kinematics) -> tuple[Array, Array]:
    """The linear and angular acceleration of bodies with no currents and no wheels."""
    orbit, torque = _environment(bodies, time, now)
    rotation, frame_rate = to_matrix(now.quaternion), _frame_rate(bodies)
    # Euler's equations, for the rate relative to the stars.
    inertial = now.angular_velocity + frame_rate
    torque -= cross(inertial, in_frame(bodies.inertia, rotation, inertial))
    turning = in_frame(invert(bodies.inertia), rotation, torque)
    return orbit, turning - cross(frame_rate, now.angular_velocity)


def limit_wheels(
    bodies: Bodies,
    wheels: Float[Array, "bodies 3"],
    torque: Float[Array, "bodies 3"],
    period: float,
) -> Float[Array, "bodies 3"]:
    """As much of a torque as the wheels can keep up for a whole period."""
    if bodies.wheel_limits is None:
        return torque
    most_torque, most_momentum = (x[None] for x in bodies.wheel_limits)
    lowest, highest = wheels - most_momentum, wheels + most_momentum
    torque = jnp.clip(torque, lowest / period, highest / period)
    return jnp.clip(torque, -most_torque, most_torque)


def reaction(
    wrench: Float[Array, "*batch 6"], separation: Float[Array, "*batch 3"]
) -> Float[Array, "*batch 6"]:
    """The wrench on the source, given that on a target at `separation` from it."""
    force, torque = wrench[..., :3], wrench[..., 3:]
    return -jnp.concatenate([force, torque + cross(separation, force)], axis=-1)


def in_frame(
    inertia: Float[Array, "*batch 3 3"],
    rotation: Float[Array, "*batch 3 3"],
    vector: Float[Array, "*batch 3"],
) -> Float[Array, "*batch 3"]:
    """`R J Rᵀ vector`: a body's inertia applied to a vector of the frame."""
    return matvec(rotation, matvec(inertia, unrotate(rotation, vector)))


def _environment(
    bodies: Bodies, time: Array, motion: Motion | Kinematics
) -> tuple[Array, Array]:
    """Each body's acceleration and torque, from the orbit and the ambient field."""
    # Clohessy–Wiltshire: ẍ = 3n²x + 2nẏ, ÿ = −2nẋ, z̈ = −n²z.
    coriolis = -2 * cross(_frame_rate(bodies), motion.velocity)
    # The same tide across a body: the gravity-gradient torque 3n² x̂ × J x̂.
    up = jnp.broadcast_to(jnp.array([1.0, 0, 0]), motion.position.shape)
    rotation = to_matrix(motion.quaternion)
    torque = (
        3 * bodies.orbit_rate**2 * cross(up, in_frame(bodies.inertia, rotation, up))
    )
    if bodies.ambient is not None:
        torque += bodies.ambient.torque(time, rotation)
    return tide(bodies, motion.position) + coriolis, torque


def _frame_rate(bodies: Bodies) -> Float[Array, "1 3"]:
    return bodies.orbit_rate * jnp.array([[0.0, 0, 1]])
