"""How near a rod may come to another part, and how near it is."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays.vector import Vector
from ..._geometry.abstract_coil import AbstractCoil
from ..._geometry.coil import Coil, normal
from ..._geometry.rod import LONGEST_SHORT, Rod, is_long
from ..polygon.wires import wire_of


def _probes() -> Float[np.ndarray, "3 n"]:
    """Points on a cylinder's faces: their x and y, and which end they are at."""
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    face = np.r_[0, turns / 3, 2 * turns / 3, turns, turns * np.exp(1j * np.pi / 16)]
    return np.array(
        [*np.tile([face.real, face.imag], 2), np.repeat([-1, 1], len(face))]
    )


def least_gap(rod: Rod) -> Float[Array, "*batch"]:
    """The nearest that a rod's charges serve: a quarter of the core's diameter.

    It is more for a winding of over twice the core's radius, or 50 times its length.
    """
    winding = rod.winding
    wide = 0.6 * (winding.radius + winding.width / 2 - 1.2 * rod.radius)
    gap = jnp.maximum(jnp.maximum(rod.radius / 2, wide), winding.height / 100)
    if not is_long(rod):  # An optimiser may have lengthened it since it was built.
        outgrown = rod.length > 2.2 * LONGEST_SHORT * rod.radius
        gap = jnp.where(outgrown, jnp.maximum(gap, rod.length / 4), gap)
    return 0.99 * gap


def solid(center: Array, axis: Array, radius: Array, length: Array) -> Coil:
    """A winding that fills a cylinder, to measure distances from."""
    return Coil(radius / 2, 1, center, axis, width=radius, height=length)


def cylinders(rod: Rod) -> Coil:
    """The `solid` of each core and that round its winding, on a new last axis."""
    winding = rod.winding
    radius = jnp.stack([rod.radius, winding.radius + winding.width / 2], -1)
    length = jnp.stack([rod.length, winding.height], -1)
    return solid(rod.center[..., None, :], rod.axis[..., None, :], radius, length)


def gap_to(cylinder: Coil, other: AbstractCoil) -> Float[Array, ""]:
    """From a `solid` to any coil, in metres; not positive if they meet.

    Its side is traced by balls along its axis, and its faces by points.
    """
    cylinder, other = jax.lax.stop_gradient((cylinder, other))
    radius, half, axis = cylinder.width, cylinder.height / 2, normal(cylinder)
    ball, (x, y, end) = jnp.minimum(radius, half), jnp.asarray(_probes(), float)
    along = (half - ball) * jnp.linspace(-1, 1, 65)
    x, y = (radius * jnp.pad(across, (len(along), 0)) for across in (x, y))
    first, second = axis.perpendiculars()
    points = first * x + second * y + axis * jnp.concatenate([along, half * end])
    points += Vector.of(cylinder.center - other.center)
    unit = other.reach
    distances = unit * jax.vmap(wire_of(other, unit).distance)(points * (1 / unit))
    return (distances - jnp.where(jnp.arange(len(x)) < len(along), ball, 0)).min()
