"""The target's amplitudes for a wanted wrench, given the source's: the paper's (7)."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matvec
from .._bodies.quadratic_form import Coupling
from .amplitudes import Amplitudes, headroom, mean_wrench, scaled, with_shares
from .least_squares import relative_miss, solve
from .weak_coils import Attempt, best_attempt

# With iron, Newton's method takes this many steps. Each goes the fraction of its way
# that misses the wrench least, so a wrench that is out of reach does not derail it.
_NEWTON_STEPS = 12
_FRACTIONS = np.append(0.5 ** np.arange(11), 0)


def find_target(
    coupling: Coupling,
    wanted: Float[Array, " rows"],
    source: Amplitudes,
    limit: Float[Array, "..."] | None,
    rows: tuple[int, ...],
    damping: Float[Array, ""] | float,
    length: Float[Array, ""] | None,
) -> tuple[Amplitudes, Float[Array, "6"], Bool[Array, ""]]:
    """The amplitudes, the wrench that they achieve, and whether a limit cut it."""

    def within(coupling: Coupling, limit: Array | None) -> tuple[Amplitudes, Array]:
        free = _least_amplitudes(coupling, wanted, source, rows, damping, length)
        return free, jnp.ones(()) if limit is None else headroom(free, limit)

    if limit is None or jnp.size(limit) == 1:
        free, factor = within(coupling, limit)
        found = scaled(free, factor)
        return found, mean_wrench(coupling, found, source), factor < 1

    def miss(target: Amplitudes) -> Array:
        achieved = mean_wrench(coupling, target, source)
        return relative_miss(coupling.matrix, achieved, wanted, rows, length)

    def attempt(share: Array, limit: Array) -> Attempt:
        shared = with_shares(coupling, share, jnp.ones_like(source.sine))
        free, factor = within(shared, limit)
        free = jax.tree.map(lambda x: x * share, free)
        found = scaled(free, factor)
        return Attempt(found, miss(free), miss(found), factor < 1)

    best = best_attempt(attempt, [limit], damping)
    return best.result, mean_wrench(coupling, best.result, source), best.saturated


def _least_amplitudes(
    coupling: Coupling,
    wanted: Float[Array, " rows"],
    source: Amplitudes,
    rows: tuple[int, ...],
    damping: Float[Array, ""] | float,
    length: Float[Array, ""] | None,
) -> Amplitudes:
    """The least amplitudes that come closest to the wrench, with no limit."""
    matrix, form, chosen = coupling.matrix, coupling.target_form, np.array(rows)
    # `response` takes the unknown `[sine; cosine]` to the mean wrench of air coils.
    blocks = matrix.reshape(6, len(source.sine), -1)
    halves = [(blocks * x[None, :, None]).sum(1) for x in (source.sine, source.cosine)]
    response = jnp.concatenate(halves, axis=1) / 2
    least = functools.partial(solve, matrix, rows=rows, damping=damping, length=length)
    zero = jnp.zeros_like(response[0])
    if form is not None or coupling.magnet_wrench is not None:
        # Magnets act with no current in the target, and the source attracts its iron.
        wanted -= mean_wrench(coupling, _as_amplitudes(zero), source)[chosen]
    if form is None:
        return _as_amplitudes(least(response, wanted))

    def iron(x: Array) -> Float[Array, "6 unknowns"]:
        """The slope of the iron's wrench, which is itself `iron(x) @ x / 2`."""
        parts = [matvec(form, part[None]) for part in jnp.split(x, 2)]
        return jnp.concatenate(parts, axis=1)

    def miss(x: Array) -> Array:
        achieved = matvec(response + iron(x) / 2, x)
        return relative_miss(matrix, achieved, wanted, rows, length)

    def step(x: Array, _: None) -> tuple[Array, None]:
        aim = least(response + iron(x), wanted + matvec(iron(x), x)[chosen] / 2)
        trials = x[None] + _FRACTIONS[:, None].astype(x.dtype) * (aim - x)[None]
        # Of misses within rounding the whole step wins, whose derivative is right.
        misses = jnp.maximum(jax.vmap(miss)(trials), 100 * jnp.finfo(x.dtype).eps)
        return trials[jnp.argmin(misses)], None

    return _as_amplitudes(jax.lax.scan(step, zero, length=_NEWTON_STEPS)[0])


def _as_amplitudes(stacked: Float[Array, " unknowns"]) -> Amplitudes:
    return Amplitudes(*jnp.split(stacked, 2))
