"""The magnetic wrench between pairs of bodies."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._geometry.coil import Coil
from .._geometry.pose import Pose
from .._magnetics.model import AbstractModel, Model
from .._magnetics.wrench import interaction_matrix
from .dynamics import reaction
from .state import trusted_pose


class Pairs(NamedTuple):
    """Pairs of bodies, by index, with the coils of each side in its body's frame.

    The follower is the target of a pair's wrench, and the leader its source.
    """

    leaders: Int[np.ndarray, " pairs"]
    followers: Int[np.ndarray, " pairs"]
    leader_coils: Coil
    follower_coils: Coil

    def separation(self, values: Float[Array, "bodies 3"]) -> Float[Array, "pairs 3"]:
        return values[self.followers] - values[self.leaders]

    def matrices(self, pose: Pose, model: Model) -> Float[Array, "pairs 6 columns"]:
        """Each pair's interaction matrix; NaN where the model has no answer."""
        # About the leader, so that a pair far from the origin loses no digits.
        apart = self.separation(pose.position)
        follower = trusted_pose(apart, pose.rotation[self.followers])
        leader = trusted_pose(jnp.zeros_like(apart), pose.rotation[self.leaders])
        sides = self.follower_coils, follower, self.leader_coils, leader
        if jax.typeof(apart).sharding.mesh.size <= 1:
            return interaction_matrix(*sides, model=model)
        # The devices share out whole runs. A plain function, on a first axis of length
        # one, does not try to share out the pairs as well.
        plain = model.evaluate if isinstance(model, AbstractModel) else model
        return interaction_matrix(*with_pair_axis(sides), model=plain)[0]

    def totals(
        self, position: Float[Array, "bodies 3"], wrench: Float[Array, "pairs 6"]
    ) -> Float[Array, "bodies 6"]:
        """Each body's sum of the followers' wrenches and the leaders' reactions."""
        opposite = reaction(wrench, self.separation(position))
        return self.by_body(len(position), opposite, wrench)

    def by_body(
        self, bodies: int, leader: Float[Array, "pairs n"], follower: Array
    ) -> Float[Array, "bodies n"]:
        """Each body's sum of a quantity that its pairs have for either side."""
        owners = np.concatenate([self.leaders, self.followers])
        values = jnp.concatenate([leader, follower])
        if np.array_equal(owners, np.arange(bodies)):
            return values
        return jax.ops.segment_sum(values, owners, bodies)


def one_pair(leader_coils: Coil, follower_coils: Coil) -> Pairs:
    """Body 1 following body 0."""
    return Pairs(np.array([0]), np.array([1]), leader_coils[None], follower_coils[None])


def with_pair_axis(tree: Any) -> Any:
    return jax.tree.map(lambda x: x[None], tree)


def only(tree: Any, axis: int = 0) -> Any:
    """Drop the axis of pairs, where there is one pair."""
    return jax.tree.map(lambda x: x.squeeze(axis), tree)
