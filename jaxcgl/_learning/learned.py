"""The learned model."""

import hashlib

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._geometry.checks import is_traced, nan_unless
from .._geometry.coil import Coil
from .._geometry.vector import choose
from .._magnetics.model import AbstractModel
from .._magnetics.potential import Bearing, Potential, geometry_from, strength
from .network import Network
from .regions import Separation
from .shapes import Shapes, within


class Learned(AbstractModel):
    """A fast model of one pair of coil shapes, from `train`, `load` or `pretrained`.

    It serves that pair at any scale, in either role. Its force and torque are the
    gradients of one learned inductance, so it conserves energy, and obeys action and
    reaction, to rounding. It is smooth in every pose, and tends to the dipole far away.
    Other shapes, and separations outside its range, have no result.

    Attributes:
        separation: The range of r/2a that it learned: the distance between the centres
            over the sum of the two radii.
    """

    _network: Network
    _shapes: Shapes = eqx.field(static=True)
    separation: Separation = eqx.field(static=True)

    def evaluate(self, target: Coil, source: Coil) -> Float[Array, "6"]:
        bearing = Bearing.of(target, source)
        fits, swapped = self._shapes.match(target, source)
        u, v, w = bearing.cosines()
        s = (target.reach + source.reach) / bearing.distance
        network = jax.tree.map(lambda x: x.astype(s.dtype), self._network)
        pose = s, *choose(swapped, (v, u), (u, v)), w
        radial, du, dv, dw = network.potential(self._shapes, *pose)
        du, dv = choose(swapped, (dv, du), (du, dv))

        separation = bearing.distance / (target.radius + source.radius)
        known = fits & within(self.separation, separation)
        scale = nan_unless(known, strength(target, source, bearing.distance))
        return geometry_from(bearing, Potential(radial, du, dv, dw), scale)

    def explain(self, target: Coil, source: Coil) -> str:
        if not self._shapes.match(target, source)[0]:
            return (
                f"this model learned coils with {self._shapes}, at any scale, but "
                f"these have {Shapes.of(target, source)}. Use jaxcgl.Exact(), or "
                "train a model for them with jaxcgl.train"
            )
        distance = jnp.linalg.norm(target.center - source.center)
        separation = distance / (target.radius + source.radius)
        if within(self.separation, separation):
            return "the model's weights give no finite result. Train it again"
        low, high = self.separation
        return (
            f"r/2a is {separation:.7g}, outside the range from {low:g} to {high:g} "
            "that this model learned. Use jaxcgl.Exact() there"
        )

    def chunk_size(self, target: Coil, source: Coil) -> int:
        return 4096

    def __repr__(self) -> str:
        low, high = self.separation
        return f"Learned({self._shapes}; r/2a from {low:g} to {high:g})"


def fingerprint(model: Learned) -> str:
    """A SHA-256 digest of everything that decides the model's output."""
    if is_traced(model):
        raise ValueError(
            "model is traced, so it has no weights yet: call this outside jit."
        )
    digest = hashlib.sha256()
    for part in (model._shapes, model.separation, *jax.tree.leaves(model)):
        values = np.asarray(part, "<f8")
        digest.update(np.asarray(values.shape, "<i8").tobytes() + values.tobytes())
    return digest.hexdigest()
