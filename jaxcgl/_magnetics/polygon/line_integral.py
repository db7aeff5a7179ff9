"""The field of any coil, integrated round a polygon, side by side."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.vector import Vector, stack, tree_where
from .elements import Block, Circle, Element, Side, Stretch
from .stretch import centred, clearances, integrals
from .wires import Loop, Path, Wire

BLOCK = 256  # pairs of sides taken at once


class Piece(NamedTuple):
    """A stretch of the target in the frame of one element of the source."""

    element: Element
    stretch: Stretch
    frame: tuple[Vector, Vector, Vector]
    # In the frame of the coils: `τ = 0` from the target's centre, and the side.
    arm: Vector
    side: Vector

    def wrench(self, rtol: float) -> Float[Array, "6"]:
        """The force, and the torque about the target's centre."""
        force, moment = map(self.side.cross, self._integrals(False, rtol))
        return stack(force, self.arm.cross(force) + self.side.cross(moment))

    def flux(self, rtol: float) -> Float[Array, "1"]:
        return self.side.dot(self._integrals(True, rtol)[0])[None]

    def clearances(self) -> Float[Array, "3"]:
        return clearances(self.element, self.stretch)

    def _integrals(self, potential: bool, rtol: float) -> list[Vector]:
        e1, e2, e3 = self.frame
        local = integrals(self.element, self.stretch, potential, rtol)
        return [e1 * v.x + e2 * v.y + e3 * v.z for v in local]


def elements(source: Wire) -> int:
    """A circle counts twice: a side can cross it twice, and is cut between the two."""
    return len(source.starts.x) if isinstance(source, Path) else 2


def piece(offset: Vector, target: Path, source: Wire, i: Array, j: Array) -> Piece:
    """Side `i` of the target, at `offset` from the source, with its element `j`."""
    start, side = target.side(i)
    point = offset + start
    low, high = jnp.zeros(()), jnp.ones(())
    element: Element
    if isinstance(source, Path):
        first, along = source.side(j)
        point -= first
        frame, element = _along_z(along)
    else:
        frame = *source.normal.perpendiculars(), source.normal
        element = (
            Circle(source.reach) if isinstance(source, Loop) else Block(source.section)
        )
        square = side.dot(side)
        cut = jnp.clip(-point.dot(side) / jnp.where(square > 0, square, 1), 0, 1)
        low, high = tree_where(j == 0, (low, cut), (cut, high))
    point, step = (Vector(*(v.dot(e) for e in frame)) for v in (point, side))
    stretch, origin = centred(element, Stretch(point, step, low, high))
    return Piece(element, stretch, frame, start + side * origin, side)


def over_pairs(
    function: Callable[[Array, Array], tuple[Array, Array]], sides: int, others: int
) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
    """The sum of `function(i, j)[0]` over all pairs, and the least of its `[1]`."""
    count = sides * others
    blocks = -(-count // BLOCK)
    size = -(-count // blocks)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def block(start: Int[Array, ""]) -> tuple[Array, Array]:
        index = start + jnp.arange(size)
        pairs = jnp.divmod(jnp.minimum(index, count - 1), others)
        terms, least = jax.vmap(function)(*pairs)
        return jnp.where((index < count)[:, None], terms, 0).sum(0), least.min(0)

    sums, least = jax.lax.map(block, jnp.asarray(size * np.arange(blocks), int))
    return sums.sum(0), least.min(0)


def _along_z(side: Vector) -> tuple[tuple[Vector, Vector, Vector], Side]:
    """A fixed frame in which the side lies exactly along z, and the side in it."""
    fixed = jax.lax.stop_gradient(side)
    has_length: Bool[Array, ""] = fixed.largest() > 0
    e3 = tree_where(has_length, fixed, Vector(0.0, 0.0, 1.0)).unit()
    e1, e2 = e3.perpendiculars()
    change = side - fixed  # zero, with the side's derivative
    return (e1, e2, e3), Side(Vector(change.dot(e1), change.dot(e2), side.dot(e3)))
