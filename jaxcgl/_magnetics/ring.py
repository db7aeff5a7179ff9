"""One filament as seen from another, and a quadrature rule graded to the pair.

Along the ring, the other loop's field is singular only at the complex angles where
`Q + 2i·a·z = 0` (see `loop_field`): a quadratic in `exp(iθ)`. The ring is cut at the
real parts of the two roots and halfway between them. Each of the four arcs is mapped by
`tan(Δθ/4) = scale · sinh(t)`, which spreads the singularity out to `t = ±iπ/2` and needs
no sine or cosine, and is covered by Gauss–Legendre panels of equal length in `t`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._geometry.vector import Vector
from .batching import batch_max

Scalar = Float[Array, ""]

# The longest panel, in t, and enough of them for the closest wires that count as apart.
_PANEL_LENGTH = 4.5
_MOST_PANELS = 6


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


class Singularities(NamedTuple):
    """The two roots: the real angle of each, and `tanh` of a quarter of its depth."""

    cos: tuple[Scalar, Scalar]
    sin: tuple[Scalar, Scalar]
    scale: tuple[Scalar, Scalar]


def singularities(ring: Ring) -> Singularities:
    """Solve `lead·z² + 2·middle·z + last = 0` for `z = exp(iθ)`.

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

    def locate(above: tuple, below: tuple) -> tuple[Scalar, Scalar, Scalar]:
        x, y = _times(above, (below[0], -below[1]))
        size = _modulus((x, y))
        # A root at zero or infinity, as for coaxial loops, may stand at any angle.
        known = size > tiny
        inverse = 1 / jnp.where(known, size, 1.0)
        high, low = jnp.sqrt(_modulus(above)), jnp.sqrt(_modulus(below))
        scale = abs(high - low) / (high + low + tiny)
        return jnp.where(known, x * inverse, 1.0), y * inverse, scale

    return Singularities(*zip(locate(pivot, lead), locate(last, pivot), strict=True))


def wires_apart(ring: Ring, roots: Singularities) -> Bool[Array, ""]:
    """Whether the gap between the wires is more than rounding can blur.

    The limit is 1e-9 of the larger radius in float64, and 2e-6 in float32.
    """
    limit = max(1e-9, 16 * float(jnp.finfo(ring.radius.dtype).eps))
    a = ring.loop_radius
    # Near the wire, sqrt(Q² + 4a²z²) is the distance from it times 2a + distance.
    gap = limit * jnp.maximum(ring.radius, a)
    least = gap * (2 * a + gap)
    first, second = (
        power**2 + (2 * a * height) ** 2 > least**2
        for power, height in map(ring.coordinates, roots.cos, roots.sin)
    )
    return first & second


def integrate(
    integrand: Callable[[Ring, Array, Array, Array], tuple[Array, ...]],
    ring: Ring,
    roots: Singularities,
    order: int,
) -> tuple[Scalar, ...]:
    """Sum `integrand(ring, cos, sin, weight)` over nodes: `order` in a panel.

    A batch runs as many panels as its closest pair needs. The others give the extra
    ones no weight, so that a result does not depend on the rest of the batch.
    """
    arcs = _arcs(roots)
    longest = jnp.max(abs(arcs[-1]))
    panels = jnp.clip(jnp.ceil(longest / _PANEL_LENGTH), 1, _MOST_PANELS)
    needed = batch_max(jnp.nan_to_num(panels).astype(int))

    def panel(ring: Ring, index: Int[Array, ""]) -> tuple[Scalar, ...]:
        terms = integrand(ring, *_nodes(arcs, index.astype(float), panels, order))
        return tuple(term.sum() for term in terms)

    zeros = tuple(
        jnp.zeros_like(ring.radius) for _ in jax.eval_shape(panel, ring, needed)
    )

    @jax.checkpoint
    def step(totals: tuple, index: Int[Array, ""]) -> tuple[tuple, None]:
        sums = jax.lax.cond(index < needed, panel, lambda *_: zeros, ring, index)
        return jax.tree.map(jnp.add, totals, sums), None

    return jax.lax.scan(step, zeros, jnp.arange(_MOST_PANELS))[0]


def _arcs(roots: Singularities) -> tuple[Float[Array, "4 1"], ...]:
    """For each arc: the cosine, sine and scale of its root, and its signed end in t."""
    cos, sin = roots.cos, roots.sin
    # tan(Δ/4), where Δ in [0, π] is the angle between the roots.
    chord = _modulus((cos[0] - cos[1], sin[0] - sin[1]))
    between = chord / (2 + _modulus((cos[0] + cos[1], sin[0] + sin[1])))
    short = between / (1 + jnp.sqrt(1 + between**2))
    long = (1 - short) / (1 + short)
    turn = jnp.where(cos[0] * sin[1] - sin[0] * cos[1] < 0, -1.0, 1.0)

    def per_arc(first: Scalar, second: Scalar, which: list[bool]) -> Array:
        return jnp.where(np.array(which)[:, None], first, second)

    own, outward = [True, True, False, False], [True, False, True, False]
    scale, other = per_arc(*roots.scale, own), per_arc(*roots.scale[::-1], own)
    # A shallow root next door sets the scale as much as the arc's own does.
    scale = jnp.minimum(scale, _modulus((other, between)))
    scale = jnp.maximum(scale, jnp.finfo(scale.dtype).eps)
    ratio = per_arc(short, long, outward) / scale
    end = jnp.log(ratio + jnp.sqrt(1 + ratio**2))
    end = end * per_arc(turn, -turn, [True, False, False, True])
    return per_arc(*cos, own), per_arc(*sin, own), scale, end


def _nodes(
    arcs: tuple[Array, ...], index: Scalar, panels: Scalar, order: int
) -> tuple[Float[Array, "4 order"], ...]:
    """Cosines, sines and weights. The nodes lie along the last axis, which vectorises."""
    cos, sin, scale, end = arcs
    points, weights = np.polynomial.legendre.leggauss(order)
    points, weights = (jnp.asarray(x[None], float) for x in (points, weights))
    length = end / panels
    grown = jnp.exp(length * (jnp.minimum(index, panels - 1) + (1 + points) / 2))
    # tan(Δθ/4) = rise/run; two doublings of the angle give Δθ.
    rise, run = scale * (grown * grown - 1), 2 * grown
    inverse = 1 / (run * run + rise * rise)
    half_cos, half_sin = (run * run - rise * rise) * inverse, 2 * rise * run * inverse
    turn = half_cos * half_cos - half_sin * half_sin, 2 * half_cos * half_sin
    size = jnp.where(index < panels, 2 * abs(length) * scale, 0.0)
    weight = size * weights * (grown * grown + 1) * run * inverse
    return *_times((cos, sin), turn), weight


def _times(a: tuple, b: tuple) -> tuple[Array, Array]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _modulus(z: tuple) -> Array:
    return jnp.sqrt(z[0] * z[0] + z[1] * z[1])


def _square_root(z: tuple, tiny: float) -> tuple[Array, Array]:
    """One of the two complex square roots."""
    large = jnp.sqrt((_modulus(z) + abs(z[0])) / 2)
    small = z[1] / (2 * large + tiny)
    return jnp.where(z[0] < 0, small, large), jnp.where(z[0] < 0, large, small)
