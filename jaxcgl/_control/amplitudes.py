"""Alternating currents, and the wrench that they make on average."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matvec
from .._arrays.batched import Batched
from .._arrays.broadcasting import map_batch
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    check_type,
    is_finite,
    nan_unless,
    on_host,
)
from .._arrays.compilation import compiled
from .._arrays.norms import root
from .._arrays.reading import as_floats


class Amplitudes(Batched):
    """The currents `sine * sin(ωt) + cosine * cos(ωt)` in the coils of one body.

    The two arguments broadcast. A value that is not finite raises `ValueError`; under
    a trace it makes the results for that body NaN. Indexing acts on both alike.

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
    def shape(self) -> tuple[int, ...]:
        """The shape of `sine` and of `cosine`, which ends with the coils."""
        return np.broadcast_shapes(jnp.shape(self.sine), jnp.shape(self.cosine))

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
    target = as_amplitudes("target_amplitudes", target_amplitudes)
    source = as_amplitudes("source_amplitudes", source_amplitudes)
    matrix, ok = as_matrix(G)
    if matrix.shape[-1] != source.shape[-1] * target.shape[-1]:
        raise ValueError(
            f"G has {matrix.shape[-1]} columns, but source_amplitudes has "
            f"{source.shape[-1]} coils and target_amplitudes {target.shape[-1]}: pass "
            "one amplitude per coil."
        )
    batch = broadcast_shapes(
        G=matrix.shape[:-2],
        target_amplitudes=target.shape[:-1],
        source_amplitudes=source.shape[:-1],
    )
    return _average_wrench(matrix, target, source, ok, batch)


@compiled
def _average_wrench(
    matrix: Float[Array, "... 6 n"],
    target: Amplitudes,
    source: Amplitudes,
    ok: Bool[Array, "..."],
    batch: tuple[int, ...],
) -> Float[Array, "*batch 6"]:
    def one(matrix: Array, pair: tuple[Amplitudes, Amplitudes], ok: Array) -> Array:
        mean = mean_products(*pair)
        return nan_unless(ok & is_finite(mean).all(), matvec(matrix, mean))

    return map_batch(one, batch, (matrix, 2), ((target, source), 1), (ok, 0))


def as_amplitudes(name: str, value: Any) -> Amplitudes:
    """Checked again, since `eqx.tree_at` and indexing go round the constructor."""
    check_type(name, value, Amplitudes)
    return Amplitudes(value.sine, value.cosine)


def as_limit(value: Any, coils: int) -> tuple[Float[Any, "... n"], Bool[Any, "..."]]:
    """A current limit with a last axis of one or of the coils, and if it is sound."""
    limit = on_host(as_floats("limit", value))
    if limit.shape[-1:] not in ((), (1,), (coils,)):
        raise ValueError(
            f"limit has shape {limit.shape}: pass one current, or one for each "
            f"of the {coils} coils along the last axis."
        )
    ok = check("limit", limit, lambda x: x >= 0, "pass a current of 0 A or more")
    shape = limit.shape or (1,)
    return without_infinity(limit).reshape(shape), ok.reshape(shape).all(-1)


def without_infinity(limit: Float[Any, "*shape"]) -> Float[Any, "*shape"]:
    """A limit so large as to be none, which `jax_debug_infs` does not stop at."""
    return on_host(limit).clip(max=np.sqrt(np.finfo(limit.dtype).max))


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
    first_limit: Float[Array, ""] | float,
    second_limit: Float[Array, ""] | float,
) -> tuple[Amplitudes, Amplitudes, Bool[Array, ""]]:
    """Share a pair's effort, so that each norm is the same fraction of its limit.

    The wrench is bilinear, so scaling one body up and the other down leaves it as it
    is. If a limit is still passed both shrink, and the last result is true.
    """

    def load(amplitudes: Amplitudes, limit: Array | float) -> Array:
        return jnp.sum(amplitudes.sine**2 + amplitudes.cosine**2) / limit**2

    # The floor keeps the fourth root differentiable where no wrench is asked for.
    floor = 1e-16
    shift = ((load(second, second_limit) + floor) / load(first, first_limit)) ** 0.25
    first, second = scaled(first, shift), scaled(second, 1 / shift)
    factor = jnp.minimum(headroom(first, first_limit), headroom(second, second_limit))
    return scaled(first, factor), scaled(second, factor), factor < 1
