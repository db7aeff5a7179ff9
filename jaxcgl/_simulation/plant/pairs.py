"""The pairs of bodies that act on each other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.host import numpy_semantics
from ..._bodies.body import Body, current_count, is_air, parts_of, windings
from ..._bodies.coupling import chosen_model, prepare
from ..._bodies.model import AbstractCoupler
from ..._bodies.overlap import least_gap
from ..._bodies.placement import Placement
from ..._bodies.quadratic_form import Coupling
from ..._geometry.abstract_coil import is_filament
from ..._geometry.pose import Pose, trusted_pose
from ..._magnetics.contact import coils_apart
from ..._magnetics.wrench import body_pairs
from .motion import reaction


class UntilContact(NamedTuple):
    """A model that is not asked about bodies whose hulls overlap.

    Point sources then need fewer levels of detail, and compile sooner.
    """

    model: Any


class Pairs(eqx.Module):
    """Pairs of bodies, by index, with the parts of each side and a model of them.

    The follower is the target of a pair's wrench, and the leader its source.
    """

    leaders: tuple[int, ...] = eqx.field(static=True)
    followers: tuple[int, ...] = eqx.field(static=True)
    leader_bodies: Body
    follower_bodies: Body
    model: Any
    _coupler: AbstractCoupler

    def __init__(
        self,
        edges: Sequence[Sequence[int]],
        leader_bodies: Body,
        follower_bodies: Body,
        model: Any,
    ):
        self.leaders, self.followers = zip(*edges, strict=True)
        self.leader_bodies, self.follower_bodies = leader_bodies, follower_bodies
        bodies = follower_bodies, leader_bodies
        until_contact = isinstance(model, UntilContact)
        self.model = chosen_model(model.model if until_contact else model, *bodies)
        coupler = prepare(*bodies, self.model, until_contact=until_contact)
        self._coupler = coupler.for_traces()

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of currents in a follower and in a leader, as a `Coupling`'s."""
        return current_count(self.follower_bodies), current_count(self.leader_bodies)

    def of_leaders(self, values: Float[Array, "bodies ..."]) -> Array:
        return _rows(values, self.leaders)

    def of_followers(self, values: Float[Array, "bodies ..."]) -> Array:
        return _rows(values, self.followers)

    def separation(self, values: Float[Array, "bodies 3"]) -> Float[Array, "pairs 3"]:
        return self.of_followers(values) - self.of_leaders(values)

    def couplings(self, pose: Pose) -> Coupling:
        """One for each pair; NaN where the model has no answer."""
        return self._coupler(*self._poses(pose))

    def overlap(self, pose: Pose) -> Bool[Array, ""]:
        """Whether any two parts share a point. Filaments are taken never to."""
        poses, found = self._poses(pose), jnp.array(False)
        bodies = self.follower_bodies, self.leader_bodies
        if not all(map(is_air, bodies)):
            return (jax.vmap(_least_gap)(*bodies, *poses) <= 0).any()
        for target in windings(self.follower_bodies):
            for source in windings(self.leader_bodies):
                if not (is_filament(target) and is_filament(source)):
                    placed = body_pairs(target, poses[0], source, poses[1])
                    each = jax.vmap(jax.vmap(coils_apart, (0, None)), (None, 0))
                    apart = jax.vmap(each)(placed[0][:, 0], placed[1][:, :, 0])
                    found |= ~apart.all()
        return found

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
        owners = self.leaders + self.followers
        values = jnp.concatenate([leader, follower])
        if owners == tuple(range(bodies)):
            return values
        return jax.ops.segment_sum(values, np.array(owners), bodies)

    def _poses(self, pose: Pose) -> list[Pose]:
        sides = self.of_followers, self.of_leaders
        return [trusted_pose(of(pose.position), of(pose.rotation)) for of in sides]


@numpy_semantics()
def _least_gap(target: Body, source: Body, *poses: Pose) -> Float[Array, ""]:
    return least_gap(parts_of(target), parts_of(source), Placement.of(*poses), None)


def with_pair_axis(tree: Any) -> Any:
    return jax.tree.map(lambda x: jnp.asarray(x)[None], tree)


def without_pair_axis(tree: Any, axis: int = 0) -> Any:
    """Drop the axis of pairs, where there is one pair."""
    return jax.tree.map(lambda x: x.squeeze(axis), tree)


def _rows(values: Array, indices: tuple[int, ...]) -> Array:
    """`values[indices]`, as a slice if it is one: a gather is slower to compile."""
    first, last = indices[0], indices[0] + len(indices)
    consecutive = indices == tuple(range(first, last))
    return values[first:last] if consecutive else values[np.array(indices)]
