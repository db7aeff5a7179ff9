"""A rod as a cloud of point charges.

The rings' charges are gathered on Lobatto stations along the core, in such a way that
any smooth potential has the same energy with both. Outside itself, the winding is the
same as charges on its two end faces.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.polynomial import legendre

from ..._arrays.algebra import matmul
from ..._arrays.gauss import unit_rule
from ..._arrays.vector import stack
from ..._geometry.coil import Coil, normal
from ..._geometry.rod import Rod
from ..precision import epsilon
from .response import HEIGHTS, ORDERS, RADII, Response, waves

# Charges round a station of the core, round a ring of a face, and round a core's ring.
_ROUND_STATION, _ROUND_FACE, _ROUND_RING = 8, 12, 16

# The faces of a flat winding are put this many of its radii apart.
_LEAST_HEIGHT = 0.03


class Cloud(NamedTuple):
    """Point charges for each of a rod's patterns.

    Attributes:
        center: The rod's centre.
        axes: Its own x, y and z, as rows; z is its axis.
        arms: The points, in those axes and from that centre.
        charges: At each point, for each pattern.
        on_core: Whether a point is the core's, and not the winding's.
        lengths: The length of the core or of the winding, for each point.
    """

    center: Float[Array, "*rods 3"]
    axes: Float[Array, "*rods 3 3"]
    arms: Float[Array, "*rods points 3"]
    charges: Float[Array, "*rods points patterns"]
    on_core: Bool[Array, "*rods points"]
    lengths: Float[Array, "*rods points"]

    def place(self, arms: Float[Array, "*rods n 3"]) -> Float[Array, "*rods n 3"]:
        """From the rod's own axes and centre to the frame that it is given in."""
        return self.center[..., None, :] + matmul(arms, self.axes)

    def stretch(self, distance: Float[Array, ""]) -> tuple[Array, Array]:
        """The arms for a viewer so far off, and the factor on each point's charge.

        Far away, opposite charges cancel to rounding. Drawing them apart, and weakening
        them alike, keeps their dipole moment and the digits. Either error is then about
        the root of `epsilon`.
        """
        least = epsilon() ** 0.25 * distance
        along = jax.lax.stop_gradient(jnp.maximum(least / self.lengths, 1))
        across = jnp.where(self.on_core, along, 1)
        return self.arms * jnp.stack([across, across, along], -1), 1 / along


def on_stations(rod: Rod, response: Response, stations: int) -> Cloud:
    """The core on so many stations, and the winding."""
    heights, gather = (jnp.asarray(x, float) for x in _stations(stations))
    gathered = matmul(gather, response.charges)
    rings = _spread(gathered[:, :stations], _ROUND_STATION)
    core = _circles(jnp.ones(stations), heights, _ROUND_STATION)
    core = jnp.concatenate([core, jnp.array([[0.0, 0, -1], [0, 0, 1]])])
    faces, per_ampere, height = _faces(rod.winding)
    of_faces = jnp.pad(per_ampere[:, None], ((0, 0), (0, rings.shape[1] - 1)))
    on_core = jnp.arange(len(core) + len(faces)) < len(core)
    return Cloud(
        *_frame(rod),
        jnp.concatenate([core * _sizes(rod), faces]),
        jnp.concatenate([rings, gathered[0, stations:], of_faces]),
        on_core,
        jnp.where(on_core, rod.length, height),
    )


def on_rings(
    rod: Rod, response: Response, strengths: Float[Array, "patterns columns"]
) -> Cloud:
    """The core alone at its finest, with a pattern for each column of strengths."""
    charges = _spread(matmul(response.charges, strengths), _ROUND_RING)
    radii, heights = jnp.asarray([RADII, HEIGHTS], float)
    arms = _circles(radii, heights, _ROUND_RING) * _sizes(rod)
    count = len(arms)
    return Cloud(
        *_frame(rod), arms, charges, jnp.ones(count, bool), jnp.full(count, rod.length)
    )


@functools.cache
def _stations(count: int) -> tuple[np.ndarray, Float[np.ndarray, "5 places rings"]]:
    """Their heights; and for each wave, the share of each ring's charge that goes to
    each station, and then to the centre of each cap."""
    inner = legendre.Legendre.basis(count - 1).deriv().roots().real
    heights = np.r_[-1, inner, 1]
    inverse = np.linalg.inv(legendre.legvander(heights, count - 1))
    along = (legendre.legvander(HEIGHTS, count - 1) @ inverse).T
    caps = (1 - RADII[None] ** 2) * (HEIGHTS[None] == [[-1], [1]])
    shares = [np.r_[along * RADII[None] ** (m or 2), caps * (m == 0)] for m in ORDERS]
    return heights, np.array(shares)


def _faces(winding: Coil) -> tuple[Float[Array, "n 3"], Float[Array, " n"], Array]:
    """Points on the end faces, their charges for one ampere, and the faces' distance.

    Each face has two rings, at the nodes of Gauss's rule in the squared radius.
    """
    places, shares = jnp.asarray(unit_rule(5), float)
    squares = (1 + winding.width / winding.radius * (places - 0.5)) ** 2
    area, *sums = (jnp.sum(shares * squares**k) / k for k in (1, 2, 3, 4))
    mean, second, third = (total / area for total in sums)
    variance = second - mean**2
    lean = (third - 3 * mean * variance - mean**3) / (2 * variance)
    offsets = lean + jnp.sqrt(lean**2 + variance) * jnp.array([-1.0, 1])
    weights = abs(offsets[::-1]) / (offsets[1] - offsets[0])

    height = jnp.maximum(winding.height, _LEAST_HEIGHT * winding.radius)
    ends = jnp.array([-1.0, -1, 1, 1])
    radii = winding.radius * jnp.tile(jnp.sqrt(mean + offsets), 2)
    total = jnp.pi * winding.radius**2 * area * winding.turns / height
    charges = jnp.repeat(total * ends * jnp.tile(weights, 2), _ROUND_FACE) / _ROUND_FACE
    return _circles(radii, ends * height / 2, _ROUND_FACE), charges, height


def _spread(charges: Float[Array, "5 rings k"], count: int) -> Float[Array, "points k"]:
    shares = jnp.asarray(waves(count), float)[:, None, :, None]
    return (charges[:, :, None] * shares).sum(0).reshape(-1, charges.shape[-1])


def _circles(radii: Array, heights: Array, count: int) -> Float[Array, "points 3"]:
    angle = jnp.linspace(0, 2 * jnp.pi, count, endpoint=False)
    x, y = jnp.outer(radii, jnp.cos(angle)), jnp.outer(radii, jnp.sin(angle))
    return jnp.stack([x.ravel(), y.ravel(), jnp.repeat(heights, count)], -1)


def _sizes(rod: Rod) -> Float[Array, "1 3"]:
    return jnp.stack([rod.radius, rod.radius, rod.length / 2])[None]


def _frame(rod: Rod) -> tuple[Float[Array, "3"], Float[Array, "3 3"]]:
    axis = normal(rod.winding)
    return rod.center, stack(*axis.perpendiculars(), axis).reshape(3, 3)
