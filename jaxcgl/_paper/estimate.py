"""The paper's estimate of its network's error. None of it is a proof."""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .._arrays.algebra import matvec
from .._arrays.checks import (
    Values,
    check,
    check_count,
    check_key,
    is_positive,
    is_traced,
    nan_unless,
)
from .._arrays.compilation import compiled
from .._arrays.reading import as_floats
from .frames import REFERENCE_RADIUS
from .network import Network, predict
from .samples import (
    Region,
    Samples,
    as_region,
    sample_chunks,
)

# The paper's figure for the steepest slope of GELU, which is 1.12890… at √2.
_GELU_SLOPE = 1.129

_LENGTH = "pass one positive length in metres"


class ErrorEstimate(eqx.Module):
    """The paper's figure for the largest error in a region, and its parts.

    It is an estimate, which true errors can exceed: for a bound, use `jaxcgl.certify`.
    Each pair is `(‖Δg_force‖, ‖Δg_torque‖)`, the second in metres.

    Attributes:
        sampled: The largest errors at the sampled poses.
        between_samples: What the paper adds for the poses between them: the sum of the
            two Lipschitz matrices, times the covering radii.
    """

    sampled: Float[Array, "2"]
    between_samples: Float[Array, "2"]

    @property
    def total(self) -> Float[Array, "2"]:
        """The sum of the two parts."""
        return self.sampled + self.between_samples

    def __repr__(self) -> str:
        if is_traced(self) or self.sampled.ndim > 1:
            return super().__repr__()
        force, torque = self.total
        return f"ErrorEstimate(force {force:.3g}, torque {torque:.3g} m; not a bound)"


def estimate_error(
    network: Network,
    key: PRNGKeyArray,
    *,
    separation: Region | None = None,
    samples: int = 100_000,
    radius: Values = REFERENCE_RADIUS,
) -> ErrorEstimate:
    """The paper's estimate of the largest error of `g` over a region: (1), (14), (16).

    It is the largest error at the samples, plus `(L_truth + L_network) @ radii` from
    the three other `estimate_` functions. None of those is an upper bound, so neither
    is this. As in the paper's 40.47, `L_truth` is taken at the least centre distance.

    The paper takes the training poses as the samples. Its argument holds equally for
    any, so these are drawn afresh, in the same way.

    Args:
        network: The paper's network.
        key: Seeds the poses.
        separation: A range of r/2a or a region's letter, within the network's range.
            By default, all of that range.
        samples: The number of poses, the paper's `N`.
        radius: The coils' radius, in metres. The torque half is proportional to it.
    """
    network_slopes = estimate_network_lipschitz(network)
    check_key(key)
    check_count("samples", samples)
    scale = _as_positive("radius", radius, _LENGTH) / REFERENCE_RADIUS
    low, high = region = (
        network.separation if separation is None else as_region(separation)
    )
    if low < network.separation[0] or high > network.separation[1]:
        raise ValueError(
            f"separation is {separation!r}, but the network learned r/2a in "
            f"{network.separation}: pass a range within that."
        )
    slopes = estimate_truth_lipschitz(2 * REFERENCE_RADIUS * low) + network_slopes
    between = matvec(slopes, estimate_covering_radii(region, samples))
    sampled = jnp.zeros(2)
    for chunk in sample_chunks(key, (region,), samples):
        sampled = jnp.maximum(sampled, _largest_errors(network, chunk))
    units = jnp.stack([jnp.ones_like(scale), scale])
    return ErrorEstimate(
        *(nan_unless(scale > 0, x * units) for x in (sampled, between))
    )


def estimate_truth_lipschitz(
    distance: Values, radius: Values = REFERENCE_RADIUS
) -> Float[Array, "2 2"]:
    """`L_g` of the paper's Theorem IV.2, (15): how fast the exact `g` changes.

    With `r` the distance and `a` the radius, it is
    `2(2πa)²/r³ · [[1, a + r/2], [a, a(a + r)]]`.

    Args:
        distance: The paper's `r_min`, in metres. The formula is derived for the least
            gap between the wires. The paper's 40.47, the largest singular value in
            region A, comes from the least distance between the centres, 0.6003 m, and
            the true slopes exceed it.
        radius: The radius of both coils, in metres.

    Returns:
        Rows for the force half and the torque half of `g`; columns for position, per
        metre, and attitude, per radian.
    """
    r, a = (
        _as_positive("distance", distance, _LENGTH),
        _as_positive("radius", radius, _LENGTH),
    )
    blocks = jnp.array([[1, a + r / 2], [a, a * (a + r)]])
    return 2 * (2 * jnp.pi * a / r) ** 2 / r * blocks


def estimate_network_lipschitz(network: Network) -> Float[Array, "2 2"]:
    """The paper's (17): a product of spectral norms, for each block of the Jacobian.

    It includes the standardisation, and a factor of 1.129 for each GELU. Like the
    paper, it leaves out layer normalisation, so the true slopes can exceed it.

    Returns:
        Rows and columns as in `estimate_truth_lipschitz`, at a radius of 0.3 m.
    """
    if not isinstance(network, Network):
        raise TypeError(
            f"network is a {type(network).__name__}: pass a jaxcgl.paper.Network. For "
            "the models of jaxcgl.train, use jaxcgl.certify."
        )
    return _spectral_products(dataclasses.replace(network))


def estimate_covering_radii(separation: Region, samples: Values) -> Float[Array, "2"]:
    """The paper's covering radii, of (15) and its Table I.

    Each is the radius at which `√samples` discs have the area of the positions, or of
    the angles. Discs that cover must overlap, so real samples leave larger holes.

    Args:
        separation: A range of r/2a, or the letter of one of the paper's regions.
        samples: The number of poses, the paper's `N`.

    Returns:
        The radius in position, in metres for coils of radius 0.3 m, and in attitude, in
        radians.
    """
    low, high = (2 * REFERENCE_RADIUS * end for end in as_region(separation))
    count = _as_positive("samples", samples, "pass one positive number of poses")
    areas = jnp.array([math.pi / 4 * (high**2 - low**2), 2 * math.pi**2])
    return jnp.sqrt(areas / (math.pi * jnp.sqrt(count)))


@compiled
def _spectral_products(network: Network) -> Float[Array, "2 2"]:
    first, *middle, last = (layer.weight for layer in network.layers)
    first = first / network.input_scale[None, :]
    last = last * network.output_scale[:, None]
    inputs = jnp.stack([_norm(first[:, :2]), _norm(first[:, 2:])])
    outputs = jnp.stack([_norm(last[:3]), _norm(last[3:])])
    hidden = _GELU_SLOPE ** len(network.widths) * math.prod(map(_norm, middle))
    return hidden * jnp.outer(outputs, inputs)


def _norm(matrix: Float[Array, "rows columns"]) -> Float[Array, ""]:
    return jnp.linalg.norm(matrix, ord=2)


@compiled
def _largest_errors(network: Network, samples: Samples) -> Float[Array, "2"]:
    error = jax.vmap(predict, (None, 0))(network, samples.poses) - samples.labels
    return jnp.linalg.norm(error.reshape(-1, 2, 3), axis=-1).max(0)


def _as_positive(name: str, value: Values, remedy: str) -> Float[Array, ""]:
    number = as_floats(name, value)
    if number.shape:
        raise ValueError(f"{name} has shape {number.shape}: {remedy}, or use jax.vmap.")
    return nan_unless(check(name, number, is_positive, remedy), jnp.asarray(number))
