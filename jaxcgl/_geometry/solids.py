"""The solids by which the distances between parts are measured.

One shape stands for them all. Its cross-section is the set of points whose distance
from a rectangle lies between two radii. A cylinder's rectangle is a point, and a box
has no radii. A circular filament has no height and no thickness, and a straight wire
has only a height. Everything here runs in NumPy or in JAX, and has no useful
derivative.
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
# Those steps keep this fraction of a solid's least size within its surface, so that
# solids which overlap are told from solids which only touch.
_INSET = 0.05


class Solids(NamedTuple):
    """Boxes and hollow cylinders.

    Attributes:
        center: In metres.
        frame: Each solid's own axes, as rows. A cylinder lies along the last.
        half_sizes: Those of the rectangle, and then half the height.
        inner_radius: That of the hole, or zero if there is none.
        outer_radius: How far the solid reaches beyond its rectangle.
    """

    center: Float[Any, "*n 3"]
    frame: Float[Any, "*n 3 3"]
    half_sizes: Float[Any, "*n 3"]
    inner_radius: Float[Any, "*n"]
    outer_radius: Float[Any, "*n"]

    @property
    def half_height(self) -> Float[Any, "*n"]:
        return self.half_sizes[..., 2]

    @property
    def least_half_size(self) -> Float[Any, "*n"]:
        """Half the least size of the solid's outside."""
        across = self.half_sizes[..., :2].min(-1) + self.outer_radius
        return namespace(self).minimum(across, self.half_height)

    def take(self, index: Any) -> "Solids":
        return jax.tree.map(lambda x: x[index], self)


def cylinders(
    center: Any, axis: Any, height: Any, inner_radius: Any, outer_radius: Any
) -> Solids:
    """A list of cylinders, from arguments that broadcast to at most one axis."""
    xp = namespace(center, axis, height, inner_radius, outer_radius)
    sizes = (xp.atleast_1d(x) for x in (height, inner_radius, outer_radius))
    *sizes, _ = xp.broadcast_arrays(*sizes, center[..., 0])
    height, inner_radius, outer_radius = (x.astype(center.dtype) for x in sizes)
    return Solids(
        center=xp.broadcast_to(center, (*height.shape, 3)),
        frame=xp.broadcast_to(frame_about(axis), (*height.shape, 3, 3)),
        half_sizes=xp.stack([0 * height, 0 * height, height / 2], -1),
        inner_radius=inner_radius,
        outer_radius=outer_radius,
    )


def boxes(
    center: Float[Any, "n 3"], frame: Float[Any, "n 3 3"], sizes: Float[Any, "n 3"]
) -> Solids:
    """A list of boxes, whose edges lie along the rows of their frames."""
    no_radius = 0 * sizes[:, 0]
    return Solids(center, frame, sizes / 2, no_radius, no_radius)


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


def signed_distance(solids: Solids, points: Float[Any, "... 3"]) -> Float[Any, "..."]:
    """From each solid to each point, as they broadcast. It is negative inside."""
    xp, local = namespace(solids, points), _in_own_frame(solids, points)
    x, y, axial = (abs(local[k]) - solids.half_sizes[..., k] for k in range(3))
    from_rectangle = _from_quadrant(x, y)
    in_hole = xp.where(
        solids.inner_radius > 0, solids.inner_radius - from_rectangle, -np.inf
    )
    radial = xp.maximum(from_rectangle - solids.outer_radius, in_hole)
    return _from_quadrant(radial, axial)


def gaps(first: Solids, second: Solids) -> Float[Any, "first second"]:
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
    shape = len(starts), len(second.center), *starts.shape[2:]
    points = xp.broadcast_to(starts, shape)
    if xp is not np:
        return jax.lax.scan(step, points, length=_STEPS)[1].min(0)
    found = []
    for _ in range(_STEPS):
        points, distances = step(points)
        found.append(distances)
    return np.min(found, 0)


