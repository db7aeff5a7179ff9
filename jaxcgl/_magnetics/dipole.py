"""The far-field model."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._geometry.checks import nan_unless
from .._geometry.coil import Coil
from .model import AbstractModel
from .potential import Bearing, dipole_potential, geometry_from, strength
from .winding.overlap import coils_apart


class Dipole(AbstractModel):
    """Each coil as a point dipole at its centre, with the coil's own moment.

    Its error falls as the square of the distance: it is some 5% at four diameters, and
    of order one near contact. It has no result where the centres coincide, or where
    wires touch or windings overlap.
    """

    def evaluate(self, target: Coil, source: Coil) -> Float[Array, "6"]:
        bearing = Bearing.of(target, source)
        potential = dipole_potential(*bearing.cosines())
        scale = strength(target, source, bearing.distance)
        apart = coils_apart(target, source)
        return nan_unless(apart, geometry_from(bearing, potential, scale))

    def explain(self, target: Coil, source: Coil) -> str:
        if jnp.all(target.center == source.center):
            return (
                f"both centres are at {target.center}, where dipoles are singular. "
                "Use jaxcgl.Exact() for concentric coils"
            )
        return super().explain(target, source)

    def chunk_size(self, target: Coil, source: Coil) -> int:
        return 2**16
