"""Three-vectors held as separate components.

Under `vmap` each component is then a flat array, and all the algebra of a pair fuses
into plain loops. Arrays with a last axis of three compile to many small reductions.
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Vector:
    x: Any
    y: Any
    z: Any

    @staticmethod
    def of(array: Float[Array, "... 3"]) -> "Vector":
        return Vector(array[..., 0], array[..., 1], array[..., 2])

    @staticmethod
    def split(array: Float[Array, "... 3"]) -> "Vector":
        """`of`, for the inputs of a kernel, behind a barrier.

        In reverse mode, XLA would otherwise do all the work again in the scalar loop
        that joins the three cotangents.
        """
        return Vector(*jax.lax.optimization_barrier(jnp.unstack(array, axis=-1)))

    def __iter__(self) -> Any:
        return iter((self.x, self.y, self.z))

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def __neg__(self) -> "Vector":
        return Vector(-self.x, -self.y, -self.z)

    def __mul__(self, scale: Any) -> "Vector":
        return Vector(self.x * scale, self.y * scale, self.z * scale)

    def dot(self, other: "Vector") -> Any:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: "Vector") -> "Vector":
        return Vector(
            self.y * other.z - self.z * other.y,
            self.z * other.x - self.x * other.z,
            self.x * other.y - self.y * other.x,
        )

    def length(self) -> Float[Array, "..."]:
        """With a derivative of zero where the vector vanishes."""
        square = self.dot(self)
        vanishes = square == 0
        return jnp.where(vanishes, 0.0, jnp.sqrt(jnp.where(vanishes, 1.0, square)))

    def largest(self) -> Float[Array, "..."]:
        """The largest magnitude of a component, as a constant to scale by."""
        return jax.lax.stop_gradient(functools.reduce(jnp.maximum, map(abs, self)))

    def unit(self) -> "Vector":
        """The direction, at any length whose square would over- or underflow."""
        scaled = self * (1 / self.largest())
        return scaled * (1 / jnp.sqrt(scaled.dot(scaled)))

    def perpendiculars(self) -> tuple["Vector", "Vector"]:
        """Two vectors that complete this unit vector to a right-handed frame.

        They are smooth in it on either hemisphere, poles included (Duff et al.,
        "Building an Orthonormal Basis, Revisited", JCGT 6(1), 2017).
        """
        sign = jnp.where(self.z < 0, -1.0, 1.0)
        scale = -1 / (sign + self.z)
        mixed = self.x * self.y * scale
        return (
            Vector(1 + sign * self.x**2 * scale, sign * mixed, -sign * self.x),
            Vector(mixed, sign + self.y**2 * scale, -self.y),
        )


def stack(*vectors: Vector) -> Float[Array, "... n"]:
    """The vectors' components, end to end along a last axis."""
    return jnp.stack([component for v in vectors for component in v], axis=-1)


def tree_where(condition: Bool[Any, "..."], if_true: Any, if_false: Any) -> Any:
    """`jnp.where` over vectors, or any other two pytrees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
