"""Air coils of straight sides as parts."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from ..._arrays.host import constant, namespace
from ..._geometry.cylinders import Cylinders, cylinders
from ..._geometry.polygon import Polygon
from .air_coil import AbstractAirCoil
from .outlines import Line
from .quadrature import Rule, Sources, gauss_count, gauss_nodes


class PolygonalCoil(AbstractAirCoil):
    _kind = "Polygon"

    def _solids(self) -> Cylinders:
        corners, sides, lengths = self._sides()
        # A repeated corner is a side of no length, for which any direction will do.
        axes = namespace(self).where(lengths[:, None] > 0, sides, 1.0)
        return cylinders(corners + sides / 2, axes, lengths, 0.0, 0.0)

    def _coarse_gap(self) -> Float[Any, ""]:
        offsets = constant(self.coil.vertices - self._centroid())
        return 0.65 * (offsets**2).sum(-1).max() ** 0.5

    def _rule(self, gap: Float[Any, ""]) -> Rule:
        """Gauss's nodes along each side."""
        xp, (corners, sides, lengths) = namespace(self, gap), self._sides()
        counts = gauss_count(lengths, gap)

        def sources(index: Int[Any, " n"]) -> Sources:
            ends = xp.cumsum(counts)
            side = (index[:, None] >= ends[None, :-1]).sum(1)
            on_side = index - (ends - counts)[side].astype(int)
            nodes, weights = gauss_nodes(counts[side], on_side)
            points = corners[side] + sides[side] * (0.5 + nodes[:, None])
            return Sources(
                points=points,
                charges=xp.zeros_like(weights),
                elements=self.coil.turns * weights[:, None] * sides[side],
                arms=points - self._centroid(),
            )

        return Rule(counts.sum(), sources)

    def _traced_counts(self) -> tuple[int, int, int]:
        fewest = 2 * self.coil.vertices.shape[-2]
        return fewest + 32, fewest + 112, fewest + 512

    def _outlines(self) -> Iterator[Line]:
        yield np.concatenate([self.coil.vertices, self.coil.vertices[:1]])

    def _numbers(self) -> Float[Any, " n"]:
        return namespace(self).hstack([self.coil.turns, self.coil.vertices.ravel()])

    @classmethod
    def _from_numbers(cls, numbers: Float[np.ndarray, " n"]) -> Self:
        return cls(Polygon(numbers[1:].reshape(-1, 3), numbers[0]))

    def _sides(self) -> tuple[Any, Any, Any]:
        """Return (corners, sides as vectors, their lengths as constants)."""
        corners = self.coil.vertices
        sides = namespace(self).roll(corners, -1, 0) - corners
        return corners, sides, (constant(sides) ** 2).sum(-1) ** 0.5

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
