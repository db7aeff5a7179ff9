"""What `certify` proved, in a form that can be looked up under `jit`."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.batching import Entries
from .._arrays.checks import Values, broadcast_shapes, is_traced, nan_unless
from .._arrays.compilation import compiled
from .._arrays.evaluate import evaluate
from .._arrays.reading import as_floats
from .._geometry.abstract_coil import as_coil
from .._geometry.coil import Coil
from .._geometry.pose import Pose
from .._learning.learned import Learned, fingerprint
from .._learning.regions import Separation, as_separation
from .._learning.shapes import check_circular
from .._magnetics.model import MU0_OVER_4PI, Model
from .._magnetics.wrench import as_current, body_pairs
from .lookup import infinite_unless, is_long, pair_bound, precision_column
from .shells import Shells, shell_of

_CHUNK = 4096


class Certificate(eqx.Module):
    """A proven bound on the error of one learned model, against the true integral.

    It holds at every pose and scale in its range, for the model as evaluated under the
    current precision. The manual's page on the proof lists its assumptions.

    Attributes:
        separation: The range of r/2a that it covers.
    """

    _model: Learned
    _shells: tuple[Shells, ...]  # for each of the model's parts
    _fingerprint: str = eqx.field(static=True)
    separation: Separation = eqx.field(static=True)

    def bound(self, target: Coil, source: Coil) -> Float[Array, "*batch 2"]:
        """Bounds on `‖Δg_force‖` (no unit) and `‖Δg_torque‖` (metres) for these coils.

        Both follow from the size of force and torque together, so a half that nearly
        vanishes is bounded absolutely, and not as a share of itself.

        The coils' leading axes broadcast. The bounds are infinite outside the certified
        range and for other shapes, and NaN for an invalid coil under a trace.
        """
        target, source = as_coil("target", target), as_coil("source", source)
        check_circular(target=target, source=source)
        broadcast_shapes(target=target.shape, source=source.shape)
        return evaluate(_of_pair, self, (target, source), chunk=_CHUNK)

    def relative_bound(self, separation: Separation | str | None = None) -> Any:
        """The worst bound on the relative error, under the current precision.

        Args:
            separation: A range of r/2a, or one of the paper's regions, `"A"`, `"B"` or
                `"C"`. By default, all that was certified.

        Returns:
            A bound on `relative_error` at every pose in the range; infinite if the
            range reaches outside the certified one. It is a Python float, unless the
            certificate or the range is traced. A traced range that is empty gives NaN.
        """
        wanted = self.separation if separation is None else separation
        if is_traced(wanted):
            low, high = as_floats("separation", wanted, (2,))
        else:
            low, high = as_separation(wanted, contact=0.0)
        traced = is_traced((self, wanted))
        xp: Any = jnp if traced else np
        column, worst = precision_column(jnp.result_type(float)), 0.0
        for shapes, shells in zip(self._model._shapes, self._shells, strict=True):
            edges = xp.asarray(shells.edges, float)
            first, last = (shell_of(edges, shapes.contact / x) for x in (high, low))
            index, bounds = (
                xp.arange(len(edges) + 1),
                xp.asarray(shells.relative, float),
            )
            own = xp.where((index >= first) & (index <= last), bounds[:, column], 0)
            worst = xp.maximum(worst, own.max())
        inside = (low >= self.separation[0]) & (high <= self.separation[1])
        if not traced:
            return float(worst) if inside else np.inf
        return nan_unless((low > 0) & (low < high), jnp.where(inside, worst, jnp.inf))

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

        The bounds are on the product of the computed matrix with the currents, and
        cover the rounding of placing the coils on their bodies.
        """
        target_coils = as_coil("target_coils", target_coils)
        source_coils = as_coil("source_coils", source_coils)
        check_circular(target_coils=target_coils, source_coils=source_coils)
        target, source = body_pairs(
            target_coils, target_pose, source_coils, source_pose
        )
        on_target = _per_coil("target_currents", target_currents, target.shape[-1])
        on_source = _per_coil("source_currents", source_currents, source.shape[-2])
        broadcast_shapes(
            target=target.shape[:-2],
            source=source.shape[:-2],
            target_currents=on_target.shape[:-1],
            source_currents=on_source.shape[:-1],
        )
        given = target_coils, source_coils
        return _wrench_bound(self, target, source, given, on_target, on_source)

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
        traced = is_traced(self)
        bound = "" if traced else f"; relative error within {self.relative_bound():.2g}"
        return f"Certificate(r/2a from {low:g} to {high:g}{bound})"


@compiled
def _wrench_bound(
    certificate: Certificate,
    target: Coil,
    source: Coil,
    given: tuple[Coil, Coil],
    on_target: Float[Array, "... targets"],
    on_source: Float[Array, "... sources"],
) -> Float[Array, "*batch 2"]:
    """`given` has the target's and the source's coils in their bodies' frames."""
    offsets = Entries(jnp.atleast_2d(given[1].center)[..., None, :], rank=1)
    first, second = (
        jnp.atleast_1d(is_long(x.axis) & is_long(x.turns[..., None])) for x in given
    )
    bounds = evaluate(_of_pair, certificate, (target, source, offsets), chunk=_CHUNK)
    on_target, on_source = on_target[..., None, :, None], on_source[..., :, None, None]
    with jax.numpy_rank_promotion("allow"):
        turns = (MU0_OVER_4PI * target.turns * source.turns)[..., None]
        live = (on_target != 0) & (on_source != 0)
        # An entry of the matrix may underflow, and so may the products here.
        limits = jnp.finfo(bounds.dtype)
        floor = 4 * float(limits.tiny)
        normal = (turns > floor) & first[..., None, :, None] & second[..., None, None]
        scaled = infinite_unless(~live | normal, bounds * turns + floor)
        terms = jnp.where(live, scaled, 0.0) * (abs(on_target * on_source) + floor)
        total = jnp.where(live, terms + floor, 0.0).sum((-2, -3))
    return total * (1 + bounds.shape[-2] * bounds.shape[-3] * float(limits.eps))


def _of_pair(
    certificate: Certificate, target: Coil, source: Coil, offset: Entries | None = None
) -> Float[Array, "2"]:
    proven = certificate._model, certificate._shells, certificate.separation
    return pair_bound(
        *proven, target, source, None if offset is None else offset.values
    )


def _per_coil(name: str, currents: Values, count: int) -> Float[Array, "... coils"]:
    currents = jnp.atleast_1d(as_current(name, currents))
    if currents.shape[-1] != count:
        raise ValueError(
            f"{name} has shape {currents.shape}: pass one current for each of the "
            f"body's {count} coils."
        )
    return currents
