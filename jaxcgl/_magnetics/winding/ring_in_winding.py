"""One loop of the target in the field of the whole source.

Outside a winding its field is smooth up to its faces. Along the loop it is singular
only at complex angles: two for each corner ring, where `Q + 2i·a·z = 0` (see
`loop_field`), and two where the distance from the source's axis vanishes. The loop is
cut at their real parts and halfway between them, and each arc is graded toward its end
by `Δθ = scale · sinh(t)`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from ..._arrays.gauss import gauss_rule
from ..._arrays.vector import Vector
from ..filament.ring import Scalar
from .field import winding_field
from .section import Section, Windings

# The longest panel, in t; the panels in one step; and the widest grading, in radians.
_PANEL_LENGTH = 3.0
_BLOCK = 2
_WIDEST = 1.5


class _Arcs(NamedTuple):
    start: Float[Array, " arcs"]
    scale: Float[Array, " arcs"]
    end: Float[Array, " arcs"]  # in t, with the sign of the arc's direction
    panels: Int[Array, " arcs"]


def ring_in_winding(
    pair: Windings, radius: Scalar, height: Scalar, order: int
) -> Float[Array, "7"]:
    """What the source does to the target's loop of this radius and height.

    Returns:
        The force and the torque about the target's centre, in the target's own frame;
        the flux; and a measure of the field, which sets the level of noise. The torque
        has only its first two components, since a loop feels none about its axis.
    """
    center, e1, e2, e3 = pair.target_frame()
    center += e3 * height
    arcs = _arcs(
        *jax.lax.stop_gradient((pair.source, center, e1 * radius, e2 * radius))
    )

    def terms(angle: Scalar) -> Float[Array, "7"]:
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        outward, along = e1 * cos + e2 * sin, e2 * cos - e1 * sin
        x, y, z = center + outward * radius
        spread, axial, swirl = winding_field(pair.source, x * x + y * y, z, order)
        field = Vector(spread * x, spread * y, axial)
        hoop, lift = field.dot(e3), -field.dot(outward)
        lever = lift * radius - hoop * height
        flux = swirl * (x * along.y - y * along.x)
        # Outside a long solenoid B cancels to almost nothing, but A/ρ does not.
        size = jax.lax.stop_gradient(abs(hoop) + abs(lift) + swirl)
        wrench = hoop * cos, hoop * sin, lift, lever * sin, -lever * cos
        return jnp.stack([*wrench, flux, size])

    def add_block(block: Int[Array, ""], totals: Array) -> Float[Array, "7"]:
        angles, weights = _nodes(arcs, block * _BLOCK + jnp.arange(_BLOCK), order + 6)
        return totals + (jax.vmap(terms)(angles) * weights[:, None]).sum(0)

    blocks = -(-arcs.panels.sum() // _BLOCK)
    return radius * jax.lax.fori_loop(0, blocks, add_block, jnp.zeros(7, radius.dtype))


def _arcs(source: Section, center: Vector, first: Vector, second: Vector) -> _Arcs:
    """The arcs of the loop `center + first·cos θ + second·sin θ`."""
    angle, depth = _singularities(source, center, first, second)

    def separation(cuts: Array) -> Float[Array, "cuts roots"]:
        return abs((cuts[:, None] - angle[None] + jnp.pi) % (2 * jnp.pi) - jnp.pi)

    # A cut at a shallow root also serves the deeper roots around it.
    serves = (separation(angle) <= depth[:, None] / 2) | (depth[:, None] >= _WIDEST)
    cuts = jnp.sort(angle[jnp.where(serves, depth[None], jnp.inf).argmin(-1)])
    scale = jnp.sqrt(separation(cuts) ** 2 + depth[None] ** 2).min(-1)
    ahead = jnp.diff(cuts, append=cuts[:1] + 2 * jnp.pi) / 2
    start, scale = jnp.tile(cuts, 2), jnp.tile(scale, 2)
    end = jnp.arcsinh(jnp.concatenate([ahead, -jnp.roll(ahead, 1)]) / scale)
    panels = jnp.where(jnp.isfinite(end), jnp.ceil(abs(end) / _PANEL_LENGTH), 1)
    return _Arcs(start, scale, end, panels.astype(int))


def _singularities(
    source: Section, center: Vector, first: Vector, second: Vector
) -> tuple[Float[Array, "10"], Float[Array, "10"]]:
    """The real part of each singular angle, and the size of its imaginary part."""
    radii, heights = source.corners()
    from_corner = center - Vector(0.0, 0.0, heights)
    squared = first.dot(first)

    def coefficient(power: Array, z: Array, point: Vector) -> Complex[Array, "5"]:
        return jax.lax.complex(
            jnp.append(power, point.x), jnp.append(2 * radii * z, point.y)
        )

    power = from_corner.dot(from_corner) + squared - radii**2
    constant = coefficient(power, from_corner.z, center)
    cos, sin = (coefficient(2 * from_corner.dot(v), v.z, v) for v in (first, second))
    # constant + cos·cos θ + sin·sin θ = 0 is a quadratic in exp(iθ).
    lead, last = cos - 1j * sin, cos + 1j * sin
    root = jnp.sqrt(constant**2 - lead * last)
    pivot = -constant - jnp.where((constant * root.conj()).real < 0, -root, root)
    above, below = jnp.concatenate([pivot, last]), jnp.concatenate([lead, pivot])
    # A root at zero or infinity, as for coaxial windings, is as deep as any.
    least, most = (f(abs(above), abs(below)) for f in (jnp.minimum, jnp.maximum))
    ratio = jnp.where(least > 0, least, 1) / jnp.where(least > 0, most, 1)
    depth = jnp.where(least > 0, -jnp.log(jnp.maximum(ratio, 0.1)), _WIDEST)
    # The axis matters only from outside the winding.
    of_axis = jnp.log1p(source.outer / jnp.sqrt(squared))
    least = jnp.where(jnp.arange(10) % 5 == 4, of_axis, jnp.finfo(depth.dtype).eps)
    return jnp.angle(above * below.conj()), jnp.minimum(
        jnp.maximum(depth, least), _WIDEST
    )


def _nodes(
    arcs: _Arcs, panel: Int[Array, " block"], order: int
) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
    """Angles and weights of some panels, counted through all the arcs."""
    passed = jnp.cumsum(arcs.panels)
    used, panel = panel < passed[-1], jnp.minimum(panel, passed[-1] - 1)
    arc = (panel[:, None] >= passed[None]).sum(-1)
    start, scale, end, panels = (x[arc, None] for x in arcs)
    index = (panel - passed[arc])[:, None] + panels
    points, weights = (x[None] for x in gauss_rule(order))
    step = end / panels.astype(end.dtype)
    t = step * (index.astype(end.dtype) + (1 + points) / 2)
    weights = jnp.where(used[:, None], weights, 0) * abs(step) * scale * jnp.cosh(t)
    return (start + scale * jnp.sinh(t)).ravel(), weights.ravel()
