"""Mutual inductance."""

from typing import Any

from jaxtyping import Array, Float

from .._geometry.abstract_coil import AbstractCoil
from .exact import Exact
from .kernels import kernel_for
from .model import MU0_OVER_4PI, apply_to_pairs


def mutual_inductance(
    target: AbstractCoil, source: AbstractCoil
) -> Float[Array, "*batch"]:
    """The flux that one ampere in the source links with the target, in henries.

    It counts the turns of both coils, and is the same either way round. It is positive
    for coaxial coils whose axes point the same way. Its gradient in the target's
    centre, times both currents, is the force on the target. The relative error is that
    of `Exact()`: 1e-8 for filaments and 1e-5 for thick windings.

    Args:
        target: The coils that link the flux.
        source: The coils that make the field. The leading axes of the two broadcast,
            and are worked through in bounded memory.

    Raises:
        ValueError: If wires touch or windings overlap, so also for a coil with itself:
            see `self_inductance` and `inductance_matrix`. Under a trace that pair gives
            NaN instead.

    Example:
        >>> pair = cgl.Coil(0.1, 100, center=(0, 0, 0.05)), cgl.Coil(0.1, 100)
        >>> print(f"{1e3 * cgl.mutual_inductance(*pair):.3f} mH")
        1.113 mH
    """
    return apply_to_pairs(MutualInductance(), target, source)


class MutualInductance(Exact):
    """Stands in for a model, to share its batching and its rule for bad input."""

    def _by_kernel(self, target: Any, source: Any, quick: bool) -> Float[Array, ""]:
        inductance = kernel_for(target, source).inductance
        per_turn = inductance(target, source, self.rtol, quick)
        return MU0_OVER_4PI * target.turns * source.turns * per_turn
