"""How one wound core responds: boundary elements on rings, once for each shape.

A linear core carries magnetic charge only on its surface. A potential `u·cos(mφ)`
applied to it puts the charges `−R·u·cos(mφ)` on its rings, where, with `S` and `D` the
single and double layers of the kernel `1/(4π·distance)` and χ the susceptibility,

    R = S⁻¹ · (1/χ + D)⁻¹ · D.

`R` is factored over smooth potentials as `W·Wᵀ`, and the columns of `W` are the core's
modes. Potentials are in amperes, and charges in ampere-metres.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ..._arrays.gauss import unit_rule
from ..._geometry.magnet import MU0
from ..._geometry.rod import Rod

# Rings on the side and on each cap. They crowd toward the rims, as the charge does.
_SIDE, _CAP = 96, 16
_ALONG = (np.arange(_SIDE) + 0.5) * np.pi / _SIDE
_ACROSS = (np.arange(_CAP) + 0.5) * np.pi / (2 * _CAP)

# Each ring's radius over the core's, and its height over half the core's length.
RADII = np.r_[np.sin(_ACROSS), np.ones(_SIDE), np.sin(_ACROSS)[::-1]]
HEIGHTS = np.r_[-np.ones(_CAP), -np.cos(_ALONG), np.ones(_CAP)]
# The height of each ring's outward normal: one or minus one on a cap.
_FACING = np.r_[-np.ones(_CAP), np.zeros(_SIDE), np.ones(_CAP)]

# The azimuthal order of each wave: a constant, and then a cosine and a sine of each.
ORDERS = (0, 1, 1, 2, 2)


class Response(NamedTuple):
    """A core's patterns of charge: first that of an ampere in its winding, then modes.

    Attributes:
        charges: On each ring, for each of the five `waves`.
        flux_density: The mean over cross-sections along the core, in teslas.
        inductance: What the core adds to its winding's, in henries.
    """

    charges: Float[Array, "5 rings patterns"]
    flux_density: Float[Array, "sections patterns"]
    inductance: Float[Array, ""]


def waves(count: int) -> Float[np.ndarray, "5 count"]:
    """The share of a ring's charge at evenly spaced angles, for each wave."""
    angle = 2 * np.pi * np.arange(count) / count
    shapes = [2**0.5 * wave(m * angle) for m in (1, 2) for wave in (np.cos, np.sin)]
    return np.array([np.ones(count), *shapes]) / count


@jax.default_matmul_precision("highest")
def respond(rod: Rod, degrees: int) -> Response:
    """For one rod, with modes of so many polynomial degrees along it."""
    half, susceptibility = rod.length / (2 * rod.radius), rod.permeability - 1
    matrices = _response_matrices(half, susceptibility) * rod.radius
    applied = rod.winding.turns * _own_potential(rod, half)
    own = -matrices[0] @ applied

    along = legendre.legvander(HEIGHTS, degrees - 1)
    caps = (1 - RADII[:, None] ** 2) * (HEIGHTS[:, None] == [[-1, 1]])
    smooth = np.c_[caps, along[:, 1:]], *(along * RADII[:, None] ** m for m in (1, 2))
    modes = [
        _factor(x, jnp.asarray(y, float)) for x, y in zip(matrices, smooth, strict=True)
    ]
    axial = jnp.concatenate([own[:, None], modes[0]], axis=1)
    charges = jax.scipy.linalg.block_diag(axial, *(modes[m] for m in ORDERS[1:]))
    charges = charges.reshape(5, len(RADII), -1)

    # The magnetisation through a cross-section ends on the charges beyond it.
    beyond = -jnp.cumsum(charges[0], axis=0)[_CAP - 1 : -_CAP : 2]
    to_teslas = MU0 * rod.permeability / (susceptibility * jnp.pi * rod.radius**2)
    return Response(charges, to_teslas * beyond, -MU0 * applied @ own)


