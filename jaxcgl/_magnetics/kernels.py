"""The one place that picks the kernel for a pair of coils, by their kinds.

To add a kind of coil, name it in `Kind`, and give each of its pairs a row in the table
here. Its field and self-inductance have tables in their own modules.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._geometry.abstract_coil import AbstractCoil
from .._geometry.kind import Kind, kind_of
from .filament.pair import (
    Filaments,
    filament_gap,
    filament_geometry,
    filament_inductance,
)
from .polygon.pair import (
    polygon_apart,
    polygon_gap,
    polygon_geometry,
    polygon_inductance,
)
from .thick_polygon.pair import (
    explain_thick_polygon,
    thick_polygon_apart,
    thick_polygon_gap,
    thick_polygon_geometry,
    thick_polygon_inductance,
)
from .winding.overlap import circles_apart
from .winding.pair import explain_failure, thick_geometry, thick_inductance


class Kernel(NamedTuple):
    """What serves one pair of kinds. Each function takes the target and the source.

    Attributes:
        geometry: `g`, or NaN where there is none. It also takes `rtol` and `quick`. A
            quick kernel leaves out the methods that few pairs need, so that it compiles
            sooner, and gives NaN for those pairs too.
        inductance: Likewise, the mutual inductance over μ0/4π, in metres.
        gap: The distance between the wires in metres; for two circular coils, that
            between their centre lines.
        apart: Whether the wires do not touch, and the windings do not overlap.
        chunk: How many pairs to evaluate at once, for their temporaries to fit in
            cache.
        explain: Why a concrete pair has no result, or None if the wires simply touch.
    """

    geometry: Callable[[Any, Any, float, bool], Float[Array, "6"]]
    inductance: Callable[[Any, Any, float, bool], Float[Array, ""]]
    gap: Callable[[Any, Any], Float[Array, ""]]
    apart: Callable[[Any, Any], Bool[Array, ""]]
    chunk: Callable[[Any, Any], int]
    explain: Callable[[Any, Any], str | None]


def kernel_for(target: AbstractCoil, source: AbstractCoil) -> Kernel:
    return _KERNELS[frozenset({kind_of(target), kind_of(source)})]


def _of_centre_lines(function: Callable) -> Callable:
    return lambda target, source, *rest: function(Filaments.of(target, source), *rest)


def _centre_line_gap(target: Any, source: Any) -> Float[Array, ""]:
    size = jnp.maximum(target.radius, source.radius)
    return filament_gap(Filaments.of(target, source)) * size


def _polygon_chunk(*coils: Any) -> int:
    sides = (x.vertices.shape[-2] if kind_of(x) is Kind.POLYGON else 2 for x in coils)
    return max(1, 2048 // math.prod(sides))


def _explain_polygon(target: Any, source: Any) -> str | None:
    if not jax.jit(polygon_apart)(target, source):
        return None
    return (
        f"a polygon is so slender, or encloses so little net area, that its sides "
        f"cancel to within the rounding of {target.turns.dtype}. Use float64, with "
        "jax.config.update('jax_enable_x64', True); there, a larger rtol in Exact helps"
    )


_FILAMENTS = Kernel(
    geometry=_of_centre_lines(filament_geometry),
    inductance=_of_centre_lines(filament_inductance),
    gap=_centre_line_gap,
    apart=circles_apart,
    chunk=lambda *_: 2048,
    explain=lambda *_: None,
)
_WINDINGS = Kernel(
    geometry=thick_geometry,
    inductance=thick_inductance,
    gap=_centre_line_gap,
    apart=circles_apart,
    chunk=lambda *_: 1,  # A thick pair is by itself a batch of filament pairs.
    explain=explain_failure,
)
_POLYGONS = Kernel(
    geometry=polygon_geometry,
    inductance=polygon_inductance,
    gap=polygon_gap,
    apart=polygon_apart,
    chunk=_polygon_chunk,
    explain=_explain_polygon,
)
_THICK_POLYGONS = Kernel(
    geometry=thick_polygon_geometry,
    inductance=thick_polygon_inductance,
    gap=thick_polygon_gap,
    apart=thick_polygon_apart,
    chunk=lambda *_: 1,
    explain=explain_thick_polygon,
)
_KERNELS = {
    **{frozenset({Kind.THICK_POLYGON, kind}): _THICK_POLYGONS for kind in Kind},
    frozenset({Kind.FILAMENT}): _FILAMENTS,
    frozenset({Kind.WINDING}): _WINDINGS,
    frozenset({Kind.WINDING, Kind.FILAMENT}): _WINDINGS,
    frozenset({Kind.POLYGON}): _POLYGONS,
    frozenset({Kind.POLYGON, Kind.FILAMENT}): _POLYGONS,
    frozenset({Kind.POLYGON, Kind.WINDING}): _POLYGONS._replace(chunk=lambda *_: 1),
}
