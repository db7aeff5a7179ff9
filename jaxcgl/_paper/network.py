"""The paper's network, as a model."""

import itertools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._arrays.checks import Values, check_count, check_key, nan_unless
from .._arrays.reading import as_floats
from .._arrays.vector import Vector
from .._geometry.coil import Coil
from .._learning.regions import Separation
from .._learning.shapes import check_circular
from .._magnetics.model import AbstractModel
from .frames import REFERENCE_RADIUS, reduce_pair, rounding
from .samples import Region, as_region


class Network(AbstractModel):
    """The paper's multilayer perceptron (its Section II-A), from a reduced pose to `g`.

    Each hidden layer is linear, then layer normalisation, then the exact GELU. The
    network works at the paper's radius of 0.3 m, and serves two equal filaments of any
    radius by the paper's scaling theorem. Unequal radii, thick windings and distances
    outside `separation` raise `ValueError`, or give NaN under a trace.

    The constructor gives random weights: get a trained network from `pretrained` or
    `train`. It also takes each attribute by name, so `dataclasses.replace` works.

    The reduction has seams: with the target's centre on the source's axis or in its
    plane, with parallel axes, and where the azimuth passes ±π. Across them the result
    jumps by about the network's error. On the axis and with parallel axes, gradients
    are finite but not those of the physics, and close by they grow large.

    Args:
        key: Seeds the weights, unless `layers` are given.
        separation: The lowest and highest r/2a that it serves, both included, or the
            letter of one of the paper's regions. r/2a is the distance between the
            centres over the coils' diameter.
        widths: The width of each hidden layer.

    Attributes:
        layers: The linear layers, from the input to the output.
        norms: The layer normalisation that follows each hidden one.
        input_mean: The mean reduced pose: the target's x and z in metres, then the
            azimuth and polar angle of its axis in radians.
        input_scale: Its standard deviation, the diagonal of the paper's `W_di`.
        output_mean: The mean of `g` in the reduced frame.
        output_scale: Its standard deviation, the diagonal of the paper's `W_dl`.
    """

    layers: tuple[eqx.nn.Linear, ...]
    norms: tuple[eqx.nn.LayerNorm, ...]
    input_mean: Float[Array, "4"]
    input_scale: Float[Array, "4"]
    output_mean: Float[Array, "6"]
    output_scale: Float[Array, "6"]
    separation: Separation = eqx.field(static=True)
    widths: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        key: PRNGKeyArray | None = None,
        separation: Region = (1.0005, 4.0),
        widths: Sequence[int] = (256, 128),
        *,
        layers: Sequence[eqx.nn.Linear] | None = None,
        norms: Sequence[eqx.nn.LayerNorm] | None = None,
        input_mean: Values = 0.0,
        input_scale: Values = 1.0,
        output_mean: Values = 0.0,
        output_scale: Values = 1.0,
    ):
        self.separation = as_region(separation)
        self.widths = _as_widths(widths)
        sizes = list(itertools.pairwise((4, *self.widths, 6)))
        if layers is None:
            check_key(key)
            keys = jax.random.split(key, len(sizes))  # type: ignore[arg-type]
            layers = [
                eqx.nn.Linear(*n, key=k) for n, k in zip(sizes, keys, strict=True)
            ]
        if norms is None:
            norms = [eqx.nn.LayerNorm(width) for width in self.widths]
        found = [layer.weight.shape[::-1] for layer in layers]
        if found != sizes or [x.shape for x in norms] != [(n,) for n in self.widths]:
            raise ValueError(
                f"widths is {self.widths}, but there are layers of sizes {found} and "
                f"{len(norms)} norms: pass layers and norms of those widths, or a key."
            )
        self.layers, self.norms = tuple(layers), tuple(norms)
        self.input_mean = _as_statistic("input_mean", input_mean, 4)
        self.input_scale = _as_statistic("input_scale", input_scale, 4)
        self.output_mean = _as_statistic("output_mean", output_mean, 6)
        self.output_scale = _as_statistic("output_scale", output_scale, 6)

    def evaluate(self, target: Coil, source: Coil) -> Float[Array, "6"]:
        check_circular(target=target, source=source)
        # The online phase of the paper's Algorithm 1. By Theorem IV.1, scaling both
        # coils by γ keeps the force and scales the torque: (13).
        reduction = reduce_pair(target, source)
        gamma = (target.radius + source.radius) / (2 * REFERENCE_RADIUS)
        g = predict(self, reduction.pose.at[:2].divide(gamma)).at[3:].multiply(gamma)
        learned = (
            _is_thin(target)
            & _is_thin(source)
            & _radii_match(target, source)
            & _in_range(self.separation, _separation(target, source))
        )
        return nan_unless(learned, reduction.restore(g))

    def explain(self, target: Coil, source: Coil) -> str:
        low, high = self.separation
        separation = _separation(target, source)
        for name, coil in {"target": target, "source": source}.items():
            if not _is_thin(coil):
                return (
                    f"the {name} has width {coil.width} and height {coil.height}, but "
                    "the paper's network learned filaments. Use jaxcgl.Exact()"
                )
        if not _radii_match(target, source):
            return (
                f"the radii are {target.radius} and {source.radius}, but the paper's "
                "network learned equal coils. Use jaxcgl.Exact()"
            )
        if not _in_range(self.separation, separation):
            return (
                f"r/2a is {separation:.8g}, but this network learned from {low} to "
                f"{high}. Use jaxcgl.Exact(), or train on a wider separation"
            )
        return "the network's weights are not finite. Train it again"

    def chunk_size(self, target: Coil, source: Coil) -> int:
        return 512

    def __repr__(self) -> str:
        sizes = " → ".join(map(str, (4, *self.widths, 6)))
        return (
            f"Network({sizes}; r/2a from {self.separation[0]} to {self.separation[1]})"
        )


