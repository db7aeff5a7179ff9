"""The field of one side of a thick polygon, in units of μ0·I/4π.

The side is a prism with a uniform current along it. The closed form for a prism loses
digits at a distance, and so does that for a sheet. Each point therefore takes the first
of these that is accurate: a Gauss rule of filaments, two sheets, or the prism.

Points have one axis, and are from the polygon's centre.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.batched import if_any
from ..._arrays.gauss import fixed_rule, unit_rule
from ..._arrays.vector import Vector, tree_where
from ..filament.ring import Scalar
from ..polygon.side import side_field, side_potential, triangle_field
from ..precision import epsilon
from .face import Face, face_integrals

# So many filaments along each side of the cross-section are within 1e-9, from this many
# times the longer of those sides.
ORDER, _FILAMENT_DISTANCE = 6, 1.5
# A sheet's closed form loses fewer digits than a prism's, and so reaches farther.
_SHEET_DISTANCE = 8.0

# Beyond this many times the polygon's reach, the sides' fields cancel too much.
_FAR = 4.0


class Side(NamedTuple):
    """One side, or all of a polygon's along an axis. See `Mitres`.

    A half width or a half height of None is known to be zero.
    """

    start: Vector
    end: Vector
    start_mitre: Vector
    end_mitre: Vector
    outward: Vector
    along: Vector
    normal: Vector
    length: Scalar
    start_slope: Scalar
    end_slope: Scalar
    half_width: Scalar | None
    half_height: Scalar | None

    @property
    def halves(self) -> tuple[Scalar, Scalar]:
        """The half width and the half height, with zero for None."""
        width, height = (
            jnp.zeros_like(self.length) if half is None else half
            for half in (self.half_width, self.half_height)
        )
        return width, height

    def filament(self, across: Any, upward: Any) -> tuple[Vector, Vector]:
        """The ends of the filament at these places, which run from −1 to 1."""
        half_width, half_height = self.halves
        offset, lift = half_width * across, self.normal * (half_height * upward)
        return (
            self.start + self.start_mitre * offset + lift,
            self.end + self.end_mitre * offset + lift,
        )

    def filaments(self, order: int) -> tuple[Vector, Vector, Float[Array, "n 1"]]:
        """The starts, ends and weights of a Gauss rule over the cross-section."""
        sizes = self.half_width, self.half_height
        places, weights = zip(
            *(fixed_rule(1 if half is None else order) for half in sizes), strict=True
        )
        grid = [*np.meshgrid(*places, indexing="ij"), np.outer(*weights)]
        across, upward, weight = jnp.asarray(np.reshape(grid, (3, -1, 1)), float)
        return *self.filament(across, upward), weight

    def local(self, points: Vector) -> Vector:
        """From the side's start: along it, outward, and along the normal."""
        offsets = points - self.start
        return Vector(*map(offsets.dot, (self.along, self.outward, self.normal)))

    def beyond_faces(self, points: Vector) -> list[Array]:
        """How far beyond the plane of each face the points lie: inner, outer, bottom,
        top, start and end."""
        (s, u, z), (half_width, half_height) = self.local(points), self.halves
        return [
            -u - half_width,
            u - half_width,
            -z - half_height,
            z - half_height,
            (-s - self.start_slope * u) / jnp.hypot(1, self.start_slope),
            (s - self.length - self.end_slope * u) / jnp.hypot(1, self.end_slope),
        ]

    def distance(self, points: Vector) -> Array:
        """A lower bound, which is zero just within the prism. It has no derivative."""
        side, points = jax.lax.stop_gradient((self, points))
        inner, outer, bottom, top, start, end = side.beyond_faces(points)
        steepest = jnp.maximum(abs(side.start_slope), abs(side.end_slope))
        longest = side.length / 2 + steepest * side.halves[0]
        lengthwise = jax.nn.relu(abs(side.local(points).x - side.length / 2) - longest)
        from_box = jnp.hypot(jax.nn.relu(jnp.maximum(inner, outer)), lengthwise)
        in_plane = jnp.maximum(from_box, jnp.maximum(start, end))
        return jnp.hypot(in_plane, jax.nn.relu(jnp.maximum(bottom, top)))