def inscribed_spheres(
    solids: Solids, count: int
) -> tuple[Float[Any, "n count 3"], Float[Any, "n count"]]:
    """The centres and radii of spheres along the axes of solids with no hole."""
    xp, radius = namespace(solids), solids.least_half_size
    heights = xp.outer(solids.half_height - radius, np.linspace(-1, 1, count))
    centers = solids.center[:, None] + heights[..., None] * solids.frame[:, None, 2]
    return centers, xp.broadcast_to(radius[:, None], heights.shape)


def depth_in_boxes(
    solids: Solids, sizes: Float[Any, "boxes 3"], centers: Float[Any, "boxes 3"]
) -> Float[Any, " n"]:
    """How far each solid lies within the box that holds it best; negative if none does.

    The boxes lie along the axes.
    """
    xp = namespace(solids, sizes)
    across = xp.sqrt(xp.maximum(1 - solids.frame[:, 2] ** 2, 0))
    extent = (abs(solids.frame) * solids.half_sizes[..., None]).sum(1)
    extent = extent + across * solids.outer_radius[:, None]
    offset = abs(solids.center[:, None] - centers[None])
    return (sizes[None] / 2 - offset - extent[:, None]).min(-1).max(-1)


def _from_quadrant(x: Any, y: Any) -> Any:
    """The signed distance from the quadrant in which both coordinates are negative."""
    xp = namespace(x, y)
    outside = xp.sqrt(xp.maximum(x, 0) ** 2 + xp.maximum(y, 0) ** 2)
    return outside + xp.minimum(xp.maximum(x, y), 0)


def _in_own_frame(solids: Solids, points: Any) -> list:
    offset = [points[..., k] - solids.center[..., k] for k in range(3)]
    return [
        sum(offset[k] * solids.frame[..., row, k] for k in range(3)) for row in range(3)
    ]


def _nearest_points(solids: Solids, points: Any) -> Any:
    xp = namespace(solids, points)
    local = xp.stack(_in_own_frame(solids, points), -1)
    clipped = xp.clip(local, -solids.half_sizes, solids.half_sizes)
    outward = (local - clipped) * np.array([1, 1, 0])
    radius = xp.sqrt((outward**2).sum(-1))
    # From a point on the axis, every direction is as near as any other.
    on_axis = (radius <= 1e-5 * solids.outer_radius)[..., None]
    direction = outward / xp.where(on_axis, 1, radius[..., None])
    direction = xp.where(on_axis, np.array([1, 0, 0]), direction)
    radius = xp.clip(radius, solids.inner_radius, solids.outer_radius)
    local = clipped + radius[..., None] * direction
    return solids.center + (local[..., None] * solids.frame).sum(-2)


def _inset(solids: Solids) -> Solids:
    xp = namespace(solids)
    wall = (
        solids.outer_radius - solids.inner_radius + solids.half_sizes[..., :2].min(-1)
    )
    margin = _INSET * xp.minimum(wall, solids.half_height)
    return solids._replace(
        half_sizes=xp.maximum(solids.half_sizes - margin[..., None], 0),
        inner_radius=solids.inner_radius + xp.where(solids.inner_radius > 0, margin, 0),
        outer_radius=xp.maximum(solids.outer_radius - margin, 0),
    )


def _starting_points(solids: Solids) -> Float[Any, "n points 3"]:
    """Along the axis, and round both rims. Those of a box include its corners."""
    angle = 2 * np.pi * np.arange(_ROUND) / _ROUND
    axis = np.outer(np.linspace(-1, 1, _ALONG), [0, 0, 1])

    def with_rims(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.vstack([axis, *(np.c_[x, y, np.full(_ROUND, z)] for z in (-1, 1))])

    on_circle = with_rims(np.cos(angle), np.sin(angle)) * np.array([1, 1, 0])
    turned = angle + np.pi / 4
    on_square = with_rims(
        *np.clip(2**0.5 * np.r_[[np.cos(turned), np.sin(turned)]], -1, 1)
    )
    local = on_square * solids.half_sizes[:, None]
    local = local + on_circle * solids.outer_radius[:, None, None]
    return solids.center[:, None] + local @ solids.frame
