"""The state of rigid bodies."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.batched import Batched
from ..._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    check_type,
    is_finite,
    to_device,
)
from ..._arrays.compilation import compiled
from ..._arrays.reading import as_floats
from ..._arrays.rotations import to_matrix, to_quaternion
from ..._geometry.pose import Pose, unchecked_pose

_FINITE = "pass a finite number"


class State(Batched):
    """Where rigid bodies are and how they move. The arguments broadcast.

    All four are vectors in the simulation's frame, and relative to it. In orbit that is
    the Hill frame: x points away from the Earth, y along the track, z along the orbit's
    normal. Indexing a `State` indexes its leading axes.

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
            check(name, vector, is_finite, _FINITE)
        self.position, self.attitude, self.velocity, self.angular_velocity = to_device(
            list(vectors.values()), shape, 4 * [(3,)]
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one body."""
        return jnp.shape(self.position)[:-1]

    @property
    def pose(self) -> Pose:
        """The position and attitude as a `Pose`, to place coils with."""
        return unchecked_pose(self.position, _rotation(self.attitude))


@compiled
def _rotation(attitude: Float[Array, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    return to_matrix(jnp.vectorize(to_quaternion, signature="(3)->(4)")(attitude))


def as_state(name: str, value: Any) -> State:
    """Checked again, since `eqx.tree_at` and indexing go round the constructor."""
    check_type(name, value, State)
    return State(value.position, value.attitude, value.velocity, value.angular_velocity)


def check_state(state: State) -> Bool[Any, ""]:
    ok = True
    for name in ("position", "attitude", "velocity", "angular_velocity"):
        vector = getattr(state, name)
        ok = ok & check(name, vector, is_finite, _FINITE).all()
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
