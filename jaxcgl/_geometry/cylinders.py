"""Hollow cylinders, the solids by which the distances between parts are measured.

A magnet or a core has no hole. A circular filament has no height and no thickness, and
a straight wire has no radius. Everything here runs in NumPy or in JAX, and has no
useful derivative.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._arrays.host import namespace

# `gaps` starts from so many points along the axis, and so many round each rim.
_ALONG, _ROUND = 17, 12
# It then takes this many steps of the method of alternating projections.
_STEPS = 4
# Those steps keep this fraction of a cylinder's least size within its surface, so that
# solids which overlap are told from solids which only touch.
_INSET = 0.05


class Cylinders(NamedTuple):
    """Cylinders about unit axes, which are hollow within `inner_radius`."""

    center: Float[Any, "*n 3"]
    axis: Float[Any, "*n 3"]
    half_height: Float[Any, "*n"]
    inner_radius: Float[Any, "*n"]
    outer_radius: Float[Any, "*n"]

    def take(self, index: Any) -> "Cylinders":
        return jax.tree.map(lambda x: x[index], self)


def cylinders(
    center: Any, axis: Any, height: Any, inner_radius: Any, outer_radius: Any
) -> Cylinders:
    """A list of cylinders, from arguments that broadcast to at most one axis."""
    xp = namespace(center, axis, height, inner_radius, outer_radius)
    sizes = (xp.atleast_1d(x) for x in (height / 2, inner_radius, outer_radius))
    *sizes, _ = xp.broadcast_arrays(*sizes, center[..., 0])
    vectors = (xp.broadcast_to(x, (*sizes[0].shape, 3)) for x in (center, unit(axis)))
    return Cylinders(*vectors, *(size.astype(center.dtype) for size in sizes))


def unit(vector: Float[Any, "*n 3"]) -> Float[Any, "*n 3"]:
    """The direction, at any length whose square would over- or underflow."""
    scaled = vector / abs(vector).max(-1, keepdims=True)
    return scaled / (scaled**2).sum(-1, keepdims=True) ** 0.5


def frame_about(axis: Float[Any, "*n 3"]) -> Float[Any, "*n 3 3"]:
    """Right-handed unit vectors as rows, of which the last is along the axis.

    The method is that of `Vector.perpendiculars`.
    """
    xp, axis = namespace(axis), unit(axis)
    x, y, z = (axis[..., k] for k in range(3))
    sign = xp.where(z < 0, -1.0, 1.0)
    scale = -1 / (sign + z)
    first = xp.stack([1 + sign * x**2 * scale, sign * x * y * scale, -sign * x], -1)
    second = xp.stack([x * y * scale, sign + y**2 * scale, -y], -1)
    return xp.stack([first, second, axis], -2)


def signed_distance(
    solids: Cylinders, points: Float[Any, "... 3"]
) -> Float[Any, "..."]:
    """From each solid to each point, as they broadcast. It is negative inside."""
    xp = namespace(solids, points)
    height, _, radius = _cylindrical(solids, points)
    in_hole = xp.where(
        solids.inner_radius > 0,
        solids.inner_radius - radius,
        -radius - solids.outer_radius,
    )
    radial = xp.maximum(radius - solids.outer_radius, in_hole)
    axial = abs(height) - solids.half_height
    outside = xp.sqrt(xp.maximum(radial, 0) ** 2 + xp.maximum(axial, 0) ** 2)
    return outside + xp.minimum(xp.maximum(radial, axial), 0)


def gaps(first: Cylinders, second: Cylinders) -> Float[Any, "first second"]:
    """The distance between every two solids of two lists; negative if they overlap.

    The search is local, so the result can be slightly too large. It starts from points
    of the first solids, and is reliable if they are not far wider than the gap.
    """
    xp = namespace(first, second)
    own, other = first.take(np.s_[:, None, None]), second.take(np.s_[None, :, None])
    inner = _inset(own)

    def step(points: Any, _: None = None) -> tuple[Any, Any]:
        points = _nearest_points(other, _nearest_points(inner, points))
        return points, signed_distance(own, points).min(-1)

    starts = _starting_points(first)[:, None]
    points = xp.broadcast_to(starts, (len(starts), len(second.axis), *starts.shape[2:]))
    if xp is not np:
        return jax.lax.scan(step, points, length=_STEPS)[1].min(0)
    found = []
    for _ in range(_STEPS):
        points, distances = step(points)
        found.append(distances)
    return np.min(found, 0)


def inscribed_spheres(
    solids: Cylinders, count: int
) -> tuple[Float[Any, "n count 3"], Float[Any, "n count"]]:
    """The centres and radii of spheres along the axes of cylinders with no hole."""
    xp = namespace(solids)
    radius = xp.minimum(solids.outer_radius, solids.half_height)
    heights = xp.outer(solids.half_height - radius, np.linspace(-1, 1, count))
    centers = solids.center[:, None] + heights[..., None] * solids.axis[:, None]
    return centers, xp.broadcast_to(radius[:, None], heights.shape)


def depth_in_boxes(
    solids: Cylinders, sizes: Float[Any, "boxes 3"], centers: Float[Any, "boxes 3"]
) -> Float[Any, " n"]:
    """How far each solid lies within the box that holds it best; negative if none does.

    The boxes lie along the axes.
    """
    xp = namespace(solids, sizes)
    across = xp.sqrt(xp.maximum(1 - solids.axis**2, 0))
    extent = abs(solids.axis) * solids.half_height[:, None]
    extent = extent + across * solids.outer_radius[:, None]
    offset = abs(solids.center[:, None] - centers[None])
    return (sizes[None] / 2 - offset - extent[:, None]).min(-1).max(-1)


def _cylindrical(solids: Cylinders, points: Any) -> tuple[Any, list, Any]:
    """A point's height, the components of its offset from the axis, and its radius."""
    offset = [points[..., k] - solids.center[..., k] for k in range(3)]
    height = sum(offset[k] * solids.axis[..., k] for k in range(3))
    outward = [offset[k] - height * solids.axis[..., k] for k in range(3)]
    return height, outward, namespace(height).sqrt(sum(x**2 for x in outward))


