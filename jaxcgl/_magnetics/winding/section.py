"""Windings with a cross-section, and how far apart two of them are."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.vector import Vector, stack, tree_where
from ..._geometry.coil import Coil, normal
from ..filament.pair import Filaments
from ..filament.ring import Scalar

# The grid on which `gap_bound` samples a winding: cells on a side, and angles.
_CELLS = 4
_ANGLES = 128


class Section(NamedTuple):
    """A winding's rectangle, in the half-plane through its axis."""

    radius: Scalar
    half_width: Scalar
    half_height: Scalar

    @staticmethod
    def of(coil: Coil, length: Scalar) -> "Section":
        """The coil's cross-section, in units of `length`."""
        sizes = coil.radius, coil.width / 2, coil.height / 2
        return Section(*(size / length for size in sizes))

    @property
    def inner(self) -> Scalar:
        return self.radius - self.half_width

    @property
    def outer(self) -> Scalar:
        return self.radius + self.half_width

    @property
    def half_diagonal(self) -> Scalar:
        return jnp.hypot(self.half_width, self.half_height)

    def corners(self) -> tuple[Float[Array, "4"], Float[Array, "4"]]:
        """The radii and heights of the four corner rings, in order round the edge."""
        outward, upward = jnp.array([[-1.0, 1, 1, -1], [-1, -1, 1, 1]])
        return self.radius + self.half_width * outward, self.half_height * upward

    def distance(self, rho: Float[Array, "*n"], z: Float[Array, "*n"]) -> Array:
        """How far from the winding a point is, given its cylindrical coordinates."""
        radial = jnp.maximum(abs(rho - self.radius) - self.half_width, 0)
        axial = jnp.maximum(abs(z) - self.half_height, 0)
        return jnp.sqrt(radial * radial + axial * axial)


class Windings(NamedTuple):
    """A pair of windings, in units that make them about one in size."""

    offset: Vector  # the target's centre, from the source's
    target_normal: Vector
    source_normal: Vector
    target: Section
    source: Section

    @staticmethod
    def of(target: Coil, source: Coil) -> tuple["Windings", Scalar]:
        """The pair, and its unit of length in metres."""
        offset = Vector.of(target.center) - Vector.of(source.center)
        length = jax.lax.stop_gradient(offset.largest() + target.radius + source.radius)
        sections = Section.of(target, length), Section.of(source, length)
        normals = normal(target), normal(source)
        return Windings(offset * (1 / length), *normals, *sections), length

    def swapped(self) -> "Windings":
        offset, target_normal, source_normal, target, source = self
        return Windings(-offset, source_normal, target_normal, source, target)

    def thinner_as_target(self) -> tuple["Windings", Bool[Array, ""]]:
        """The pair with the smaller section first, and whether that swapped it."""
        swap = self.target.half_diagonal > self.source.half_diagonal
        return tree_where(swap, self.swapped(), self), swap

    def are_filaments(self) -> Bool[Array, ""]:
        return (self.target.half_diagonal == 0) & (self.source.half_diagonal == 0)

    def filaments(self, places: Float[Array, "4"]) -> Filaments:
        """One loop of each winding.

        `places` run from -1 to 1 across the target's width and height, and then
        across the source's.
        """
        offset, target_normal, source_normal, target, source = self
        offset += target_normal * (target.half_height * places[1])
        offset -= source_normal * (source.half_height * places[3])
        first = target.radius + target.half_width * places[0]
        second = source.radius + source.half_width * places[2]
        length = jax.lax.stop_gradient(offset.largest() + first + second)
        radii = first / length, second / length
        return Filaments(
            offset * (1 / length), target_normal, source_normal, *radii, length
        )

    def about_center(
        self, g: Float[Array, "6"], places: Float[Array, "4"]
    ) -> Float[Array, "6"]:
        """The `g` of `filaments(places)`, with its torque about the target's centre."""
        force, torque = Vector.of(g[:3]), Vector.of(g[3:])
        arm = self.target_normal * (self.target.half_height * places[1])
        return stack(force, torque + arm.cross(force))

    def target_frame(self) -> tuple[Vector, Vector, Vector, Vector]:
        """The target's centre and axes, in a frame whose z is the source's axis."""
        frame = *self.source_normal.perpendiculars(), self.source_normal
        vectors = self.offset, *self.target_normal.perpendiculars(), self.target_normal
        center, e1, e2, e3 = (Vector(*(v.dot(e) for e in frame)) for v in vectors)
        return center, e1, e2, e3

    def target_points(self, radius: Array, height: Array, angle: np.ndarray) -> Vector:
        """Points of the target, in the frame of `target_frame`."""
        center, e1, e2, e3 = self.target_frame()
        cos, sin = jnp.asarray([np.cos(angle), np.sin(angle)], float)
        return center + e3 * height + e1 * (radius * cos) + e2 * (radius * sin)


def gap_bound(pair: Windings) -> Scalar:
    """A lower bound on the distance between the windings; not positive if they meet."""
    pair, _ = pair.thinner_as_target()
    target = pair.target
    middles = (2 * np.arange(_CELLS) + 1) / _CELLS - 1
    across, along = jnp.asarray(np.meshgrid(middles, middles), float).reshape(2, -1, 1)
    step = 2 * np.pi / _ANGLES
    x, y, z = pair.target_points(
        target.radius + target.half_width * across,
        target.half_height * along,
        step * np.arange(_ANGLES)[None],
    )
    sampled = pair.source.distance(jnp.sqrt(x * x + y * y), z).min()
    # Within an angle Δ of its minimum d², a squared distance from a circle of radius b
    # grows by at most b(b + d)Δ².
    slack = target.outer * (target.outer + sampled) * (step / 2) ** 2
    return jnp.sqrt(jnp.maximum(sampled**2 - slack, 0)) - target.half_diagonal / _CELLS
