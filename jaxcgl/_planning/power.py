"""A smooth estimate of the power that a wrench takes, for an optimiser to descend.

Let `z` be the source's amplitudes, with a column each for sine and cosine, and
`W = z·zᵀ`. The target's least amplitudes for the wrench `w` then have the squared norm
`wᵀ·N⁻¹·w`, with `N = G·(W ⊗ 1)·Gᵀ/4`. If the source is free too, the least power is
the nuclear norm of the amplitudes' products `X`, and is reached at `W = √(X·Xᵀ)`.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_REWEIGHTINGS = 10


@jax.default_matmul_precision("highest")
def squared_norms(
    blocks: Float[Array, "6 sources targets"],
    wanted: Float[Array, "6"],
    source: Float[Array, "sources 2"] | None,
    damping: Float[Array, ""],
) -> Float[Array, "2"]:
    """`Σ peak²` over the source's coils and over the target's, in A².

    The rows of `blocks` and `wanted` are in like units. `source` is `z`, if it is
    given.
    """
    size = jnp.sqrt(jnp.sum(blocks**2))
    blocks, wanted = blocks / size, 2 * wanted / size
    if source is not None:
        weight = source @ source.T
    else:
        # The power is least in `W`, so holding that fixed changes no gradient.
        weight = _best_weight(*jax.lax.stop_gradient((blocks, wanted, damping)))
    multipliers = _multipliers(blocks, wanted, weight, damping)
    return jnp.stack([jnp.trace(weight), multipliers @ wanted])


def _best_weight(blocks: Array, wanted: Array, damping: Array) -> Array:
    """By iterated reweighting. A floor on the singular values keeps it smooth."""

    def improve(_: Array, weight: Array) -> Array:
        multipliers = _multipliers(blocks, wanted, weight, damping)
        products = weight @ jnp.tensordot(multipliers, blocks, 1)
        values, vectors = jnp.linalg.eigh(products @ products.T)
        values = jnp.sqrt(abs(values) + 1e-4 * values[-1] + 1e-24)
        return (vectors * values[None]) @ vectors.T

    return jax.lax.fori_loop(0, _REWEIGHTINGS, improve, jnp.eye(blocks.shape[1]))


def _multipliers(blocks: Array, wanted: Array, weight: Array, damping: Array) -> Array:
    normal = jnp.einsum("kst,su,lut->kl", blocks, weight, blocks)
    ridge = (damping**2 + 10 * jnp.finfo(normal.dtype).eps) * jnp.trace(normal)
    return jnp.linalg.solve(normal + ridge * jnp.eye(6), wanted)
