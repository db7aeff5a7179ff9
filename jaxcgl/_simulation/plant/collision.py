"""Whether bodies have met during a step: their spheres, their hulls, or their wires."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.algebra import matmul
from ..._arrays.checks import concrete_if_possible, is_traced
from ..._arrays.compilation import compiled
from ..._arrays.norms import norm
from ..._arrays.rotations import compose, to_matrix, to_quaternion, turn_between
from ..._arrays.vector import Vector
from ..._bodies.body import Body, extent, is_within_hull, windings
from ..._geometry.box import Box
from ..._geometry.hull import fraction, hull_distance, hull_reach
from .motion import Motion, unrotate
from .wires import chains_of, crossed, join_padded

# Hulls that graze each other are tested at up to this many moments of a step.
_MOST_MOMENTS = 1024


class Envelope(NamedTuple):
    """The room that bodies take up, each in its own frame.

    Attributes:
        collision_distance: Centres nearer than this have collided, unless some body
            has a hull.
        reach: The radius of a sphere that holds each body.
        hulls: The boxes of each body, or None if no body has any.
        padding: How far each body reaches beyond its boxes. One without a hull counts
            as a point, padded to the sphere that holds its parts.
        wires: What `chains_of` gives, or None if the rest keeps the wires apart.
        holds_parts: Whether all parts are known to lie within their hulls.
    """

    collision_distance: Float[Array, ""]
    reach: Float[Array, " bodies"]
    hulls: Box | None
    padding: Float[Array, " bodies"]
    wires: tuple[Array, Array] | None
    holds_parts: bool


@compiled
def room(body: Body) -> Float[Array, "*batch"]:
    """The radius of a sphere about a body's origin that holds its parts and hull."""
    parts = extent(body)
    return parts if body.hull is None else jnp.maximum(parts, hull_reach(body.hull))


def envelope_of(distance: Float[Array, ""], groups: Sequence[Body]) -> Envelope:
    """For all the bodies in order, given as arrays of alike ones."""
    with concrete_if_possible():
        reach, hulls, padding = _bounds(groups)
        holds_parts = all(map(is_within_hull, groups))
        envelope = Envelope(distance, reach, hulls, padding, None, holds_parts)
        if holds_parts:
            return envelope
        wires, wires_are_safe = _wires(envelope, groups)
    safe = not is_traced(wires_are_safe) and wires_are_safe
    return envelope if safe else envelope._replace(wires=wires)


def gaps(envelope: Envelope, position: Array, quaternion: Array) -> Float[Array, " n"]:
    """The distance between every two bodies' hulls, or else their spheres, in the
    order of `numpy.triu_indices`. It is negative where they overlap."""
    pairs = np.transpose(np.triu_indices(len(position), 1))
    if envelope.hulls is None:
        apart = position[pairs[:, 1]] - position[pairs[:, 0]]
        return norm(apart) - envelope.collision_distance

    def gap(pair: Int[Array, "2"]) -> Array:
        return _hull_gap(envelope, pair, position[pair], quaternion[pair])

    return jax.vmap(gap)(jnp.asarray(pairs, int))


