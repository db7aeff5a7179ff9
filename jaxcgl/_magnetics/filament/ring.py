"""One filament as seen from another, and where the field along it is singular.

That is only at the complex angles where `Q + 2i·a·z = 0` (see `loop_field`): the two
roots of a quadratic in `exp(iθ)`. The nearer they are to the real axis, the more a rule
round the ring must crowd its nodes toward them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.vector import Vector

Scalar = Float[Array, ""]


class Ring(NamedTuple):
    """A filament and a loop that makes a field, in the filament's own frame."""

    radius: Scalar
    loop_radius: Scalar
    center: Vector  # of the ring, from the loop's centre
    loop_normal: Vector

    def coordinates(self, cos: Array, sin: Array) -> tuple[Array, Array]:
        """`Q` and `z` of `loop_field`, at angles along the ring."""
        point = self.center + Vector(self.radius * cos, self.radius * sin, 0.0)
        return point.dot(point) - self.loop_radius**2, point.dot(self.loop_normal)

    def coordinates_at(self, place: "Place") -> tuple[Array, Array]:
        """`Q` and `z`, as their values at the place's base plus the change from there.

        Nodes that share a base then share its rounding, which only shifts the wire.
        Roundings of their own would grow by a further power of the gap.
        """
        cos, sin, versine, sine = place
        power, height = self.coordinates(cos, sin)

        def change(v: Vector) -> Array:
            return sine * (v.y * cos - v.x * sin) - versine * (v.x * cos + v.y * sin)

        return (
            power + change(self.center * (2 * self.radius)),
            height + change(self.loop_normal * self.radius),
        )


class Place(NamedTuple):
    """Angles along a ring: a base's cos and sin, and `1 − cos` and `sin` from it."""

    base_cos: Array
    base_sin: Array
    versine: Array
    sine: Array

    def cos_sin(self) -> tuple[Array, Array]:
        return times((self.base_cos, self.base_sin), (1 - self.versine, self.sine))


class Root(NamedTuple):
    """The real angle of a root, and `tanh` of a quarter of its imaginary part."""

    cos: Scalar
    sin: Scalar
    scale: Scalar


def find_roots(ring: Ring) -> tuple[Root, Root]:
    """Solve `lead·x² + 2·middle·x + last = 0` for `x = exp(iθ)`.

    Complex numbers are written out as pairs, which XLA vectorises.
    """
    b, a, c, n = jax.lax.stop_gradient(ring)
    tiny = 4 * float(jnp.finfo(b.dtype).tiny) ** 0.5
    middle = (c.dot(c) + b * b - a * a) / 2, a * c.dot(n)
    lead = b * (c.x + a * n.y), b * (a * n.x - c.y)
    last = b * (c.x - a * n.y), b * (a * n.x + c.y)
    square, product = times(middle, middle), times(lead, last)
    root = square_root((square[0] - product[0], square[1] - product[1]))
    sign = jnp.where(middle[0] * root[0] + middle[1] * root[1] < 0, -1.0, 1.0)
    pivot = -middle[0] - sign * root[0], -middle[1] - sign * root[1]
    return _quotient(pivot, lead, tiny), _quotient(last, pivot, tiny)


def wire_gap(ring: Ring, roots: tuple[Root, Root]) -> Scalar:
    """How far the ring is from the wire at the real angles of its roots, or less.

    Where the wires come close, that is where they come closest.
    """
    a = ring.loop_radius
    first, second = (
        power**2 + (2 * a * height) ** 2
        for power, height in (ring.coordinates(cos, sin) for cos, sin, _ in roots)
    )
    # This is the product of the least distance d and the greatest, at most d + 2a.
    product = jnp.sqrt(jnp.minimum(first, second))
    return product / (a + jnp.sqrt(a * a + product))


def _quotient(above: tuple, below: tuple, tiny: float) -> Root:
    x, y = times(above, (below[0], -below[1]))
    size = jnp.sqrt(x * x + y * y)
    # A root at zero or infinity, as for coaxial loops, may stand at any angle.
    known = size > tiny
    inverse = 1 / jnp.where(known, size, 1.0)
    larger = jnp.maximum(squared(above), squared(below))
    ratio = jnp.sqrt(size / (larger + tiny))
    cos = jnp.where(known, x * inverse, 1.0)
    return Root(cos, y * inverse, abs(1 - ratio) / (1 + ratio))


def times(a: tuple, b: tuple) -> tuple[Array, Array]:
    """The product of two complex numbers."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def squared(z: tuple) -> Array:
    return z[0] * z[0] + z[1] * z[1]


def square_root(z: tuple) -> tuple[Array, Array]:
    """One of the two complex square roots."""
    large = jnp.sqrt((jnp.sqrt(squared(z)) + abs(z[0])) / 2)
    small = z[1] / jnp.where(large > 0, 2 * large, 1)
    return jnp.where(z[0] < 0, small, large), jnp.where(z[0] < 0, large, small)