def _response_matrices(half: Array, susceptibility: Array) -> Float[Array, "3 n n"]:
    """`R` for the orders 0, 1 and 2, on a core of radius one."""
    r, facing, eye = (
        jnp.asarray(RADII, float),
        jnp.asarray(_FACING, float),
        jnp.eye(len(RADII)),
    )
    on_caps = jnp.asarray(np.cos(_ACROSS) * np.pi / (2 * _CAP), float)
    on_side = half * jnp.asarray(np.sin(_ALONG) * np.pi / _SIDE, float)
    spacing = jnp.concatenate([on_caps, on_side, on_caps[::-1]])
    area, outward = 2 * jnp.pi * r * spacing, 1 - abs(facing)
    dr, dz = (jnp.asarray(x[None] - x[:, None], float) for x in (RADII, HEIGHTS))
    dz, product = half * dz, jnp.outer(r, r)
    # A ring's distance from itself is what corrects the midpoint rule for a logarithm.
    nearest = dr**2 + dz**2 + jnp.diag(spacing / (2 * jnp.pi)) ** 2

    bend, weight = _round_a_ring(jnp.sqrt(nearest / (product + nearest)))
    square = nearest[..., None] + 2 * product[..., None] * bend
    single = weight * jax.lax.rsqrt(square) / (4 * jnp.pi)
    lean = outward[None] * dr + facing[None] * dz
    double = (
        -single * (lean[..., None] + jnp.outer(r, outward)[..., None] * bend) / square
    )

    matrices = []
    for m, cosine in enumerate(
        [jnp.ones_like(bend), 1 - bend, 1 - 2 * bend * (2 - bend)]
    ):
        S, D = (single * cosine).sum(-1), (double * cosine).sum(-1) * area[None]
        # Green's identity for the harmonic rᵐ·cos(mφ) gives the diagonal of D.
        D += jnp.diag((S @ (area * outward * m) - D @ r**m) / r**m)
        inverse = jnp.linalg.inv(S)
        if m == 0:  # The core has no net charge.
            inverse -= jnp.outer(inverse.sum(1), inverse.sum(0)) / inverse.sum()
        R = inverse @ jnp.linalg.solve(eye / susceptibility + D, D)
        matrices.append((R + R.T) / 2)
    return jnp.stack(matrices)


def _own_potential(rod: Rod, half: Array) -> Float[Array, " rings"]:
    """That of one ampere-turn in the winding, as six thin solenoids."""
    winding, (places, shares) = rod.winding, jnp.asarray(unit_rule(6), float)
    radius = (winding.radius + winding.width * (places - 0.5)) / rod.radius
    # A sheet that lies on the core's surface is lifted just off it.
    radius += jax.lax.stop_gradient(jnp.maximum(1.0001 - radius, 0))
    b, end = radius[None, :, None], winding.height / (2 * rod.radius)
    r, z = (jnp.asarray(x, float)[:, None, None] for x in (RADII, HEIGHTS))
    bend, weight = _round_a_ring(((b - r) / b)[..., 0])
    square = (b - r) ** 2 + 2 * b * r * bend
    ends = sum(jnp.sqrt(square + (half * z + x) ** 2) for x in (-end, end))
    terms = weight * half * z * b * (b - r + r * bend) / (square * ends)
    return -terms.sum(-1) @ shares


def _round_a_ring(width: Float[Array, "n m"]) -> tuple[Array, Array]:
    """`1 − cos φ` and weights, for the mean of a function with a peak of that width."""
    places, shares = jnp.asarray(unit_rule(24)[:, None, None], float)
    width = jax.lax.stop_gradient(width)[..., None]
    span = jnp.arcsinh(jnp.pi / width)
    angle = width * jnp.sinh(span * places)
    weight = jnp.hypot(width, angle) * span * shares / jnp.pi
    return 2 * jnp.sin(angle / 2) ** 2, weight


def _factor(matrix: Array, potentials: Float[Array, "rings n"]) -> Array:
    """`W`, such that `W·Wᵀ` acts on these potentials as the matrix does."""
    charges = matrix @ potentials
    lower = jnp.linalg.cholesky(potentials.T @ charges)
    return jax.scipy.linalg.solve_triangular(lower, charges.T, lower=True).T