def collide(
    envelope: Envelope, before: Motion, after: Motion, running: Bool[Array, ""]
) -> Bool[Array, ""]:
    """Whether any two bodies met, as they moved and turned evenly through a step."""
    envelope, before, after = jax.lax.stop_gradient((envelope, before, after))
    bodies = len(before.position)
    distinct = jnp.asarray(np.triu(np.ones((bodies, bodies), bool), 1))
    closest = _closest_approach(before.position, after.position)
    hit = jnp.array(False)
    if envelope.hulls is None:
        hit = (distinct & (closest < envelope.collision_distance**2)).any()
        if envelope.wires is None:
            return hit
    reach = envelope.reach[:, None] + envelope.reach[None]
    suspects = (distinct & (closest < reach**2) & running).ravel()

    def examine(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (suspects, met), index = carry, jnp.argmax(carry[0])
        pair = jnp.stack(jnp.divmod(index, bodies))
        positions = jnp.stack([before.position[pair], after.position[pair]])
        turns = jnp.stack([before.quaternion[pair], after.quaternion[pair]])
        if envelope.hulls is not None:
            met |= _hulls_met(envelope, pair, positions, turns)
        if envelope.wires is not None:
            chains, slack = (x[pair] for x in envelope.wires)
            met |= crossed(chains, slack.sum(), *jax.vmap(_relative)(positions, turns))
        return suspects.at[index].set(False), met

    # One pair of bodies at a time, and only those whose spheres meet.
    return jax.lax.while_loop(lambda x: x[0].any() & ~x[1], examine, (suspects, hit))[1]


@compiled
def _bounds(groups: Sequence[Body]) -> tuple[Array, Box | None, Array]:
    """The envelope's `reach`, `hulls` and `padding`."""

    def boxes(body: Body) -> tuple[Box, Array]:
        if body.hull is not None:
            return body.hull, jnp.zeros(body.shape)
        point = jax.tree.map(lambda _: jnp.zeros((*body.shape, 1, 3)), Box(1))
        return point, room(body)

    hulls, padding = jax.tree.map(_join, *map(boxes, groups))
    reach = jnp.concatenate(list(map(room, groups)))
    has_hull = any(body.hull is not None for body in groups)
    return reach, hulls if has_hull else None, padding


@compiled
def _wires(envelope: Envelope, groups: Sequence[Body]) -> tuple[tuple, Array]:
    """The bodies' wires, and whether the envelope already keeps them apart."""
    chains, slack = jax.tree.map(_join, *(chains_of(windings(x)) for x in groups))
    hulls = envelope.hulls
    if hulls is None:
        safe = envelope.collision_distance >= jnp.sort(envelope.reach)[-2:].sum()
        return (chains, slack), safe
    # The wires are safe if each coil lies within one box of its hull.
    offsets = abs(chains[:, :, None] - hulls.center[:, None, :, None])
    inside = (offsets <= 0.50001 * hulls.size[:, None, :, None]).all((-2, -1))
    return (chains, slack), (inside.any(-1).all(-1) | (envelope.padding > 0)).all()


def _join(*arrays: Array) -> Array:
    return join_padded(arrays, axis=0)


def _closest_approach(
    before: Float[Array, "bodies 3"], after: Float[Array, "bodies 3"]
) -> Float[Array, "bodies bodies"]:
    """The least squared distances between bodies that move in straight lines."""
    start, shift = (Vector.of(x[:, None] - x[None]) for x in (before, after - before))
    nearest = start + shift * fraction(-start.dot(shift), shift.dot(shift))
    return nearest.dot(nearest)


def _hulls_met(
    envelope: Envelope,
    pair: Int[Array, "2"],
    positions: Float[Array, "moments 2 3"],
    quaternions: Float[Array, "moments 2 4"],
) -> Bool[Array, ""]:
    """Step back from the end of a step, each time by as long as the gap would last."""
    shifts = positions[0] - positions[1]
    turns = jax.vmap(turn_between)(quaternions[1], quaternions[0])
    travel = norm(shifts[1] - shifts[0]) + jnp.sum(norm(turns) * envelope.reach[pair])

    def look(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        back = carry[0]
        turned = jax.vmap(compose)(
            jax.vmap(to_quaternion)(back * turns), quaternions[1]
        )
        gap = _hull_gap(envelope, pair, positions[1] + back * shifts, turned)
        return back + jnp.maximum(fraction(gap, travel), 1 / _MOST_MOMENTS), gap <= 0

    first = jnp.zeros_like(travel), jnp.array(False)
    return jax.lax.while_loop(lambda x: (x[0] < 1) & ~x[1], look, first)[1]


def _hull_gap(
    envelope: Envelope, pair: Int[Array, "2"], position: Array, quaternion: Array
) -> Float[Array, ""]:
    hulls: Any = envelope.hulls
    between = hull_distance(
        hulls[pair[0]], hulls[pair[1]], *_relative(position, quaternion)
    )
    return between - envelope.padding[pair].sum()


def _relative(
    position: Float[Array, "2 3"], quaternion: Float[Array, "2 4"]
) -> tuple[Float[Array, "3"], Float[Array, "3 3"]]:
    """The second body's position and rotation, in the frame of the first."""
    first, second = to_matrix(quaternion)
    return unrotate(first, position[1] - position[0]), matmul(first.T, second)
