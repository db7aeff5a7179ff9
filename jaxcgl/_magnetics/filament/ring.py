"""One filament as seen from another, and where the field along it is singular.

That is only at the complex angles where `Q + 2i·a·z = 0` (see `loop_field`): the two
roots of a quadratic in `exp(iθ)`. The nearer they are to the real axis, the more a rule
round the ring must crowd its nodes toward them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._geometry.vector import Vector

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
    root = _square_root((square[0] - product[0], square[1] - product[1]), tiny)
    sign = jnp.where(middle[0] * root[0] + middle[1] * root[1] < 0, -1.0, 1.0)
    pivot = -middle[0] - sign * root[0], -middle[1] - sign * root[1]
    return _quotient(pivot, lead, tiny), _quotient(last, pivot, tiny)


def wires_apart(ring: Ring, roots: tuple[Root, Root]) -> Bool[Array, ""]:
    """Whether the gap between the wires is more than rounding can blur.

    The limit is 1e-9 of the larger radius in float64, and 2e-6 in float32.
    """
    limit = max(1e-9, 16 * float(jnp.finfo(ring.radius.dtype).eps))
    return clears(ring, roots, limit * jnp.maximum(ring.radius, ring.loop_radius))


def clears(ring: Ring, roots: tuple[Root, Root], gap: Scalar) -> Bool[Array, ""]:
    """Whether the ring is over `gap` from the wire, at the real angles of its roots."""
    a = ring.loop_radius
    # sqrt(Q² + 4a²z²) is the product of the least and greatest distances to the wire.
    first, second = (
        power**2 + (2 * a * height) ** 2 > (gap * (2 * a + gap)) ** 2
        for power, height in (ring.coordinates(cos, sin) for cos, sin, _ in roots)
    )
    return first & second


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


def _square_root(z: tuple, tiny: float) -> tuple[Array, Array]:
    """One of the two complex square roots."""
    large = jnp.sqrt((jnp.sqrt(squared(z)) + abs(z[0])) / 2)
    small = z[1] / (2 * large + tiny)
    return jnp.where(z[0] < 0, small, large), jnp.where(z[0] < 0, large, small)
