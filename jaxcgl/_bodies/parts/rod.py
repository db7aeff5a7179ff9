"""Windings on cylinders of soft iron."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.batched import spread
from ..._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    check_type,
    is_positive,
    on_host,
    require,
    to_device,
)
from ..._arrays.gauss import HIGHEST_ORDER
from ..._arrays.host import constant, namespace
from ..._arrays.reading import as_floats
from ..._geometry.abstract_coil import as_coil, is_valid
from ..._geometry.coil import Coil, with_cross_section
from ..._geometry.solids import Solids, cylinders, frame_about
from .abstract import AbstractPart, Core, EquivalentCoil
from .circular_coil import winding_from_numbers, winding_numbers, winding_outlines
from .outlines import Line, cylinder
from .quadrature import (
    Rule,
    Sources,
    circle_count,
    circle_nodes,
    gauss_count,
    gauss_nodes,
    split_index,
)

# A size that is given exactly at a limit may be past it by this much after rounding.
_SLACK = 1 + 1e-4

# The winding's charges keep a force within 0.1% of the core's, which is far larger.
_DECAY = 9.0

# The two faces of a flat winding are put this fraction of the gap apart.
_LEAST_HEIGHT = 0.02


class Rod(AbstractPart):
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

    _kind = "Rod"
    _has_core = True

    winding: Coil
    radius: Float[Array, "*batch"]
    length: Float[Array, "*batch"]
    permeability: Float[Array, "*batch"]
    saturation: Float[Array, "*batch"]

    def __init__(
        self,
        winding: Coil,
        radius: Values,
        length: Values,
        permeability: Values,
        saturation: Values = np.inf,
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
        winding = with_cross_section(winding)
        self.winding = winding if winding.shape == shape else spread(winding, shape)
        self.radius, self.length, self.permeability, self.saturation = to_device(
            list(core.values()), shape, [()] * 4
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one rod."""
        return jnp.shape(self.radius)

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
        core = self.radius, self.length, self.permeability, self.saturation
        return is_valid(self.winding) & _validate(self.winding, *core)

    def _solids(self) -> Solids:
        """The core, and the winding with its bore."""
        xp, winding = namespace(self), self.winding
        heights = xp.stack([self.length, winding.height])
        radii = xp.stack([self.radius, winding.radius + winding.width / 2])
        return cylinders(self.center, self.axis, heights, 0.0, radii)

    def _coarse_gap(self) -> Float[Any, ""]:
        # The default finest gap is then half the diameter of the core.
        return 13 * self.radius

    def _rule(self, gap: Float[Any, ""]) -> Rule:
        """The winding, as the magnetic charge on its two faces that has its field.

        That charge is uniform over the bore, and falls evenly to zero across the width.
        Each of those two zones gets rings at Gauss's nodes in the squared radius.
        """
        xp, winding = namespace(self, gap), self.winding
        inner, outer = (winding.radius + x * winding.width for x in (-0.5, 0.5))
        height = xp.maximum(winding.height, _LEAST_HEIGHT * constant(gap))
        # The fields of two near faces nearly cancel, so their errors must be smaller.
        decay = _DECAY + xp.log1p(outer / xp.maximum(height, gap))
        around = circle_count(outer, gap, decay) - 1
        # A rule in the squared radius does as well as one of twice the nodes across the
        # whole diameter.
        in_bore = xp.ceil(gauss_count(2 * inner, gap, decay) / 2)
        in_bore = xp.minimum(in_bore, HIGHEST_ORDER)
        in_width = gauss_count(winding.width, gap, decay)

        density = winding.turns / height

        def sources(index: Int[Any, " n"]) -> Sources:
            turn, ring, face = split_index(index, around, in_bore + in_width, 2)
            is_bore = ring < in_bore
            count = xp.where(is_bore, in_bore, in_width)
            nodes, weights = gauss_nodes(
                count, xp.where(is_bore, ring, ring - in_bore).astype(int)
            )
            across = winding.radius + winding.width * nodes
            radii = xp.where(is_bore, inner * xp.sqrt(0.5 + nodes), across)
            areas = xp.where(
                is_bore, inner**2, 2 * across * winding.width * (0.5 - nodes)
            )
            sign, frame = 2 * face - 1, frame_about(self.axis)
            arms = sign[:, None] * height / 2 * frame[2]
            outward = circle_nodes(around, turn, frame)[0]
            return Sources(
                points=self.center + arms + radii[:, None] * outward,
                charges=sign * density * np.pi * areas * weights / around,
                elements=xp.zeros_like(arms),
                arms=arms,
            )

        return Rule(2 * around * (in_bore + in_width), sources)

    def _traced_counts(self) -> tuple[int, int, int]:
        return 32, 96, 512

    def _coils(self) -> list[EquivalentCoil]:
        return [EquivalentCoil(self.winding)]

    def _core(self) -> Core:
        winding = self.winding
        return Core(
            center=self.center,
            axis=self.axis,
            radius=self.radius,
            length=self.length,
            permeability=self.permeability,
            saturation=self.saturation,
            winding_radius=winding.radius,
            winding_width=winding.width,
            winding_height=winding.height,
            turns=winding.turns,
        )

    def _outlines(self) -> Iterator[Line]:
        yield from winding_outlines(self.winding)
        yield from cylinder(self.center, self.axis, self.radius, self.length)

    def _numbers(self) -> Float[Any, "14"]:
        core = self.radius, self.length, self.permeability, 1 / self.saturation
        return namespace(self).hstack([*core, winding_numbers(self.winding)])

    @classmethod
    def _from_numbers(cls, numbers: Float[np.ndarray, "14"]) -> Self:
        radius, length, permeability, inverse = numbers[:4]
        saturation = 1 / inverse if inverse else np.inf
        winding = winding_from_numbers(numbers[4:])
        return cls(winding, radius, length, permeability, saturation)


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
