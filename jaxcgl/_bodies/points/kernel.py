"""The one kernel: the wrench between any two reduced bodies, for all their currents.

The work is in the target's frame. Fixed sources have their own body's excitations. The
charges on iron depend on both bodies, and so have a column for each term of the form.
"""

import functools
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
from .reduction import Reduced, ReducedIron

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
    charges: Float[Array, "fixed excitations"]
    elements: Float[Array, "3 fixed excitations"]
    core_points: Float[Array, "3 core_points"]
    core_weights: Float[Array, "core_points 1"]


class _Cores(NamedTuple):
    """A body's cores, with a column for each term of the form.

    Attributes:
        selector: The body's matrix from `term_selectors`.
        potential: That of the other body, at the cores' points.
    """

    iron: ReducedIron
    selector: Float[np.ndarray, "excitations terms"]
    potential: Float[Array, "core_points terms"]

    def charges(self) -> Float[Array, "core_points terms"]:
        induced = self.iron.response.charges(self.potential)
        return self.iron.charges @ self.selector + induced

    def ratios(self) -> Float[Array, "sections terms"]:
        induced = self.iron.response.ratios(self.potential)
        return self.iron.ratios @ self.selector + induced

    def plus(self, potential: Float[Array, "core_points terms"]) -> "_Cores":
        return self._replace(potential=self.potential + potential)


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

    It is NaN if rounding the positions is harmful. The caller checks that the points
    are fine enough for the gap.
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
        on_own = field[:, fixed:] @ other_terms
        own_cores = _Cores(
            target.iron, own_terms, target.iron.response.potential(on_own)
        )
    if source.iron is not None:
        sources = own.points, own.charges, own.elements
        on_other = coulomb.field(other.core_points, *sources, least)
        turned_back = jnp.tensordot(placement.rotation.T, on_other, 1)
        potential = source.iron.response.potential(turned_back) @ own_terms
        other_cores = _Cores(source.iron, other_terms, potential)
    if target.iron is not None and source.iron is not None:
        own_cores, other_cores = _magnetise_each_other(
            own_cores, own, other_cores, other, least
        )

    ratios = []
    if source.iron is not None:
        # The target's fixed sources feel the reaction of what they do to these cores.
        other_charges = other.core_weights * other_cores.charges()
        form -= _wrench(other.core_points, other_charges, None, on_other) @ own_terms
        ratios.append(other_cores.ratios())
    if target.iron is not None:
        if source.iron is not None:
            on_own += coulomb.field(
                own.core_points, other.core_points, other_charges, None, least
            )
        own_charges = own.core_weights * own_cores.charges()
        form += _wrench(own.core_points, own_charges, None, on_own)
        ratios.insert(0, own_cores.ratios())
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
    """The wrench about the origin on each set of strengths, in each field `H`."""
    strengths = (
        charges[None] if elements is None else jnp.vstack([charges[None], elements])
    )
    homogeneous = jnp.vstack([jnp.ones_like(points[:1]), points])
    moments = homogeneous[:, None, :, None] * strengths[None]
    sums = jnp.einsum("psna,inb->psiab", moments, field)
    return jnp.tensordot(_WRENCH[:, :, : len(strengths)], sums, 3)


def _magnetise_each_other(
    first: _Cores,
    first_place: _Placed,
    second: _Cores,
    second_place: _Placed,
    least: Array,
) -> tuple[_Cores, _Cores]:
    """Both bodies' cores, each in the potential of the other's charges too.

    The second body's charges are eliminated, which leaves a Schur complement.
    """

    def potential(here: _Placed, there: _Placed, charges: Array) -> Array:
        sources = there.core_points, there.core_weights * charges
        return here.core_weights * coulomb.potential(here.core_points, *sources, least)

    at_first = functools.partial(potential, first_place, second_place)
    at_second = functools.partial(potential, second_place, first_place)

    def schur_complement(charges: Array) -> Array:
        induced = second.iron.response.charges(at_second(charges))
        return charges - first.iron.response.charges(at_first(induced))

    known = first.plus(at_first(second.charges())).charges()
    charges = jax.lax.custom_linear_solve(schur_complement, known, _iterate, _iterate)
    solved = second.plus(at_second(charges))
    return first.plus(at_first(solved.charges())), solved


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
        steps: Array

    def step(state: State) -> State:
        correction = wanted - operator(state.guess)
        change = (abs(correction) / size).max()
        error = change * jnp.minimum(change / state.change, 1)
        return State(state.guess + correction, change, error, state.steps + 1)

    def not_converged(state: State) -> Bool[Array, ""]:
        return (state.error > tolerance) & (state.steps < _MOST_ITERATIONS)

    one = jnp.ones((), wanted.dtype)
    last = jax.lax.while_loop(not_converged, step, State(wanted, one, one, 0 * one))
    return nan_unless(last.error < 1e3 * tolerance, last.guess)
