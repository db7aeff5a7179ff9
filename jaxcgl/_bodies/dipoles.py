"""Two bodies with iron under the dipole model, with one dipole for each part."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.algebra import cross
from .._arrays.checks import nan_unless
from .._arrays.evaluate import evaluate
from .._arrays.host import numpy_semantics, to_numpy
from .._arrays.norms import norm
from .._geometry.pose import Pose
from .assembly import flags
from .body import Body, parts_of
from .model import AbstractCoupler, no_result
from .overlap import explain_contact, least_gap
from .parts.abstract import MU0
from .placement import BLURRED, Placement, is_resolved, to_world
from .quadratic_form import Coupling, from_form, term_selectors
from .solution import Summary, solve

_CHUNK = 16  # poses at once


class DipoleCoupler(AbstractCoupler):
    """A body magnetises its own cores, and the other body does not."""

    target: Summary
    source: Summary

    @staticmethod
    def of(target: Body, source: Body) -> "DipoleCoupler":
        first = solve(parts_of(target), "the target").summary()
        if source is target:
            return DipoleCoupler(first, first)
        return DipoleCoupler(first, solve(parts_of(source), "the source").summary())

    def __call__(self, target_pose: Pose, source_pose: Pose) -> Coupling:
        batches = self.target, target_pose, self.source, source_pose
        return evaluate(_couple, None, batches, chunk=_CHUNK, explain=_explain)


@numpy_semantics()
def _couple(
    _: None, target: Summary, target_pose: Pose, source: Summary, source_pose: Pose
) -> Coupling:
    placement, bodies = Placement.of(target_pose, source_pose), (target, source)
    counts = target.moments.shape[1] - 1, source.moments.shape[1] - 1
    selectors = term_selectors(*counts)
    form = selectors[0].T @ _wrench(target, source, placement) @ selectors[1]
    ratios = jnp.concatenate(
        [
            x.ratios @ terms
            for x, terms in zip(bodies, selectors, strict=True)
            if x.ratios is not None
        ]
    )
    gap = least_gap(target.parts, source.parts, placement, "_is_filled")
    ok = target.valid & source.valid & is_resolved(gap, target_pose, source_pose)
    magnets = not flags(target.parts + source.parts, "_has_current").all()
    form = nan_unless(ok, to_world(form, target_pose.rotation))
    return from_form(form, counts, nan_unless(ok, ratios), iron=True, magnets=magnets)


def _wrench(
    target: Summary, source: Summary, placement: Placement
) -> Float[Array, "6 a b"]:
    """The wrench between every two excitations of the bodies: the paper's (2)."""
    here, there = (
        jnp.concatenate([part.center for part in x.parts]) for x in (target, source)
    )
    apart = (here[:, None] - placement.points(there)[None])[:, :, None, None]
    distance = norm(apart)[..., None]
    # The axes are the target's parts, the source's, and then the excitations of each.
    m, n, e, arm = jnp.broadcast_arrays(
        target.moments[:, None, :, None],
        placement.vectors(source.moments)[None, :, None],
        apart / distance,
        here[:, None, None, None],
    )
    u, v, w = (jnp.sum(a * b, -1, keepdims=True) for a, b in ((m, e), (n, e), (m, n)))
    force = 3 * (v * m + u * n + (w - 5 * u * v) * e) / distance**4
    torque = cross(m, 3 * v * e - n) / distance**3 + cross(arm, force)
    wrench = jnp.concatenate([force, torque], -1).sum((0, 1))
    return MU0 / (4 * jnp.pi) * jnp.moveaxis(wrench, -1, 0)


def _explain(
    index: tuple[int, ...],
    target: Summary,
    target_pose: Pose,
    source: Summary,
    source_pose: Pose,
) -> str:
    placement = Placement.of(to_numpy(target_pose), to_numpy(source_pose))
    parts = to_numpy(target.parts), to_numpy(source.parts)
    if contact := explain_contact(*parts, placement):
        reason = contact
    elif not is_resolved(
        least_gap(*parts, placement, "_is_filled"), target_pose, source_pose
    ):
        reason = BLURRED
    else:
        reason = (
            "two parts have one centre, where dipoles are singular. Use jaxcgl.Exact()"
        )
    return no_result(index, reason)
