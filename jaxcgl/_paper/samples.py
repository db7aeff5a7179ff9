"""Reduced poses drawn from the paper's regions, and their exact labels."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._learning.regions import Separation, as_separation
from .._magnetics.exact import Exact
from .frames import REFERENCE_RADIUS, reduced_pair

Region = str | Sequence[float]

# Poses drawn at once. One size for every request, so that `Exact` compiles once.
_CHUNK = 4096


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
    key: PRNGKeyArray, regions: tuple[Separation, ...], count: int
) -> Samples:
    """All of `sample_chunks`, as one set."""
    chunks = jax.device_get(list(sample_chunks(key, regions, count)))
    return jax.device_put(jax.tree.map(lambda *parts: np.concatenate(parts), *chunks))


def sample_chunks(
    key: PRNGKeyArray, regions: tuple[Separation, ...], count: int
) -> Iterator[Samples]:
    """Poses uniform over each region's quarter annulus and rectangle of angles.

    That is the measure behind the paper's covering radii. The regions take turns, so
    any run of consecutive poses has an equal share of each. `Exact` labels them.
    """
    for index, start in enumerate(range(0, count, _CHUNK)):
        ranges = np.array(regions)[(start + np.arange(_CHUNK)) % len(regions)]
        poses, labels = _chunk(key, index, ranges)
        yield Samples(poses[: count - start], labels[: count - start])


@jax.jit
def _chunk(key: PRNGKeyArray, index: int, ranges: Float[Any, "count 2"]) -> Samples:
    low, high = ranges.T
    shares = jax.random.uniform(jax.random.fold_in(key, index), (4, len(ranges)))
    area, elevation, azimuth, polar = shares
    distance = 2 * REFERENCE_RADIUS * jnp.sqrt(low**2 + area * (high**2 - low**2))
    x, z = (distance * side(jnp.pi / 2 * elevation) for side in (jnp.cos, jnp.sin))
    poses = jnp.stack([x, z, jnp.pi * (2 * azimuth - 1), jnp.pi * polar], axis=-1)
    labels = jax.vmap(Exact().evaluate, (0, None))(*reduced_pair(poses))
    return Samples(poses, labels)
