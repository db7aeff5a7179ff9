"""Random poses of a pair of shapes, with the hard ones well represented."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .._arrays.vector import Vector, stack
from .._geometry.coil import Coil
from .regions import Separation
from .shapes import Shapes

# Poses further than this from contact are all alike: the dipole is exact to 1e-8.
_FARTHEST = 1e4


def sample_pairs(
    key: PRNGKeyArray, count: int, shapes: Shapes, separation: Separation
) -> tuple[Coil, Coil]:
    """Independent poses, in random frames, with the source at the origin.

    With `s` the summed reach over the distance, half have `s` uniform and half have
    `log(1 − s)` uniform. Independently, half have all three angles uniform, and half
    are squeezed toward contact, both planes nearly containing the line of centres.
    """
    low, high = separation
    near, far = shapes.contact / low, shapes.contact / min(high, _FARTHEST * low)
    center, first, second = _poses(key, count, shapes.contact, near, far)
    return shapes.first.coil(center, first), shapes.second.coil(axis=second)


@jax.jit(static_argnames="count")
def _poses(
    key: PRNGKeyArray, count: int, contact: float, near: float, far: float
) -> tuple[Float[Array, "count 3"], ...]:
    """The target's centre and both axes, for `s` from `far` to `near`."""
    draw_key, frame_key = jax.random.split(key)
    draws = iter(jax.random.uniform(draw_key, (10, count)))
    fraction = next(draws)
    even = far + (near - far) * fraction
    graded = 1 - (1 - far) * ((1 - near) / (1 - far)) ** fraction
    s = jnp.where(next(draws) < 0.5, even, graded)

    # Near contact, everything happens within about sqrt(1 − s) of the touching pose.
    squeezed = next(draws) < 0.5
    squeeze = jnp.where(squeezed, (0.2 * jnp.sqrt(1 - s)) ** next(draws), 1.0)
    twist = jnp.where(squeezed & (next(draws) < 0.5), squeeze, 1.0)
    tilts = [jnp.pi * squeeze * (next(draws) - 0.5) for _ in range(2)]
    azimuth = jnp.pi * twist * (2 * next(draws) - 1)
    azimuth += jnp.where(next(draws) < 0.5, jnp.pi, 0.0)

    e = Vector(*jax.random.normal(frame_key, (3, count))).unit()
    first, second = e.perpendiculars()

    def axis(tilt: Array, angle: Array) -> Float[Array, "count 3"]:
        across = first * jnp.cos(angle) + second * jnp.sin(angle)
        return stack(e * jnp.sin(tilt) + across * jnp.cos(tilt))

    roll = 2 * jnp.pi * next(draws)
    center = stack(e * (contact / s))
    return center, axis(tilts[0], roll), axis(tilts[1], roll + azimuth)
