"""The magnetic field of a coil."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batching import Entries
from .._arrays.blocks import is_local
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_finite,
    nan_unless,
    subscript,
)
from .._arrays.compilation import compiled
from .._arrays.evaluate import evaluate
from .._arrays.reading import as_floats
from .._arrays.vector import Vector, stack
from .._geometry.abstract_coil import AbstractCoil, as_coil, is_filament, is_valid
from .._geometry.coil import Coil, normal
from .._geometry.kind import Kind, kind_of
from .contact import FAR_FROM_ORIGIN, needed_gap, position_rounding
from .model import MU0_OVER_4PI
from .polygon.wires import wire_of
from .precision import epsilon, least_gap, limit_derivatives, sound_orders
from .thick_polygon.prisms import Prisms
from .winding.field import field_order, filament_field, winding_field
from .winding.section import Section
from .wrench import as_current

_ON_WIRE = (
    "lies on the source's filament or current sheet, where the field is undefined. "
    "Move the point off it, or give the winding both a width and a height"
)


def coil_field(
    source: AbstractCoil, current: Values, points: Values
) -> Float[Array, "*batch 3"]:
    """`magnetic_field`, for coils."""
    source = as_coil("source", source)
    current = as_current("current", current)
    points = as_floats("points", points, (3,))
    check("points", points, is_finite, "pass finite positions in metres")
    broadcast_shapes(
        source=source.shape, current=np.shape(current), points=points.shape[:-1]
    )

    def explain(index: tuple[int, ...], coil: AbstractCoil, point: Entries) -> str:
        is_valid(source)
        return explain_no_field(coil, point.values, index)

    batches = source, Entries(points, 1)
    field = evaluate(
        field_at, None, batches, chunk=points_at_once(source), explain=explain
    )
    if (field.ndim > 1 or np.ndim(current)) and is_local((field, current)):
        # NumPy compiles nothing for a new size of batch.
        return jax.device_put(np.asarray(field) * np.asarray(current)[..., None])
    return _scale(field, current)


def points_at_once(source: Any) -> int:
    """Points at once. Each point of a thick winding is by itself a batch of loops."""
    if kind_of(source) is Kind.POLYGON:
        return max(1, 16_384 // source.vertices.shape[-2])
    if kind_of(source) is Kind.THICK_POLYGON:
        # The check of its shape compares every two sides, for each point.
        return min(256, max(1, 2**18 // source.vertices.shape[-2] ** 2))
    return {Kind.FILAMENT: 4096, Kind.WINDING: 64}[kind_of(source)]


def field_at(_: None, source: AbstractCoil, point: Entries) -> Float[Array, "3"]:
    field, defined, resolved = _field_and_flags(source, point.values)
    return nan_unless(defined & resolved & is_valid(source), field)


def _field_and_flags(
    source: AbstractCoil, point: Float[Array, "3"]
) -> tuple[Float[Array, "3"], Bool[Array, ""], Bool[Array, ""]]:
    """The field, whether it is defined, and whether rounding the point is harmless."""
    offset = Vector.of(point - source.center)
    length = jax.lax.stop_gradient(offset.largest() + source.reach)
    offset, size = offset * (1 / length), jax.lax.stop_gradient(source.reach) / length
    field, gap, smooth = _FIELDS[kind_of(source)](source, offset, length)
    teslas = stack(field) * (MU0_OVER_4PI * source.turns / length)
    rounding = position_rounding(point, source.center) / length
    return (
        limit_derivatives(teslas, sound_orders(gap / size)),
        gap > least_gap() * size,
        smooth > needed_gap(rounding, size),
    )


def _of_circle(
    source: Coil, offset: Vector, length: Array
) -> tuple[Vector, Array, Array]:
    """The field, how far off it is undefined, and the length over which it varies."""
    section, n = Section.of(source, length), normal(source)
    z = offset.dot(n)
    outward = offset - n * z
    rho_squared = outward.dot(outward)
    if is_filament(source):
        spread, axial, _ = filament_field(section.radius, rho_squared, z)
    else:
        order = field_order(max(1e-10, epsilon()))
        spread, axial, _ = winding_field(section, rho_squared, z, order)
    field = outward * spread + n * axial

    section, rho_squared, z = jax.lax.stop_gradient((section, rho_squared, z))
    gap = section.distance(jnp.sqrt(rho_squared), z)
    thickness = jnp.minimum(section.half_width, section.half_height)
    return field, jnp.where(thickness > 0, 1, gap), gap + thickness


def _of_polygon(
    source: Any, offset: Vector, length: Array
) -> tuple[Vector, Array, Array]:
    path = wire_of(source, length)
    gap = jax.lax.stop_gradient(path.distance(offset))
    return path.field(offset), gap, gap


def _of_thick_polygon(
    source: Any, offset: Vector, length: Array
) -> tuple[Vector, Array, Array]:
    prisms, points = Prisms.of(source, length), jax.tree.map(lambda x: x[None], offset)
    field = jax.tree.map(lambda x: x[0], prisms.field(points))
    gap, halves = prisms.distance(offset), jax.lax.stop_gradient(prisms.side(0).halves)
    thickness = jnp.minimum(*halves)
    # Rounding spoils the field within a winding that is very nearly a sheet.
    has_inside = thickness > 1e3 * epsilon() * jnp.maximum(*halves)
    return field, jnp.where(has_inside, 1, gap), gap + thickness


_FIELDS: dict[Kind, Callable] = {
    Kind.FILAMENT: _of_circle,
    Kind.WINDING: _of_circle,
    Kind.POLYGON: _of_polygon,
    Kind.THICK_POLYGON: _of_thick_polygon,
}


@compiled
def _scale(field: Float[Array, "... 3"], current: Array) -> Float[Array, "... 3"]:
    with jax.numpy_rank_promotion("allow"):
        return field * nan_unless(is_finite(current), current)[..., None]


def explain_no_field(
    source: AbstractCoil, point: Array, index: tuple[int, ...], on_it: str = _ON_WIRE
) -> str:
    """`on_it` is what to say of a point that lies on the source."""
    rounding = position_rounding(point, source.center)
    if rounding > 1e-6 * source.reach or jax.jit(_field_and_flags)(source, point)[1]:
        return (
            f"In {point.dtype}, the point{subscript(index)} at {point} is known only "
            f"to {rounding:.2g} m from the source, which could move the field by 1% or "
            f"more. {FAR_FROM_ORIGIN}."
        )
    return f"The point{subscript(index)} at {point} {on_it}."
