"""A body's parts as the coils that have their fields, iron aside."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._arrays.batched import Batched
from .._arrays.host import namespace, numpy_semantics, to_jax
from .._geometry.abstract_coil import AbstractCoil
from .assembly import Parts, excitations_of
from .body import joined


class Equivalents(Batched):
    """The coils of one body, or of an array of them.

    Attributes:
        arrays: The coils, with the neighbours of one kind as one array.
        currents: What each excitation drives through each coil, in amperes.
        owners: The index of the part that each coil stands for.
    """

    arrays: tuple[AbstractCoil, ...]
    currents: Float[Array, "*batch coils excitations"]
    owners: tuple[int, ...] = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.currents.shape[:-2]


@numpy_semantics()
def equivalents_of(parts: Parts, *, rods: bool) -> Equivalents:
    """`rods` says whether to include the windings of rods.

    Call this outside any compiled program, where a magnet can still see which of its
    sheets carry no current.
    """
    excitations, batch = excitations_of(parts), parts[0].shape[:-1]
    arrays, owners = [], []
    currents: list[Any] = [np.zeros((*batch, 0, excitations.shape[1]))]
    ends = np.cumsum([array.shape[-1] for array in parts])
    for array, end in zip(parts, ends, strict=True):
        if array._has_core and not rods:
            continue
        index = np.arange(end - array.shape[-1], end)
        for coil, current in array._coils():
            each = namespace(current).broadcast_to(current, array.shape)
            arrays.append(coil)
            currents.append(each[..., None] * excitations[index])
            owners += index.tolist()
    stacked = namespace(currents).concatenate(currents, -2)
    return Equivalents(joined(arrays), to_jax(stacked), tuple(owners))
