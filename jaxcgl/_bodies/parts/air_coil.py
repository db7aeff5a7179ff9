"""What the two kinds of air coil share as parts."""

from typing import Any

from jaxtyping import Array, Bool, Float

from .abstract import AbstractPart, EquivalentCoil


class AbstractAirCoil(AbstractPart):
    """A `Coil` or a `Polygon` as a part. Users see only the coil that it wraps.

    Air coils may cross each other, as the three rings of `triaxial` do.
    """

    _is_filled = False

    coil: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.coil.shape

    @property
    def center(self) -> Float[Array, "*batch 3"]:
        return self.coil.center

    @property
    def reach(self) -> Float[Array, "*batch"]:
        return self.coil.reach

    def _is_valid(self) -> Bool[Array, "*batch"]:
        return self.coil._is_valid()

    def _coils(self) -> list[EquivalentCoil]:
        return [EquivalentCoil(self.coil)]

    def _public(self) -> Any:
        return self.coil
