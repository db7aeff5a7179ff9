"""The magnetic dipole moment of a body."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.algebra import matvec
from .._arrays.batching import Entries
from .._arrays.checks import Values, broadcast_shapes, is_finite, nan_unless
from .._arrays.evaluate import evaluate
from .assembly import Parts
from .currents import as_currents, refuse_saturation, saturation_ratio
from .solution import Summary, solve


def dipole_moment(parts: Parts, currents: Values) -> Float[Array, "*batch 3"]:
    """`Body.moment`."""
    body = solve(parts, "the body").summary()
    currents = as_currents("currents", currents, body.moments.shape[-2] - 1)
    broadcast_shapes(body=body.shape, currents=currents.shape[:-1])
    moment, ratio = evaluate(_moment, None, (body, Entries(currents, 1)))
    refuse_saturation(ratio, "lower the currents")
    return moment


def superpose(
    body: Summary,
    excitations: Float[Array, "3 excitations"],
    currents: Float[Array, " n"],
) -> tuple[Float[Array, "3"], Float[Array, ""]]:
    """A vector for one set of currents, and the largest saturation ratio in a core."""
    terms = jnp.append(currents, 1.0)
    ratio = saturation_ratio(body.ratios, terms)
    ok = body.valid & is_finite(terms).all() & ~(ratio > 1)
    return nan_unless(ok, matvec(excitations, terms)), ratio


def _moment(_: None, body: Summary, currents: Entries) -> tuple[Array, Array]:
    return superpose(body, body.moments.sum(0).T, currents.values)
