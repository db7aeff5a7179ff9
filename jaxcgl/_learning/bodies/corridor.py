"""The poses through which one body approaches another."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ..._arrays.algebra import matmul
from ..._arrays.batched import if_any
from ..._arrays.compilation import compiled
from ..._arrays.norms import norm, root
from ..._arrays.rotations import to_matrix, to_quaternion
from ..._arrays.vector import Vector, stack
from ..._geometry.box import Box
from ..._geometry.hull import hull_distance, hull_separation
from ..._geometry.pose import Pose, unchecked_pose

# Each limit gives by this share, so that a pose on one is not refused for its rounding.
SLACK = 0.01


class Corridor(eqx.Module):
    """Poses of the target in the source's frame; see `train_bodies` for the terms."""

    position: Float[Array, "3"]
    rotation: Float[Array, "3 3"]
    gap: Float[Array, ""]
    cone: Float[Array, ""]
    twist: Float[Array, ""]
    reach: Float[Array, ""]
    target_hull: Box
    source_hull: Box

    def margins(self, position: Array, rotation: Array) -> Float[Array, "3"]:
        """The share left of the reach, of the radius there, and of the twist."""
        axis = self.position / norm(self.position)
        along = jnp.sum(position * axis)
        aside = norm(position - along * axis) / self._radius(along)
        # The chord between two rotations is √8 times the sine of half their angle.
        turned = root(jnp.sum((rotation - self.rotation) ** 2) / 8) / jnp.sin(
            self.twist / 2
        )
        return 1 - jnp.stack(
            [jnp.where(along > 0, along / self.reach, 2), aside, turned]
        )

    def hull_gap(self, position: Array, rotation: Array) -> Float[Array, ""]:
        return hull_distance(self.source_hull, self.target_hull, position, rotation)

    def holds(self, position: Array, rotation: Array) -> Bool[Array, ""]:
        pose, least = (
            jax.lax.stop_gradient((position, rotation)),
            (1 - SLACK) * self.gap,
        )
        # A quick lower bound on the gap settles nearly every pose.
        apart = hull_separation(self.source_hull, self.target_hull, *pose) >= least
        apart = if_any(~apart, lambda x: x | (self.hull_gap(*pose) >= least), apart)
        return apart & (self.margins(*pose) >= -SLACK).all()

    def _radius(self, along: Array) -> Float[Array, ""]:
        beyond = jax.nn.relu(along - norm(self.position))
        return 1.5 * self.gap + beyond * jnp.tan(self.cone)


@compiled
def sample_poses(
    corridor: Corridor, key: PRNGKeyArray, count: int
) -> tuple[Pose, Array]:
    """Independent poses, and which of them the corridor holds: for convex hulls, all.

    They crowd toward the least gap, the walls and the most twist, where errors peak.
    """

    def one(key: PRNGKeyArray) -> tuple[Array, Array, Array]:
        shares_key, axis_key = jax.random.split(key)
        out, around, turned, far = jax.random.uniform(shares_key, (4,))
        turn = jax.random.normal(axis_key, (3,))
        turn *= corridor.twist * turned**0.5 / norm(turn)
        rotation = matmul(to_matrix(to_quaternion(turn)), corridor.rotation)
        axis = Vector.of(corridor.position).unit()
        first, second = axis.perpendiculars()
        aside = first * jnp.cos(2 * jnp.pi * around) + second * jnp.sin(
            2 * jnp.pi * around
        )

        def place(along: Array) -> Float[Array, "3"]:
            return stack(axis * along + aside * (out**0.5 * corridor._radius(along)))

        def bisect(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            clear = corridor.hull_gap(place(middle), rotation) >= corridor.gap
            return jnp.where(clear, ends[0], middle), jnp.where(clear, middle, ends[1])

        _, nearest = jax.lax.fori_loop(
            0, 16, bisect, (0 * corridor.reach, corridor.reach)
        )
        position = place(nearest + (corridor.reach - nearest) * far**3)
        return position, rotation, corridor.holds(position, rotation)

    positions, rotations, held = jax.lax.map(
        one, jax.random.split(key, count), batch_size=min(count, 256)
    )
    return unchecked_pose(positions, rotations), held


def draw_poses(corridor: Corridor, key: PRNGKeyArray, count: int) -> Pose:
    """So many of `sample_poses`, all within the corridor."""
    poses, held = jax.device_get(sample_poses(corridor, key, 2 * count))
    if held.sum() < count:
        raise ValueError(
            "The hulls block most of the corridor: pass a smaller gap, cone or twist, "
            "or a longer reach."
        )
    return jax.tree.map(lambda x: jnp.asarray(x[held][:count]), poses)