def predict(network: Network, pose: Float[Array, "4"]) -> Float[Array, "6"]:
    """`g` in the reduced frame, at the reference radius."""
    network = jax.tree.map(lambda x: jnp.asarray(x, pose.dtype), network)
    x = (pose - network.input_mean) / network.input_scale
    with jax.default_matmul_precision("highest"):  # Accelerators round coarsely.
        for layer, norm in zip(network.layers[:-1], network.norms, strict=True):
            x = _gelu(norm(layer(x)))
        return network.layers[-1](x) * network.output_scale + network.output_mean


def _gelu(x: Float[Array, " n"]) -> Float[Array, " n"]:
    return x * (1 + jax.lax.erf(x * 0.5**0.5)) / 2


def _as_widths(widths: Sequence[int]) -> tuple[int, ...]:
    if not isinstance(widths, list | tuple) or not widths:
        raise ValueError(
            f"widths is {widths!r}: pass one width for each hidden layer, such as "
            "(256, 128)."
        )
    for index, width in enumerate(widths):
        check_count(f"widths[{index}]", width, least=2)
    return tuple(map(int, widths))


def _as_statistic(name: str, value: Values, size: int) -> Float[Array, " size"]:
    array = as_floats(name, value)
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} has shape {array.shape}: pass one number, or {size}.")
    return jnp.broadcast_to(array, (size,))


def _separation(target: Coil, source: Coil) -> Float[Array, ""]:
    offset = Vector.of(target.center - source.center)
    scaled = offset * (1 / (target.radius + source.radius))
    return jnp.sqrt(scaled.dot(scaled))


def _in_range(learned: Separation, separation: Float[Array, ""]) -> Bool[Array, ""]:
    (low, high), slack = learned, rounding(separation)
    return (separation > max(1, low * (1 - slack))) & (separation < high * (1 + slack))


def _radii_match(target: Coil, source: Coil) -> Bool[Array, ""]:
    return abs(target.radius / source.radius - 1) < rounding(source.radius)


def _is_thin(coil: Coil) -> Bool[Array, ""]:
    return (coil.width == 0) & (coil.height == 0)
