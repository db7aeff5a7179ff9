"""Two bodies under a model of pairs of coils.

The model couples every two parts that have no iron, with a magnet as the current round
its side. Point sources give all that involves a rod.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.batching import Entries
from .._arrays.checks import nan_unless
from .._arrays.evaluate import evaluate
from .._arrays.host import numpy_semantics
from .._geometry.abstract_coil import AbstractCoil
from .._geometry.pose import Pose
from .._magnetics.model import Model
from .._magnetics.wrench import coil_interaction
from .assembly import excitations_of, flags
from .body import Body, current_count, has_iron, is_air, joined, parts_of
from .model import AbstractCoupler, no_result
from .overlap import least_gap
from .placement import Placement
from .points.coupler import PointCoupler
from .points.levels import Range
from .quadratic_form import Coupling, form_of, from_form, term_selectors
from .solution import check_parts


class PairwiseCoupler(AbstractCoupler):
    """`iron` couples all that involves a rod, and is None if neither body has one."""

    model: Any
    target: Body
    source: Body
    iron: PointCoupler | None
    valid: tuple[Bool[Any, "..."], ...]

    @staticmethod
    def of(
        model: Model, target: Body, source: Body, needed: Range
    ) -> "PairwiseCoupler":
        iron, valid = None, ()
        if has_iron(target) or has_iron(source):
            iron = PointCoupler.of(target, source, needed, air=False)
        elif not (is_air(target) and is_air(source)):
            bodies = ("the target", target), ("the source", source)
            valid = tuple(
                check_parts(parts_of(x), name, iron=False) for name, x in bodies
            )
        return PairwiseCoupler(model, target, source, iron, valid)

    def for_traces(self) -> Self:
        if self.iron is None:
            return self
        return dataclasses.replace(self, iron=self.iron.for_traces())

    def __call__(self, target_pose: Pose, source_pose: Pose) -> Coupling:
        target, source = self.target, self.source
        iron = None if self.iron is None else self.iron(target_pose, source_pose)
        coils = _coils(target), _coils(source)
        if iron is not None and not all(coils):
            return iron
        matrix = interaction(coils[0], target_pose, coils[1], source_pose, self.model)
        if is_air(target) and is_air(source):
            return Coupling(matrix, (current_count(target), current_count(source)))

        def explain(index: tuple[int, ...], *_: Any) -> str:
            reason = "a magnet overlaps a part of the other body. Move the bodies apart"
            return no_result(index, reason)

        batches = target, target_pose, source, source_pose, Entries(matrix, 2)
        rest = Entries(None) if iron is None else iron, *map(Entries, self.valid)
        return evaluate(_add_terms, None, (*batches, *rest), explain=explain)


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


def _coils(body: Body) -> tuple[AbstractCoil, ...]:
    return joined(array._coil() for array in parts_of(body) if not array._has_core)


@numpy_semantics()
def _add_terms(
    _: None,
    target: Body,
    target_pose: Pose,
    source: Body,
    source_pose: Pose,
    matrix: Entries,
    iron: Coupling | Entries,
    *valid: Entries,
) -> Coupling:
    """Put the pairs' wrenches in their places in the form, and add the iron's."""
    counts = current_count(target), current_count(source)
    parts = parts_of(target), parts_of(source)
    own, other = (
        excitations_of(x)[~flags(x, "_has_core")] @ selector
        for x, selector in zip(parts, term_selectors(*counts), strict=True)
    )
    form = other.T @ matrix.values.reshape(6, len(other), len(own)) @ own
    # The current round a magnet's side would let another part pass through its faces.
    ok = least_gap(*parts, Placement.of(target_pose, source_pose), "_is_filled") > 0
    ok &= jnp.array([True, *(x.values for x in valid)]).all()
    if not isinstance(iron, Coupling):
        return from_form(nan_unless(ok, form), counts, None, iron=False, magnets=True)
    form = nan_unless(ok, form + form_of(iron))
    magnets = iron.magnet_wrench is not None
    return from_form(form, counts, iron.core_load, iron=True, magnets=magnets)
