"""One body's frame as another's sees it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matmul, matvec
from .._geometry.pose import Pose
from .._geometry.solids import Solids
from .._magnetics.contact import FAR_FROM_ORIGIN, needed_gap, position_rounding

BLURRED = f"rounding their positions could move it by 1%. {FAR_FROM_ORIGIN}"


class Placement(NamedTuple):
    """The source's frame in the target's, in NumPy or in JAX."""

    rotation: Float[Any, "*batch 3 3"]
    shift: Float[Any, "*batch 3"]

    @staticmethod
    def of(target: Pose, source: Pose) -> "Placement":
        back = target.rotation.swapaxes(-1, -2)
        shift = matvec(back, source.position - target.position)
        return Placement(matmul(back, source.rotation), shift)

    def take(self, index: Any) -> "Placement":
        return Placement(self.rotation[index], self.shift[index])

    def inverse(self) -> "Placement":
        back = self.rotation.swapaxes(-1, -2)
        return Placement(back, -matvec(back, self.shift))

    def vectors(self, vectors: Float[Any, "n 3"]) -> Float[Any, "*batch n 3"]:
        return matmul(vectors, self.rotation.swapaxes(-1, -2))

    def points(self, points: Float[Any, "n 3"]) -> Float[Any, "*batch n 3"]:
        return self.vectors(points) + self.shift[..., None, :]

    def solids(self, solids: Solids) -> Solids:
        frames = self.vectors(solids.frame.reshape(-1, 3)).reshape(solids.frame.shape)
        return solids._replace(center=self.points(solids.center), frame=frames)


def to_world(form: Float[Array, "6 a b"], rotation: Array) -> Float[Array, "6 a b"]:
    """A form of the wrench, from the target's axes to the world's."""
    halves = form.reshape(2, 1, 3, *form.shape[1:])
    return jnp.sum(rotation[None, :, :, None, None] * halves, 2).reshape(form.shape)


def is_resolved(gap: Array, target: Pose, source: Pose) -> Bool[Array, ""]:
    """Whether rounding the positions is harmless at this gap."""
    rounding = position_rounding(target.position, source.position)
    return gap > needed_gap(rounding, gap)
