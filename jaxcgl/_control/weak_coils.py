"""Keeping a coil with a tight limit from throttling the others.

An allocation that passes a limit is scaled down as a whole, so a single weak coil
could hold all the others back. Where the limits within a body differ, the allocation
is therefore attempted again with each coil given a share: its column of the matrix is
multiplied by the share, and so is the current found for it. A coil with a small share
is used sparingly, and one with none is left out.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.batched import batch_max
from .._arrays.vector import tree_where

# A coil is weak if its limit is below this fraction of the largest in its body. To
# spare a weak coil, the wrench may change direction if that brings it closer.
_WEAK = 0.2

# A coil below this fraction is always left out.
_DEAD = 1e-9

# A wrench that misses by less than this fraction, before scaling, keeps its direction.
# Damping adds ten times its own value.
_STRAIGHT = 1e-3


class Attempt(NamedTuple):
    """An allocation, and its relative misses before and after it was scaled down."""

    result: Any
    bend: Float[Array, ""]
    miss: Float[Array, ""]
    saturated: Array


def best_attempt(
    attempt: Callable[[Float[Array, " coils"], Float[Array, " coils"]], Attempt],
    limits: Sequence[Float[Array, " _"]],
    damping: Float[Array, ""] | float,
) -> Attempt:
    """The first attempt that meets the wrench, or else the one that comes closest.

    `limits` has an array for each body. `attempt` takes the coils' shares, and the
    limits on the currents before they are multiplied by those.
    """
    limit = jnp.concatenate(limits)
    largest = jnp.concatenate([jnp.full_like(x, x.max()) for x in limits])
    strength = jnp.where(largest > 0, limit, 1) / jnp.where(largest > 0, largest, 1)
    shares, may_bend = _shares(strength, len(limit) - len(limits))
    repeated = jnp.tril((shares[:, None] == shares[None]).all(-1), -1).any(-1)
    # Under `jit` the attempt is traced once, for its shapes and for the loop alike.
    attempt = jax.jit(attempt)

    def improve(best: Attempt, share: Array, may_bend: Array) -> Attempt:
        used = share > 0
        # A few roundings short, since the currents are yet to be multiplied back.
        margin = jnp.where(share < 1, 1 - 4 * jnp.finfo(share.dtype).eps, 1)
        own = jnp.where(used, margin * limit / jnp.where(used, share, 1), largest)
        new = attempt(share, own)
        bent = (share < 1).any() & (new.bend > _STRAIGHT + 10 * damping)
        new = new._replace(saturated=new.saturated | bent)
        better = (best.miss < 0) | ((new.miss < best.miss) & (may_bend | ~bent))
        return tree_where(better, new, best)

    def step(best: Attempt, row: tuple[Array, Array, Array]) -> tuple[Attempt, None]:
        share, may_bend, repeated = row
        needed = best.saturated & ~repeated
        new = jax.lax.cond(
            batch_max(needed), lambda: improve(best, share, may_bend), lambda: best
        )
        return tree_where(needed, new, best), None

    # A negative miss marks that nothing has been attempted yet.
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, limit, limit))
    blank = blank._replace(miss=blank.miss - 1, saturated=~blank.saturated)
    return jax.lax.scan(step, blank, (shares, may_bend, repeated))[0]


def _shares(
    strength: Float[Array, " coils"], spare: int
) -> tuple[Float[Array, "attempts coils"], Array]:
    """The shares to attempt, in order, and whether each may bend the wrench.

    They leave out the dead coils, then the weakest too, and so on up to `spare` coils.
    Each such set is attempted with equal shares, and with shares as the limits.
    """
    cuts = jnp.sort(jax.lax.stop_gradient(strength))[:spare]
    cuts = jnp.maximum(jnp.pad(cuts, (1, 0)), _DEAD)
    kept = (strength[None] > cuts[:, None]) | (strength[None] == 1)
    weights = jnp.stack([jnp.ones_like(strength), strength])
    shares = jnp.where(kept[:, None], weights[None], 0).reshape(-1, len(strength))
    return shares, jnp.repeat(cuts < _WEAK, 2)