def field_of_side(side: Side, points: Vector, reach: Scalar, potential: bool) -> Vector:
    """The side's term in `B`, or in `A`, anywhere but on the edge of a sheet."""
    longer = jax.lax.stop_gradient(2 * jnp.maximum(*side.halves))
    distance = side.distance(points)
    is_sheet = side.half_width is None or side.half_height is None
    limit = _SHEET_DISTANCE if is_sheet else _FILAMENT_DISTANCE
    is_within = (distance <= limit * longer) & ~_is_far(points, reach)
    # A repeated corner adds nothing to the field, and a filament has no other form.
    is_near = is_within & (side.length > 0) & (longer > 0)
    # A point that takes another method waits where nothing is singular.
    clear = jax.lax.stop_gradient(side.start + side.normal * (reach + longer))
    away = tree_where(is_near | (is_within & (side.length == 0)), clear, points)
    field = by_filaments(side, away, reach, ORDER, potential, ~is_near)

    def close(field: Vector) -> Vector:
        near = tree_where(is_near, points, clear)
        return tree_where(is_near, _closed_form(side, near, potential), field)

    return if_any(is_near, close, field)


def by_filaments(
    side: Side,
    points: Vector,
    reach: Scalar,
    order: int,
    potential: bool,
    wanted: Any = True,
) -> Vector:
    """The side's term by a Gauss rule.

    Far away it is that of a closed triangle from the centre, or lacks the potential's
    leading term. Those changes cancel over the sides, and spare the digits. The result
    holds only at the points that are `wanted`.
    """
    starts, ends, weights = side.filaments(order)
    is_far = _is_far(points, reach)

    def mean(terms: Vector) -> Vector:
        return jax.tree.map(lambda x: (x * weights).sum(0), terms)

    def near(field: Vector) -> Vector:
        kernel = side_potential if potential else side_field
        return mean(kernel(ends - starts, points - starts))

    def far(field: Vector) -> Vector:
        outside = tree_where(is_far, points, Vector(_FAR * reach, 0.0, 0.0))
        # The triangle's form holds the sixth power of the distance.
        scale = 1 / outside.largest()
        scaled = starts * scale, ends * scale, outside * scale
        terms = (
            _far_potential(*scaled) if potential else triangle_field(*scaled) * scale
        )
        return tree_where(is_far, mean(terms), field)

    zeros = jax.tree.map(jnp.zeros_like, points)
    return if_any(wanted & is_far, far, if_any(wanted & ~is_far, near, zeros))


def _is_far(points: Vector, reach: Scalar) -> Bool[Array, " points"]:
    return points.dot(points) > (_FAR * reach) ** 2


def _far_potential(start: Vector, end: Vector, point: Vector) -> Vector:
    """`A` of a filament, less what it would be if all of it lay at the origin."""
    distance = jnp.sqrt(point.dot(point))

    def at_node(place: Scalar, weight: Scalar) -> Array:
        source = start + (end - start) * place
        ray = point - source
        length = jnp.sqrt(ray.dot(ray))
        return weight * source.dot(point + ray) / (length * (length + distance))

    terms = jax.vmap(at_node)(*jnp.asarray(unit_rule(ORDER), float))
    return (end - start) * (terms.sum(0) / distance)


def _closed_form(side: Side, points: Vector, potential: bool) -> Vector:
    """`A` is the mean of `1/R` along the side, and `B` is its curl."""
    fixed = jax.lax.stop_gradient(side.halves)
    # A filament, or a repeated corner, only waits here for the rest of its batch.
    is_void = (jnp.maximum(*fixed) == 0) | (side.length == 0)
    half_width, half_height = (
        None if half is None else jnp.where(is_void, 0.1, half)
        for half in (side.half_width, side.half_height)
    )
    side = side._replace(half_width=half_width, half_height=half_height)
    side = side._replace(length=jnp.where(is_void, 1, side.length))
    point = side.local(points)
    if half_width is None or half_height is None:
        mean, outward, upward = _of_sheets(side, point, np.zeros(1))
    else:
        thin, wide = jnp.minimum(*fixed), jnp.maximum(*fixed)
        # This compares the error of two sheets with the rounding of the prism's form.
        is_prism = thin**5 > 100 * epsilon() * wide * side.distance(points) ** 4
        clear = Vector(0.0, 4 * (half_width + half_height), 4 * half_height)
        mean, outward, upward = tree_where(
            is_prism,
            _of_prism(_with_volume(side, thin > 0), point),
            _of_sheets(side, tree_where(is_prism, clear, point), fixed_rule(2)[0]),
        )
    if potential:
        return side.along * mean
    # Without the barrier, each component would compute the faces again.
    outward, upward = jax.lax.optimization_barrier((outward, upward))
    return side.outward * upward - side.normal * outward


