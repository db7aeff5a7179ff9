"""The field of one circular filament, in closed form and without cancellation.

For a loop of radius `a` with unit normal `n`, at the point `p` from its centre, write
`z = p·n` and `Q = |p|² − a²`. Then, in units of μ0·I/4π,

    A = f · n × p,        B = h · (z·p − Q·n/2) + f · n/2.

With `q = sqrt(Q² + 4a²z²)`, the product of the least and greatest distances to the
wire, `P = |p|² + a²`, `L² = (P + q)/2` and the parameter `m = 1 − q/L²`,

    f = 4a² · D(m)/L³,    h = (8a²L · ((1 + m)·K(m) − 2m·D(m))/q² − f)/P,

where `D = (K − E)/m`. This is the textbook form after one Landen step. The distance
from the axis does not appear in it, so the axis is no special case.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# Steps of the arithmetic-geometric mean. With 4, the field is good to 1e-10 from 1e-4
# radii off the wire; with 5, to 1e-10 from 1e-9 radii.
MEAN_STEPS = 5


def loop_field(
    radius: Float[Array, "..."],
    power: Float[Array, "..."],
    height: Float[Array, "..."],
    steps: int = MEAN_STEPS,
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """`(h, f)` above, for `power = Q` and `height = z`. Infinite on the wire."""
    area = radius * radius
    q_squared = power * power + 4 * area * height * height
    q = jnp.sqrt(q_squared)
    p = power + 2 * area
    mean_squared = (p + q) / 2
    inverse_mean = 1 / jnp.sqrt(mean_squared)
    complement = q * inverse_mean * inverse_mean
    k, d = elliptic(complement, steps)
    f = 4 * area * d * inverse_mean**3
    near = (2 - complement) * k - 2 * (1 - complement) * d
    near = 8 * area * mean_squared * inverse_mean * near
    return (near - f * q_squared) / (q_squared * p), f


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def elliptic(
    complement: Float[Array, "..."], steps: int
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The complete elliptic integrals `K(m)` and `D(m)`, for `m = 1 − complement`."""
    k, d, _ = _elliptic(complement, steps)
    return k, d


@elliptic.defjvp
def _(steps: int, primals: Any, tangents: Any) -> Any:
    (complement,), (tangent,) = primals, tangents
    k, d, c = _elliptic(complement, steps)
    rate = -0.5 / complement
    return (k, d), (rate * (k - d) * tangent, rate * (d - c) * tangent)


def _elliptic(complement: Float[Array, "..."], steps: int) -> tuple[Array, ...]:
    """`K`, `D` and `C = (2D − K)/m`, by Bartky's transformation of the mean.

    `∫ (x cos² + y sin²)/sqrt(a² cos² + g² sin²)` keeps its value when `(a, g)` step to
    their two means and `(x, y)` to `((x + y)/2, (x·g + y·a)/(a + g))`. The weights share
    one denominator here, so the loop divides nothing, and it subtracts nothing.
    """
    root = jnp.sqrt(complement)
    first = (1 + root) / 2
    a, g = first, jnp.sqrt(root)
    x, y, denominator = 0.0, 1.0, 1.0
    for _ in range(steps - 1):
        mean = (a + g) / 2
        x, y, denominator = (x + y) * mean, x * g + y * a, 2 * denominator * mean
        a, g = mean, jnp.sqrt(a * g)
    denominator = 4 * denominator * first * first
    scale = jnp.pi / ((a + g) * denominator)
    k, c = scale * denominator, scale * (x + y) / 2
    return k, (k + (1 - complement) * c) / 2, c
