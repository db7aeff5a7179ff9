"""The exact model."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.checks import nan_unless
from .._geometry.abstract_coil import AbstractCoil, is_same_coil
from .._geometry.kind import Kind, kind_of
from .contact import blurred_gap, rounding_is_harmless
from .filament.pair import Filaments, filament_geometry
from .kernels import kernel_for
from .model import AbstractModel


class Exact(AbstractModel):
    """The Biot–Savart force and torque, with a rule that adapts to each pair.

    It serves circles and polygons of any size, in any pose, nested and linked ones
    included. Wires within 1e-9 of the larger radius (2e-5 in float32) count as
    touching, and have no result. A derivative that rounding would move by 1% is NaN.
    Thick windings may be of any shape and in any pose, as long as they do not overlap;
    they count as touching within 1e-6 of the larger outer radius. A polygon so
    slender that rounding would move the result by over `rtol` (1e-3 in float32) has
    none.

    Attributes:
        rtol: The relative error to stay within, from 1e-12 to 1e-2. Larger is faster.
            Thick windings are allowed 1000 times as much, up to 1e-5 (or `rtol`, if
            that is larger), so 1e-5 by default.
    """

    rtol: float = eqx.field(static=True, default=1e-8)

    def __check_init__(self) -> None:
        if not (isinstance(self.rtol, float) and 1e-12 <= self.rtol <= 1e-2):
            raise ValueError(
                f"rtol is {self.rtol!r}: pass a Python float from 1e-12 to 1e-2."
            )

    def evaluate(self, target: AbstractCoil, source: AbstractCoil) -> Float[Array, "6"]:
        return self._by_kernel(target, source, quick=False)

    def _evaluate_resolved(
        self, target: Any, source: Any, rounding: Array, quick: bool
    ) -> Float[Array, "6"]:
        if type(self).evaluate is not Exact.evaluate:  # A subclass has its own.
            return super()._evaluate_resolved(target, source, rounding, quick)
        if type(self) is Exact and kind_of(target) is kind_of(source) is Kind.FILAMENT:
            # This kernel finds the wires' gap anyway. Using that leaves a sixth fewer
            # loops to compile.
            larger = jnp.maximum(target.radius, source.radius)
            least = blurred_gap(target, source, rounding) / larger
            pair = Filaments.of(target, source)
            return filament_geometry(pair, self.rtol, quick, least)
        resolved = rounding_is_harmless(target, source, rounding, quick)
        return nan_unless(resolved, self._by_kernel(target, source, quick))

    def _by_kernel(self, target: Any, source: Any, quick: bool) -> Array:
        return kernel_for(target, source).geometry(target, source, self.rtol, quick)

    def explain(self, target: AbstractCoil, source: AbstractCoil) -> str:
        if is_same_coil(target, source):
            return super().explain(target, source)
        reason = kernel_for(target, source).explain(target, source)
        return reason or super().explain(target, source)
