"""Permanent magnets."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_positive,
    to_device,
)
from .._arrays.reading import as_floats
from .abstract_coil import is_valid
from .coil import Coil

MU0 = 4e-7 * np.pi


class Magnet(Batched):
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
        Coil(1, center=center, axis=axis)  # This checks the centre and the axis.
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
        return sizes & is_valid(current_sheet(self))

    def _moved(self, rotation: Array, shift: Array) -> Self:
        moved = current_sheet(self)._moved(rotation, shift)
        return eqx.tree_at(
            lambda magnet: (magnet.center, magnet.axis),
            self,
            (moved.center, moved.axis),
        )


def current_sheet(magnet: Magnet) -> Coil:
    """The thin solenoid that has the magnet's flux density everywhere at one ampere."""
    turns = magnet.remanence * magnet.length / MU0
    return Coil(magnet.radius, turns, magnet.center, magnet.axis, height=magnet.length)


def _validate(radius: Any, length: Any, remanence: Any) -> Bool[Array, "*batch"]:
    metres = "pass a positive length in metres"
    teslas = "pass a positive flux density in teslas, and reverse the axis for a sign"
    with jax.numpy_rank_promotion("allow"):
        return (
            check("radius", radius, is_positive, metres)
            & check("length", length, is_positive, metres)
            & check("remanence", remanence, is_positive, teslas)
        )
