"""The exact interaction of a thick polygon with a coil of any kind, and with itself.

The polygon's field is integrated over the other coil's current: by a fixed rule if they
lie well apart, and otherwise by adaptive cubature.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.batched import if_any
from ..._arrays.checks import nan_unless
from ..._arrays.host import numpy_semantics
from ..._arrays.vector import Vector
from ..._geometry.abstract_coil import (
    AbstractCoil,
    area_vector,
    has_cross_section,
    mean_radius,
    thick_sides,
)
from ..._geometry.kind import Kind, kind_of
from ..._geometry.polygon import Polygon
from ..filament.ring import Scalar
from ..polygon.pair import reaction
from ..polygon.wires import Winding
from ..precision import epsilon, least_gap, limit_derivatives
from ..winding.overlap import MARGIN
from ..winding.pair import winding_tolerance
from .cubature import Integrand, by_adaptive_rule, by_fixed_rule
from .overlap import are_apart, gap_between
from .prisms import Prisms

# The most that a sum's cancellation may be, times the spacing of floats. Rounding is
# random from node to node, so the sums that were tried then stayed within 0.5%.
_MOST_ROUNDING = 0.05

# Within this fraction of the smaller reach, a higher derivative can have a peak so
# narrow that the cubature does not see it.
_SMOOTH_GAP = 0.015


def thick_polygon_geometry(
    target: AbstractCoil, source: AbstractCoil, rtol: float, quick: bool = False
) -> Float[Array, "6"]:
    """`g`, or NaN if the windings overlap, or the sum does not converge or cancels.

    A `quick` one has only the fixed rule.
    """
    if _takes_other_role(target, source):
        g = thick_polygon_geometry(source, target, rtol, quick)
        return reaction(Vector.of(target.center - source.center), g, False)
    g, length = _integral(target, source, rtol, False, quick)
    return jnp.concatenate([g[:3], g[3:] * length])


def thick_polygon_inductance(
    target: AbstractCoil, source: AbstractCoil, rtol: float, quick: bool = False
) -> Scalar:
    """The mutual inductance over μ0/4π, in metres, or NaN likewise."""
    flux, length = _integral(*_in_roles(target, source), rtol, True, quick)
    return flux[0] * length


def thick_polygon_self_flux(polygon: Polygon) -> Scalar:
    """Over μ0/4π, in metres, for a cross-section that is not a point."""
    pair, length = _integrand(polygon, polygon, True)
    pair = dataclasses.replace(pair, offset=Vector(*jnp.zeros(3)))
    flux = by_adaptive_rule(pair, has_cross_section(polygon), winding_tolerance(1e-8))
    return flux[0] * length


@numpy_semantics()
def thick_polygon_apart(target: AbstractCoil, source: AbstractCoil) -> Bool[Array, ""]:
    pair, _ = _integrand(*_in_roles(*jax.lax.stop_gradient((target, source))), False)
    return are_apart(pair.offset, pair.target, pair.source, _margin(pair))


@numpy_semantics()
def thick_polygon_gap(target: AbstractCoil, source: AbstractCoil) -> Scalar:
    """At most the distance between the windings, in metres."""
    coils = _in_roles(*jax.lax.stop_gradient((target, source)))
    pair, length = _integrand(*coils, False)
    return length * gap_between(pair.offset, pair.target, pair.source, _margin(pair))


def explain_thick_polygon(target: Any, source: Any) -> str:
    """Why a concrete pair has no exact result."""
    if not jax.jit(thick_polygon_apart)(target, source):
        return (
            f"the windings overlap or touch (centres {target.center} and "
            f"{source.center}). Move the coils apart, or make the windings thinner"
        )
    return (
        "the sum over the windings did not converge, or a polygon is so slender that "
        "its sides cancel to within rounding. Widen the gap, or use float64, with "
        "jax.config.update('jax_enable_x64', True); for force and torque, a larger "
        "rtol in Exact helps too"
    )


def _takes_other_role(target: AbstractCoil, source: AbstractCoil) -> bool:
    """The source of the field must be a thick polygon, and the thicker of two."""

    def rank(coil: AbstractCoil) -> int:
        return sum(thick_sides(coil)) * (kind_of(coil) is Kind.THICK_POLYGON)

    return rank(target) > rank(source)


def _in_roles(target: AbstractCoil, source: AbstractCoil) -> tuple[Any, Any]:
    return (source, target) if _takes_other_role(target, source) else (target, source)


def _integrand(target: Any, source: Any, flux: bool) -> tuple[Integrand, Scalar]:
    """The pair, and its unit of length in metres."""
    offset = Vector.of(target.center - source.center)
    length = jax.lax.stop_gradient(offset.largest() + target.reach + source.reach)
    wire = (Prisms.of if isinstance(target, Polygon) else Winding.of)(target, length)
    wires = wire, Prisms.of(source, length)
    return Integrand(offset * (1 / length), *wires, thick_sides(target), flux), length


def _margin(pair: Integrand) -> Scalar:
    reaches = pair.target.reach, pair.source.reach
    return max(MARGIN, least_gap() / 10) * jnp.maximum(*reaches)


@numpy_semantics()
def _integral(
    target: AbstractCoil, source: AbstractCoil, rtol: float, flux: bool, quick: bool
) -> tuple[Float[Array, " n"], Scalar]:
    """In the pair's unit of length, which comes second."""
    pair, length = _integrand(target, source, flux)
    stretch, is_precise = _stretch_factor(pair, target, source, length)
    pair = dataclasses.replace(pair, target=_stretched(pair.target, stretch))
    tolerance = winding_tolerance(rtol)
    total, is_apart = by_fixed_rule(pair, tolerance)

    def close(total: Array) -> Array:
        fixed = jax.lax.stop_gradient(pair)
        apart_by = functools.partial(
            are_apart, fixed.offset, fixed.target, fixed.source
        )
        smooth = _SMOOTH_GAP * jnp.minimum(fixed.target.reach, fixed.source.reach)
        is_clear, is_smooth = jax.vmap(apart_by)(jnp.stack([_margin(fixed), smooth]))
        found = by_adaptive_rule(pair, is_clear & ~is_apart, tolerance)
        # The flux has one derivative more, since the force is its first.
        found = limit_derivatives(found, jnp.where(is_smooth, jnp.inf, 1.0 + flux))
        return nan_unless(is_apart | is_clear, jnp.where(is_apart, total, found))

    total = nan_unless(is_apart, total) if quick else if_any(~is_apart, close, total)
    return nan_unless(is_precise, total / stretch**2), length


