"""Air coils of straight sides as parts."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from ..._arrays.host import constant, namespace
from ..._geometry.abstract_coil import (
    cross_section,
    has_cross_section,
    is_filament,
    thick_sides,
)
from ..._geometry.mitres import Mitres, mitres_of
from ..._geometry.polygon import Polygon
from ..._geometry.solids import Solids, boxes, cylinders
from .air_coil import AbstractAirCoil
from .outlines import Line
from .quadrature import (
    DECAY,
    Rule,
    Sources,
    gauss_count,
    gauss_nodes,
    relief_of_thickness,
    split_among,
    split_index,
)

# Most turns of a thick winding lie farther off than the gap, so it needs less decay.
_THICK_DECAY = 11.0


class PolygonalCoil(AbstractAirCoil):
    _kind = "Polygon"

    def _solids(self) -> Solids:
        xp, (width, height) = namespace(self), cross_section(self.coil)
        if is_filament(self.coil):
            corners = self.coil.vertices
            sides = xp.roll(corners, -1, 0) - corners
            lengths = _lengths(sides)
            # A repeated corner is a side of no length, for which any direction will do.
            axes = xp.where(lengths[:, None] > 0, sides, 1.0)
            return cylinders(corners + sides / 2, axes, lengths, 0.0, 0.0)
        # Each side's box reaches to the tips of its mitres.
        shape = self._shape()
        before, after = abs(shape.slopes).T * width / 2
        middles = (shape.lengths + after - before)[:, None] / 2 * shape.frames[:, 1]
        sizes = xp.broadcast_arrays(height, width, shape.lengths + before + after)
        frames = xp.roll(shape.frames, 1, 1)
        return boxes(shape.corners + middles, frames, xp.stack(sizes, -1))

    def _coarse_gap(self) -> Float[Any, ""]:
        return 0.65 * _lengths(self.coil.vertices - self._centroid()).max()

    def _rule(self, gap: Float[Any, ""]) -> Rule:
        """Gauss's nodes along each side, and across the width and the height."""
        xp, coil = namespace(self, gap), self.coil
        (corners, mitres, normal), (width, height) = (
            self._offsets(),
            cross_section(coil),
        )
        sides, growth = (xp.roll(x, -1, 0) - x for x in (corners, mitres))
        decay = DECAY if is_filament(coil) else _THICK_DECAY
        if coil._height is not None:
            # Beside a long solenoid the fields of its turns nearly cancel.
            radius = _lengths(sides).sum() / (2 * np.pi)
            decay += 1.5 * xp.log1p((height / (2 * radius)) ** 2 * (1 + radius / gap))
        if all(thick_sides(coil)):
            decay -= relief_of_thickness(width, height, gap)
        longest = _lengths(sides) + _lengths(growth) * width / 2
        along = gauss_count(longest, gap, decay)
        # A mitre is longer than the winding is wide.
        sizes = width * _lengths(mitres).max(), height
        across, upward = (
            gauss_count(size, gap, decay) if is_thick else xp.ones(())
            for size, is_thick in zip(sizes, thick_sides(coil), strict=True)
        )

        def sources(index: Int[Any, " n"]) -> Sources:
            on_loop, layer, row = split_index(index, along.sum(), across, upward)
            side, on_side = split_among(on_loop, along)
            nodes, weights = gauss_nodes(along[side], on_side)
            offsets, offset_weights = gauss_nodes(across, layer)
            heights, height_weights = gauss_nodes(upward, row)
            steps = sides[side] + width * offsets[:, None] * growth[side]
            starts = corners[side] + width * offsets[:, None] * mitres[side]
            in_plane = starts + steps * (0.5 + nodes[:, None])
            strengths = coil.turns * weights * offset_weights * height_weights
            return Sources(
                points=in_plane + height * heights[:, None] * normal,
                charges=xp.zeros_like(weights),
                elements=strengths[:, None] * steps,
                arms=in_plane - self._centroid(),
            )

        return Rule(along.sum() * across * upward, sources)

    def _traced_counts(self) -> tuple[int, int, int]:
        fewest = 2 * self.coil.vertices.shape[-2]
        loops = ((1, 1, 1), (4, 6, 12), (6, 10, 20))[sum(thick_sides(self.coil))]
        return (
            loops[0] * (fewest + 32),
            loops[1] * (fewest + 112),
            loops[2] * (fewest + 512),
        )

    def _outlines(self) -> Iterator[Line]:
        """The loops along the edges of the cross-section."""
        corners, mitres, normal = self._offsets()
        width, height = cross_section(self.coil)
        for offset in sorted({-width / 2, width / 2}):
            for lift in sorted({-height / 2, height / 2}):
                loop = corners + offset * mitres + lift * normal
                yield np.concatenate([loop, loop[:1]])

    def _numbers(self) -> Float[Any, " n"]:
        coil = self.coil
        numbers = coil.turns, coil.vertices.ravel(), *cross_section(coil)
        return namespace(self).hstack(numbers)

    @classmethod
    def _from_numbers(cls, numbers: Float[np.ndarray, " n"]) -> Self:
        return cls(Polygon(numbers[1:-2].reshape(-1, 3), numbers[0], *numbers[-2:]))

    def _shape(self) -> Mitres:
        return mitres_of(self.coil.vertices, has_cross_section(self.coil))

    def _offsets(self) -> tuple[Any, Any, Any]:
        """Return (corners, mitres, normal). A filament needs only the first."""
        if is_filament(self.coil):
            zeros = namespace(self).zeros_like(self.coil.vertices)
            return self.coil.vertices, zeros, zeros[0]
        shape = self._shape()
        return shape.corners, shape.mitres, shape.frames[0, 2]

    def _centroid(self) -> Float[Any, "3"]:
        """The centroid of the area, about which a flat loop has no quadrupole moment.

        If the net area is small, as a figure of eight's is, it tends to the mean
        corner.
        """
        xp, middle = namespace(self), self.coil.vertices.mean(0)
        starts = self.coil.vertices - middle
        starts = starts / constant(abs(starts).max())
        ends = xp.roll(starts, -1, 0)
        triangles = xp.cross(starts, ends)
        area = triangles.sum(0)
        weights = triangles @ area / (area @ area + 1e-4 * (triangles**2).sum() + 1e-20)
        offsets = self.coil.vertices - middle
        return middle + weights @ (offsets + xp.roll(offsets, -1, 0)) / 3


def _lengths(vectors: Float[Any, "n 3"]) -> Float[Any, " n"]:
    """As constants, since the length of a zero vector has no derivative."""
    return (constant(vectors) ** 2).sum(-1) ** 0.5
