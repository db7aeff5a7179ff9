"""Alternating currents, and the wrench that they make on average."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matvec
from .._arrays.batched import Batched
from .._arrays.batching import Entries
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    check_type,
    is_finite,
    nan_unless,
    to_device,
)
from .._arrays.evaluate import evaluate
from .._arrays.norms import root
from .._arrays.reading import as_floats
from .._bodies.currents import refuse_saturation
from .._bodies.quadratic_form import Coupling, matrix_shape
from .reading import as_coupling


class Amplitudes(Batched):
    """The currents `sine * sin(ωt) + cosine * cos(ωt)` in the coils of one body.

    This is the paper's Assumption 1. The two arguments broadcast. A value that is not
    finite raises `ValueError`; under a trace it makes the results for that body NaN.
    Indexing acts on both alike.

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
        self.sine, self.cosine = to_device(list(parts.values()), shape, [(), ()])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `sine` and of `cosine`, which ends with the coils."""
        return np.broadcast_shapes(jnp.shape(self.sine), jnp.shape(self.cosine))

    @property
    def peak(self) -> Float[Array, "*batch coils"]:
        """Each coil's peak current, `hypot(sine, cosine)`, in amperes."""
        return root(self.sine**2 + self.cosine**2)


def average_wrench(
    G: Values | Coupling, target_amplitudes: Amplitudes, source_amplitudes: Amplitudes
) -> Float[Array, "*batch 6"]:
    """Force and torque on the target, averaged over a cycle of the currents.

    For air coils this is the paper's (6), `G @ (kron(s_source, s_target) +
    kron(c_source, c_target)) / 2`, with currents of one frequency. Iron adds a term in
    each body's own currents, and magnets add their constant wrench. Currents that
    saturate a core at any time in the cycle are bad input. The arguments broadcast over
    leading axes.

    Args:
        G: A `Coupling`, or the interaction matrix of two bodies of air coils, of shape
            `(..., 6, source coils * target coils)`.
        target_amplitudes: Currents of the body that feels the wrench.
        source_amplitudes: Currents of the body that makes the field.

    Returns:
        `[force; torque]` in newtons and newton-metres, in the frame of `G`, about the
        target body's origin.
    """
    target = as_amplitudes("target_amplitudes", target_amplitudes)
    source = as_amplitudes("source_amplitudes", source_amplitudes)
    counts = target.shape[-1], source.shape[-1]
    coupling, ok = as_coupling(G, lambda _: counts)
    columns = matrix_shape(coupling)[-1]
    if coupling.counts != counts or columns != counts[0] * counts[1]:
        raise ValueError(
            f"G has {columns} columns, but source_amplitudes has {counts[1]} coils and "
            f"target_amplitudes {counts[0]}: pass one amplitude per coil of each body."
        )
    broadcast_shapes(
        G=coupling.shape,
        target_amplitudes=target.shape[:-1],
        source_amplitudes=source.shape[:-1],
    )
    batches = coupling, Entries(target, 1), Entries(source, 1), Entries(ok)
    wrench, ratio = evaluate(_average_wrench, None, batches)
    refuse_saturation(ratio, "pass smaller amplitudes")
    return wrench


def _average_wrench(
    _: None, coupling: Coupling, target: Entries, source: Entries, valid: Entries
) -> tuple[Float[Array, "6"], Float[Array, ""]]:
    pair = target.values, source.values
    mean, ratio = mean_products(*pair), core_peak(coupling, *pair)
    ok = valid.values & is_finite(mean).all() & (ratio <= 1)
    return nan_unless(ok, mean_wrench(coupling, *pair, mean)), ratio


def mean_wrench(
    coupling: Coupling,
    target: Amplitudes,
    source: Amplitudes,
    products: Float[Array, " n"] | None = None,
) -> Float[Array, "6"]:
    """`average_wrench` for one sound case, whether or not a core saturates.

    `products`, if given, stands for `mean_products(target, source)`.
    """
    if products is None:
        products = mean_products(target, source)
    wrench = matvec(coupling.matrix, products)
    for form, own in ((coupling.target_form, target), (coupling.source_form, source)):
        if form is not None:
            wrench += matvec(form.reshape(6, -1), mean_products(own, own))
    # An alternating current against a magnet averages to nothing.
    return wrench if coupling.magnet_wrench is None else wrench + coupling.magnet_wrench


def core_peak(
    coupling: Coupling, target: Amplitudes, source: Amplitudes
) -> Float[Array, ""]:
    """The largest flux density in any core during the cycle, over its saturation."""
    if coupling.core_load is None:
        return jnp.zeros((), coupling.matrix.dtype)
    per_ampere, steady = coupling.core_load[:, :-1], coupling.core_load[:, -1]
    sine = matvec(per_ampere, jnp.concatenate([target.sine, source.sine]))
    cosine = matvec(per_ampere, jnp.concatenate([target.cosine, source.cosine]))
    return jnp.max(root(sine**2 + cosine**2) + abs(steady), initial=0)


def with_shares(
    coupling: Coupling,
    target: Float[Array, " targets"],
    source: Float[Array, " sources"],
) -> Coupling:
    """What alternating currents meet, if each is first multiplied by its share."""

    def shared(form: Array | None, share: Array) -> Array | None:
        return None if form is None else form * jnp.outer(share, share)[None]

    return Coupling(
        coupling.matrix * products(target, source)[None],
        coupling.counts,
        shared(coupling.target_form, target),
        shared(coupling.source_form, source),
        magnet_wrench=coupling.magnet_wrench,
    )


def as_amplitudes(name: str, value: Any) -> Amplitudes:
    """Checked again, since `eqx.tree_at` and indexing go round the constructor."""
    check_type(name, value, Amplitudes)
    return Amplitudes(value.sine, value.cosine)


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


def unless_bad(ok: Bool[Array, ""], result: Any) -> Any:
    """One case's result, with NaN for its numbers and false for its flags if not ok."""
    return jax.tree.map(
        lambda x: x & ok if x.dtype == bool else nan_unless(ok, x), result
    )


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
