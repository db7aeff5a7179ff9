"""The learned model of two bodies.

Each body is a few dozen points with a magnetic charge for each of its columns: its
currents, and then its magnets if it has any. The wrench is their Coulomb sum, so it
conserves energy and obeys action and reaction. A body with iron has modes too: further
patterns of charge, whose strengths are minus the other body's potential on them.
"""

import hashlib

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import matmul
from ..._arrays.checks import nan_unless
from ..._arrays.norms import norm
from ..._geometry.body import Body, is_valid_body
from ..._geometry.coupling import Coupling
from ..._geometry.numbering import Layout, from_numbers, to_numbers
from ..._geometry.pose import Pose
from ..._magnetics.body.interaction import Placement, is_resolved
from ..._magnetics.body.mixed import from_form, to_world
from ..._magnetics.body.model import AbstractBodyModel
from ..._magnetics.contact import FAR_FROM_ORIGIN
from ..._magnetics.core.coulomb import flux_density, inverse_distances, wrench_form
from .corridor import SLACK, Corridor


class Charges(eqx.Module):
    """One body, in its own frame and in SI units.

    Attributes:
        points: Where the charges are.
        charges: For each column, and then for each mode.
        loads: For each of those, the flux density over saturation along the cores.
        numbers: With `layout`, the body that was learned; see `to_numbers`.
    """

    points: Float[Array, "points 3"]
    charges: Float[Array, "points patterns"]
    loads: Float[Array, "sections patterns"]
    numbers: Float[Array, " n"]
    layout: Layout = eqx.field(static=True)

    @property
    def currents(self) -> int:
        return sum(kind in ("Coil", "Polygon", "Rod") for kind, _ in self.layout)

    @property
    def columns(self) -> int:
        return self.currents + any(kind == "Magnet" for kind, _ in self.layout)

    @property
    def modes(self) -> int:
        return self.charges.shape[1] - self.columns

    @property
    def body(self) -> Body:
        return from_numbers(self.layout, self.numbers)

    def is_of(self, name: str, body: Body) -> Bool[Array, ""]:
        layout, numbers = to_numbers(body)
        if layout != self.layout:
            given, learned = (", ".join(x for x, _ in y) for y in (layout, self.layout))
            raise ValueError(
                f"{name} is made of {given}, and this model learned one of {learned}: "
                "pass the bodies that it was trained on, in that order and with their "
                "hulls, or train another."
            )
        alike = abs(numbers - self.numbers) <= 1e-5 * abs(self.numbers) + 1e-7
        return alike.all() & is_valid_body(body)


