"""The kinds of coil that have kernels of their own."""

import enum

from .abstract_coil import AbstractCoil, is_filament
from .coil import Coil
from .polygon import Polygon


class Kind(enum.Enum):
    FILAMENT = "a circular filament"
    WINDING = "a circular coil that may have a cross-section"
    POLYGON = "a filament of straight sides"
    THICK_POLYGON = "a flat coil of straight sides that may have a cross-section"


def kind_of(coil: AbstractCoil) -> Kind:
    """The kind, which is known at trace time. Tables of kernels are keyed by it."""
    if isinstance(coil, Coil):
        return Kind.FILAMENT if is_filament(coil) else Kind.WINDING
    if isinstance(coil, Polygon):
        return Kind.POLYGON if is_filament(coil) else Kind.THICK_POLYGON
    raise TypeError(
        f"jaxcgl has no kernel for a {type(coil).__name__}: pass a Coil or a Polygon."
    )
