"""The field of straight sides, in closed form and in units of μ0·I/4π.

For a side `d`, at a point `r₁` from its start and `r₂` from its end,

    B = d × r₁ · (|r₁| + |r₂|)/(|r₁|·|r₂|·W),      W = |r₁|·|r₂| + r₁·r₂,
    A = d · 2·atanh(|d|/(|r₁| + |r₂|))/|d|.

Neither needs the side's direction, so a side of no length is no special case.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ..._arrays.vector import Vector
from ..filament.loop_field import series

# Of atanh(x)/x in x², and the x² below which they are exact to float64.
_ATANH = [1 / (2 * k + 1) for k in range(8)]
_SMALL = 0.01


def side_field(side: Vector, point: Vector) -> Vector:
    """`B` at a point from the side's start. Not finite on the side."""
    first, second, w = _distances(side, point)
    return side.cross(point) * ((first + second) / (first * second * w))


def side_potential(side: Vector, point: Vector) -> Vector:
    """`A` at a point from the side's start. Not finite on the side."""
    first, second, w = _distances(side, point)
    total = first + second
    square = side.dot(side) / total**2
    small = square < _SMALL
    x = jnp.sqrt(jnp.where(small, _SMALL, square))
    # 1 − x² is 2W/total², which keeps its digits next to the side.
    closed = jnp.log1p(x * (1 + x) * total**2 / w) / (2 * x)
    return side * (2 * jnp.where(small, series(_ATANH, square), closed) / total)


def triangle_field(start: Vector, end: Vector, point: Vector) -> Vector:
    """`B` of a current from the origin to `start`, on to `end`, and back.

    Far away the fields of three sides cancel, but this form does not. It is minus the
    gradient of the solid angle `2·atan(N/D)` (Van Oosterom and Strackee, IEEE Trans.
    Biomed. Eng. 30(2), 1983).
    """
    area = start.cross(end)
    rays = point, point - start, point - end
    sizes = [jnp.sqrt(ray.dot(ray)) for ray in rays]
    below, slope = sizes[0] * sizes[1] * sizes[2], Vector(0.0, 0.0, 0.0)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        inner = rays[j].dot(rays[k])
        below += inner * sizes[i]
        slope += rays[i] * ((sizes[j] * sizes[k] + inner) / sizes[i])
        slope += (rays[j] + rays[k]) * sizes[i]
    above = area.dot(point)
    return (slope * above - area * below) * (2 / (above**2 + below**2))


def side_distance(side: Vector, point: Vector) -> Array:
    """From the side to a point, given from the side's start."""
    square = side.dot(side)
    along = jnp.clip(point.dot(side) / jnp.where(square > 0, square, 1), 0, 1)
    rest = point - side * along
    return jnp.sqrt(rest.dot(rest))


def _distances(side: Vector, point: Vector) -> tuple[Array, Array, Array]:
    """`|r₁|`, `|r₂|` and `W`. Beside the side `W` cancels, and has another form."""
    other, across = point - side, side.cross(point)
    first, second = jnp.sqrt(point.dot(point)), jnp.sqrt(other.dot(other))
    inner = point.dot(other)
    beside = inner < 0
    larger = first * second + jnp.where(beside, -inner, inner)
    return first, second, jnp.where(beside, across.dot(across) / larger, larger)