def _nearest_points(solids: Cylinders, points: Any) -> Any:
    xp = namespace(solids, points)
    height, outward, radius = _cylindrical(solids, points)
    # From a point on the axis, every direction is as near as any other.
    on_axis = (radius <= 1e-5 * solids.outer_radius)[..., None]
    direction = xp.stack(outward, -1) / xp.where(on_axis, 1, radius[..., None])
    direction = xp.where(on_axis, frame_about(solids.axis)[..., 0, :], direction)
    radius = xp.clip(radius, solids.inner_radius, solids.outer_radius)
    height = xp.clip(height, -solids.half_height, solids.half_height)
    return (
        solids.center + height[..., None] * solids.axis + radius[..., None] * direction
    )


def _inset(solids: Cylinders) -> Cylinders:
    xp = namespace(solids)
    thickness = solids.outer_radius - solids.inner_radius
    margin = _INSET * xp.minimum(thickness, solids.half_height)
    return solids._replace(
        half_height=solids.half_height - margin,
        inner_radius=solids.inner_radius + xp.where(solids.inner_radius > 0, margin, 0),
        outer_radius=solids.outer_radius - margin,
    )


def _starting_points(solids: Cylinders) -> Float[Any, "n points 3"]:
    xp = namespace(solids)
    angle = 2 * np.pi * np.arange(_ROUND) / _ROUND
    rims = [np.c_[np.cos(angle), np.sin(angle), np.full(_ROUND, z)] for z in (-1, 1)]
    axis = np.outer(np.linspace(-1, 1, _ALONG), [0, 0, 1])
    sizes = xp.stack([solids.outer_radius, solids.outer_radius, solids.half_height], -1)
    local = np.vstack([axis, *rims])[None] * sizes[:, None]
    return solids.center[:, None] + local @ frame_about(solids.axis)
