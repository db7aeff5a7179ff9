"""Windings on cylinders of soft iron."""

import dataclasses
import functools
import operator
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
    is_traced,
    nan_unless,
    on_host,
    require,
    to_device,
)
from ..._arrays.gauss import HIGHEST_ORDER
from ..._arrays.host import constant, namespace, numpy_semantics
from ..._arrays.reading import as_floats
from ..._geometry.abstract_coil import as_coil, is_valid
from ..._geometry.coil import Coil, with_cross_section
from ..._geometry.solids import Solids, cylinders, frame_about
from ..iron.boundary_elements import moment_per_ampere
from .abstract import LONGEST_CORE, AbstractPart, Core, EquivalentCoil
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

# The shortest core, in its diameters.
_SHORTEST = 2

# What `from_rating` guesses: the core's diameter and the winding's length, as fractions
# of the outer ones, and the permeability of a nickel-iron alloy.
_CORE_FRACTION, _WOUND_FRACTION, _PERMEABILITY = 2 / 3, 0.9, 20_000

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
        length: The core's length, in metres: from 2 to 50 times its diameter.
        permeability: The core's relative permeability: above 1, and at most 1e5.
        saturation: The flux density in teslas at which the core stops being linear.
            Currents that take its mean over any cross-section past this are refused.
            Pass 0.8 of the material's saturation, above which its B–H curve bends.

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

    @classmethod
    @numpy_semantics()
    def from_rating(
        cls,
        moment: Values,
        current: Values,
        length: Values,
        diameter: Values,
        center: Values = (0, 0, 0),
        axis: Values = (0, 0, 1),
        *,
        core_diameter: Values | None = None,
        winding_length: Values | None = None,
        permeability: Values = _PERMEABILITY,
        saturation: Values = np.inf,
    ) -> Self:
        """A rod from a datasheet: by itself, it has `moment` at `current`.

        A datasheet does not say what is inside, so that is guessed, and the turns are
        then chosen to give the moment. From two lengths away the guesses move a force
        by about 1%. Near contact they can move it by over 10%, and the inductance too.
        The arguments broadcast over leading axes, and the result is differentiable.

        Args:
            moment: The rated dipole moment, in A·m², within the linear range.
            current: The current that gives it, in amperes.
            length: The rod's length, in metres. The core is taken to be as long.
            diameter: The rod's outer diameter, in metres. The winding is taken to fill
                the space from the core out to that.
            center: Centre, in metres, shape `(..., 3)`.
            axis: Direction of the moment for a positive current, shape `(..., 3)`.
            core_diameter: In metres. The guess is two thirds of `diameter`, or as near
                to that as keeps the core from 2 to 50 of its diameters long.
            winding_length: In metres. The guess is 0.9 of `length`.
            permeability: The core's. The guess, 20,000, is that of a nickel-iron alloy.
            saturation: As for `Rod`. By default no current is refused, not even one
                above the rated one.

        Example:
            >>> rod = cgl.Rod.from_rating(0.2, 0.08, length=0.07, diameter=0.009)
            >>> print(f"{cgl.Body([rod]).moment([0.08])[2]:.3f} A m²")
            0.200 A m²
        """
        given = {
            "moment": moment,
            "current": current,
            "length": length,
            "diameter": diameter,
            "core_diameter": core_diameter,
            "winding_length": winding_length,
        }
        rating = {
            name: on_host(as_floats(name, value))
            for name, value in given.items()
            if value is not None
        }
        broadcast_shapes(**{name: value.shape for name, value in rating.items()})
        radius, winding, valid = _guess_inside(rating)
        one_turn = Coil(center=center, axis=axis, **winding)
        core = radius, rating["length"], permeability, saturation
        per_turn = moment_per_ampere(cls(one_turn, *core)._core())
        turns = rating["moment"] / (rating["current"] * per_turn)
        if is_traced(valid):
            turns = turns * nan_unless(valid, jnp.ones(valid.shape))
        return cls(dataclasses.replace(one_turn, turns=turns), *core)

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


def _guess_inside(rating: dict[str, Any]) -> tuple[Any, dict[str, Any], Any]:
    """Return (the core's radius, the winding's sizes, whether the rating is valid)."""
    xp, length, diameter = namespace(rating), rating["length"], rating["diameter"]
    remedy = "pass a positive number in SI units"
    valid = [check(name, value, is_positive, remedy) for name, value in rating.items()]
    guess = xp.clip(
        _CORE_FRACTION * diameter, length / LONGEST_CORE, length / _SHORTEST
    )
    core = rating.get("core_diameter", guess)
    fits = require(
        core <= diameter * _SLACK,
        lambda: (
            f"diameter is {diameter}, and the core's would be {core}: the core must "
            f"fit within the rod, and be at most {LONGEST_CORE} of its diameters long."
        ),
    )
    width = xp.maximum(diameter - core, 0) / 2
    height = rating.get("winding_length", _WOUND_FRACTION * length)
    winding = {"radius": (core + width) / 2, "width": width, "height": height}
    return core / 2, winding, functools.reduce(operator.and_, valid, fits)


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
                (2 * _SHORTEST * radius <= length * _SLACK)
                & (length <= 2 * LONGEST_CORE * radius * _SLACK),
                lambda: (
                    f"length is {length} and radius is {radius}: a core must be from "
                    f"{_SHORTEST} to {LONGEST_CORE} diameters long."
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
