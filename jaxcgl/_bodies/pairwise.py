"""Two bodies under a model of pairs of coils.

The model couples every two parts that have no iron, with a magnet as the current round
its sides. Point sources give all that involves a rod.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.batching import Entries
from .._arrays.checks import nan_unless
from .._arrays.evaluate import evaluate
from .._arrays.host import numpy_semantics, to_numpy
from .._geometry.abstract_coil import AbstractCoil
from .._geometry.pose import Pose
from .._magnetics.model import Model
from .._magnetics.wrench import coil_interaction
from .body import Body, current_count, has_iron, has_magnets, is_air, parts_of, windings
from .equivalent import Equivalents, equivalents_of
from .model import AbstractCoupler, no_result
from .overlap import NEARLY_TOUCHING, explain_contact, least_gap
from .placement import Placement
from .points.coupler import PointCoupler
from .points.levels import Range
from .quadratic_form import Coupling, form_of, from_form, term_selectors
from .solution import check_parts


class PairwiseCoupler(AbstractCoupler):
    """Two bodies, of which one has more than air coils.

    Attributes:
        coils: Those that stand for the target's and the source's parts without iron.
        iron: It couples all that involves a rod, and is None if neither body has one.
    """

    model: Any
    target: Body
    source: Body
    coils: tuple[Equivalents, Equivalents]
    iron: PointCoupler | None
    valid: tuple[Bool[Any, "..."], ...]

    @staticmethod
    def of(model: Model, target: Body, source: Body, needed: Range) -> AbstractCoupler:
        if is_air(target) and is_air(source):
            return _AirCoupler(model, target, source)
        iron, valid = None, ()
        if has_iron(target) or has_iron(source):
            iron = PointCoupler.of(target, source, needed, air=False)
        else:
            bodies = ("the target", target), ("the source", source)
            valid = tuple(
                check_parts(parts_of(x), name, iron=False) for name, x in bodies
            )
        own, other = (equivalents_of(parts_of(x), rods=False) for x in (target, source))
        return PairwiseCoupler(model, target, source, (own, other), iron, valid)

    def for_traces(self) -> Self:
        if self.iron is None:
            return self
        return dataclasses.replace(self, iron=self.iron.for_traces())

    def __call__(self, target_pose: Pose, source_pose: Pose) -> Coupling:
        own, other = self.coils
        iron = None if self.iron is None else self.iron(target_pose, source_pose)
        if iron is not None and not (own.arrays and other.arrays):
            return iron
        placed = self.target, target_pose, self.source, source_pose
        try:
            matrix = interaction(
                own.arrays, target_pose, other.arrays, source_pose, self.model
            )
        except ValueError as error:
            if not (has_magnets(self.target) or has_magnets(self.source)):
                raise
            raise ValueError(_in_words_for_magnets(error, placed)) from None
        currents = Entries(own.currents, 2), Entries(other.currents, 2)
        rest = Entries(None) if iron is None else iron, *map(Entries, self.valid)
        batches = *placed, Entries(matrix, 2), *currents, *rest
        return evaluate(_add_terms, None, batches, explain=_explain_contact)


class _AirCoupler(AbstractCoupler):
    """Two bodies of air coils, whose coupling is just their interaction matrix."""

    model: Any
    target: Body
    source: Body

    def __call__(self, target_pose: Pose, source_pose: Pose) -> Coupling:
        own, other = windings(self.target), windings(self.source)
        matrix = interaction(own, target_pose, other, source_pose, self.model)
        return Coupling(
            matrix, (current_count(self.target), current_count(self.source))
        )


def interaction(
    targets: Sequence[AbstractCoil],
    target_pose: Pose,
    sources: Sequence[AbstractCoil],
    source_pose: Pose,
    model: Model,
) -> Float[Array, "*batch 6 columns"]:
    """The interaction matrix of two bodies that each have several arrays of coils."""
    blocks = tuple(
        Entries(
            coil_interaction(target, target_pose, source, source_pose, model=model), 3
        )
        for source in sources
        for target in targets
    )
    return evaluate(_join, len(targets), blocks)


def _join(per_row: int, *blocks: Entries) -> Float[Array, "6 columns"]:
    rows = [blocks[k : k + per_row] for k in range(0, len(blocks), per_row)]
    return jnp.block([[block.values for block in row] for row in rows]).reshape(6, -1)


def _in_words_for_magnets(error: ValueError, placed: tuple) -> str:
    """The message of a model of coils speaks of windings, which a user did not give."""
    try:
        evaluate(_unless_touching, None, placed, explain=_explain_contact)
    except ValueError as contact:
        return str(contact)
    return f"The model takes each magnet as the current round its sides. {error}"


@numpy_semantics()
def _unless_touching(
    _: None, target: Body, target_pose: Pose, source: Body, source_pose: Pose
) -> Float[Array, ""]:
    parts = parts_of(target), parts_of(source)
    placement = Placement.of(target_pose, source_pose)
    gap = least_gap(*parts, placement, "_is_filled", NEARLY_TOUCHING)
    return nan_unless(gap > 0, jnp.ones(()))


def _explain_contact(
    index: tuple[int, ...],
    target: Body,
    target_pose: Pose,
    source: Body,
    source_pose: Pose,
    *_: Any,
) -> str:
    parts = to_numpy(parts_of(target)), to_numpy(parts_of(source))
    placement = Placement.of(*to_numpy((target_pose, source_pose)))
    unknown = "a magnet overlaps a part of the other body. Move the bodies apart"
    return no_result(index, explain_contact(*parts, placement) or unknown)


@numpy_semantics()
def _add_terms(
    _: None,
    target: Body,
    target_pose: Pose,
    source: Body,
    source_pose: Pose,
    matrix: Entries,
    target_currents: Entries,
    source_currents: Entries,
    iron: Coupling | Entries,
    *valid: Entries,
) -> Coupling:
    """Put the pairs' wrenches in their places in the form, and add the iron's."""
    counts = current_count(target), current_count(source)
    parts = parts_of(target), parts_of(source)
    selectors = term_selectors(*counts)
    own = target_currents.values @ selectors[0]
    other = source_currents.values @ selectors[1]
    form = other.T @ matrix.values.reshape(6, len(other), len(own)) @ own
    # The current round a magnet's side would let another part pass through its faces.
    ok = least_gap(*parts, Placement.of(target_pose, source_pose), "_is_filled") > 0
    ok &= jnp.array([True, *(x.values for x in valid)]).all()
    if not isinstance(iron, Coupling):
        return from_form(nan_unless(ok, form), counts, None, iron=False, magnets=True)
    form = nan_unless(ok, form + form_of(iron))
    magnets = iron.magnet_wrench is not None
    return from_form(form, counts, iron.core_load, iron=True, magnets=magnets)
