"""Mutual inductance."""

from jaxtyping import Array, Float

from .._geometry.abstract_coil import AbstractCoil
from .._geometry.coil import Coil, is_filament
from .exact import Exact
from .filament.pair import Filaments, filament_inductance
from .model import MU0_OVER_4PI, apply_to_pairs
from .polygon.pair import Wires, polygon_inductance
from .winding.pair import thick_inductance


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
    """
    return apply_to_pairs(MutualInductance(), target, source)


class MutualInductance(Exact):
    """Stands in for a model, to share its batching and its rule for bad input."""

    def evaluate(self, target: AbstractCoil, source: AbstractCoil) -> Float[Array, ""]:
        if not (isinstance(target, Coil) and isinstance(source, Coil)):
            per_turn = polygon_inductance(Wires.of(target, source), self.rtol)
        elif is_filament(target) and is_filament(source):
            per_turn = filament_inductance(Filaments.of(target, source), self.rtol)
        else:
            per_turn = thick_inductance(target, source, self.rtol)
        return MU0_OVER_4PI * target.turns * source.turns * per_turn