class LearnedBodies(AbstractBodyModel):
    """A fast model of two bodies in a corridor, from `train_bodies` or `load`.

    Pass it as `model` to `coupling`, `simulate` or `plan`, or as a `plant`. It refuses
    other bodies and other poses. Its error is sampled and not proven: see `spot_check`.
    """

    _target: Charges
    _source: Charges
    _corridor: Corridor

    def couple(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> Coupling:
        rotation, shift = Placement.of(source_pose, target_pose)
        ok = self._target.is_of("target", target) & self._source.is_of("source", source)
        ok &= self._corridor.holds(shift, rotation)
        ok &= is_resolved(self._corridor.gap, target_pose, source_pose)
        placement = Placement.of(target_pose, source_pose)
        form, loads, _ = interact(self._target, self._source, placement)
        form = nan_unless(ok, to_world(form, target_pose.rotation))
        return as_coupling(self._target, self._source, form, nan_unless(ok, loads))

    def margin(self, position: Array, rotation: Array) -> Float[Array, ""]:
        corridor = self._corridor
        gap = corridor.hull_gap(position, rotation) / corridor.gap - 1
        return jnp.minimum(corridor.margins(position, rotation).min(), gap + 0.1)

    def explain(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> str:
        is_valid_body(target), is_valid_body(source)
        if not self._target.is_of("target", target) & self._source.is_of(
            "source", source
        ):
            return "this model learned other bodies. Pass those, or train it on these"
        corridor, (rotation, shift) = (
            self._corridor,
            Placement.of(source_pose, target_pose),
        )
        limits = [
            f"beyond its reach of {corridor.reach:.3g} m, or behind the source",
            f"outside its cone of {corridor.cone:.3g} rad",
            f"turned by more than its twist of {corridor.twist:.3g} rad",
            f"nearer than its gap of {corridor.gap:.3g} m between the hulls",
        ]
        gap = jax.jit(Corridor.hull_gap)(corridor, shift, rotation) / corridor.gap - 1
        margins = np.append(jax.jit(Corridor.margins)(corridor, shift, rotation), gap)
        if margins.min() >= -SLACK:
            return f"rounding their positions could move it by 1%. {FAR_FROM_ORIGIN}"
        return (
            f"the target, at {shift} in the source's frame, is outside the corridor "
            f"that this model learned: it is {limits[margins.argmin()]}. Use "
            "jaxcgl.Exact() there, or train on a wider corridor"
        )

    def __repr__(self) -> str:
        weights = sum(
            x.points.size + x.charges.size for x in (self._target, self._source)
        )
        return f"LearnedBodies({weights} weights; its error is sampled, not proven)"


def bodies_fingerprint(model: LearnedBodies) -> str:
    """A SHA-256 digest of everything that decides the model's output."""
    digest = hashlib.sha256(repr((model._target.layout, model._source.layout)).encode())
    for leaf in jax.tree.leaves(model):
        digest.update(np.asarray(leaf, "<f8").tobytes())
    return digest.hexdigest()


def interact(
    target: Charges, source: Charges, placement: Placement
) -> tuple[Float[Array, "n n 6"], Float[Array, "sections n"], list[Array]]:
    """In the target's frame: the form of the wrench, the loads, and each body's
    strengths. The `n` columns are those of `from_form`."""
    points = placement.points(source.points)
    inverse = inverse_distances(target.points, points)
    own = np.split(np.eye(target.columns + source.columns), [target.columns])
    if target.modes or source.modes:
        strengths = _magnetised(target, source, inverse, own)
        charges = matmul(target.charges, strengths[0])
        others = matmul(source.charges, strengths[1])
        form = wrench_form(
            target.points, charges, flux_density(target.points, points, others, inverse)
        )
    else:
        strengths = [jnp.asarray(x, float) for x in own]
        field = flux_density(target.points, points, source.charges, inverse)
        form = wrench_form(target.points, target.charges, field)
        form = jnp.pad(form, ((0, source.columns), (target.columns, 0), (0, 0)))
    loads = matmul(target.loads, strengths[0]), matmul(source.loads, strengths[1])

    def widen(x: Array, axis: int) -> Array:
        """A body without magnets gets a column of zeros for them."""
        parts = jnp.split(x, [target.columns], axis)
        for k, body in enumerate((target, source)):
            widths = [(0, 0)] * x.ndim
            widths[axis] = 0, body.currents + 1 - body.columns
            parts[k] = jnp.pad(parts[k], widths)
        return jnp.concatenate(parts, axis)

    every_load = widen(jnp.concatenate(loads), 1)
    return widen(widen(form, 0), 1), every_load, [widen(x, 1) for x in strengths]


def _magnetised(target: Charges, source: Charges, inverse: Array, own: list) -> list:
    """Each body answers the other's `own` columns, and then the other's answer."""
    mutual = matmul(target.charges.T, matmul(inverse, source.charges)) / (4 * jnp.pi)
    on_modes = -mutual[target.columns :], -mutual.T[source.columns :]
    first = (
        jnp.pad(on_modes[0][:, : source.columns], ((0, 0), (target.columns, 0))),
        jnp.pad(on_modes[1][:, : target.columns], ((0, 0), (0, source.columns))),
    )
    own = [jnp.asarray(x, float) for x in own]
    return [
        jnp.vstack(
            [own[k], matmul(on_modes[k], jnp.vstack([own[1 - k], first[1 - k]]))]
        )
        for k in (0, 1)
    ]


def as_coupling(
    target: Charges, source: Charges, form: Array, loads: Array
) -> Coupling:
    return from_form(
        form,
        loads,
        (target.currents, source.currents),
        iron=target.modes + source.modes > 0,
        magnets=target.columns + source.columns > target.currents + source.currents,
    )


def whole_form(pair: Coupling) -> Float[Array, "6 n n"]:
    """`V`, such that the wrench is `xᵀ·V·x/2` for `x = [target's; source's; 1]`."""
    targets, sources = pair.counts
    t, s = slice(0, targets), slice(targets, -1)
    half = jnp.zeros((6, targets + sources + 1, targets + sources + 1))
    half = half.at[:, s, t].set(pair.matrix.reshape(6, sources, targets))
    if pair.target_form is not None:
        half = half.at[:, t, t].set(pair.target_form).at[:, s, s].set(pair.source_form)
    if pair.magnet_matrix is not None:
        half = half.at[:, -1, :-1].set(pair.magnet_matrix)
        half = half.at[:, -1, -1].set(pair.magnet_wrench)
    return half + half.swapaxes(1, 2)


@jax.jit
@jax.vmap
def coupling_error(estimate: Coupling, truth: Coupling, position: Array) -> Array:
    """In the Frobenius norm of all their terms, with torques over the distance."""
    weights = jnp.where(jnp.arange(6) < 3, 1, 1 / norm(position))[:, None, None]
    estimated, true = (weights * whole_form(pair) for pair in (estimate, truth))
    scale = abs(true).max()
    return norm((estimated - true).ravel() / scale) / norm(true.ravel() / scale)
