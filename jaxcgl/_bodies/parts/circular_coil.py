"""Circular air coils as parts."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from ..._arrays.host import namespace
from ..._geometry.abstract_coil import cross_section, thick_sides
from ..._geometry.coil import Coil
from ..._geometry.solids import Solids, cylinders, frame_about, unit
from .air_coil import AbstractAirCoil
from .outlines import Line, circle
from .quadrature import (
    DECAY,
    Rule,
    Sources,
    circle_count,
    circle_nodes,
    gauss_count,
    gauss_nodes,
    relief_of_thickness,
    split_index,
)


class CircularCoil(AbstractAirCoil):
    _kind = "Coil"

    def _solids(self) -> Solids:
        coil, (width, height) = self.coil, cross_section(self.coil)
        radii = coil.radius - width / 2, coil.radius + width / 2
        return cylinders(coil.center, coil.axis, height, *radii)

    def _coarse_gap(self) -> Float[Any, ""]:
        return self.coil.radius

    def _rule(self, gap: Float[Any, ""]) -> Rule:
        coil = self.coil
        sizes = coil.radius, coil._width, coil._height
        return winding_rule(coil.center, coil.axis, *sizes, coil.turns, gap)

    def _traced_counts(self) -> tuple[int, int, int]:
        by_thick_sides = (24, 64, 512), (96, 384, 3072), (192, 768, 6144)
        return by_thick_sides[sum(thick_sides(self.coil))]

    def _outlines(self) -> Iterator[Line]:
        return winding_outlines(self.coil)

    def _numbers(self) -> Float[Any, "10"]:
        return winding_numbers(self.coil)

    @classmethod
    def _from_numbers(cls, numbers: Float[np.ndarray, "10"]) -> Self:
        return cls(winding_from_numbers(numbers))


def winding_rule(
    center: Any,
    axis: Any,
    radius: Any,
    width: Any,
    height: Any,
    current: Any,
    gap: Any,
    decay: Any = DECAY,
) -> Rule:
    """Circular filaments at Gauss's nodes in a cross-section, which share a current.

    A width or a height of None is known to be zero, and takes one node.
    """
    xp = namespace(center, radius, gap)
    outer = radius if width is None else radius + width / 2
    if height is not None:
        # Beside a long solenoid the fields of its turns nearly cancel, and their errors
        # must be smaller by as much.
        decay = decay + xp.log1p((height / (2 * outer)) ** 2 * (1 + outer / gap))
    if height is not None and width is not None:
        decay -= relief_of_thickness(width, height, gap)
    around = circle_count(outer, gap, decay)
    across, along = (
        xp.ones_like(around) if size is None else gauss_count(size, gap, decay)
        for size in (width, height)
    )

    def sources(index: Int[Any, " n"]) -> Sources:
        turn, layer, row = split_index(index, around, across, along)
        frame = frame_about(axis)
        outward, tangent = circle_nodes(around, turn, frame)
        radial_nodes, radial_weights = gauss_nodes(across, layer)
        axial_nodes, axial_weights = gauss_nodes(along, row)
        radii = radius + (0 if width is None else width) * radial_nodes
        heights = (0 if height is None else height) * axial_nodes
        lengths = 2 * np.pi * radii / around
        strengths = current * radial_weights * axial_weights * lengths
        arms = radii[:, None] * outward
        return Sources(
            points=center + arms + heights[:, None] * frame[2],
            charges=xp.zeros_like(strengths),
            elements=strengths[:, None] * tangent,
            arms=arms,
        )

    return Rule(around * across * along, sources)


def winding_outlines(coil: Coil) -> Iterator[Line]:
    """The circles along the edges of the cross-section."""
    width, height = cross_section(coil)
    for radius in sorted({coil.radius - width / 2, coil.radius + width / 2}):
        for offset in sorted({-height / 2, height / 2}):
            yield circle(coil.center, coil.axis, radius, offset)


def winding_numbers(coil: Coil) -> Float[Any, "10"]:
    place = coil.center, unit(coil.axis)
    return namespace(coil).hstack(
        [coil.radius, coil.turns, *place, *cross_section(coil)]
    )


def winding_from_numbers(numbers: Float[np.ndarray, "10"]) -> Coil:
    radius, turns, center, axis, width, height = np.split(numbers, [1, 2, 5, 8, 9])
    return Coil(radius[0], turns[0], center, axis, width[0], height[0])