def _stretch_factor(
    pair: Integrand, target: AbstractCoil, source: AbstractCoil, length: Scalar
) -> tuple[Scalar, Bool[Array, ""]]:
    """By how much to enlarge the target, and whether rounding is then harmless.

    The forces on a small target's sides cancel. A larger copy with a weaker current has
    the same dipole moment, and keeps the digits.
    """
    pair, target, source, length = jax.lax.stop_gradient((pair, target, source, length))
    distance = pair.source.distance(pair.offset)
    own, other = (_breadth(coil, length) for coil in (target, source))
    wanted = 4 * epsilon() ** 0.5 * distance / jnp.sqrt(own * pair.target.reach)
    # A figure of eight, or a needle, does not act as its dipole moment does.
    is_compact = own > pair.target.reach / 100
    stretch = jnp.where(is_compact, jnp.maximum(wanted, 1), 1)
    # With no net area, the forces cancel by one more power of the distance.
    ratio = distance / (stretch * pair.target.reach)
    cancellation = 1 + jnp.minimum(distance / (stretch * own), 100 * (1 + ratio) ** 2)
    cancellation *= pair.source.reach / other
    return stretch, cancellation * epsilon() < _MOST_ROUNDING


def _breadth(coil: AbstractCoil, length: Scalar) -> Scalar:
    """Twice the area over the perimeter, which for a circle is its radius."""
    radius = mean_radius(coil)
    return area_vector(coil, radius).length() / jnp.pi * radius / length


def _stretched(wire: Prisms | Winding, factor: Scalar) -> Prisms | Winding:
    def scaled(lengths: Any) -> Any:
        return jax.tree.map(lambda x: factor * x, lengths)

    if isinstance(wire, Winding):
        return Winding(wire.normal, scaled(wire.section), scaled(wire.reach))
    names = "start", "end", "length", "half_width", "half_height"
    lengths = {name: scaled(getattr(wire.sides, name)) for name in names}
    return Prisms(wire.sides._replace(**lengths), scaled(wire.reach))
