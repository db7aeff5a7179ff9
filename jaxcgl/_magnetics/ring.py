"""One filament as seen from another, and a quadrature rule graded to the pair.

Along the ring, the other loop's field is singular only at the complex angles where
`Q + 2i·a·z = 0` (see `loop_field`): a quadratic in `exp(iθ)`. The ring is cut at the
real parts of the two roots and halfway between them. Each of the four arcs is mapped
by `tan(Δθ/4) = scale · sinh(t)`, which moves its root out to `t = ±iπ/2` and needs no
sine or cosine. It is covered by Gauss–Legendre panels of equal length in
`y = 2·sinh(t/27)`: that is nearly `t` to scale, and `sinh(t)` is a polynomial in it.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._geometry.vector import Vector, choose
from .loop_field import series

Scalar = Float[Array, ""]

# The longest panel, in y, and enough of them for the closest wires that count as apart.
_PANEL_LENGTH = 2 * math.sinh(4.5 / 27)
MOST_PANELS = 8

_SINH = [1 / math.factorial(2 * k + 1) for k in range(9)]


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


class Node(NamedTuple):
    """A Gauss–Legendre node of a panel, on one of the four arcs."""

    first_root: Any
    short_arc: Any
    place: Any  # from 0 to 1
    weight: Any


class Rule(NamedTuple):
    """The roots, the signed length in `y` of each arc's panels, and their number."""

    roots: tuple[Root, Root]
    lengths: tuple[tuple, tuple]  # of the short and the long arc from each root
    panels: Scalar

    def at(self, node: Node, panel: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """The node's cosine, sine and weight. Panels past the last have no weight."""
        cos, sin, scale = choose(node.first_root, *self.roots)
        short, long = choose(node.first_root, *self.lengths)
        length = jnp.where(node.short_arc, short, long)
        place = jnp.minimum(panel, self.panels - 1) + node.place
        stretched, rate = _stretch(length * place)
        # Two doublings of the angle lead from tan(Δθ/4) to Δθ.
        tangent = stretched * (scale / 2)
        share = 2 / (1 + tangent * tangent)
        half_cos, half_sin = share - 1, share * tangent
        turn = 1 - 2 * half_sin * half_sin, 2 * half_sin * half_cos
        weight = jnp.where(panel < self.panels, node.weight, 0.0) * abs(length) * scale
        return *_times((cos, sin), turn), weight * rate * share


def panel_nodes(order: int, dtype: np.dtype) -> Node:
    """An even `order` of nodes on each long arc, and as good a rule on each short one.

    A short arc ends further from the poles of the map, so its rule converges faster.
    """
    short = min(order, 2 * math.ceil(order / 4) + 4)
    rules = map(np.polynomial.legendre.leggauss, (short, order))
    points, weights = np.repeat(np.concatenate(list(rules), 1), 2, 1)
    places, weights = np.array([(1 + points) / 2, weights / 2], dtype)
    index = np.arange(len(points))
    return Node(index % 2 == 0, index < 2 * short, places, weights)


def find_roots(ring: Ring) -> tuple[Root, Root]:
    """Solve `lead·x² + 2·middle·x + last = 0` for `x = exp(iθ)`.

    Complex numbers are written out as pairs, which XLA vectorises.
    """
    b, a, c, n = jax.lax.stop_gradient(ring)
    tiny = 4 * float(jnp.finfo(b.dtype).tiny) ** 0.5
    middle = (c.dot(c) + b * b - a * a) / 2, a * c.dot(n)
    lead = b * (c.x + a * n.y), b * (a * n.x - c.y)
    last = b * (c.x - a * n.y), b * (a * n.x + c.y)
    square, product = _times(middle, middle), _times(lead, last)
    root = _square_root((square[0] - product[0], square[1] - product[1]), tiny)
    sign = jnp.where(middle[0] * root[0] + middle[1] * root[1] < 0, -1.0, 1.0)
    pivot = -middle[0] - sign * root[0], -middle[1] - sign * root[1]
    return _quotient(pivot, lead, tiny), _quotient(last, pivot, tiny)


def wires_apart(ring: Ring, roots: tuple[Root, Root]) -> Bool[Array, ""]:
    """Whether the gap between the wires is more than rounding can blur.

    The limit is 1e-9 of the larger radius in float64, and 2e-6 in float32.
    """
    limit = max(1e-9, 16 * float(jnp.finfo(ring.radius.dtype).eps))
    a = ring.loop_radius
    gap = limit * jnp.maximum(ring.radius, a)
    # sqrt(Q² + 4a²z²) is the product of the least and greatest distances to the wire.
    first, second = (
        power**2 + (2 * a * height) ** 2 > (gap * (2 * a + gap)) ** 2
        for power, height in (ring.coordinates(cos, sin) for cos, sin, _ in roots)
    )
    return first & second


def graded_rule(roots: tuple[Root, Root]) -> Rule:
    one, other = roots
    # tan(Δ/4) and tan(Δ/8), where Δ in [0, π] is the angle between the roots.
    chord = jnp.sqrt(_squared((one.cos - other.cos, one.sin - other.sin)))
    across = jnp.sqrt(_squared((one.cos + other.cos, one.sin + other.sin)))
    between = chord / (2 + across)
    short = chord / (2 + across + jnp.sqrt(8 + 4 * across))
    # A shallow root next door sets the scale as much as the arc's own does.
    least = max(float(jnp.finfo(chord.dtype).eps), 1e-12)
    first, second = (
        jnp.maximum(jnp.minimum(a.scale, jnp.maximum(b.scale, between)), least)
        for a, b in (roots, roots[::-1])
    )
    is_short = np.array([True, False, True, False])
    scale = jnp.where(np.array([True, True, False, False]), first, second)
    ratio = jnp.where(is_short, short * (1 + short), 1 - short) / (scale * (1 + short))
    small = jnp.log(ratio + jnp.sqrt(1 + ratio**2)) / 27
    ends = 2 * small * series(_SINH, small * small)
    # Of the two arcs from a root, the long one is the longer in y too.
    panels = jnp.ceil(jnp.maximum(ends[1], ends[3]) / _PANEL_LENGTH)
    panels = jnp.where(panels > 1, jnp.minimum(panels, MOST_PANELS), 1.0)
    turn = jnp.where(one.cos * other.sin < one.sin * other.cos, -1.0, 1.0) / panels
    roots = one._replace(scale=first), other._replace(scale=second)
    lengths = jnp.unstack(ends * turn * np.array([1.0, -1.0, -1.0, 1.0]))
    return Rule(roots, (lengths[:2], lengths[2:]), panels)


def _stretch(y: Scalar) -> tuple[Scalar, Scalar]:
    """`2·sinh(t)` and its derivative in `y = 2·sinh(t/27)`, by tripling the angle."""
    rate: Any = 27.0
    for _ in range(3):
        y, rate = y * (y * y + 3), rate * (y * y + 1)
    return y, rate


def _quotient(above: tuple, below: tuple, tiny: float) -> Root:
    x, y = _times(above, (below[0], -below[1]))
    size = jnp.sqrt(x * x + y * y)
    # A root at zero or infinity, as for coaxial loops, may stand at any angle.
    known = size > tiny
    inverse = 1 / jnp.where(known, size, 1.0)
    larger = jnp.maximum(_squared(above), _squared(below))
    ratio = jnp.sqrt(size / (larger + tiny))
    cos = jnp.where(known, x * inverse, 1.0)
    return Root(cos, y * inverse, abs(1 - ratio) / (1 + ratio))


def _times(a: tuple, b: tuple) -> tuple[Array, Array]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _squared(z: tuple) -> Array:
    return z[0] * z[0] + z[1] * z[1]


def _square_root(z: tuple, tiny: float) -> tuple[Array, Array]:
    """One of the two complex square roots."""
    large = jnp.sqrt((jnp.sqrt(_squared(z)) + abs(z[0])) / 2)
    small = z[1] / (2 * large + tiny)
    return jnp.where(z[0] < 0, small, large), jnp.where(z[0] < 0, large, small)
