"""The kinds of coil that have kernels of their own."""

import enum

from .abstract_coil import AbstractCoil
from .coil import Coil, is_filament
from .polygon import Polygon


class Kind(enum.Enum):
    FILAMENT = "a circular filament"
    WINDING = "a circular coil that may have a cross-section"
    POLYGON = "a filament of straight sides"


def kind_of(coil: AbstractCoil) -> Kind:
    """The kind, which is known at trace time. Tables of kernels are keyed by it."""
    if isinstance(coil, Coil):
        return Kind.FILAMENT if is_filament(coil) else Kind.WINDING
    if isinstance(coil, Polygon):
        return Kind.POLYGON
    raise TypeError(
        f"jaxcgl has no kernel for a {type(coil).__name__}: pass a Coil or a Polygon."
    )
