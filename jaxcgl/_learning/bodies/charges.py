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
from ..._arrays.checks import is_traced, nan_unless
from ..._arrays.norms import norm
from ..._bodies.body import Body, is_valid_body
from ..._bodies.model import AbstractBodyModel
from ..._bodies.numbering import Layout, count_parts, from_numbers, to_numbers
from ..._bodies.placement import BLURRED, Placement, is_resolved, to_world
from ..._bodies.quadratic_form import (
    Coupling,
    from_form,
    symmetric_form,
    term_selectors,
)
from ..._geometry.pose import Pose
from .corridor import REGIONS, Corridor
from .coulomb import flux_density, inverse_distances, wrench_form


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
        return count_parts(self.layout)[0]

    @property
    def columns(self) -> int:
        return self.currents + (count_parts(self.layout)[1] > 0)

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
    """A fast model of two bodies, from `train_bodies` or `load`.

    Pass it as `model` to `coupling`, `simulate` or `plan`, or as a `plant`. It answers
    in a docking corridor and wherever the bodies are far apart, and refuses other
    bodies and poses. Its error is sampled and not proven: see `spot_check`.
    """

    _target: Charges
    _source: Charges
    _corridor: Corridor
    _errors: Float[Array, " regions"] | None = None
    _accurate_gap: Float[Array, ""] | None = None

    @property
    def sampled_errors(self) -> dict[str, float]:
        """The worst relative error on held-out poses at the `"goal"`, in the
        `"corridor"` and `"far"` apart. It is empty for a file of format 3 or 4."""
        if self._errors is None:
            return {}
        return dict(zip(REGIONS, np.asarray(self._errors).tolist(), strict=True))

    @property
    def accurate_gap(self) -> float | None:
        """The gap between the hulls, in metres, beyond which no held-out pose erred by
        over 2%, with a margin of a quarter if any did. Make `coast_gap` wider. It is
        None for a file of format 3 or 4."""
        return None if self._accurate_gap is None else float(self._accurate_gap)

    def couple(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> Coupling:
        rotation, shift = Placement.of(source_pose, target_pose)
        ok = self._target.is_of("target", target) & self._source.is_of("source", source)
        ok &= self._corridor.holds(shift, rotation)
        ok &= is_resolved(
            self._corridor.gap_between_parts(shift), target_pose, source_pose
        )
        ok &= self._is_within_precision(shift)
        placement = Placement.of(target_pose, source_pose)
        form, loads, _ = interact(self._target, self._source, placement)
        form = nan_unless(ok, to_world(form, target_pose.rotation))
        return as_coupling(self._target, self._source, form, nan_unless(ok, loads))

    def margin(self, position: Array, rotation: Array) -> Float[Array, ""]:
        corridor = self._corridor
        gap = corridor.hull_gap(position, rotation)
        # A model that reaches contact needs no margin from it.
        has_gap = corridor.gap > 0
        spare = jnp.where(has_gap, gap / jnp.where(has_gap, corridor.gap, 1) - 0.9, 1)
        near = jnp.minimum(corridor.margins(position, rotation).min(), spare)
        return (
            near
            if corridor.far is None
            else jnp.maximum(near, corridor.beyond(position))
        )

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
        if not self._is_within_precision(shift):
            return (
                f"at {np.linalg.norm(shift):.3g} m its charges cancel to within "
                "rounding. Turn on float64, or use jaxcgl.Dipole() there"
            )
        if jax.jit(Corridor.holds)(corridor, shift, rotation):
            return BLURRED
        limits = [
            f"beyond its reach of {corridor.reach:.3g} m, or behind the source",
            f"outside its cone of {corridor.cone:.3g} rad",
            f"turned by more than its twist of {corridor.twist:.3g} rad",
            f"nearer than its gap of {corridor.gap:.3g} m between the hulls",
        ]
        gap = jax.jit(Corridor.hull_gap)(corridor, shift, rotation) - corridor.gap
        gap /= corridor.gap_between_parts(shift)
        margins = np.append(jax.jit(Corridor.margins)(corridor, shift, rotation), gap)
        far = "" if corridor.far is None else f", and nearer than {corridor.far:.3g} m"
        return (
            f"the target, at {shift} in the source's frame, is outside the corridor "
            f"that this model learned: it is {limits[margins.argmin()]}{far}. Use "
            "jaxcgl.Exact() there, or train on a wider corridor"
        )

    def __repr__(self) -> str:
        weights = sum(
            x.points.size + x.charges.size for x in (self._target, self._source)
        )
        found = ""
        if self._errors is not None and not is_traced(self):
            worst = ", ".join(f"{x} {y:.2g}" for x, y in self.sampled_errors.items())
            found = f": at worst {worst}; 0.02 from a gap of {self._accurate_gap:.2g} m"
        return (
            f"LearnedBodies({weights} weights; its error is sampled, not proven{found})"
        )

    def _is_within_precision(self, position: Array) -> Bool[Array, ""]:
        if self._corridor.far is None:
            return jnp.array(True)
        rounding = jnp.finfo(position.dtype).eps * jnp.sum(position**2)
        return rounding < precision_limit(self)


def precision_limit(model: LearnedBodies) -> Float[Array, ""]:
    """The most that the machine epsilon times the squared distance may be, in m².

    A body's charges add up to zero. Far away the forces on them cancel too, and the
    share of rounding in what is left grows as that product. Here it reaches about 1%.
    """

    def length(body: Charges) -> Float[Array, ""]:
        charges = body.charges[:, : body.columns]
        return norm(matmul(body.points.T, charges).ravel()) / norm(charges.ravel())

    return 0.01 * length(model._target) * length(model._source)


def bodies_fingerprint(model: LearnedBodies) -> str:
    """A SHA-256 digest of everything that decides the model's output."""
    digest = hashlib.sha256(repr((model._target.layout, model._source.layout)).encode())
    for leaf in jax.tree.leaves(model):
        digest.update(np.asarray(leaf, "<f8").tobytes())
    return digest.hexdigest()


def interact(
    target: Charges, source: Charges, placement: Placement
) -> tuple[Float[Array, "6 terms terms"], Float[Array, "sections terms"], list[Array]]:
    """In the target's frame: the form of the wrench, the saturation ratios, and the
    strength of each of a body's patterns for each term."""
    points = placement.points(source.points)
    inverse = inverse_distances(target.points, points)
    strengths = own = column_selectors(target, source)
    if target.modes or source.modes:
        strengths = _magnetised(target, source, inverse, own)
        charges = matmul(target.charges, strengths[0])
        others = matmul(source.charges, strengths[1])
        field = flux_density(target.points, points, others, inverse)
        form = wrench_form(target.points, charges, field)
    else:
        field = flux_density(target.points, points, source.charges, inverse)
        block = wrench_form(target.points, target.charges, field)
        form = jnp.einsum("ac,bd,abk->cdk", *own, block, precision="highest")
    loads = matmul(target.loads, strengths[0]), matmul(source.loads, strengths[1])
    return jnp.moveaxis(form, -1, 0), jnp.concatenate(loads), strengths


def column_selectors(target: Charges, source: Charges) -> list[Float[Array, "n terms"]]:
    """For each body, the matrix from the terms of the form to its columns."""
    both = zip(
        term_selectors(target.currents, source.currents), (target, source), strict=True
    )
    return [jnp.asarray(rows[: body.columns], float) for rows, body in both]


def _magnetised(target: Charges, source: Charges, inverse: Array, own: list) -> list:
    """Each body answers the other's `own` columns, and then the other's answer."""
    mutual = matmul(target.charges.T, matmul(inverse, source.charges)) / (4 * jnp.pi)
    on_modes = -mutual[target.columns :], -mutual.T[source.columns :]
    first = [matmul(on_modes[k][:, : len(own[1 - k])], own[1 - k]) for k in (0, 1)]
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
        (target.currents, source.currents),
        loads if len(loads) else None,
        iron=target.modes + source.modes > 0,
        magnets=target.columns + source.columns > target.currents + source.currents,
    )


@jax.jit
@jax.vmap
def coupling_error(estimate: Coupling, truth: Coupling, position: Array) -> Array:
    """In the Frobenius norm of all their terms, with torques over the distance."""
    weights = jnp.where(jnp.arange(6) < 3, 1, 1 / norm(position))[:, None, None]
    estimated, true = (weights * symmetric_form(pair) for pair in (estimate, truth))
    scale = abs(true).max()
    return norm((estimated - true).ravel() / scale) / norm(true.ravel() / scale)
