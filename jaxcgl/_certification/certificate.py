"""What `certify` proved, as a table that can be looked up under `jit`."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._geometry.checks import Values, broadcast_shapes, check_type
from .._geometry.coil import Coil, broadcast_coil, is_valid
from .._geometry.pose import Pose
from .._geometry.vector import choose
from .._learning.learned import Learned, fingerprint
from .._learning.regions import Separation, as_separation
from .._learning.shapes import Shapes, within
from .._magnetics.model import MU0_OVER_4PI, Model
from .._magnetics.potential import Bearing, strength
from .._magnetics.wrench import as_current, body_pairs
from .proof import FLOAT64_SHARE

SHELLS, BINS = 48, 12

# The proof reaches this far past the range, and each cell this far into neighbouring
# bins, so that no rounding of a lookup can land on an entry that does not cover it.
MARGIN = 1e-5


class Certificate(eqx.Module):
    """A proven bound on the error of one learned model, against the true integral.

    It holds at every pose and scale in its range, for the model as evaluated under the
    current precision. The manual's page on the proof lists its assumptions.

    Attributes:
        separation: The range of r/2a that it covers.
    """

    # By shell of s, |u| and |v|, in the units of `scaled_wrench`: bounds on the force,
    # the torque on either shape, and what float32 adds to each.
    _table: Float[Array, "shells bins bins 4"]
    # By shell: the relative bound in float64, and in float32.
    _relative: Float[Array, "shells 2"]
    _shapes: Shapes = eqx.field(static=True)
    _fingerprint: str = eqx.field(static=True)
    separation: Separation = eqx.field(static=True)

    def bound(self, target: Coil, source: Coil) -> Float[Array, "*batch 2"]:
        """Bounds on `‖Δg_force‖` (no unit) and `‖Δg_torque‖` (metres) for these coils.

        The coils' leading axes broadcast. The bounds are infinite outside the certified
        range and for other shapes, and NaN for an invalid coil under a trace.
        """
        check_type("target", target, Coil)
        check_type("source", source, Coil)
        shape = broadcast_shapes(target=target.shape, source=source.shape)
        return _look_up(self, target, source, shape)

    def relative_bound(self, separation: Separation | str | None = None) -> float:
        """The worst bound on the relative error, under the current precision.

        Args:
            separation: A range of r/2a, or one of the paper's regions, `"A"`, `"B"` or
                `"C"`. By default, all that was certified.

        Returns:
            A bound on `relative_error` at every pose in the range; infinite if the
            range reaches outside the certified one.
        """
        wanted = self.separation if separation is None else separation
        low, high = as_separation(wanted, contact=0.0)
        if low < self.separation[0] or high > self.separation[1]:
            return np.inf
        s = self._shapes.contact / np.array([high, low])
        first, last = shell_of(self._shapes, self.separation, s, np)
        column = int(jnp.result_type(float) == jnp.float32)
        return float(np.asarray(self._relative)[first : last + 1, column].max())

    def wrench_bound(
        self,
        target_coils: Coil,
        target_pose: Pose,
        source_coils: Coil,
        source_pose: Pose,
        target_currents: Values,
        source_currents: Values,
    ) -> Float[Array, "*batch 2"]:
        """Bounds on the error of the force (N) and torque (N·m) between two bodies.

        The first four arguments are those of `interaction_matrix`, and the torque is
        about the target body's origin. The currents are in amperes, one for each coil.
        For the averaged wrench of alternating currents, pass each coil's peak current
        and halve the result. A coil without current adds nothing, wherever it is.
        """
        target, source = body_pairs(
            target_coils, target_pose, source_coils, source_pose
        )
        on_target = _per_coil("target_currents", target_currents, target.shape[-1])
        on_source = _per_coil("source_currents", source_currents, source.shape[-2])
        with jax.numpy_rank_promotion("allow"):
            force, torque = jnp.moveaxis(self.bound(target, source), -1, 0)
            arm = target.center - target_pose.position[..., None, None, :]
            arm = jnp.linalg.norm(arm, axis=-1)
            torque += jnp.where(arm > 0, arm * force, 0.0)
            turns = MU0_OVER_4PI * target.turns * source.turns
            scale = turns * abs(on_target[..., None, :] * on_source[..., :, None])
            terms = [jnp.where(scale == 0, 0.0, scale * x) for x in (force, torque)]
        return jnp.stack([term.sum((-1, -2)) for term in terms], axis=-1)

    def check(self, model: Model) -> None:
        """Raise `ValueError` unless this was proven for the model's very weights."""
        if not isinstance(model, Learned) or fingerprint(model) != self._fingerprint:
            raise ValueError(
                "The certificate was proven for other weights than this model's, and "
                "says nothing about it. Run jaxcgl.certify on this model."
            )

    def __hash__(self) -> int:
        # `jax.jit(certificate.bound)` hashes its function, and arrays have no hash.
        return id(self)

    def __repr__(self) -> str:
        low, high = self.separation
        traced = isinstance(self._relative, jax.core.Tracer)
        bound = "" if traced else f"; relative error within {self.relative_bound():.2g}"
        return f"Certificate(r/2a from {low:g} to {high:g}{bound})"


def s_range(shapes: Shapes, separation: Separation) -> tuple[float, float]:
    """The range of `s` that the proof covers."""
    low, high = separation
    return shapes.contact / high * (1 - MARGIN), shapes.contact / low * (1 + MARGIN)


def shell_of(shapes: Shapes, separation: Separation, s: Any, xp: Any) -> Any:
    """Shells are even in `log(1 − s)`, and so finest toward contact."""
    first, last = (float(np.log1p(-end)) for end in s_range(shapes, separation))
    position = (xp.log1p(-xp.minimum(s, 1 - MARGIN / 8)) - first) / (last - first)
    return xp.clip(SHELLS * position, 0, SHELLS - 1).astype(int)


def bin_of(cosine: Any, xp: Any) -> Any:
    return xp.clip(BINS * cosine, 0, BINS - 1).astype(int)


@eqx.filter_jit
def _look_up(
    certificate: Certificate, target: Coil, source: Coil, shape: tuple[int, ...]
) -> Float[Array, "*batch 2"]:
    target, source = broadcast_coil(target, shape), broadcast_coil(source, shape)
    shapes, separation = certificate._shapes, certificate.separation
    bearing = Bearing.of(target, source)
    fits, swapped = shapes.match(target, source)
    u, v = (bin_of(abs(x), jnp) for x in bearing.cosines()[:2])
    s = (target.reach + source.reach) / bearing.distance
    index = shell_of(shapes, separation, s, jnp), *choose(swapped, (v, u), (u, v))
    force, first, second, rounding = jnp.moveaxis(certificate._table[index], -1, 0)
    rounding *= FLOAT64_SHARE if s.dtype == jnp.float64 else 1.0
    torque = (jnp.where(swapped, second, first) + rounding) * bearing.distance
    scale = strength(target, source, bearing.distance) * (1 + MARGIN)
    covered = fits & within(
        separation, bearing.distance / (target.radius + source.radius)
    )
    valid = is_valid(target) & is_valid(source)
    bounds = (
        jnp.where(covered, x * scale, jnp.inf) for x in (force + rounding, torque)
    )
    return jnp.stack([jnp.where(valid, x, jnp.nan) for x in bounds], axis=-1)


def _per_coil(name: str, currents: Values, count: int) -> Float[Array, "... coils"]:
    currents = jnp.atleast_1d(as_current(name, currents))
    if currents.shape[-1] != count:
        raise ValueError(
            f"{name} has shape {currents.shape}: pass one current for each of the "
            f"body's {count} coils."
        )
    return currents
