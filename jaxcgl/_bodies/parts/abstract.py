"""What the library asks of a part. Nothing outside a part's file asks its kind."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.batched import Batched
from ..._geometry.abstract_coil import AbstractCoil
from ..._geometry.solids import Solids
from .quadrature import Rule

MU0 = 4e-7 * np.pi

# In its diameters. The work of solving a core grows as the cube of this.
LONGEST_CORE = 50


class Core(NamedTuple):
    """A solid cylinder of soft iron, and the coaxial winding that is centred on it."""

    center: Float[Any, "*cores 3"]
    axis: Float[Any, "*cores 3"]
    radius: Float[Any, "*cores"]
    length: Float[Any, "*cores"]
    permeability: Float[Any, "*cores"]
    saturation: Float[Any, "*cores"]
    winding_radius: Float[Any, "*cores"]
    winding_width: Float[Any, "*cores"]
    winding_height: Float[Any, "*cores"]
    turns: Float[Any, "*cores"]


class EquivalentCoil(NamedTuple):
    """Coils, and their currents for an ampere in their parts, or for a whole magnet."""

    coil: AbstractCoil
    current: Float[Any, "*batch"] | float = 1.0


class AbstractPart(Batched):
    """One kind of part, or an array of such parts, in its body's frame.

    The methods that say "one part" are called on a single element. Its arrays are
    NumPy's if their values are known, so take the functions from `namespace(self)`.
    """

    # The name of the kind in a model file.
    _kind: ClassVar[str]
    # Whether the part has one current. If not, its strength is fixed, as a magnet's is.
    _has_current: ClassVar[bool] = True
    # Whether `_core` describes its iron.
    _has_core: ClassVar[bool] = False
    # Whether it fills its solids, so that no other part may enter them.
    _is_filled: ClassVar[bool] = True

    # A kind may store its centre in a field, or compute it in a property.
    if TYPE_CHECKING:

        @property
        def center(self) -> Float[Array, "*batch 3"]: ...

    else:
        center: eqx.AbstractVar[Float[Array, "*batch 3"]]

    @property
    @abc.abstractmethod
    def reach(self) -> Float[Array, "*batch"]:
        """Radius of the sphere about `center` that holds the part, in metres."""

    @abc.abstractmethod
    def _is_valid(self) -> Bool[Array, "*batch"]:
        """Which elements have valid numbers. It raises for an invalid concrete one."""

    @abc.abstractmethod
    def _solids(self) -> Solids:
        """The solids of one part, from which gaps are measured."""

    @abc.abstractmethod
    def _coarse_gap(self) -> Float[Any, ""]:
        """A gap at which a few dozen points describe one part, in metres."""

    @abc.abstractmethod
    def _rule(self, gap: Float[Any, ""]) -> Rule:
        """The point sources of one part, without its iron, for this gap and beyond."""

    @abc.abstractmethod
    def _traced_counts(self) -> tuple[int, int, int]:
        """How many points to allow a part whose sizes are traced, and so unknown.

        They are for its coarse gap, a quarter of that, and a thirteenth. They may
        depend only on the shapes of its arrays.
        """

    @abc.abstractmethod
    def _coils(self) -> list[EquivalentCoil]:
        """Arrays of coils, of the parts' shape, that together have the parts' field.

        Iron is left out. A part that has a current gives just its winding. The models
        of pairs of coils take these, and so do the field and the inductance.
        """

    def _core(self) -> Core:
        """The parts' iron, if `_has_core` is true."""
        raise NotImplementedError

    @abc.abstractmethod
    def _outlines(self) -> Iterator[Float[np.ndarray, "points 3"]]:
        """The lines that draw one concrete part."""

    @abc.abstractmethod
    def _numbers(self) -> Float[Any, " n"]:
        """The numbers that describe one part in a model file."""

    @classmethod
    @abc.abstractmethod
    def _from_numbers(cls, numbers: Float[np.ndarray, " n"]) -> Self:
        """The inverse of `_numbers`."""

    def _public(self) -> Any:
        """What `Body.parts` shows of it."""
        return self
