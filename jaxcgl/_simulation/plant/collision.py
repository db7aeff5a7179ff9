"""The space that bodies take up, and the gaps between them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.algebra import matmul, unrotate
from ..._arrays.checks import concrete_if_possible, is_traced
from ..._arrays.compilation import compiled
from ..._arrays.norms import norm
from ..._arrays.rotations import to_matrix
from ..._arrays.vector import Vector
from ..._bodies.body import Body, bounding_radius, is_within_hull, windings
from ..._geometry.box import Box
from ..._geometry.hull import fraction, hull_distance, hull_separation
from ..._geometry.wires import chains_of, crossed, join_padded
from .motion import Motion


class Envelope(NamedTuple):
    """The shapes of the bodies, each in its own frame.

    Attributes:
        collision_distance: Centres nearer than this have collided, unless some body
            has a hull.
        reach: The radius of a sphere that holds each body.
        hulls: The boxes of each body, or None if no body has any.
        padding: How far each body reaches beyond its boxes, or None if all or none have
            hulls. One without counts as a point, padded to the sphere round its parts.
        wires: What `chains_of` gives, and whether the wires can meet before the bodies
            do. It is None if they are known not to.
        holds_parts: Whether all parts are known to lie within their hulls.
    """

    collision_distance: Float[Array, ""]
    reach: Float[Array, " bodies"]
    hulls: Box | None
    padding: Float[Array, " bodies"] | None
    wires: tuple[Array, Array, Bool[Array, ""]] | None
    holds_parts: bool

    @property
    def pairs(self) -> Int[np.ndarray, "n 2"]:
        """The indices of every two bodies."""
        return np.transpose(np.triu_indices(len(self.reach), 1))

    def across(self, values: Float[Array, "bodies ..."]) -> Float[Array, "n ..."]:
        """For each of `pairs`, the second body's value minus the first one's."""
        if len(values) == 2:  # A slice is quicker than a gather, to compile and to run.
            return values[1:] - values[:1]
        return values[self.pairs[:, 1]] - values[self.pairs[:, 0]]

    def gaps(self, position: Array, quaternion: Array) -> Float[Array, " n"]:
        """The distance between the hulls, or else the spheres, of each of `pairs`.

        It is negative where they overlap.
        """
        return self._measure(hull_distance, position, quaternion)

    def separations(self, position: Array, quaternion: Array) -> Float[Array, " n"]:
        """A lower bound on `gaps` that has its sign, for a tenth of the work."""
        measure = hull_separation if self.padding is None else hull_distance
        return self._measure(measure, position, quaternion)

    def wires_crossed(self, before: Motion, after: Motion) -> Bool[Array, ""]:
        """Whether two bodies' wires met, as they moved evenly through a step."""
        if self.wires is None:
            return jnp.array(False)
        wires, reach, before, after = jax.lax.stop_gradient(
            (self.wires, self.reach, before, after)
        )
        (chains, slack, exposed), pairs = wires, jnp.asarray(self.pairs, int)
        start = Vector.of(self.across(before.position))
        shift = Vector.of(self.across(after.position - before.position))
        nearest = start + shift * fraction(-start.dot(shift), shift.dot(shift))
        suspects = exposed & (nearest.dot(nearest) < reach[pairs].sum(1) ** 2)

        def examine(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            suspects, index = carry[0], jnp.argmax(carry[0])
            pair = pairs[index]
            positions = jnp.stack([before.position[pair], after.position[pair]])
            turns = jnp.stack([before.quaternion[pair], after.quaternion[pair]])
            poses = jax.vmap(_relative)(positions, turns)
            met = crossed(chains[pair], slack[pair].sum(), *poses)
            return suspects.at[index].set(False), met

        # One pair of bodies at a time, and only those whose bounding spheres meet.
        first = suspects, jnp.array(False)
        return jax.lax.while_loop(lambda x: x[0].any() & ~x[1], examine, first)[1]

    def _measure(self, measure: Callable, position: Array, quaternion: Array) -> Array:
        hulls: Any = self.hulls
        if hulls is None:
            return norm(self.across(position)) - self.collision_distance

        def gap(pair: Int[Array, "2"]) -> Float[Array, ""]:
            pose = _relative(position[pair], quaternion[pair])
            between = measure(hulls[pair[0]], hulls[pair[1]], *pose)
            return between - (0 if self.padding is None else self.padding[pair].sum())

        return jax.vmap(gap)(jnp.asarray(self.pairs, int))


def envelope_of(distance: Float[Array, ""], groups: Sequence[Body]) -> Envelope:
    """For all the bodies in order, given as arrays of alike ones."""
    with concrete_if_possible():
        holds_parts = all(map(is_within_hull, groups))
        reach, hulls, padding, exposed = _bounds(distance, groups)
        envelope = Envelope(distance, reach, hulls, padding, None, holds_parts)
        if holds_parts or not (is_traced(exposed) or exposed):
            return envelope
        chains, slack, exposed = _wires(hulls, padding, exposed, groups)
    if is_traced(exposed) or exposed:
        return envelope._replace(wires=(chains, slack, exposed))
    return envelope


@compiled
def _bounds(distance: Array, groups: Sequence[Body]) -> tuple:
    """The envelope's `reach`, `hulls` and `padding`, and whether the bodies' bounding
    spheres can overlap before they have collided."""

    def boxes(body: Body) -> tuple[Box, Array]:
        if body.hull is not None:
            return body.hull, jnp.zeros(body.shape)
        point = jax.tree.map(lambda _: jnp.zeros((*body.shape, 1, 3)), Box(1))
        return point, bounding_radius(body)

    reach = jnp.concatenate(list(map(bounding_radius, groups)))
    has_hull = [body.hull is not None for body in groups]
    if not any(has_hull):
        return reach, None, None, distance < jnp.sort(reach)[-2:].sum()
    hulls, padding = jax.tree.map(_join, *map(boxes, groups))
    return reach, hulls, None if all(has_hull) else padding, True


@compiled
def _wires(hulls: Any, padding: Any, exposed: Any, groups: Sequence[Body]) -> tuple:
    """The envelope's `wires`."""
    chains, slack = jax.tree.map(_join, *(chains_of(windings(x)) for x in groups))
    if hulls is None:
        return chains, slack, exposed
    # The wires are safe if each coil lies within one box of its hull.
    offsets = abs(chains[:, :, None] - hulls.center[:, None, :, None])
    inside = (offsets <= 0.50001 * hulls.size[:, None, :, None]).all((-2, -1))
    is_sphere = False if padding is None else padding > 0
    return chains, slack, ~(inside.any(-1).all(-1) | is_sphere).all()


def _join(*arrays: Array) -> Array:
    return join_padded(arrays, axis=0)


def _relative(
    position: Float[Array, "2 3"], quaternion: Float[Array, "2 4"]
) -> tuple[Float[Array, "3"], Float[Array, "3 3"]]:
    """The second body's position and rotation, in the frame of the first."""
    first, second = to_matrix(quaternion)
    return unrotate(first, position[1] - position[0]), matmul(first.T, second)
