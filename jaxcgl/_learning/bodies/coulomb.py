"""Coulomb's law for magnetic charges, in ampere-metres, for the few of a learned model.

Unlike the sums over point sources, these are laid out for a batch of many small
problems.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.algebra import cross, matmul
from ..._arrays.vector import Vector
from ..._bodies.parts.abstract import MU0


def inverse_distances(
    first: Float[Array, "n 3"], second: Float[Array, "m 3"]
) -> Float[Array, "n m"]:
    apart = Vector.of(first[:, None]) - Vector.of(second[None])
    return jax.lax.rsqrt(apart.dot(apart))


def flux_density(
    points: Float[Array, "n 3"],
    sources: Float[Array, "m 3"],
    charges: Float[Array, "m columns"],
    inverse: Float[Array, "n m"],
) -> Float[Array, "n columns 3"]:
    """In teslas, for each column of charges, given their `inverse_distances`.

    The sum of `q·(x − y)/r³` is split into two, so that it is one matrix product.
    """
    weights = jnp.concatenate([jnp.ones_like(sources[:, :1]), sources], axis=1)
    weighted = (charges[:, :, None] * weights[:, None]).reshape(len(sources), -1)
    sums = matmul(inverse**3, weighted).reshape(len(points), -1, 4)
    return MU0 / (4 * jnp.pi) * (points[:, None] * sums[..., :1] - sums[..., 1:])


def wrench_form(
    points: Float[Array, "*batch n 3"],
    charges: Float[Array, "*batch n a"],
    field: Float[Array, "*batch n b 3"],
) -> Float[Array, "*batch a b 6"]:
    """The wrench about the origin on each column of charges, in each flux density."""
    arms = jnp.broadcast_to(points[..., None, :], field.shape)
    per_charge = jnp.concatenate([field, cross(arms, field)], -1)
    return jnp.einsum("...na,...nbk->...abk", charges, per_charge, precision="highest")
