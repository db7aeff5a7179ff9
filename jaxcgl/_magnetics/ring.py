"""One filament as seen from another, and a quadrature rule graded to the pair.

Along the ring, the other loop's field is singular only at the complex angles where
`Q + 2i·a·z = 0` (see `loop_field`): a quadratic in `exp(iθ)`. The ring is cut at the
real parts of the two roots and halfway between them. Each of the four arcs is mapped
by `tan(Δθ/4) = scale · sinh(t)`, which moves its root out to `t = ±iπ/2` and needs no
sine or cosine, and is covered by Gauss–Legendre panels of equal length in `t`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._geometry.vector import Vector

Scalar = Float[Array, ""]

# The longest panel, in t, and enough of them for the closest wires that count as apart.
_PANEL_LENGTH = 4.5
MOST_PANELS = 6

# Arcs 0 and 1 leave the first root, and their mirror images 3 and 2 the second.
_FROM_FIRST = np.array([True, True, False, False])[:, None]
_IS_SHORT = np.array([True, False, False, True])[:, None]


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


class Roots(NamedTuple):
    """The root that each arc leaves: its real angle, and `tanh` of its depth over 4."""

    cos: Float[Array, "4 1"]
    sin: Float[Array, "4 1"]
    scale: Float[Array, "4 1"]


class Rule(NamedTuple):
    """Each arc's root, the signed length of its panels in `t`, and their number."""

    roots: Roots
    length: Float[Array, "4 1"]
    panels: Scalar

    def nodes(self, panel: Scalar, order: int) -> tuple[Float[Array, "4 order"], ...]:
        """Cosines, sines and weights. Panels past the last have no weight."""
        (cos, sin, scale), length, panels = self
        points, weights = np.polynomial.legendre.leggauss(order)
        offset = jnp.minimum(panel, panels - 1) + (1 + points[None]) / 2
        grown = scale * jnp.exp(length * offset)
        # tan(Δθ/4) = rise/run, and two doublings of the angle give Δθ.
        rise, run = (grown - scale) * (grown + scale), 2 * grown
        inverse = 1 / (run * run + rise * rise)
        half = (run * run - rise * rise) * inverse, 2 * rise * run * inverse
        size = 2 * abs(length) * (panel < panels).astype(float)
        weight = size * weights[None] * (grown * grown + scale * scale) * run * inverse
        return *_times((cos, sin), _times(half, half)), weight


def find_roots(ring: Ring) -> Roots:
    """Solve `lead·x² + 2·middle·x + last = 0` for `x = exp(iθ)`.

    Complex numbers are written out as pairs, which XLA vectorises.
    """
    b, a, c, n = jax.lax.stop_gradient(ring)
    tiny = float(jnp.finfo(b.dtype).tiny) ** 0.5
    middle = (c.dot(c) + b * b - a * a) / 2, a * c.dot(n)
    lead = b * (c.x + a * n.y), b * (a * n.x - c.y)
    last = b * (c.x - a * n.y), b * (a * n.x + c.y)
    square, product = _times(middle, middle), _times(lead, last)
    root = _square_root((square[0] - product[0], square[1] - product[1]), tiny)
    sign = jnp.where(middle[0] * root[0] + middle[1] * root[1] < 0, -1.0, 1.0)
    pivot = -middle[0] - sign * root[0], -middle[1] - sign * root[1]

    # The roots are pivot/lead and last/pivot.
    above = tuple(map(jnp.where, [_FROM_FIRST] * 2, pivot, last))
    below = tuple(map(jnp.where, [_FROM_FIRST] * 2, lead, pivot))
    x, y = _times(above, (below[0], -below[1]))
    size = jnp.sqrt(x * x + y * y)
    high, low = _squared(above), _squared(below)
    ratio = jnp.sqrt(size / (jnp.maximum(high, low) + tiny))
    # A root at zero or infinity, as for coaxial loops, may stand at any angle.
    inverse = 1 / jnp.maximum(size, 4 * tiny)
    known = size > 4 * tiny
    cos, sin = jnp.where(known, x * inverse, 1.0), jnp.where(known, y * inverse, 0.0)
    return Roots(cos, sin, abs(1 - ratio) / (1 + ratio))


def wires_apart(ring: Ring, roots: Roots) -> Bool[Array, ""]:
    """Whether the gap between the wires is more than rounding can blur.

    The limit is 1e-9 of the larger radius in float64, and 2e-6 in float32.
    """
    limit = max(1e-9, 16 * float(jnp.finfo(ring.radius.dtype).eps))
    a = ring.loop_radius
    gap = limit * jnp.maximum(ring.radius, a)
    # sqrt(Q² + 4a²z²) is the product of the least and greatest distances to the wire.
    power, height = ring.coordinates(roots.cos, roots.sin)
    apart = power**2 + (2 * a * height) ** 2 > (gap * (2 * a + gap)) ** 2
    return apart[0, 0] & apart[3, 0]


def graded_rule(roots: Roots) -> Rule:
    cos, sin, scale = roots
    other = Roots(*(x[::-1] for x in roots))
    # tan(Δ/4) and tan(Δ/8), where Δ in [0, π] is the angle between the roots.
    chord = jnp.sqrt(_squared((cos - other.cos, sin - other.sin)))
    between = chord / (2 + jnp.sqrt(_squared((cos + other.cos, sin + other.sin))))
    short = between / (1 + jnp.sqrt(1 + between**2))
    # A shallow root next door sets the scale as much as the arc's own does.
    scale = jnp.minimum(scale, jnp.maximum(other.scale, between))
    scale = jnp.maximum(scale, jnp.finfo(scale.dtype).eps)
    ratio = jnp.where(_IS_SHORT, short, 1 - short) / jnp.where(
        _IS_SHORT, scale, scale * (1 + short)
    )
    end = jnp.log(ratio + jnp.sqrt(1 + ratio**2))
    panels = jnp.ceil(jnp.max(end) / _PANEL_LENGTH)
    panels = jnp.where(panels > 1, jnp.minimum(panels, MOST_PANELS), 1.0)
    clockwise = cos[0, 0] * sin[3, 0] < sin[0, 0] * cos[3, 0]
    length = jnp.where(clockwise ^ (_FROM_FIRST ^ _IS_SHORT), -end, end) / panels
    return Rule(Roots(cos, sin, scale), length, panels)


def _times(a: tuple, b: tuple) -> tuple[Array, Array]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _squared(z: tuple) -> Array:
    return z[0] * z[0] + z[1] * z[1]


def _square_root(z: tuple, tiny: float) -> tuple[Array, Array]:
    """One of the two complex square roots."""
    large = jnp.sqrt((jnp.sqrt(_squared(z)) + abs(z[0])) / 2)
    small = z[1] / (2 * large + tiny)
    return jnp.where(z[0] < 0, small, large), jnp.where(z[0] < 0, large, small)
