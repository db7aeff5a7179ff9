"""Reduced poses drawn from the paper's regions, and their exact labels."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._arrays.vector import tree_where
from .._learning.regions import Separation, as_separation
from .._magnetics.exact import Exact
from .frames import REFERENCE_RADIUS, reduced_pair

Region = str | Sequence[float]

# Poses drawn at once. One size for every request, so that `Exact` compiles once.
_CHUNK = 4096
_TIGHTEST_SQUEEZE = 0.01


class Samples(NamedTuple):
    """Reduced poses, with `g` in the reduced frame at the reference radius."""

    poses: Float[Array, "count 4"]
    labels: Float[Array, "count 6"]


def as_region(separation: Any) -> Separation:
    """One range of r/2a that can be sampled evenly."""
    low, high = as_separation(separation)
    if math.isinf(high):
        raise ValueError(
            f"separation is {separation!r}: the paper's network learns a bounded "
            "region, so give it a finite upper end."
        )
    return low, high


def as_regions(separation: Any) -> tuple[Separation, ...]:
    """One range of r/2a or several, in order, with no gap between them."""
    several = (
        isinstance(separation, list | tuple)
        and len(separation) > 0
        and all(map(np.iterable, separation))
    )
    regions = sorted(map(as_region, separation if several else [separation]))
    covered = regions[0][1]
    for low, high in regions[1:]:
        if low > covered:
            raise ValueError(
                f"separation is {separation!r}, which leaves out r/2a from {covered} "
                f"to {low}: add a range that covers the gap."
            )
        covered = max(covered, high)
    return tuple(regions)


def draw_samples(
    key: PRNGKeyArray, regions: tuple[Separation, ...], count: int, aligned: float = 0.0
) -> Samples:
    """All of `sample_chunks`, as one set."""
    chunks = jax.device_get(list(sample_chunks(key, regions, count, aligned)))
    return jax.device_put(jax.tree.map(lambda *parts: np.concatenate(parts), *chunks))


def sample_chunks(
    key: PRNGKeyArray, regions: tuple[Separation, ...], count: int, aligned: float = 0.0
) -> Iterator[Samples]:
    """Poses uniform over each region's quarter annulus and rectangle of angles.

    That is the measure behind the paper's covering radii. The regions take turns, so
    any run of consecutive poses has an equal share of each. `Exact` labels them.
    The share `aligned` of the poses is then squeezed, as `_toward_alignment` says.
    """
    for index, start in enumerate(range(0, count, _CHUNK)):
        ranges = np.array(regions)[(start + np.arange(_CHUNK)) % len(regions)]
        poses, labels = _chunk(key, index, ranges, float(aligned))
        yield Samples(poses[: count - start], labels[: count - start])


@jax.jit
def _chunk(
    key: PRNGKeyArray, index: int, ranges: Float[Any, "count 2"], aligned: float
) -> Samples:
    low, high = ranges.T
    key = jax.random.fold_in(key, index)
    area, *shares = jax.random.uniform(key, (4, len(ranges)))
    lot, decades = jax.random.uniform(jax.random.fold_in(key, 1), (2, len(ranges)))
    squeezed = _toward_alignment(shares, _TIGHTEST_SQUEEZE**decades)
    elevation, azimuth, polar = tree_where(lot < aligned, squeezed, shares)
    distance = 2 * REFERENCE_RADIUS * jnp.sqrt(low**2 + area * (high**2 - low**2))
    x, z = (distance * side(jnp.pi / 2 * elevation) for side in (jnp.cos, jnp.sin))
    poses = jnp.stack([x, z, jnp.pi * (2 * azimuth - 1), jnp.pi * polar], axis=-1)
    labels = jax.vmap(Exact().evaluate, (0, None))(*reduced_pair(poses))
    return Samples(poses, labels)


def _toward_alignment(shares: list[Array], factor: Array) -> list[Array]:
    """Shrink each angle's distance from the nearest right angle by `factor`.

    That leads to the poses of docked triaxial bodies: coaxial, coplanar and crossed.
    The angles are given as shares of their ranges, of one, four and two right angles.
    """

    def squeeze(share: Array, right_angles: int) -> Array:
        nearest = jnp.round(share * right_angles) / right_angles
        return nearest + (share - nearest) * factor

    elevation, azimuth, polar = shares
    # On the source's axis, and with parallel axes, every azimuth is the same pose.
    matters = (elevation < 0.5) & (abs(polar - 0.5) < 0.25)
    azimuth = jnp.where(matters, squeeze(azimuth, 4), azimuth)
    return [squeeze(elevation, 1), azimuth, squeeze(polar, 2)]
