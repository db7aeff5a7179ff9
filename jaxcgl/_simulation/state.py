"""The state of rigid bodies."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._control.rotations import to_matrix, to_quaternion
from .._geometry.checks import Values, as_floats, broadcast_shapes, check, is_finite
from .._geometry.pose import Pose


class State(eqx.Module):
    """Where rigid bodies are and how they move. The arguments broadcast.

    All four are vectors in the simulation's frame, and relative to it. In orbit that is
    the Hill frame: x points away from the Earth, y along the track, z along the orbit's
    normal.

    Args:
        position: Of the body's origin, its centre of mass, in metres, `(..., 3)`.
        attitude: The rotation from body to frame as a rotation vector: the axis times
            the angle in radians, which is what `Rotation.as_rotvec()` gives.
        velocity: In metres per second.
        angular_velocity: In radians per second.
    """

    position: Float[Array, "*batch 3"]
    attitude: Float[Array, "*batch 3"]
    velocity: Float[Array, "*batch 3"]
    angular_velocity: Float[Array, "*batch 3"]

    def __init__(
        self,
        position: Values,
        attitude: Values = (0, 0, 0),
        velocity: Values = (0, 0, 0),
        angular_velocity: Values = (0, 0, 0),
    ):
        vectors = {
            "position": as_floats("position", position, (3,)),
            "attitude": as_attitude("attitude", attitude),
            "velocity": as_floats("velocity", velocity, (3,)),
            "angular_velocity": as_floats("angular_velocity", angular_velocity, (3,)),
        }
        shape = broadcast_shapes(**{name: x.shape[:-1] for name, x in vectors.items()})
        for name, vector in vectors.items():
            setattr(self, name, jnp.broadcast_to(vector, (*shape, 3)))
        check_state(self)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one body."""
        return self.position.shape[:-1]

    @property
    def pose(self) -> Pose:
        """The position and attitude as a `Pose`, to place coils with."""
        quaternion = jnp.vectorize(to_quaternion, signature="(3)->(4)")(self.attitude)
        return trusted_pose(self.position, to_matrix(quaternion))


def check_state(state: State) -> Bool[Any, ""]:
    ok = True
    for name in ("position", "attitude", "velocity", "angular_velocity"):
        vector = getattr(state, name)
        ok = ok & check(name, vector, is_finite, "pass a finite number").all()
    return ok


def as_attitude(name: str, value: Any) -> Float[Any, "... 3"]:
    """A rotation vector, from one or from a `Rotation`."""
    remedy = (
        "pass a rotation vector (the axis times the angle in radians), such as "
        "Rotation.from_quat([x, y, z, w]).as_rotvec()"
    )
    if hasattr(value, "as_rotvec"):
        value = value.as_rotvec()
    if as_floats(name, value).shape[-1:] == (4,):
        raise ValueError(f"{name} is {value}, which looks like a quaternion: {remedy}.")
    return as_floats(name, value, (3,))


def trusted_pose(
    position: Float[Array, "*batch 3"], rotation: Float[Array, "*batch 3 3"]
) -> Pose:
    """A `Pose` without the cost of checking a rotation that was just computed."""
    structure = jax.tree.structure(Pose((0, 0, 0)))
    return jax.tree.unflatten(structure, (position, rotation))
