"""How the two bodies of a pair agree on their amplitudes.

With the leader's amplitudes fixed, the follower's allocation is singular on surfaces
that cross the near field, whichever amplitudes those are. So both bodies try the same
few choices for the leader, and keep the one that costs the follower least.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._control.allocation import allocate
from ..._control.amplitudes import Amplitudes
from ..._control.norms import norm
from ..._geometry.coil import Coil
from ..._geometry.pose import rotate

# The leader's sine and cosine moments span a plane that leans away from the line of
# sight (for dipoles, 0° and 90° are singular) and is rolled about it.
_LEANS = np.radians([25, 55, 25, 55, 25, 55])[:, None]
_ROLLS = np.radians([15, 75, 135, 195, 255, 315])[:, None]

# A miss of the wrench costs as much as a current that would make 1000 times as much.
_MISS_WEIGHT = 1e3


def choices(
    coils: Coil,
    rotation: Float[Array, "3 3"],
    separation: Float[Array, "3"],
    goal: Float[Array, "3"],
) -> Amplitudes:
    """The leader's choices, about an ampere each, along a leading axis."""
    # Off every axis and diagonal, so that the line of sight never quite meets it.
    aside = jnp.eye(3)[jnp.argmin(abs(goal))] + jnp.array([0.036, 0.048, 0.08])
    sight = separation / norm(separation)
    first = jnp.cross(sight, aside)
    first = first / norm(first)
    sight, first, second = sight[None], first[None], jnp.cross(sight, first)[None]
    across = first * np.cos(_ROLLS) + second * np.sin(_ROLLS)
    leaning = sight * np.cos(_LEANS) + jnp.cross(sight, across) * np.sin(_LEANS)
    axes = rotate(rotation[None], coils.axis / norm(coils.axis)[:, None])
    return Amplitudes(*((axes[None] * x[:, None]).sum(-1) for x in (leaning, across)))


def agree(
    matrix: Float[Array, "6 columns"],
    wanted: Float[Array, "6"],
    leaders: Amplitudes,
    damping: Float[Array, ""],
    length: Float[Array, ""],
) -> tuple[Amplitudes, Amplitudes]:
    """The best of the leader's choices, and the follower's amplitudes for it."""
    found = allocate(matrix, wanted, source=leaders, damping=damping, length=length)
    weights = jnp.where(np.arange(6) < 3, 1, 1 / length)
    gain = norm((matrix * weights[:, None]).ravel())
    miss = norm((found.wrench - wanted[None]) * weights[None]) / gain
    cost = jnp.hypot(norm(found.amplitudes.peak), _MISS_WEIGHT * miss)
    best = jnp.argmin(cost)
    return jax.tree.map(lambda x: x[best], (leaders, found.amplitudes))
