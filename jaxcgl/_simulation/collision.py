"""Whether bodies have met during a step: their centres, or their wires."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matvec
from .._arrays.checks import is_traced
from .._arrays.compilation import compiled
from .._arrays.norms import norm
from .._arrays.rotations import to_matrix
from .._arrays.vector import Vector
from .._geometry.abstract_coil import AbstractCoil, outline
from .._geometry.coil import Coil
from .dynamics import Motion

# A circle is tested as this many chords, which stray from it by 0.2% of its radius.
_CHORDS = 48

# Links are counted in the view along this line, which no symmetric pose singles out.
_VIEW = Vector(0.41, 0.57, 0.71)


class Wires(NamedTuple):
    """Each body's wires in its own frame, as closed chains of corners.

    `extent` is the radius of a sphere that holds them, and `slack` the most that they
    stray from the chains.
    """

    corners: Float[Array, "bodies coils corners 3"]
    extent: Float[Array, " bodies"]
    slack: Float[Array, " bodies"]


class Envelope(NamedTuple):
    """The room that bodies take up: no wires, if the distance keeps those apart."""

    collision_distance: Float[Array, ""]
    wires: Wires | None


def extent(coils: AbstractCoil) -> Float[Array, "*batch"]:
    """The radius of a sphere about a body's origin that holds all its windings."""
    return jnp.max(norm(coils.center) + coils.reach, axis=-1)


def envelope_of(
    collision_distance: Float[Array, ""], first: AbstractCoil, *others: AbstractCoil
) -> Envelope:
    """For two bodies' coils, or for those of all bodies with shape `(bodies, n)`."""
    with jax.ensure_compile_time_eval():
        extents = [extent(coils).max() for coils in (first, *others)]
        clear = collision_distance >= extents[0] + extents[-1]
    if not is_traced(clear) and clear:
        return Envelope(collision_distance, None)
    groups = [coils[None] for coils in (first, *others)] if others else [first]
    return Envelope(collision_distance, _wires_of(jax.lax.stop_gradient(groups)))


@compiled
def _wires_of(groups: Sequence[AbstractCoil]) -> Wires:
    chains = [outline(coils, _CHORDS) for coils in groups]
    most = np.max([chain.shape for chain in chains], axis=0)

    def padded(chain: Array) -> Array:
        widths = [(0, 0), *((0, most[k] - chain.shape[k]) for k in (1, 2)), (0, 0)]
        return jnp.pad(chain, widths, mode="edge")

    def slack(coils: AbstractCoil) -> Array:
        sag = 1 - math.cos(math.pi / _CHORDS) if isinstance(coils, Coil) else 0.0
        return sag * coils.reach.max(-1)

    parts = map(padded, chains), map(extent, groups), map(slack, groups)
    return Wires(*(jnp.concatenate(list(x)) for x in parts))


def collide(
    envelope: Envelope, before: Motion, after: Motion, running: Bool[Array, ""]
) -> Bool[Array, ""]:
    """Whether any two centres came within the collision distance, or wires crossed."""
    envelope, before, after = jax.lax.stop_gradient((envelope, before, after))
    bodies = len(before.position)
    distinct = jnp.asarray(np.triu(np.ones((bodies, bodies), bool), 1))
    closest = _closest_approach(before.position, after.position)
    hit = (distinct & (closest < envelope.collision_distance**2)).any()
    if (wires := envelope.wires) is None:
        return hit
    reach = wires.extent[:, None] + wires.extent[None]
    suspects = (distinct & (closest < reach**2) & running).ravel()

    def examine(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        suspects, _ = carry
        index = jnp.argmax(suspects)
        pair = jnp.stack(jnp.divmod(index, bodies))
        return suspects.at[index].set(False), _crossed(wires, before, after, pair)

    # One pair of bodies at a time, and only those whose spheres meet.
    return jax.lax.while_loop(lambda x: x[0].any() & ~x[1], examine, (suspects, hit))[1]


def _closest_approach(
    before: Float[Array, "bodies 3"], after: Float[Array, "bodies 3"]
) -> Float[Array, "bodies bodies"]:
    """The least squared distances between bodies that move in straight lines."""
    start, shift = (Vector.of(x[:, None] - x[None]) for x in (before, after - before))
    nearest = start + shift * _fraction(-start.dot(shift), shift.dot(shift))
    return nearest.dot(nearest)


def _crossed(wires: Wires, before: Motion, after: Motion, pair: Array) -> Array:
    """Whether two bodies' wires are linked, or may have passed through each other.

    Wires that crossed during the step are now no farther apart than they moved in it.
    """
    own, other = wires.corners[pair]

    def seen_from_first(position: Array, quaternion: Array) -> Array:
        first, second = to_matrix(quaternion[pair])
        apart = position[pair[1]] - position[pair[0]]
        placed = matvec(second[None, None], other) + apart[None, None]
        return matvec(first.T[None, None], placed)

    poses = [(x.position, x.quaternion) for x in (before, after)]
    was, now = jax.vmap(seen_from_first)(*map(jnp.stack, zip(*poses, strict=True)))
    travel = norm(now - was).max() + wires.slack[pair].sum()

    def meets(coil: Float[Array, "corners 3"]) -> Bool[Array, ""]:
        """Every side of this coil, against every side of each of the other body's."""
        (p, u), (q, v) = _sides(coil[None, :, None], 1), _sides(now[:, None], 2)
        near = _squared_gap(q - p, u, v).min() <= travel**2
        # A link crosses twice. Rounding at a corner may miscount, but by one only.
        return near | (abs(_signed_crossings(q - p, u, v).sum((1, 2))) >= 2).any()

    return jax.lax.map(meets, own).any()  # in turn, to save memory


def _sides(corners: Float[Array, "... 3"], axis: int) -> tuple[Vector, Vector]:
    return Vector.of(corners), Vector.of(jnp.roll(corners, -1, axis) - corners)


def _squared_gap(offset: Vector, u: Vector, v: Vector) -> Float[Array, "..."]:
    """The least of `|offset + t·v − s·u|²` for `s` and `t` from zero to one."""
    uu, uv, vv, ou, ov = u.dot(u), u.dot(v), v.dot(v), offset.dot(u), offset.dot(v)
    s = _fraction(ou * vv - ov * uv, uu * vv - uv**2)
    t = _fraction(s * uv - ov, vv)
    s = _fraction(t * uv + ou, uu)
    gap = offset + v * t - u * s
    return gap.dot(gap)


def _signed_crossings(offset: Vector, u: Vector, v: Vector) -> Float[Array, "..."]:
    """Zero unless two sides cross in the view; else the hand of their crossing."""
    normal = u.cross(v)
    area = normal.dot(_VIEW)
    s, t = (offset.cross(side).dot(_VIEW) * jnp.sign(area) for side in (v, u))
    inside = (s >= 0) & (s < abs(area)) & (t >= 0) & (t < abs(area))
    return jnp.where(inside, jnp.sign(offset.dot(normal)), 0)


def _fraction(part: Array, whole: Array) -> Array:
    """`part / whole`, kept from zero to one; zero if there is no whole."""
    return jnp.clip(part, 0, jnp.maximum(whole, 0)) / jnp.where(whole > 0, whole, 1)
