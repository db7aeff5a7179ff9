"""The inductance of a coil by itself."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batching import Entries
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_positive,
    nan_unless,
    subscript,
)
from .._arrays.evaluate import evaluate
from .._arrays.reading import as_floats
from .._geometry.abstract_coil import (
    AbstractCoil,
    as_coil,
    has_cross_section,
    is_filament,
    is_valid,
    mean_radius,
)
from .._geometry.coil import Coil
from .._geometry.polygon import Polygon
from .bundles import rounded_down, widest_bundle
from .contact import FAR_FROM_ORIGIN, position_rounding
from .model import MU0_OVER_4PI
from .polygon.self_flux import polygon_self_flux
from .thick_polygon.pair import thick_polygon_self_flux
from .winding.self_flux import bundle_self_flux, winding_self_flux

_BLURRED = f"rounding has moved its corners. {FAR_FROM_ORIGIN}"
_NO_BUNDLE = (
    "a filament's self-inductance is infinite. Pass bundle_radius, the radius of its "
    "bundle of turns in metres, or give it a width and a height"
)


def self_inductance(
    coil: AbstractCoil, *, bundle_radius: Values | None = None
) -> Float[Array, "*batch"]:
    """The flux that one ampere in a coil links with its own turns, in henries.

    The current is taken as uniform over the cross-section, as it is in many close turns
    of fine wire at low frequency: there is no skin effect, and no gap between turns.

    A winding of either shape, sheets included, is within 1e-5. A circular filament is
    taken as a ring of round section, within `(bundle_radius/radius)⁴`. A polygonal one
    is taken as thin round wire, which leaves out the shape of its bends: that errs by
    about `bundle_radius` over the length of a side.

    Args:
        coil: The coils. Their leading axes broadcast with those of `bundle_radius`.
        bundle_radius: For a filament of either shape, the radius in metres of the round
            bundle that its turns fill; for one turn, that of the wire. It must be under
            half the coil's radius, or half a polygon's perimeter over 2π, and must not
            overlap itself. A winding's own width and height come first.

    Raises:
        ValueError: For a filament with no `bundle_radius`, a bundle that is too thick,
            or a polygon that touches itself. Under a trace that coil gives NaN instead.
    """
    coil = as_coil("coil", coil)
    if bundle_radius is None and is_filament(coil):
        raise ValueError(f"coil is a filament, and {_NO_BUNDLE}.")
    bundle = as_floats("bundle_radius", 0 if bundle_radius is None else bundle_radius)
    if bundle_radius is not None:
        check("bundle_radius", bundle, is_positive, "pass a positive length in metres")
    broadcast_shapes(coil=coil.shape, bundle_radius=bundle.shape)

    def explain(index: tuple[int, ...], one: AbstractCoil, given: Entries) -> str:
        is_valid(coil)
        reason = _diagnose(one, np.asarray(given.values)[()])
        return f"No self-inductance for the coil{subscript(index)}: {reason}."

    chunk = 4096 if isinstance(coil, Coil) and is_filament(coil) else 1
    batches, has_bundle = (coil, Entries(bundle)), bundle_radius is not None
    return evaluate(_of_one, has_bundle, batches, chunk=chunk, explain=explain)


def _diagnose(coil: AbstractCoil, bundle_radius: Any) -> str:
    if has_cross_section(coil):
        if not _is_resolved(coil):
            return _BLURRED
        return (
            "the sum over its winding did not converge. Use float64, with "
            "jax.config.update('jax_enable_x64', True)"
        )
    if bundle_radius == 0:
        return f"it has no width or height, and {_NO_BUNDLE}"
    largest = float(jax.jit(widest_bundle)(coil))
    if not bundle_radius <= largest and largest > 0:
        return (
            f"bundle_radius is {bundle_radius}, over half the coil's own radius or so "
            f"thick that the bundle overlaps itself. The largest that fits is "
            f"{rounded_down(largest):.3g} m. Pass a thinner bundle, or give the coil a "
            "width and a height"
        )
    if not _is_resolved(coil):
        return _BLURRED
    return (
        "its wire touches or crosses itself. Lift the crossing side, such as a "
        "spiral's way back, out of the plane"
    )


def _of_one(
    has_bundle: bool, coil: Coil | Polygon, bundle: Entries
) -> Float[Array, ""]:
    is_thick = has_cross_section(coil)
    flux, ok = jnp.zeros(()), is_thick
    if not is_filament(coil):
        flux = _of_winding(coil, is_thick)
    if has_bundle:
        fits = (bundle.values > 0) & (bundle.values <= widest_bundle(coil))
        radius = jnp.where(fits, bundle.values, mean_radius(coil))
        flux = jnp.where(is_thick, flux, _of_bundle(coil, radius))
        ok |= fits
    ok &= is_valid(coil) & _is_resolved(coil)
    return nan_unless(ok, MU0_OVER_4PI * coil.turns**2 * flux)


def _of_winding(coil: Coil | Polygon, is_thick: Bool[Array, ""]) -> Float[Array, ""]:
    if isinstance(coil, Polygon):
        return thick_polygon_self_flux(coil)
    width = jnp.where(is_thick, coil.width, coil.radius)
    return winding_self_flux(coil.radius, width, coil.height)


def _of_bundle(coil: Coil | Polygon, radius: Float[Array, ""]) -> Float[Array, ""]:
    if isinstance(coil, Polygon):
        return polygon_self_flux(coil, radius)
    return bundle_self_flux(coil.radius, radius)


def _is_resolved(coil: AbstractCoil) -> Bool[Array, "..."]:
    """A polygon far from the origin has lost its shape. A circle keeps its own."""
    if isinstance(coil, Coil):
        return jnp.ones(coil.shape, bool)
    return 500 * position_rounding(coil.center) < coil.reach
