"""Both bodies' amplitudes for a wanted wrench: posing the search, and reading it.

As in the search, `z` has a row for each coil, the source's first, and columns for the
sine and the cosine.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.checks import is_finite
from .._bodies.quadratic_form import Coupling
from .amplitudes import Amplitudes, headroom, mean_wrench, products, with_shares
from .least_power import Problem, continued_start, fresh_start, least_power
from .least_squares import ALL_ROWS, frobenius, orthonormal_rows, relative_miss, solve
from .phase import fix_phase, turn_toward
from .weak_coils import Attempt, best_attempt


class Found(NamedTuple):
    """The amplitudes, the mean of their products, and the wrench that they achieve."""

    target: Amplitudes
    source: Amplitudes
    products: Float[Array, " n"]
    wrench: Float[Array, "6"]


@jax.default_matmul_precision("highest")
def find_both(
    coupling: Coupling,
    wanted: Float[Array, "6"],
    limits: tuple[Array, Array] | None,
    previous: tuple[Amplitudes, Amplitudes] | None,
    damping: Float[Array, ""] | float,
    length: Float[Array, ""] | None,
) -> tuple[Found, Bool[Array, ""]]:
    """What was found, and whether a limit cut it. Each tuple is `(target, source)`."""
    targets, sources = coupling.counts
    magnets = 0 if coupling.magnet_wrench is None else coupling.magnet_wrench
    needed, last = wanted - magnets, None
    if previous is not None:
        last = jnp.concatenate([_columns(x) for x in previous[::-1]])
        last = jnp.where(is_finite(last).all(), last, 0)

    def read(z: Array, mean: Array, factor: Array | float) -> Found:
        source, target = (Amplitudes(*x.T) for x in jnp.split(z * factor, [sources]))
        mean *= factor**2
        return Found(target, source, mean, mean_wrench(coupling, target, source, mean))

    if limits is None:
        z, mean, factor = _search(coupling, needed, None, last, damping, length)
        return read(z, mean, factor), factor < 1
    each = [jnp.broadcast_to(limits[1], sources), jnp.broadcast_to(limits[0], targets)]
    if jnp.size(limits[0]) == jnp.size(limits[1]) == 1:
        limit = jnp.concatenate(each)
        z, mean, factor = _search(coupling, needed, limit, last, damping, length)
        return read(z, mean, factor), factor < 1

    def miss(found: Found) -> Array:
        made = found.wrench - magnets
        return relative_miss(coupling.matrix, made, needed, ALL_ROWS, length)

    def attempt(share: Array, limit: Array) -> Attempt:
        bodies, column = (share[sources:], share[:sources]), share[:, None]
        shared, before = with_shares(coupling, *bodies), None
        if last is not None:
            before = jnp.where(column > 0, last, 0) / jnp.where(column > 0, column, 1)
        z, mean, factor = _search(shared, needed, limit, before, damping, length)
        z, mean = z * column, mean * products(*bodies)
        found = read(z, mean, factor)
        return Attempt(found, miss(read(z, mean, 1.0)), miss(found), factor < 1)

    best = best_attempt(attempt, each, damping)
    return best.result, best.saturated


def _search(
    coupling: Coupling,
    wanted: Float[Array, "6"],
    limit: Float[Array, " coils"] | None,
    last: Float[Array, "coils 2"] | None,
    damping: Float[Array, ""] | float,
    length: Float[Array, ""] | None,
) -> tuple[Float[Array, "coils 2"], Float[Array, " n"], Float[Array, ""]]:
    """`z`, its mean products, and the factor that brings it within the limit."""
    matrix, (targets, sources) = coupling.matrix, coupling.counts

    def least_products(wrench: Array) -> Float[Array, " n"]:
        """The wrench of air coils is linear in the products of the amplitudes."""
        return solve(matrix, matrix / 2, wrench, ALL_ROWS, damping, length)

    least = least_products(wanted)
    size = frobenius(least)
    divisor = jnp.where(size > 0, size, 1)
    rows = orthonormal_rows(matrix)
    # Each row, as the matrix `A` of a bilinear form, is made into `[[0, A], [Aᵀ, 0]]`.
    blocks = rows.reshape(6, sources, targets)
    upper = jnp.pad(blocks, ((0, 0), (0, targets), (sources, 0)))
    forms = upper + upper.swapaxes(1, 2)
    if coupling.target_form is not None:
        # The iron's wrench counts as the products that would make the same wrench.
        block_diag = jax.vmap(jax.scipy.linalg.block_diag)
        iron = block_diag(coupling.source_form, coupling.target_form).reshape(6, -1)
        forms += (rows @ jax.vmap(least_products, 1, 1)(iron)).reshape(forms.shape)
    has_iron = coupling.target_form is not None
    problem = Problem(forms, rows @ (least / divisor), sources, has_iron)

    start = fresh_start(problem) if last is None else continued_start(problem, last)
    scale = None
    if limit is not None:
        # The search needs a finite ratio even for a limit of zero.
        scale = (1 / jnp.maximum(limit / jnp.sqrt(divisor), 1e-4)) ** 2
    z = fix_phase(least_power(problem, start, scale), matrix, wanted, sources)
    if last is not None:
        z = turn_toward(z, last)

    # At a zero wrench `size` and its derivative are zero, so written in this way the
    # products have the derivative of `least` there, which is right.
    excess = (z[:sources] @ z[sources:].T).ravel() - least / divisor
    mean = (least + size * excess) / 2
    z *= jnp.where(size > 0, jnp.sqrt(divisor), 0)
    factor = jnp.ones_like(size) if limit is None else headroom(Amplitudes(*z.T), limit)
    return z, mean, factor


def _columns(amplitudes: Amplitudes) -> Float[Array, "coils 2"]:
    return jnp.stack([amplitudes.sine, amplitudes.cosine], axis=-1)
