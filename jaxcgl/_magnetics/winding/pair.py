"""The exact interaction of two windings, by whichever method suits their gap.

Windings that lie apart are summed as pairs of filaments. Otherwise the loops of the
thinner winding are summed adaptively, each in the whole field of the other.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.checks import nan_unless
from ..._arrays.forward import by_forward_mode
from ..._arrays.vector import stack, tree_where
from ..._geometry.coil import Coil
from ..filament.pair import filament_geometry, filament_inductance
from ..precision import epsilon, limit_derivatives, sound_gap
from .cubature import adaptive_mean
from .field import field_order
from .filament_sum import filament_sum, sum_orders
from .overlap import circles_apart, windings_apart
from .ring_in_winding import ring_in_winding
from .section import Windings

# The cubature's estimate is that of a rule of half its degree, and may exceed the
# tolerance by this factor.
_PESSIMISM = 10

# The parts of what `_close` gives.
_WRENCH, _FLUX = slice(0, 6), slice(6, 7)


def thick_geometry(
    target: Coil, source: Coil, rtol: float, quick: bool = False
) -> Float[Array, "6"]:
    """`g`, or NaN if the windings overlap or the sum does not converge.

    A `quick` one has only the sum of filaments.
    """
    pair, length = Windings.of(target, source)
    geometry = functools.partial(_geometry, rtol=rtol, quick=quick)
    g = by_forward_mode(geometry, pair, in_turn=True)
    return jnp.concatenate([g[:3], g[3:] * length])


def thick_inductance(
    target: Coil, source: Coil, rtol: float, quick: bool = False
) -> Float[Array, ""]:
    """The mutual inductance over μ0/4π, in metres, or NaN as for `thick_geometry`."""
    pair, length = Windings.of(target, source)
    flux = functools.partial(_flux, rtol=rtol, quick=quick)
    return by_forward_mode(flux, pair, in_turn=True)[0] * length


def winding_tolerance(rtol: float) -> float:
    """The relative error that `Exact(rtol)` allows a coil with a cross-section."""
    return max(min(1000 * rtol, max(rtol, 1e-5)), 64 * epsilon())


def explain_failure(target: Any, source: Any) -> str:
    """Why a concrete pair of windings has no exact result."""
    sizes = "; ".join(
        f"{name}: center {c.center}, radius {c.radius}, width {c.width}, "
        f"height {c.height}"
        for name, c in (("target", target), ("source", source))
    )
    if not jax.jit(circles_apart)(target, source):
        return (
            f"the windings overlap or touch ({sizes}). Move the coils apart, or make "
            "the windings thinner, to leave a gap of over 2e-6 of the larger radius"
        )
    return (
        f"the sum over the windings did not converge ({sizes}). Widen the gap or turn "
        "on jax_enable_x64; for force and torque, a larger rtol in Exact helps too"
    )


@functools.partial(jax.jit, static_argnames=("derivatives", "rtol", "quick"))
def _geometry(pair: Windings, derivatives: int, rtol: float, quick: bool) -> Array:
    def kernel(places: Float[Array, "4"]) -> Float[Array, "6"]:
        g = filament_geometry(pair.filaments(places), rtol, quick)
        return pair.about_center(g, places)

    return _either_method(kernel, _WRENCH, pair, derivatives, rtol, quick)


@functools.partial(jax.jit, static_argnames=("derivatives", "rtol", "quick"))
def _flux(pair: Windings, derivatives: int, rtol: float, quick: bool) -> Array:
    def kernel(places: Float[Array, "4"]) -> Float[Array, "1"]:
        return filament_inductance(pair.filaments(places), rtol, quick)[None]

    return _either_method(kernel, _FLUX, pair, derivatives, rtol, quick)


def _either_method(
    kernel: Callable,
    wanted: slice,
    pair: Windings,
    derivatives: int,
    rtol: float,
    quick: bool,
) -> Float[Array, " n"]:
    tolerance = winding_tolerance(rtol)
    orders, affordable = sum_orders(pair, tolerance)
    if quick:
        total = filament_sum(kernel, jnp.where(affordable, orders, 1))
        return nan_unless(affordable, total)

    def close() -> Float[Array, " n"]:
        # A block's field is one order smoother than a sheet's, and so is the flux.
        solid = jnp.maximum(*(jnp.minimum(*x[1:]) for x in (pair.target, pair.source)))
        spare = jnp.sign(solid) + int(wanted == _FLUX)
        gaps = sound_gap(jnp.arange(derivatives + 1, dtype=spare.dtype) - spare)
        sound = jax.lax.map(functools.partial(windings_apart, pair), gaps)
        summed = functools.partial(_close, pair, tolerance, derivatives)
        both = jax.lax.cond(
            sound[0], summed, lambda: nan_unless(sound[0], jnp.zeros(7))
        )
        return limit_derivatives(both[wanted], sound[1:].sum(dtype=spare.dtype))

    return jax.lax.cond(affordable, lambda: filament_sum(kernel, orders), close)


@functools.partial(jax.jit, static_argnames=("tolerance", "derivatives"))
def _close(given: Windings, tolerance: float, derivatives: int) -> Float[Array, "7"]:
    """`g` and the flux. Both must converge, since one is the other's gradient."""
    pair, swapped = given.thinner_as_target()
    radius, half_width, half_height = pair.target
    eps = float(jnp.finfo(radius.dtype).eps)
    noise = max(tolerance / 1000, 8 * eps)
    order = field_order(tolerance / 1000)
    arm = jnp.maximum(jnp.sqrt(pair.offset.dot(pair.offset)), radius)
    arm = jax.lax.stop_gradient(arm)

    def loop(place: Float[Array, "2"]) -> Float[Array, "7"]:
        where = radius + half_width * place[0], half_height * place[1]
        return ring_in_winding(pair, *where, order)

    def allowance(mean: Float[Array, "7"]) -> Float[Array, "7"]:
        """A result that symmetry makes zero cannot be had to a relative error."""
        size = jnp.hypot(jnp.linalg.norm(mean[:3]), jnp.linalg.norm(mean[3:5]) / arm)
        force = _PESSIMISM * tolerance * size + noise * mean[6]
        flux = _PESSIMISM * tolerance * abs(mean[5]) + noise * mean[6] * arm
        return jnp.stack([*[force] * 3, *[force * arm] * 2, flux, jnp.inf])

    varies = jnp.stack([half_width, half_height]) > 0
    mean, converged = adaptive_mean(loop, varies, allowance, 7, derivatives)
    e1, e2, e3 = *pair.target_normal.perpendiculars(), pair.target_normal
    force = e1 * mean[0] + e2 * mean[1] + e3 * mean[2]
    torque = e1 * mean[3] + e2 * mean[4]
    reaction = -force, given.offset.cross(force) - torque
    g = stack(*tree_where(swapped, reaction, (force, torque)))
    return nan_unless(converged, jnp.append(g, mean[5]))
