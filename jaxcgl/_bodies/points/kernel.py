"""The one kernel: the wrench between any two reduced bodies, for all their currents.

The work is in the target's frame. Fixed sources have their own body's columns. The
charges on iron depend on both bodies, and so have a column for each term of the form.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import LEVI_CIVITA
from ..._arrays.checks import nan_unless
from ..._arrays.host import numpy_semantics
from ..._geometry.pose import Pose
from ..._magnetics.precision import epsilon
from .. import coulomb
from ..parts.abstract import MU0
from ..placement import Placement, is_resolved, to_world
from ..quadratic_form import Coupling, from_form, term_selectors
from .reduction import Reduced

# The force on a source is μ0·(q·H + J × H). This table gives it from [q; J] and H.
_FORCE = MU0 * np.concatenate([np.eye(3)[:, None], LEVI_CIVITA], 1)
# This one gives [force; torque] from [1; position], [q; J] and H.
_WRENCH = np.zeros((6, 4, 4, 3))
_WRENCH[:3, 0] = _FORCE
_WRENCH[3:, 1:] = np.einsum("lmk,kbi->lmbi", LEVI_CIVITA, _FORCE)

# The iteration between two bodies' cores stops at this error in what they induce.
_TOLERANCE, _MOST_ITERATIONS = 1e-8, 300


class Terms(NamedTuple):
    """Which terms a coupling has.

    Attributes:
        air: Whether to count what two parts without iron do to each other.
        magnets: Whether either body has any.
    """

    air: bool
    magnets: bool


class _Placed(NamedTuple):
    """A body's points in the target's frame. The charge that belongs at one of the
    cores' points is multiplied there by `core_weights`."""

    points: Float[Array, "3 fixed"]
    charges: Float[Array, "fixed columns"]
    elements: Float[Array, "3 fixed columns"]
    core_points: Float[Array, "3 core_points"]
    core_weights: Float[Array, "core_points 1"]


class _Magnetised(NamedTuple):
    """The charges on a body's cores and their saturation ratios, for each term."""

    charges: Float[Array, "core_points terms"]
    ratios: Float[Array, "sections terms"]

    def plus(self, induced: tuple[Array, Array]) -> "_Magnetised":
        return _Magnetised(self.charges + induced[0], self.ratios + induced[1])


@numpy_semantics()
def couple_reduced(
    target: Reduced,
    target_pose: Pose,
    source: Reduced,
    source_pose: Pose,
    gap: Float[Array, ""],
    terms: Terms,
) -> Coupling:
    """At one pair of poses, where the parts are about `gap` apart at their nearest.

    It is NaN if rounding the positions is harmful. The caller checks that the points are
    fine enough for the gap.
    """
    placement = Placement.of(target_pose, source_pose)
    form, ratios = _wrench_form(target, source, placement, gap, terms.air)
    ok = is_resolved(gap, target_pose, source_pose)
    return from_form(
        nan_unless(ok, to_world(form, target_pose.rotation)),
        (len(target.is_air) - 1, len(source.is_air) - 1),
        ratios,
        iron=ratios is not None,
        magnets=terms.magnets,
    )


def _wrench_form(
    target: Reduced, source: Reduced, placement: Placement, gap: Array, air: bool
) -> tuple[Float[Array, "6 terms terms"], Float[Array, "sections terms"] | None]:
    """The form of the wrench on the target, and the cores' saturation ratios."""
    own, other = _place(target, gap), _place(source, gap, placement)
    counts = own.charges.shape[1] - 1, other.charges.shape[1] - 1
    own_terms, other_terms = term_selectors(*counts)
    least, fixed = 1e-3 * gap, len(own.charges)

    # The source's fixed sources act on all of the target's points.
    points = jnp.hstack([own.points, own.core_points])
    field = coulomb.field(points, other.points, other.charges, other.elements, least)
    direct = _wrench(own.points, own.charges, own.elements, field[:, :fixed])
    if not air:
        direct = jnp.where(jnp.outer(target.is_air, source.is_air), 0, direct)
    form = own_terms.T @ direct @ other_terms
    if target.iron is None and source.iron is None:
        return form, None

    if target.iron is not None:
        on_own = field[:, fixed:]
        induced = target.iron.response.to_field(on_own)
        first = _Magnetised(*(x @ own_terms for x in target.iron[:2]))
        first = first.plus(jax.tree.map(lambda x: x @ other_terms, induced))
        on_own = on_own @ other_terms
    if source.iron is not None:
        sources = own.points, own.charges, own.elements
        on_other = coulomb.field(other.core_points, *sources, least)
        turned_back = jnp.tensordot(placement.rotation.T, on_other, 1)
        induced = source.iron.response.to_field(turned_back)
        second = _Magnetised(*(x @ other_terms for x in source.iron[:2]))
        second = second.plus(jax.tree.map(lambda x: x @ own_terms, induced))
    if target.iron is not None and source.iron is not None:
        first, second = _magnetise_each_other(
            (target.iron.response.to_potential, own, first),
            (source.iron.response.to_potential, other, second),
            least,
        )
        charges = other.core_weights * second.charges
        on_own += coulomb.field(
            own.core_points, other.core_points, charges, None, least
        )

    ratios = []
    if target.iron is not None:
        form += _wrench(own.core_points, own.core_weights * first.charges, None, on_own)
        ratios.append(first.ratios)
    if source.iron is not None:
        # The target's fixed sources feel the reaction of what they do to these cores.
        charges = other.core_weights * second.charges
        form -= _wrench(other.core_points, charges, None, on_other) @ own_terms
        ratios.append(second.ratios)
    return form, jnp.concatenate(ratios)


