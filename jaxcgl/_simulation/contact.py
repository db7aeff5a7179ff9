"""How two bodies first touched."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._arrays.algebra import cross, unrotate
from .._arrays.norms import norm
from .._arrays.rotations import compose, inverse, to_matrix, to_quaternion, turn_between
from .plant.collision import Envelope
from .plant.motion import Kinematics


class Contact(eqx.Module):
    """The instant at which hulls or spheres first met, as `run.contact` gives it.

    The second of the two bodies, which in a docking is the chaser, is measured in the
    frame of the first, against its goal there. The numbers can be differentiated. They
    are NaN if nothing met, and also if the run went wrong on the way there: wires or
    parts met first, the plant's model had no answer, or a core saturated.

    Attributes:
        time: In seconds.
        offset: The distance of its origin from the goal, in metres.
        angle: From the goal's attitude, in radians.
        speed: Of its origin, in metres per second.
        met: Whether those numbers hold a contact.
        bodies: The indices of the two bodies, shape `(2,)`; −1 if nothing met.
        exceeded: Whether the offset, the angle and the speed each passed the limit of
            the scenario's `Capture`, shape `(3,)`. Without one, all are false.
    """

    time: Float[Array, "*batch"]
    offset: Float[Array, "*batch"]
    angle: Float[Array, "*batch"]
    speed: Float[Array, "*batch"]
    met: Bool[Array, "*batch"]
    bodies: Int[Array, "*batch 2"]
    exceeded: Bool[Array, "*batch 3"]


def no_contact() -> Contact:
    zero, no = jnp.zeros(()), jnp.array(False)
    return Contact(zero, zero, zero, zero, no, jnp.full(2, -1), jnp.full(3, no))


def contact_at(
    time: Array, now: Kinematics, goals: tuple[Any, Any], envelope: Envelope, met: Array
) -> Contact:
    """For the two nearest bodies, with finite numbers whether or not they `met`.

    `goals` are all the bodies' positions and rotation vectors at the goal.
    """
    pair = jnp.asarray(envelope.pairs[0], int)
    if len(envelope.pairs) > 1:
        nearest = jnp.argmin(envelope.separations(now.position, now.quaternion))
        pair = jnp.asarray(envelope.pairs, int)[nearest]
        now, goals = jax.tree.map(lambda x: jnp.asarray(x)[pair], (now, goals))
    position, quaternion = _second_in_first(now.position, now.quaternion)
    goal, goal_quaternion = _second_in_first(
        goals[0], jax.vmap(to_quaternion)(goals[1])
    )
    carried = cross(now.angular_velocity[0], now.position[1] - now.position[0])
    return Contact(
        time=time,
        offset=norm(position - goal),
        angle=norm(turn_between(goal_quaternion, quaternion)),
        speed=norm(now.velocity[1] - now.velocity[0] - carried),
        met=met,
        bodies=jnp.where(met, pair, -1),
        exceeded=jnp.zeros(3, bool),
    )


def _second_in_first(
    position: Float[Array, "2 3"], quaternion: Float[Array, "2 4"]
) -> tuple[Float[Array, "3"], Float[Array, "4"]]:
    apart = unrotate(to_matrix(quaternion[0]), position[1] - position[0])
    return apart, compose(inverse(quaternion[0]), quaternion[1])
