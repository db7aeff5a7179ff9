"""The points that carry a core's surface charge.

They lie on rings. Those on the side are at Lobatto's nodes along the core, and so are
those on each end face along its diameter. A potential is interpolated between them, by
polynomials along the meridian and by azimuthal harmonics round the axis. The transpose
of that interpolation moves charges onto the points, and keeps their energy in any
smooth potential.

Lengths here are in the core's radius, and heights in half its length.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev

from ..._arrays.host import namespace

# Each count is an offset, plus a rate over the logarithm of the factor by which one
# more node shrinks the error. They are set by the hardest case: the pull of a tiny
# magnet on a bare core, whose error then stays below 1% at any gap.
_STATIONS, _FACE_RINGS, _ORDERS = (3.5, 5.4), (0.25, 2.15), (0.85, 4.9)


class Grid(NamedTuple):
    """The numbers of rings on the side and within each face, and of azimuthal orders.

    The harmonics are a constant, and then a cosine and a sine of each higher order. A
    ring has as many points as there are harmonics.
    """

    stations: int
    face_rings: int
    orders: int

    @property
    def rings(self) -> int:
        return self.stations + 2 * self.face_rings

    @property
    def harmonics(self) -> int:
        return 2 * self.orders - 1

    @property
    def size(self) -> int:
        return self.rings * self.harmonics

    def within(self, other: "Grid") -> "Grid":
        """This grid, but no finer than the other in any direction."""
        return Grid(*map(min, self, other))


def grid_for(gap: Any, half_length: Any) -> Grid:
    """The grid that resolves sources at each core's gap, for concrete cores."""

    def count(line: tuple[float, float], logarithm: Any) -> int:
        return math.ceil(line[0] + line[1] / np.min(logarithm) - 1e-6)

    return Grid(
        stations=count(_STATIONS, np.arcsinh(gap / half_length)),
        face_rings=max(count(_FACE_RINGS, np.arcsinh(gap)), 1),
        orders=max(count(_ORDERS, np.log1p(gap)), 3),
    )


def resolved_gap(grid: Grid, half_length: Any) -> Any:
    """The inverse of `grid_for`: the least gap that a grid resolves on each core."""
    along, across, around = (
        rate / (count - offset)
        for count, (offset, rate) in zip(
            grid, (_STATIONS, _FACE_RINGS, _ORDERS), strict=True
        )
    )
    least = max(math.sinh(across), math.expm1(around))
    return namespace(half_length).maximum(half_length * math.sinh(along), least)


@functools.cache
def meridian(grid: Grid) -> Float[np.ndarray, "2 rings"]:
    """The rings' radii and heights, from the bottom of the core to its top."""
    face, ends = _face_radii(grid)[:-1], np.ones(grid.face_rings)
    radii = np.r_[face, np.ones(grid.stations), face[::-1]]
    return np.array([radii, np.r_[-ends, _lobatto(grid.stations), ends]])


def points(grid: Grid) -> Float[np.ndarray, "points 3"]:
    """Ring by ring, in the core's own axes."""
    (radii, heights), angles = meridian(grid), _angles(grid)
    x, y = np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles))
    return np.stack([x.ravel(), y.ravel(), np.repeat(heights, len(angles))], -1)


def harmonics(grid: Grid) -> Float[np.ndarray, "harmonics round"]:
    """The matrix from potentials round a ring to their harmonics.

    Its transpose takes a ring's charge, by harmonic, to the points. Each harmonic has a
    mean square of one.
    """
    phases = np.outer(order_of_each(grid), _angles(grid))
    is_sine = np.arange(grid.harmonics)[:, None] % 2 == 0
    shapes = 2**0.5 * np.where(is_sine, np.sin(phases), np.cos(phases))
    return np.vstack([np.ones(grid.harmonics), shapes[1:]]) / grid.harmonics


def order_of_each(grid: Grid) -> np.ndarray:
    """The azimuthal order of each harmonic."""
    return (np.arange(grid.harmonics) + 1) // 2


def interpolation(
    grid: Grid, rings: Float[np.ndarray, "2 n"], orders: np.ndarray
) -> Float[np.ndarray, "orders n rings"]:
    """For each order, the matrix from a potential on the grid to one on other rings.

    Across a face, the potential of an even order is even in the radius, and that of an
    odd order is odd.
    """
    (radii, heights), face = rings, _face_radii(grid)
    along = _lagrange(_lobatto(grid.stations), heights)
    across = _lagrange(2 * face**2 - 1, 2 * radii**2 - 1)
    both = [
        _on_meridian(grid, rings, along, across * np.outer(radii, 1 / face) ** parity)
        for parity in (0, 1)
    ]
    return np.array(both)[orders % 2]


def field_integrals(grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Matrices that integrate a field over the surface, to give its potential.

    No current flows within a core, so the field there is minus a gradient. The first
    matrix takes a ring's mean of `−∂u/∂z` to the mean potentials, and the second takes
    that of `−r·∂u/∂r`. The third takes `−∂u/∂φ` round a ring to the harmonics of `u`.
    """
    (radii, heights), face = meridian(grid), _face_radii(grid)
    upward = _lagrange(_lobatto(grid.stations), heights, integral_from=0.0)
    # With s = 2r² − 1, the slope ∂u/∂s is r·∂u/∂r over 4r².
    inward = _lagrange(2 * face**2 - 1, 2 * radii**2 - 1, integral_from=1.0)
    inward = _on_meridian(grid, meridian(grid), 0 * upward, inward / (4 * face**2))
    upward = np.pad(upward, ((0, 0), (grid.face_rings, grid.face_rings)))

    # The cosine's amplitude follows from the sine's in the slope, and the reverse.
    index, order = np.arange(grid.harmonics), order_of_each(grid)
    partner = np.where(index % 2, index + 1, np.maximum(index - 1, 0))
    factor = np.where(index % 2, 1, -1) * (order > 0) / np.maximum(order, 1)
    return -upward, -inward, factor[:, None] * harmonics(grid)[partner]


def _on_meridian(grid: Grid, rings: Any, along: Any, across: Any) -> np.ndarray:
    """One matrix on all the grid's rings, from those on the side and on a face."""
    radii, heights = rings
    matrix, faces = np.zeros((len(radii), grid.rings)), grid.face_rings
    lower, upper = ((radii < 1) & (sign * heights > 0) for sign in (-1, 1))
    matrix[radii >= 1, faces:-faces] = along[radii >= 1]
    matrix[lower, : faces + 1] = across[lower]
    matrix[upper, -faces - 1 :] = across[upper, ::-1]
    return matrix


def _lagrange(nodes: Any, at: Any, integral_from: float | None = None) -> np.ndarray:
    """Evaluate the Lagrange polynomials of nodes in [−1, 1], or their integrals."""
    series = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    if integral_from is not None:
        series = chebyshev.chebint(series, lbnd=integral_from)
    return chebyshev.chebvander(at, len(series) - 1) @ series


def _face_radii(grid: Grid) -> np.ndarray:
    """Outward from the middle of a face, ending with its rim."""
    return _lobatto(2 * grid.face_rings + 2)[grid.face_rings + 1 :]


def _angles(grid: Grid) -> np.ndarray:
    return 2 * np.pi * np.arange(grid.harmonics) / grid.harmonics


@functools.cache
def _lobatto(count: int) -> np.ndarray:
    """The inner nodes are a Jacobi matrix's eigenvalues (Golub and Welsch, 1969)."""
    k = np.arange(1, count - 2)
    beside_diagonal = np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3)))
    return np.r_[-1, np.linalg.eigvalsh(np.diag(beside_diagonal, -1)), 1]
