"""Force and torque from the mutual inductance of coils that lie apart.

Let `e` point from the source to the target, `r` be their distance, and `R` the sum of
their reaches. Four numbers fix the pose, and are smooth everywhere:

    s = R/r,    u = n_target·e,    v = n_source·e,    w = n_target·n_source.

The mutual inductance is `μ0/4π · area_target · area_source · m(s, u, v, w)/r³`, and `g`
is its gradient in the target's position and attitude. For dipoles, `m = 3uv − w`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.compilation import stored
from .._arrays.vector import Vector, stack
from .._geometry.coil import Coil


class Potential(NamedTuple):
    """The combinations of `m` and its partial derivatives that make up `g`."""

    radial: Any  # 3m + s·∂m/∂s
    du: Any
    dv: Any
    dw: Any


class Bearing(NamedTuple):
    """The directions of a pair, with the distance between the centres."""

    direction: Vector
    target_normal: Vector
    source_normal: Vector
    distance: Any

    @staticmethod
    def of(target: Coil, source: Coil) -> "Bearing":
        given = target.center - source.center, target.axis, source.axis
        vectors = stored([Vector(*jnp.unstack(x, axis=-1)) for x in given])
        e, target_normal, source_normal = (vector.unit() for vector in vectors)
        return Bearing(e, target_normal, source_normal, vectors[0].dot(e))

    def cosines(self) -> tuple[Any, Any, Any]:
        """`(u, v, w)`."""
        e, n_target, n_source, _ = self
        return n_target.dot(e), n_source.dot(e), n_target.dot(n_source)


def dipole_potential(u: Any, v: Any, w: Any) -> Potential:
    return Potential(9 * u * v - 3 * w, 3 * v, 3 * u, -1.0)


def scaled_wrench(bearing: Bearing, potential: Potential) -> tuple[Vector, Vector]:
    """`g_force` and `g_torque/r`, in units of `area_target · area_source/r⁴`."""
    e, n_target, n_source, _ = bearing
    u, v, _ = bearing.cosines()
    radial, du, dv, dw = potential
    force = n_target * du + n_source * dv - e * (radial + u * du + v * dv)
    return force, n_target.cross(e * du + n_source * dw)


def with_reaction(e: Vector, force: Vector, torque: Vector) -> tuple[Vector, ...]:
    """A scaled wrench on the target, and then the torque on the source."""
    return force, torque, -torque - e.cross(force)


def strength(target: Coil, source: Coil, distance: Any) -> Float[Array, ""]:
    """`area_target · area_source/r⁴`, from ratios, so that no size overflows."""
    target_area, source_area = (
        (coil.radius / distance) ** 2 + (coil.width / distance) ** 2 / 12
        for coil in (target, source)
    )
    return jnp.pi**2 * target_area * source_area


def geometry_from(
    bearing: Bearing, potential: Potential, strength: Any
) -> Float[Array, "6"]:
    force, torque = scaled_wrench(bearing, potential)
    halves = force * strength, torque * (strength * bearing.distance)
    # XLA would otherwise do all the work in the scalar loop that stacks.
    return stack(*stored(halves))
