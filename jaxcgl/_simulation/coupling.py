"""The magnetic wrench between pairs of bodies."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._geometry.abstract_coil import AbstractCoil
from .._geometry.pose import Pose
from .._magnetics.model import Model
from .._magnetics.wrench import interaction_matrix
from .dynamics import reaction
from .state import trusted_pose


class Pairs(NamedTuple):
    """Pairs of bodies, by index, with the coils of each side in its body's frame.

    The follower is the target of a pair's wrench, and the leader its source.
    """

    leaders: Int[np.ndarray, " pairs"]
    followers: Int[np.ndarray, " pairs"]
    leader_coils: AbstractCoil
    follower_coils: AbstractCoil

    def of_leaders(self, values: Float[Array, "bodies ..."]) -> Array:
        return _rows(values, self.leaders)

    def of_followers(self, values: Float[Array, "bodies ..."]) -> Array:
        return _rows(values, self.followers)

    def separation(self, values: Float[Array, "bodies 3"]) -> Float[Array, "pairs 3"]:
        return self.of_followers(values) - self.of_leaders(values)

    def matrices(self, pose: Pose, model: Model) -> Float[Array, "pairs 6 columns"]:
        """Each pair's interaction matrix; NaN where the model has no answer."""
        follower, leader = self.poses(pose)
        return interaction_matrix(
            self.follower_coils, follower, self.leader_coils, leader, model=model
        )

    def poses(self, pose: Pose) -> tuple[Pose, Pose]:
        """The followers' and the leaders', about the leaders, which saves digits."""
        apart = self.separation(pose.position)
        return (
            trusted_pose(apart, self.of_followers(pose.rotation)),
            trusted_pose(jnp.zeros_like(apart), self.of_leaders(pose.rotation)),
        )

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


def one_pair(leader_coils: AbstractCoil, follower_coils: AbstractCoil) -> Pairs:
    """Body 1 following body 0."""
    return Pairs(np.array([0]), np.array([1]), leader_coils[None], follower_coils[None])


def with_pair_axis(tree: Any) -> Any:
    return jax.tree.map(lambda x: x[None], tree)


def without_pair_axis(tree: Any, axis: int = 0) -> Any:
    """Drop the axis of pairs, where there is one pair."""
    return jax.tree.map(lambda x: x.squeeze(axis), tree)


def _rows(values: Array, indices: np.ndarray) -> Array:
    """`values[indices]`, as a slice if it is one: a gather is slower to compile."""
    first, count = int(indices[0]), len(indices)
    consecutive = np.array_equal(indices, first + np.arange(count))
    return values[first : first + count] if consecutive else values[indices]