def _with_volume(side: Side, has_volume: Bool[Array, ""]) -> Side:
    """A sheet becomes a square prism, so that its unused closed form is finite."""
    half_width, half_height = side.halves
    wide = jnp.maximum(half_width, half_height)
    return side._replace(
        half_width=jnp.where(has_volume, half_width, wide),
        half_height=jnp.where(has_volume, half_height, wide),
    )


def _of_sheets(side: Side, point: Vector, places: np.ndarray) -> tuple[Array, ...]:
    """The mean of `∫ dl/R` over the cross-section, and minus its two slopes across it.

    The sheets span the longer side, and are stacked at these places on the shorter.
    """
    (s, u, z), (half_width, half_height) = point, side.halves
    is_flat = half_width > half_height
    wide, thin, across, through, start_slope, end_slope = tree_where(
        is_flat,
        (half_width, half_height, u, z, side.start_slope, side.end_slope),
        (half_height, half_width, z, u, 0.0, 0.0),
    )
    level = thin * jnp.asarray(places[:, None], float)
    offset = jnp.where(is_flat, 0, level)
    shifted = s + side.start_slope * offset
    length = side.length + (side.start_slope + side.end_slope) * offset
    height = _off_the_plane(through - level, wide)
    found = face_integrals(
        Face(Vector(shifted, across, height), length, wide, start_slope, end_slope)
    )
    mean, sideways, normal = (x.mean(0) / (2 * wide) for x in found)
    return mean, *tree_where(is_flat, (sideways, normal), (normal, sideways))


def _of_prism(side: Side, point: Vector) -> tuple[Array, ...]:
    """The same, from the six faces by the divergence theorem."""
    (s, u, z), (half_width, half_height) = point, side.halves
    start, end, length = side.start_slope, side.end_slope, side.length
    # For each face: its outward normal's parts outward and upward, and the face itself
    # with the point's height above it.
    faces: list[tuple[Any, Any, Face]] = []
    for sign in (-1.0, 1.0):
        level = Vector(s, u, sign * z - half_height)
        faces.append((0.0, sign, Face(level, length, half_width, start, end)))
        offset = sign * half_width
        upright = Vector(s + start * offset, z, sign * u - half_width)
        longer = length + (start + end) * offset
        faces.append((sign, 0.0, Face(upright, longer, half_height, 0.0, 0.0)))
    for slope, beyond in ((start, -s), (end, s - length)):
        secant = jnp.hypot(1, slope)
        diagonal = (u + slope * beyond) / secant + half_width * secant
        mitre = Vector(diagonal, z, (beyond - slope * u) / secant)
        face = Face(mitre, 2 * half_width * secant, half_height, 0.0, 0.0)
        faces.append((-slope / secant, 0.0, face))

    def stacked(*leaves: Array) -> Float[Array, "6 points"]:
        return jnp.stack([jnp.atleast_1d(x) for x in jnp.broadcast_arrays(*leaves)])

    outward, upward, face = jax.tree.map(stacked, *faces)
    x, y, height = face.point
    lifted = _off_the_plane(height, jnp.minimum(half_width, half_height))
    potentials = face_integrals(face._replace(point=Vector(x, y, lifted))).potential
    potentials /= 4 * half_width * half_height
    return tuple((w * potentials).sum(0) for w in (-height / 2, outward, upward))


def _off_the_plane(height: Array, size: Scalar) -> Array:
    """A point in a face's plane could lie on an edge, so it is lifted by a rounding."""
    least = jax.lax.stop_gradient(epsilon() * size)
    return height + jnp.where(abs(height) < least, 2 * least, 0)
