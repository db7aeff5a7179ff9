"""The far-field model."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.checks import nan_unless
from .._arrays.vector import Vector
from .._geometry.abstract_coil import AbstractCoil, area_vector, is_same_coil
from .contact import coils_apart
from .model import AbstractModel
from .potential import Bearing, dipole_potential, geometry_from


class Dipole(AbstractModel):
    """Each coil as a point dipole at its centre, with its own moment: the paper's (2).

    Its error falls as the square of the distance: it is some 5% at four diameters, and
    of order one near contact. It has no result where the centres coincide, or where
    wires touch or windings overlap.
    """

    def evaluate(self, target: AbstractCoil, source: AbstractCoil) -> Float[Array, "6"]:
        offset = Vector.of(target.center - source.center)
        direction = offset.unit()
        distance = offset.dot(direction)
        # The wrench is linear in each axis, so the moments can stand in for them.
        moments = (area_vector(coil, distance) for coil in (target, source))
        bearing = Bearing(direction, next(moments), next(moments), distance)
        # Without the barrier, each component of `g` would compute the bearing again.
        bearing = jax.lax.optimization_barrier(bearing)
        g = geometry_from(bearing, dipole_potential(*bearing.cosines()), 1.0)
        return nan_unless(coils_apart(target, source), g)

    def explain(self, target: AbstractCoil, source: AbstractCoil) -> str:
        concentric = jnp.all(target.center == source.center)
        if concentric and not is_same_coil(target, source):
            return (
                f"both centres are at {target.center}, where dipoles are singular. "
                "Use jaxcgl.Exact() for concentric coils"
            )
        return super().explain(target, source)

    def chunk_size(self, target: AbstractCoil, source: AbstractCoil) -> int:
        # Only coils that come close need more than the formula, so a chunk can be long.
        return 8 * super().chunk_size(target, source)
