"""From a certificate's shells to the bound for one pair of coils."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._arrays.checks import nan_unless
from .._arrays.compilation import stored
from .._arrays.vector import Vector, tree_where
from .._geometry.abstract_coil import is_valid
from .._geometry.coil import Coil
from .._learning.learned import Learned, nearness, potential_of
from .._learning.regions import Separation
from .._learning.shapes import locate, within
from .._magnetics.potential import scaled_wrench, strength
from .placement import Drift, drift
from .shells import FLOAT64_SHARE, MARGIN, Shells, shell_of

_OWN_ROUNDING = 1.0001  # covers that of the lookup itself


def precision_column(dtype: Any) -> int:
    return int(dtype == jnp.float32)


def pair_bound(
    model: Learned,
    shells: tuple[Shells, ...],
    separation: Separation,
    target: Coil,
    source: Coil,
    source_offset: Float[Array, "3"] | None = None,
) -> Float[Array, "2"]:
    """Bounds on the error of either half of `g`.

    If `source_offset`, the source's centre in its body's frame, is given, the coils
    are those of `body_pairs`. The torque is then about the origin, and the bounds
    cover the rounding of placing the coils.
    """
    bearing, potential, _ = potential_of(model, target, source)
    distance = bearing.distance
    limits = jnp.finfo(distance.dtype)
    size = jnp.sqrt(sum(x.dot(x) for x in scaled_wrench(bearing, potential)))
    arm, moved = jnp.zeros_like(size), Drift(*jnp.zeros(4, size.dtype))
    if source_offset is not None:
        arm, other = (
            Vector.of(x / distance).length() for x in (target.center, source_offset)
        )
        moved = drift(target, source, arm + other)

    # The model may have been given coils that were placed with other roundings.
    blurs = 1 - 2 * moved.distance, 1 + 2 * moved.distance
    size += 2 * (moved.force + moved.torque)
    covered, index, swapped = locate(model._shapes, target, source)
    covered &= is_long(distance[None]) & is_long(target.axis) & is_long(source.axis)
    for blur in blurs:
        covered &= within(separation, distance * blur / (target.radius + source.radius))
    here = jax.tree.map(lambda *x: jnp.stack(x)[index], *shells)
    s = nearness(model, index, target, source, distance)
    inner, outer = (shell_of(here.edges, s / blur) for blur in blurs)
    covered &= inner - outer <= 1
    force = torque = jnp.maximum(_error(here, inner, size), _error(here, outer, size))
    if here.table is not None:
        cosines = bearing.cosines()[:2]
        entries = _from_table(here.table, inner, cosines, swapped)
        near = moved.distance < MARGIN / 6  # The bins overlap by no more.
        force, torque = jnp.where(near, entries, force)

    # Whatever underflows in `g` is within this floor, and so a bound never vanishes.
    floor = 64 * float(limits.tiny) * (size + force + torque + 1)
    scale = strength(target, source, distance) * _OWN_ROUNDING / blurs[0] ** 5
    force = force + moved.force
    torque = torque + moved.torque + arm * (force + moved.per_arm)
    torque = (torque * scale + floor * (1 + arm)) * distance + floor
    bounds = infinite_unless(covered, jnp.stack([force * scale + floor, torque]))
    return nan_unless(is_valid(target) & is_valid(source), bounds)


def is_long(vector: Float[Array, "*batch n"]) -> Bool[Array, "*batch"]:
    """A shorter vector loses its small components to underflow."""
    limits = jnp.finfo(vector.dtype)
    return abs(vector).max(-1) >= 64 * float(limits.tiny / limits.eps)


def _error(shells: Shells, shell: Int[Array, ""], size: Array) -> Float[Array, ""]:
    """Bounds the error of the scaled wrench, where the model's has this size."""
    column = precision_column(size.dtype)
    share, error = shells.relative[shell, column], shells.absolute[shell, column]
    # |error| ≤ share·|truth| ≤ share·(size + |error|).
    useful = share < 1
    share = jnp.where(useful, share, 0.0)
    return jnp.where(useful, jnp.minimum(error, size * share / (1 - share)), error)


def _from_table(
    table: Array, shell: Int[Array, ""], cosines: tuple, swapped: Any
) -> Float[Array, "2"]:
    """The bounds on force and torque that a file of format 1 has always given."""
    bins = table.shape[1]
    u, v = (jnp.clip(bins * abs(x), 0, bins - 1).astype(int) for x in cosines)
    force, first, second, rounding = table[shell, *tree_where(swapped, (v, u), (u, v))]
    rounding *= (FLOAT64_SHARE, 1.0)[precision_column(cosines[0].dtype)]
    entries = jnp.stack([force, jnp.where(swapped, second, first)]) + rounding
    return entries * ((1 + MARGIN) / _OWN_ROUNDING)


def infinite_unless(ok: Bool[Array, "..."], bounds: Array) -> Array:
    """Also where they are NaN. It holds no infinity itself, for `jax.debug_infs`."""
    known = stored(ok & ~jnp.isnan(bounds))
    return jnp.where(known, bounds, 1.0) / known.astype(bounds.dtype)
