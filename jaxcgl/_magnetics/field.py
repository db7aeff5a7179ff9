"""The magnetic field of a coil."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._geometry.checks import (
    Values,
    as_floats,
    broadcast_shapes,
    check,
    check_type,
    first_false,
    is_finite,
    is_traced,
    nan_unless,
    on_host,
    require,
    subscript,
)
from .._geometry.coil import Coil, is_filament, is_valid, normal
from .._geometry.vector import Vector, stack
from .batching import map_pairs
from .model import MU0_OVER_4PI
from .winding.field import field_order, filament_field, winding_field
from .winding.section import Section
from .wrench import as_current

# Points per chunk. Each point of a thick winding is by itself a batch of loops.
_FILAMENT_CHUNK = 4096
_THICK_CHUNK = 64


def magnetic_field(
    source: Coil, current: Values, points: Values
) -> Float[Array, "*batch 3"]:
    """The magnetic flux density of a coil, in teslas, in the frame of the coil.

    The leading axes of all three arguments broadcast, and are worked through in bounded
    memory. The fields of several coils are not added: give the coils an axis of their
    own, and sum over it.

    The field is defined on the axis, and inside a winding that has both a width and a
    height. It is undefined on a filament, a thin solenoid or a flat spiral, which here
    means within 1e-9 of its radius from it (2e-6 in float32).

    Args:
        source: The coils that make the field.
        current: Current in each turn, in amperes.
        points: Where to find the field, in metres, shape `(..., 3)`.

    Raises:
        ValueError: If a point lies where the field is undefined, or a point or current
            is not finite. Under a trace that element gives NaN instead.
    """
    check_type("source", source, Coil)
    current = as_current("current", current)
    points = as_floats("points", points, (3,))
    check("points", points, is_finite, "pass finite positions in metres")
    broadcast_shapes(
        source=source.shape, current=np.shape(current), points=points.shape[:-1]
    )
    field = _per_ampere(source, points)
    if not is_traced(field):
        ok = is_finite(on_host(field)).all(-1)
        require(ok, lambda: _diagnose(source, points, first_false(ok), ok.shape))
    return _scale(field, current)


@eqx.filter_jit
def _per_ampere(source: Coil, points: Float[Array, "... 3"]) -> Float[Array, "... 3"]:
    # Each point rides as the centre of a coil, so that it is batched as a target is.
    probes = Coil(1.0, center=points)
    chunk = _FILAMENT_CHUNK if is_filament(source) else _THICK_CHUNK
    return map_pairs(_at_point, None, probes, source, chunk, reroute_vmap=True)


def _at_point(model: None, probe: Coil, source: Coil) -> Float[Array, "3"]:
    offset = Vector.of(probe.center) - Vector.of(source.center)
    length = jax.lax.stop_gradient(offset.largest() + source.radius)
    offset, section, n = (
        offset * (1 / length),
        Section.of(source, length),
        normal(source),
    )
    z = offset.dot(n)
    outward = offset - n * z
    rho_squared = outward.dot(outward)
    eps = float(jnp.finfo(z.dtype).eps)
    if is_filament(source):
        spread, axial, _ = filament_field(section.radius, rho_squared, z)
    else:
        order = field_order(max(1e-10, eps))
        spread, axial, _ = winding_field(section, rho_squared, z, order)

    solid = (section.half_width > 0) & (section.half_height > 0)
    gap = section.distance(jnp.sqrt(rho_squared), z)
    defined = solid | (gap > max(1e-9, 16 * eps) * section.radius)
    field = stack(outward * spread + n * axial) * (MU0_OVER_4PI * source.turns / length)
    return nan_unless(defined & is_valid(source), field)


@jax.jit
def _scale(field: Float[Array, "... 3"], current: Array) -> Float[Array, "... 3"]:
    with jax.numpy_rank_promotion("allow"):
        return field * nan_unless(is_finite(current), current)[..., None]


def _diagnose(
    source: Coil, points: Array, index: tuple[int, ...], shape: tuple[int, ...]
) -> str:
    is_valid(source)
    point = np.broadcast_to(points, (*shape, 3))[index]
    return (
        f"The point{subscript(index)} at {point} lies on the source's filament or "
        "current sheet, where the field is undefined. Move the point off it, or give "
        "the winding both a width and a height."
    )
