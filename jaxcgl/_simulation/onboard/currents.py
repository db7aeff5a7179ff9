"""The currents that a controller has chosen."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._bodies.body import typical_radius
from ..._bodies.quadratic_form import Coupling
from ..._control.amplitudes import Amplitudes, mean_products
from ..._control.pair_allocation import allocate_both
from ..plant.pairs import Pairs, with_pair_axis


class Currents(NamedTuple):
    """Each pair's amplitudes, their mean products, and the wrench expected of them.

    `coasting` says that all the coils have been switched off.
    """

    leader: Amplitudes
    follower: Amplitudes
    products: Float[Array, "pairs columns"]
    expected: Float[Array, "pairs 6"]
    saturated: Bool[Array, " pairs"]
    coasting: Bool[Any, ""] = False


def no_currents(pairs: Pairs) -> Currents:
    count = len(pairs.leaders)
    follower, leader = (Amplitudes(jnp.zeros((count, n)), 0) for n in pairs.counts)
    products, wrench = mean_products(follower, leader), jnp.zeros((count, 6))
    return Currents(leader, follower, products, wrench, jnp.zeros(count, bool))


def of_one_pair(
    leader: Amplitudes, follower: Amplitudes, expected: Array, saturated: Array
) -> Currents:
    products = mean_products(follower, leader)
    return Currents(*with_pair_axis((leader, follower, products, expected, saturated)))


def least_power(
    pairs: Pairs,
    couplings: Coupling,
    wanted: Float[Array, "pairs 6"],
    limits: tuple[Array, Array],
    damping: Float[Array, ""],
    last: Currents,
) -> Currents:
    """Both sides' currents in each pair, following on from its last ones.

    `limits` are the followers' and the leaders'.
    """
    previous = last.follower, last.leader
    length = typical_radius(pairs.follower_bodies)
    found, products = jax.vmap(allocate_both, (0, 0, 0, 0, None, 0))(
        couplings, wanted, limits, previous, damping, length
    )
    return Currents(found.source, found.target, products, found.wrench, found.saturated)
