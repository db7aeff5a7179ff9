"""Alternating currents, and the wrench that they make on average."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._geometry.checks import (
    Values,
    as_floats,
    broadcast_shapes,
    check,
    check_type,
    is_finite,
    nan_unless,
)
from .norms import root


class Amplitudes(eqx.Module):
    """The currents `sine * sin(ωt) + cosine * cos(ωt)` in the coils of one body.

    The two arguments broadcast. A value that is not finite raises `ValueError`; under
    a trace it makes the results for that body NaN.

    Args:
        sine: Amplitude of the sine, in amperes, shape `(..., coils)`.
        cosine: Amplitude of the cosine, in amperes, shape `(..., coils)`.
    """

    sine: Float[Array, "*batch coils"]
    cosine: Float[Array, "*batch coils"]

    def __init__(self, sine: Values, cosine: Values):
        parts = {"sine": as_floats("sine", sine), "cosine": as_floats("cosine", cosine)}
        shape = broadcast_shapes(**{name: x.shape for name, x in parts.items()})
        if not shape or not shape[-1]:
            raise ValueError(
                f"sine and cosine have shape {shape}: pass one entry per coil, as in "
                "Amplitudes([1.0], [0.0]) for a single coil."
            )
        for name, part in parts.items():
            check(name, part, is_finite, "pass a finite current in amperes")
        self.sine, self.cosine = (jnp.broadcast_to(x, shape) for x in parts.values())

    @property
    def peak(self) -> Float[Array, "*batch coils"]:
        """Each coil's peak current, `hypot(sine, cosine)`, in amperes."""
        return root(self.sine**2 + self.cosine**2)


def average_wrench(
    G: Values, target_amplitudes: Amplitudes, source_amplitudes: Amplitudes
) -> Float[Array, "*batch 6"]:
    """Force and torque on the target, averaged over a cycle of the currents.

    This is `G @ (kron(s_source, s_target) + kron(c_source, c_target)) / 2`, for
    currents of one frequency. The arguments broadcast over leading axes.

    Args:
        G: The interaction matrix, shape `(..., 6, source coils * target coils)`.
        target_amplitudes: Currents of the body that feels the wrench.
        source_amplitudes: Currents of the body that makes the field.

    Returns:
        `[force; torque]` in newtons and newton-metres, in the frame of `G`, about the
        target body's origin.
    """
    check_type("target_amplitudes", target_amplitudes, Amplitudes)
    check_type("source_amplitudes", source_amplitudes, Amplitudes)
    matrix, ok = as_matrix(G)
    target, source = target_amplitudes.sine.shape, source_amplitudes.sine.shape
    if matrix.shape[-1] != source[-1] * target[-1]:
        raise ValueError(
            f"G has {matrix.shape[-1]} columns, but source_amplitudes has {source[-1]} "
            f"coils and target_amplitudes {target[-1]}: pass one amplitude per coil."
        )
    broadcast_shapes(
        G=matrix.shape[:-2],
        target_amplitudes=target[:-1],
        source_amplitudes=source[:-1],
    )
    with jax.numpy_rank_promotion("allow"):
        products = mean_products(target_amplitudes, source_amplitudes)
        wrench = jnp.sum(matrix * products[..., None, :], axis=-1)
        return nan_unless(ok & is_finite(products).all(-1), wrench)


def as_matrix(G: Any) -> tuple[Float[Array, "*batch 6 n"], Bool[Any, "*batch"]]:
    """An interaction matrix as an array, and whether it is finite."""
    matrix = as_floats("G", G)
    if matrix.ndim < 2 or matrix.shape[-2] != 6 or not matrix.shape[-1]:
        raise ValueError(
            f"G has shape {matrix.shape}: pass the result of interaction_matrix, of "
            "shape (..., 6, source coils * target coils)."
        )
    remedy = "pass a finite matrix, from a pose that the model covers"
    return jnp.asarray(matrix), check("G", matrix, is_finite, remedy).all((-2, -1))


def products(
    target: Float[Array, "*batch m"], source: Float[Array, "*batch n"]
) -> Float[Array, "*batch n*m"]:
    """`kron(source, target)` along the last axis."""
    outer = source[..., :, None] * target[..., None, :]
    return outer.reshape(*outer.shape[:-2], outer.shape[-2] * outer.shape[-1])


def mean_products(target: Amplitudes, source: Amplitudes) -> Float[Array, "*batch n"]:
    """The mean over a cycle of `kron(source currents, target currents)`."""
    sines = products(target.sine, source.sine)
    return (sines + products(target.cosine, source.cosine)) / 2


def scaled(amplitudes: Amplitudes, factor: Float[Array, "*batch"]) -> Amplitudes:
    return jax.tree.map(lambda x: x * factor[..., None], amplitudes)


def headroom(amplitudes: Amplitudes, limit: Any) -> Float[Array, "*batch"]:
    """The largest factor, up to one, that keeps every peak current within `limit`."""
    # A few roundings short, so that the scaled peak never reads above the limit.
    margin = 1 - 4 * jnp.finfo(amplitudes.sine.dtype).eps
    peak = amplitudes.peak
    over = peak > limit
    ratio = jnp.where(over, limit, 1) / jnp.where(over, peak, 1)
    return jnp.where(over, margin * ratio, 1).min(-1)


def balance(
    first: Amplitudes,
    second: Amplitudes,
    first_limit: Float[Array, ""],
    second_limit: Float[Array, ""],
) -> tuple[Amplitudes, Amplitudes, Bool[Array, ""]]:
    """Share a pair's effort, so that each norm is the same fraction of its limit.

    The wrench is bilinear, so scaling one body up and the other down leaves it as it
    is. If a limit is still passed both shrink, and the last result is true.
    """

    def load(amplitudes: Amplitudes, limit: Array) -> Array:
        return jnp.sum(amplitudes.sine**2 + amplitudes.cosine**2) / limit**2

    # The floor keeps the fourth root differentiable where no wrench is asked for.
    floor = 1e-16
    shift = ((load(second, second_limit) + floor) / load(first, first_limit)) ** 0.25
    first, second = scaled(first, shift), scaled(second, 1 / shift)
    factor = jnp.minimum(headroom(first, first_limit), headroom(second, second_limit))
    return scaled(first, factor), scaled(second, factor), factor < 1
