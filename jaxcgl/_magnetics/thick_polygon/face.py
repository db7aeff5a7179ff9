"""The potential of a uniform trapezoid, and its gradient, in closed form.

With `R` the distance from a point of the face, `Ω` the solid angle that the face
subtends, and for each edge its outward normal `m` and its integral `L = ∫ dl/R`,

    ∫ dS/R = Σ m·(edge − point)·L − z·Ω,        −∇ ∫ dS/R = Σ m·L + Ω·ẑ.

The solid angle of a triangle is that of Van Oosterom and Strackee (IEEE Trans. Biomed.
Eng. 30(2), 1983).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from ..._arrays.vector import Vector, tree_where
from ..polygon.side import side_potential


class Face(NamedTuple):
    """A trapezoid in the plane z = 0, and a point. The arrays broadcast.

    Its parallel edges lie along x, at `y = ±half_width`. At any `y` it runs from
    `x = −start_slope·y` to `x = length + end_slope·y`.
    """

    point: Vector
    length: Array
    half_width: Array
    start_slope: Array | float
    end_slope: Array | float


class Integrals(NamedTuple):
    """`∫ dS/R`, and minus its derivatives by the point's y and z."""

    potential: Array
    across: Array
    normal: Array


def face_integrals(face: Face) -> Integrals:
    """They are not finite on an edge."""
    point, length, half, start, end = face
    corners = [
        (start * half, -half),
        (length - end * half, -half),
        (length + end * half, half),
        (-start * half, half),
    ]
    rays = [point - Vector(x, y, 0.0) for x, y in corners]
    potential = across = jnp.zeros(())
    for k, ray in enumerate(rays):
        (x, y), (next_x, next_y) = corners[k], corners[(k + 1) % 4]
        # This is the edge's direction, times L.
        edge = side_potential(Vector(next_x - x, next_y - y, 0.0), ray)
        potential += ray.y * edge.x - ray.x * edge.y
        across -= edge.x

    inverses = [1 / jnp.sqrt(ray.dot(ray)) for ray in rays]
    a, b, c, d = (ray * inverse for ray, inverse in zip(rays, inverses, strict=True))
    # The denominator, 1 + a·b + b·c + c·a, cancels beside a slender triangle. As the
    # product (a + c)·(tip + b) it does not, where the tip is the sharpest corner.
    tips = tree_where(length > 2 * half, (a, c), (c, a))
    edges = corners[1][0] - corners[0][0], corners[2][0] - corners[3][0]
    shared = 2 * half * point.z * inverses[0] * inverses[2]
    angle = 2 * (
        _arctan2(shared * edges[0] * inverses[1], (a + c).dot(tips[0] + b))
        + _arctan2(shared * edges[1] * inverses[3], (a + c).dot(tips[1] + d))
    )
    return Integrals(potential - point.z * angle, across, angle)


def _arctan2(y: Array, x: Array) -> Array:
    """By the half angle, since XLA vectorises `arctan` but not `arctan2`.

    On a CPU that saves a third of the time of a face.
    """
    angle = 2 * jnp.arctan(y / (jnp.hypot(x, y) + jnp.where(x < 0, -x, x)))
    return jnp.where(x < 0, jnp.where(y < 0, -jnp.pi, jnp.pi) - angle, angle)
