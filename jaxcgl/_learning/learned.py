"""The learned model."""

import hashlib
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.checks import is_traced, nan_unless
from .._arrays.vector import tree_where
from .._geometry.coil import Coil
from .._magnetics.model import AbstractModel
from .._magnetics.potential import Bearing, Potential, geometry_from, strength
from .network import Network, Shares
from .regions import Separation, as_separation
from .selection import select, selected_potential
from .shapes import Shapes, check_circular, locate, within


class Learned(AbstractModel):
    """A fast model of pairs of coil shapes, from `train`, `load` or `pretrained`.

    It serves each pair that it learned at any scale, in either role. Its force and
    torque are the gradients of one learned inductance, so it conserves energy, and
    obeys action and reaction, to rounding. It is smooth in every pose, and tends to the
    dipole far away. Other shapes, and separations outside its range, have no result.

    Attributes:
        separation: The range of r/2a that it learned for every pair: the distance
            between the centres over the sum of the two radii.
    """

    # Each of these has an entry for each pair: see `Part`.
    _networks: tuple[Network, ...]
    _shapes: tuple[Shapes, ...] = eqx.field(static=True)
    separation: Separation = eqx.field(static=True, converter=as_separation)
    _scales: tuple[tuple[float, ...], ...] = eqx.field(static=True, default=((),))

    def evaluate(self, target: Coil, source: Coil) -> Float[Array, "6"]:
        bearing, potential, known = potential_of(self, target, source)
        scale = nan_unless(known, strength(target, source, bearing.distance))
        return geometry_from(bearing, potential, scale)

    def explain(self, target: Coil, source: Coil) -> str:
        fits, index, _ = locate(self._shapes, target, source)
        if not fits:
            return (
                f"this model learned coils with {', or '.join(map(str, self._shapes))}"
                f", at any scale, but these have {Shapes.of(target, source)}. Use "
                "jaxcgl.Exact(), or train a model for them with jaxcgl.train"
            )
        distance = jnp.linalg.norm(target.center - source.center)
        separation = distance / (target.radius + source.radius)
        low, high = parts(self)[index].separation
        if within((low, high), separation):
            return "the model's weights give no finite result. Train it again"
        return (
            f"r/2a is {separation:.7g}, outside the range from {low:g} to {high:g} "
            "that this model learned. Use jaxcgl.Exact() there"
        )

    def chunk_size(self, target: Coil, source: Coil) -> int:
        return 4096

    def __repr__(self) -> str:
        (low, high), count = self.separation, len(self._shapes)
        shapes = self._shapes[0] if count == 1 else f"{count} pairs of shapes"
        return f"Learned({shapes}; r/2a from {low:g} to {high:g})"


class Part(eqx.Module):
    """What a model learned of one pair of shapes.

    Attributes:
        separation: Its range of r/2a, which holds the model's.
        scales: The sums of the two radii, in metres, at which the pair was on the
            bodies that the model was trained for. A model of one pair keeps none.
    """

    network: Network
    shapes: Shapes = eqx.field(static=True)
    separation: Separation = eqx.field(static=True)
    scales: tuple[float, ...] = eqx.field(static=True, default=())

    def potential(self, s: Any, u: Any, v: Any, w: Any) -> Potential:
        return self.network.potential(Shares.of(self.shapes), s, u, v, w)


def parts(model: Learned) -> tuple[Part, ...]:
    """The model's pairs, in the order in which it tries them."""
    entries = zip(model._networks, model._shapes, model._scales, strict=True)
    return tuple(
        Part(network, shapes, range_of(shapes, model._shapes, model.separation), scales)
        for network, shapes, scales in entries
    )


def potential_of(
    model: Learned, target: Coil, source: Coil
) -> tuple[Bearing, Potential, Bool[Array, ""]]:
    """One pair's potential, and whether the model learned its shapes and separation."""
    check_circular(target=target, source=source)
    bearing = Bearing.of(target, source)
    fits, index, swapped = locate(model._shapes, target, source)
    u, v, w = bearing.cosines()
    s = nearness(model, index, target, source, bearing.distance)
    networks = jax.tree.map(lambda x: x.astype(s.dtype), model._networks)
    shares = [Shares.of(shapes) for shapes in model._shapes]
    pose = s, *tree_where(swapped, (v, u), (u, v)), w
    radial, du, dv, dw = selected_potential(networks, shares, index, *pose)
    du, dv = tree_where(swapped, (dv, du), (du, dv))
    separation = bearing.distance / (target.radius + source.radius)
    lowest = select(index, [part.separation[0] for part in parts(model)])
    known = fits & within((lowest, model.separation[1]), separation)
    return bearing, Potential(radial, du, dv, dw), known


def nearness(
    model: Learned, index: Any, target: Coil, source: Coil, distance: Array
) -> Float[Array, ""]:
    """`s`: the coils' summed reach over their distance.

    The reach is that of the learned shapes. A coil's own may differ by the tolerance
    on its sizes, which near contact would move the model by a third of its bound.
    """
    contact = select(index, [shapes.contact for shapes in model._shapes])
    return contact * (target.radius + source.radius) / distance


def range_of(shapes: Shapes, pairs: Sequence[Shapes], common: Separation) -> Separation:
    """A pair whose spheres touch at a lower r/2a starts lower, by the same factor."""
    low, high = common
    return low * (shapes.contact / max(other.contact for other in pairs)), high


def fingerprint(model: Learned) -> str:
    """A SHA-256 digest of everything that decides the model's output."""
    if is_traced(model):
        raise ValueError(
            "model is traced, so it has no weights yet: call this outside jit."
        )
    digest = hashlib.sha256()
    for part in parts(model):
        entries = [part.shapes, model.separation, *jax.tree.leaves(part)]
        for entry in entries + ([part.scales] if part.scales else []):
            values = np.asarray(entry, "<f8")
            digest.update(np.asarray(values.shape, "<i8").tobytes() + values.tobytes())
    return digest.hexdigest()
