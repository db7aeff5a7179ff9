"""Permanent magnets."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_positive,
    on_host,
    to_device,
)
from ..._arrays.host import namespace
from ..._arrays.reading import as_floats
from ..._geometry.coil import Coil, check_placement
from ..._geometry.cylinders import Cylinders, cylinders, unit
from .abstract import MU0, AbstractPart
from .circular_coil import winding_rule
from .outlines import Line, cylinder
from .quadrature import Rule


class Magnet(AbstractPart):
    """A solid cylinder that is magnetised along its axis, or an array of them.

    It is rigid: no field changes its magnetisation, so its relative permeability is 1.

    The arguments broadcast over leading axes. A bad value raises `ValueError`; under a
    trace it makes every result for that magnet's body NaN.

    Args:
        radius: Radius, in metres.
        length: Length along the axis, in metres.
        remanence: Remanent flux density, in teslas. It is positive.
        center: Centre, in metres, shape `(..., 3)`.
        axis: Direction from the south pole to the north pole, shape `(..., 3)`, of any
            nonzero length.

    Example:
        >>> magnet = cgl.Magnet(radius=0.005, length=0.01, remanence=1.3)
        >>> print(f"{cgl.Body([magnet]).moment([])[2]:.4f} A m²")
        0.8125 A m²
    """

    _kind = "Magnet"
    _has_current = False

    radius: Float[Array, "*batch"]
    length: Float[Array, "*batch"]
    remanence: Float[Array, "*batch"]
    center: Float[Array, "*batch 3"]
    axis: Float[Array, "*batch 3"]

    def __init__(
        self,
        radius: Values,
        length: Values,
        remanence: Values,
        center: Values = (0, 0, 0),
        axis: Values = (0, 0, 1),
    ):
        given = {"radius": radius, "length": length, "remanence": remanence}
        sizes = {name: as_floats(name, size) for name, size in given.items()}
        center, axis = as_floats("center", center, (3,)), as_floats("axis", axis, (3,))
        shape = broadcast_shapes(
            **{name: size.shape for name, size in sizes.items()},
            center=center.shape[:-1],
            axis=axis.shape[:-1],
        )
        _validate(**sizes)
        check_placement(center, axis)
        self.radius, self.length, self.remanence, self.center, self.axis = to_device(
            [*sizes.values(), center, axis], shape, [(), (), (), (3,), (3,)]
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one magnet."""
        return jnp.shape(self.radius)

    @property
    def reach(self) -> Float[Array, "*batch"]:
        """Radius of the sphere about `center` that holds the magnet, in metres."""
        return jnp.hypot(self.radius, self.length / 2)

    def _is_valid(self) -> Bool[Array, "*batch"]:
        sizes = _validate(self.radius, self.length, self.remanence)
        return sizes & check_placement(self.center, self.axis)

    def _solids(self) -> Cylinders:
        return cylinders(self.center, self.axis, self.length, 0.0, self.radius)

    def _coarse_gap(self) -> Float[Any, ""]:
        return 3 * namespace(self).maximum(self.radius, self.length / 3)

    def _rule(self, gap: Float[Any, ""]) -> Rule:
        """The current round its side, which has the same flux density everywhere."""
        sizes = self.radius, None, self.length
        return winding_rule(self.center, self.axis, *sizes, self._current(), gap)

    def _traced_counts(self) -> tuple[int, int, int]:
        return 48, 160, 1536

    def _coil(self) -> Coil:
        turns = self._current()
        return Coil(self.radius, turns, self.center, self.axis, height=self.length)

    def _outlines(self) -> Iterator[Line]:
        return cylinder(self.center, self.axis, self.radius, self.length)

    def _numbers(self) -> Float[Any, "9"]:
        sizes = self.radius, self.length, self.remanence
        return namespace(self).hstack([*sizes, self.center, unit(self.axis)])

    @classmethod
    def _from_numbers(cls, numbers: Float[np.ndarray, "9"]) -> Self:
        radius, length, remanence = numbers[:3]
        return cls(radius, length, remanence, numbers[3:6], numbers[6:])

    def _current(self) -> Float[Any, "*batch"]:
        """The whole current round its side, in amperes."""
        return on_host(self.remanence) * on_host(self.length) / MU0


def _validate(radius: Any, length: Any, remanence: Any) -> Bool[Array, "*batch"]:
    metres = "pass a positive length in metres"
    teslas = "pass a positive flux density in teslas, and reverse the axis for a sign"
    with jax.numpy_rank_promotion("allow"):
        return (
            check("radius", radius, is_positive, metres)
            & check("length", length, is_positive, metres)
            & check("remanence", remanence, is_positive, teslas)
        )
