"""Choosing the phase of a pair's currents, on which the mean wrench does not depend.

`z` has a row for each coil, the source's first, and columns for sine and cosine. Any
rotation of the columns shifts the phase, and a reflection reverses time.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.algebra import cross
from .._arrays.norms import norm
from .least_power import generic_pattern
from .least_squares import frobenius, unit


def fix_phase(
    z: Float[Array, "coils 2"],
    matrix: Float[Array, "6 n"],
    wanted: Float[Array, "6"],
    sources: int,
) -> Float[Array, "coils 2"]:
    """The one of the equivalent amplitudes that changes least with pose and wrench."""
    # Exactly symmetric poses have no handedness, and must not flip with rounding.
    reverse = _handedness(z[:sources], matrix, wanted) < -1e-4
    z = z.at[:, 1].multiply(jnp.where(reverse, -1, 1).astype(z.dtype))
    return _rotate_toward(z, jnp.asarray(generic_pattern(len(z)), z.dtype))[0]


def turn_toward(
    z: Float[Array, "coils 2"], other: Float[Array, "coils 2"]
) -> Float[Array, "coils 2"]:
    """The equivalent amplitudes that are nearest to `other`, or `z` if that is zero."""
    other = unit(other)
    same, overlap = _rotate_toward(z, other)
    mirrored, mirrored_overlap = _rotate_toward(z.at[:, 1].multiply(-1), other)
    return jnp.where(mirrored_overlap > overlap, mirrored, same)


def _rotate_toward(
    z: Float[Array, "coils 2"], other: Float[Array, "coils 2"]
) -> tuple[Float[Array, "coils 2"], Float[Array, ""]]:
    """The phase shift that brings `z` nearest to `other`, and their product then."""
    quarter_turn = jnp.stack([-z[:, 1], z[:, 0]], axis=1)
    cos, sin = jnp.sum(z * other), jnp.sum(quarter_turn * other)
    overlap = norm(jnp.stack([cos, sin]))
    shifted = (cos * z + sin * quarter_turn) / jnp.where(overlap > 0, overlap, 1)
    return jnp.where(overlap > 0, shifted, z), overlap


def _handedness(
    source: Float[Array, "sources 2"],
    matrix: Float[Array, "6 n"],
    wanted: Float[Array, "6"],
) -> Float[Array, ""]:
    """A number up to about one, whose sign says which way the source's moment turns.

    A fixed axis to turn about would flip the currents whenever their plane passed over
    it. This one moves with the wrench: it is the triple product, as screws, of the
    wanted wrench with those that the sine and the cosine make on each target coil.
    """
    lengths = jnp.stack([frobenius(matrix[:3]), frobenius(matrix[3:])])
    lengths = jnp.repeat(jnp.where(lengths > 0, lengths, 1), 3)
    blocks = (matrix / lengths[:, None]).reshape(6, len(source), -1)
    sine, cosine = jnp.einsum("kst,sp->ptk", blocks, source, precision="highest")
    forces = cross(sine[:, :3], cosine[:, :3])
    mixed = cross(sine[:, :3], cosine[:, 3:]) + cross(sine[:, 3:], cosine[:, :3])
    return jnp.sum(jnp.concatenate([mixed, forces], 1).sum(0) * unit(wanted / lengths))
