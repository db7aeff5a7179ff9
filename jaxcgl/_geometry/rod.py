"""Windings on cylinders of soft iron."""

import functools
from collections.abc import Sequence
from dataclasses import InitVar
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched, broadcast_to
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    check_type,
    is_positive,
    is_traced,
    on_host,
    require,
    to_device,
)
from .._arrays.reading import as_floats
from .abstract_coil import as_coil, is_valid
from .coil import Coil

# A size that is given exactly at a limit may be past it by this much after rounding.
_SLACK = 1 + 1e-4

# A core of up to this many diameters needs about half the charges of the longest.
LONGEST_SHORT = 11


class Rod(Batched):
    """A winding on a solid cylinder of soft iron, or an array of them.

    The core shares the winding's centre and axis. It is linear: it has no hysteresis
    and no eddy currents, and its permeability is constant up to `saturation`.

    The arguments broadcast over leading axes. A bad value raises `ValueError`; under a
    trace it makes every result for that rod's body NaN.

    Args:
        winding: A `Coil` whose bore holds the core. It may be longer than the core.
        radius: The core's radius, in metres.
        length: The core's length, in metres: from 2 to 25 times its diameter.
        permeability: The core's relative permeability: above 1, and at most 1e5.
        saturation: The flux density in teslas at which the core stops being linear.
            Currents that take its mean over any cross-section past this are refused.

    Example:
        >>> winding = cgl.Coil(0.0041, turns=2000, width=0.001, height=0.06)
        >>> rod = cgl.Rod(winding, radius=0.0035, length=0.07, permeability=2000)
        >>> print(f"{cgl.Body([rod]).moment([0.05])[2]:.3f} A m²")
        0.203 A m²
    """

    winding: Coil
    radius: Float[Array, "*batch"]
    length: Float[Array, "*batch"]
    permeability: Float[Array, "*batch"]
    # None stands for infinity, so that no flux density need be computed for it.
    _saturation: Float[Array, "*batch"] | None
    _is_long: bool = eqx.field(static=True)
    # So that `dataclasses.replace` passes the constructor the property of this name.
    if not TYPE_CHECKING:
        saturation: InitVar[Float[Array, "*batch"]]

    def __init__(
        self,
        winding: Coil,
        radius: Values,
        length: Values,
        permeability: Values,
        saturation: Values = np.inf,
        *,
        _saturation: Any = None,
        _is_long: Any = None,
    ):
        check_type("winding", winding, Coil)
        winding = as_coil("winding", winding)
        given = {
            "radius": radius,
            "length": length,
            "permeability": permeability,
            "saturation": saturation,
        }
        core = {name: as_floats(name, value) for name, value in given.items()}
        shape = broadcast_shapes(
            winding=winding.shape, **{name: x.shape for name, x in core.items()}
        )
        _validate(winding, **core)
        limit = core["saturation"]
        if _saturation is not None and saturation is np.inf:
            raise TypeError(
                "_saturation serves dataclasses.replace alone: pass saturation, "
                "without the underscore."
            )
        radius, length = on_host(core["radius"]), on_host(core["length"])
        self._is_long = is_traced((radius, length)) or bool(
            np.any(length > 2 * LONGEST_SHORT * radius)
        )
        if not is_traced(limit) and np.isinf(on_host(limit)).all():
            core["saturation"] = None
        same = winding.shape == shape
        self.winding = winding if same else broadcast_to(winding, shape)
        self.radius, self.length, self.permeability, self._saturation = to_device(
            list(core.values()), shape, [()] * 4
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one rod."""
        return jnp.shape(self.radius)

    @property
    def saturation(self) -> Float[Array, "*batch"]:
        """The flux density past which the core is refused, in teslas."""
        if self._saturation is not None:
            return self._saturation
        with jax.ensure_compile_time_eval():
            return jnp.full(self.shape, jnp.inf)

    @property
    def center(self) -> Float[Array, "*batch 3"]:
        """The centre of the core and of its winding, in metres."""
        return self.winding.center

    @property
    def axis(self) -> Float[Array, "*batch 3"]:
        """The direction of the core and of its winding, of any nonzero length."""
        return self.winding.axis

    @property
    def reach(self) -> Float[Array, "*batch"]:
        """Radius of the sphere about `center` that holds the rod, in metres."""
        return jnp.maximum(self.winding.reach, jnp.hypot(self.radius, self.length / 2))

    def _is_valid(self) -> Bool[Array, "*batch"]:
        limit = np.inf if self._saturation is None else self._saturation
        return is_valid(self.winding) & _validate(
            self.winding, self.radius, self.length, self.permeability, limit
        )

    def _moved(self, rotation: Array, shift: Array) -> Self:
        moved = self.winding._moved(rotation, shift)
        return eqx.tree_at(lambda rod: rod.winding, self, moved)


def is_long(rod: Rod) -> bool:
    """Whether a core may be over `LONGEST_SHORT` diameters. Known at trace time."""
    return rod._is_long


def alike(rods: Sequence[Rod]) -> list[Rod]:
    """The same arrays of rods with one structure, so that they can be joined."""
    long, saturates = any(map(is_long, rods)), any(map(can_saturate, rods))

    def conform(rod: Rod) -> Rod:
        coil = rod.winding
        leaves = [coil.radius, coil.turns, coil.center, coil.axis, coil.width]
        leaves += [coil.height, rod.radius, rod.length, rod.permeability]
        leaves += [rod.saturation] if saturates else []
        return jax.tree.unflatten(_structure(long, saturates), leaves)

    return list(map(conform, rods))


@functools.cache
def _structure(long: bool, saturates: bool) -> Any:
    with jax.ensure_compile_time_eval():
        winding = Coil(2, width=1, height=1)
        rod = Rod(winding, 1, 50 if long else 4, 2, 1 if saturates else np.inf)
    return jax.tree.structure(rod)


def can_saturate(rod: Rod) -> bool:
    """Whether the saturation may be finite. Known at trace time."""
    return rod._saturation is not None


def _validate(
    winding: Coil, radius: Any, length: Any, permeability: Any, saturation: Any
) -> Bool[Array, "*batch"]:
    radius, length = on_host(radius), on_host(length)
    metres = "pass a positive length in metres"
    with jax.numpy_rank_promotion("allow"):
        bore = on_host(winding.radius) - on_host(winding.width) / 2
        return (
            check("radius", radius, is_positive, metres)
            & check("length", length, is_positive, metres)
            & check(
                "permeability",
                permeability,
                lambda value: (value > 1) & (value <= 1e5 * _SLACK),
                "pass a relative permeability above 1 and at most 1e5. For a winding "
                "with no iron, use the Coil by itself",
            )
            & check(
                "saturation",
                saturation,
                lambda value: value > 0,
                "pass a positive flux density in teslas, or leave it out",
            )
            & require(
                (4 * radius <= length * _SLACK) & (length <= 50 * radius * _SLACK),
                lambda: (
                    f"length is {length} and radius is {radius}: a core must be from "
                    "2 to 25 diameters long."
                ),
            )
            & require(
                radius <= bore * _SLACK,
                lambda: (
                    f"radius is {radius}, and the winding's inner radius is {bore}: "
                    "the core cuts its winding. A Coil's radius is its mean radius, so "
                    "make that at least the core's radius plus half the width."
                ),
            )
        )