def _place(body: Reduced, gap: Array, placement: Placement | None = None) -> _Placed:
    """The body's points, with each part stretched if it is far from the other body."""
    stretch = coulomb.stretch_factor(gap, body.sizes)
    points, elements = body.points + (stretch - 1) * body.arms, body.elements
    if placement is not None:
        points = placement.rotation @ points + placement.shift[:, None]
        elements = jnp.tensordot(placement.rotation, elements, 1)
    weights, fixed = 1 / stretch[:, None], len(body.charges)
    return _Placed(
        points=points[:, :fixed],
        charges=body.charges * weights[:fixed],
        elements=elements * weights[:fixed],
        core_points=points[:, fixed:],
        core_weights=weights[fixed:],
    )


def _wrench(
    points: Float[Array, "3 n"],
    charges: Float[Array, "n a"],
    elements: Float[Array, "3 n a"] | None,
    field: Float[Array, "3 n b"],
) -> Float[Array, "6 a b"]:
    """The wrench about the origin on each column of sources, in each column of `H`."""
    strengths = (
        charges[None] if elements is None else jnp.vstack([charges[None], elements])
    )
    homogeneous = jnp.vstack([jnp.ones_like(points[:1]), points])
    moments = homogeneous[:, None, :, None] * strengths[None]
    sums = jnp.einsum("psna,inb->psiab", moments, field)
    return jnp.tensordot(_WRENCH[:, :, : len(strengths)], sums, 3)


_Side = tuple[Callable[[Array], tuple[Array, Array]], _Placed, _Magnetised]


def _magnetise_each_other(
    first: _Side, second: _Side, least: Array
) -> tuple[_Magnetised, _Magnetised]:
    """Both bodies' cores, with all that each induces in the other.

    The second body's charges are eliminated, which leaves a Schur complement.
    """

    def induced(side: _Side, other: _Side, charges: Array) -> tuple[Array, Array]:
        (respond, here, _), there = side, other[1]
        sources = there.core_points, there.core_weights * charges
        return respond(
            here.core_weights * coulomb.potential(here.core_points, *sources, least)
        )

    def schur_complement(charges: Array) -> Array:
        return charges - induced(first, second, induced(second, first, charges)[0])[0]

    known = first[2].charges + induced(first, second, second[2].charges)[0]
    charges = jax.lax.custom_linear_solve(schur_complement, known, _iterate, _iterate)
    answer = second[2].plus(induced(second, first, charges))
    return first[2].plus(induced(first, second, answer.charges)), answer


def _iterate(operator: Callable[[Array], Array], wanted: Array) -> Array:
    """Solve `operator(x) = wanted` by fixed-point iteration; NaN if that fails.

    Each correction is smaller than the last by about one ratio, from which the error
    that is left follows.
    """
    tolerance = max(_TOLERANCE, 30 * epsilon())
    size = jnp.maximum(abs(wanted).max(0), jnp.finfo(wanted.dtype).tiny)

    class State(NamedTuple):
        guess: Array
        change: Array
        error: Array
        count: Array

    def step(state: State) -> State:
        correction = wanted - operator(state.guess)
        change = (abs(correction) / size).max()
        error = change * jnp.minimum(change / state.change, 1)
        return State(state.guess + correction, change, error, state.count + 1)

    def not_converged(state: State) -> Bool[Array, ""]:
        return (state.error > tolerance) & (state.count < _MOST_ITERATIONS)

    one = jnp.ones((), wanted.dtype)
    last = jax.lax.while_loop(not_converged, step, State(wanted, one, one, 0 * one))
    return nan_unless(last.error < 1e3 * tolerance, last.guess)
