"""Two bodies under the model of point sources."""

import dataclasses
import math
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._arrays.batched import element
from ..._arrays.batching import Entries
from ..._arrays.blocks import is_local
from ..._arrays.checks import is_traced
from ..._arrays.evaluate import evaluate, require_finite
from ..._arrays.host import ByValue, to_jax
from ..._geometry.pose import Pose
from ..body import Body, has_magnets, is_valid_body, parts_of
from ..model import AbstractCoupler, no_result
from ..placement import BLURRED, is_resolved
from ..quadratic_form import Coupling
from ..solution import check_parts, solve
from .concrete import (
    TooNearError,
    assign_levels,
    couple_concrete,
    levels_of,
    reduced_pair,
)
from .kernel import Terms
from .levels import Outfit, Range
from .traced import Levels, couple_traced, reduce_traced


class PointCoupler(AbstractCoupler):
    """`levels` is None until `for_traces` has built them."""

    target: Body
    source: Body
    needed: Range = eqx.field(static=True)
    terms: Terms = eqx.field(static=True)
    levels: Levels | None = None

    @staticmethod
    def of(target: Body, source: Body, needed: Range, *, air: bool) -> "PointCoupler":
        """`air` says whether to count what two parts without iron do to each other."""
        for name, body in (("the target", target), ("the source", source)):
            if not is_traced(body):
                is_valid_body(body), check_parts(parts_of(body), name, iron=True)
        magnets = has_magnets(target) or has_magnets(source)
        return PointCoupler(target, source, needed, Terms(air=air, magnets=magnets))

    def for_traces(self) -> Self:
        if self.levels is not None:
            return self
        return dataclasses.replace(self, levels=self._levels())

    def __call__(self, target_pose: Pose, source_pose: Pose) -> Coupling:
        batches = self.target, target_pose, self.source, source_pose
        shape = jnp.broadcast_shapes(*(batch.shape for batch in batches))
        if is_local(batches) and 0 not in shape:
            found = jax.device_put(
                self._at_concrete_poses(target_pose, source_pose, shape)
            )
        else:
            arguments = self.for_traces().levels, target_pose, source_pose
            found = evaluate(couple_traced, self.terms, arguments, chunk=1)
        if not is_traced(found):
            require_finite(found, batches, self._message)
        return found

    def _message(self, index: tuple[int, ...], *elements: Any) -> str:
        return no_result(index, self.explain(*elements))

    def explain(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> str:
        """Why one pair of concrete bodies and poses has no result."""
        poses = jax.tree.map(lambda x: np.asarray(x)[None], (target_pose, source_pose))
        try:
            (group,) = assign_levels(
                _outfits(target, source), poses, self.needed, self.terms.air
            )
        except TooNearError as error:
            return str(error)
        gap = group.distances[0].item()
        if not is_resolved(gap, target_pose, source_pose):
            return BLURRED
        return (
            f"their parts are about {gap:.2g} m apart, which is nearer than the points "
            "resolve under a trace. Pass "
            f"model=jaxcgl.PointSources({0.9 * gap:.2g})"
        )

    def _levels(self) -> Levels:
        target, source = self.target, self.source
        if not (is_traced((target, source)) or target.shape or source.shape):
            pair = _outfits(target, source)
            pairs = (reduced_pair(pair, gaps) for gaps in levels_of(pair, self.needed))
            return Levels(tuple(pairs), to_jax(np.True_))
        closest = self.needed.gap is not None
        first = solve(parts_of(target), "the target", closest=closest)
        second = (
            first
            if source is target
            else solve(parts_of(source), "the source", closest=closest)
        )
        hulls = Entries(target.hull, 2), Entries(source.hull, 2)
        return evaluate(reduce_traced, self.needed, (first, second, *hulls), chunk=1)

    def _at_concrete_poses(
        self, target_pose: Pose, source_pose: Pose, shape: tuple[int, ...]
    ) -> Coupling:
        """One pair of bodies at a time, at all of that pair's poses."""
        poses = _flattened(target_pose, shape), _flattened(source_pose, shape)
        bodies = np.broadcast_shapes(self.target.shape, self.source.shape)
        which = np.broadcast_to(
            np.arange(math.prod(bodies)).reshape(bodies), shape
        ).ravel()
        results = []
        for number, index in enumerate(np.ndindex(bodies)):
            pair = (element(body, bodies, index) for body in (self.target, self.source))
            rows = np.flatnonzero(which == number)
            own = jax.tree.map(lambda x, rows=rows: x[rows], poses)
            try:
                results.append(
                    couple_concrete(_outfits(*pair), own, self.needed, self.terms)
                )
            except TooNearError as error:
                place = tuple(map(int, np.unravel_index(rows[error.row], shape)))
                raise TooNearError(
                    no_result(place, str(error)), 0, error.is_air
                ) from None
        order = np.argsort(np.argsort(which, kind="stable"))
        return jax.tree.map(
            lambda *x: np.concatenate(x)[order].reshape(shape + x[0].shape[1:]),
            *results,
        )


def _outfits(target: Body, source: Body) -> ByValue:
    return ByValue(
        tuple(Outfit(parts_of(body), body.hull) for body in (target, source))
    )


def _flattened(pose: Pose, shape: tuple[int, ...]) -> Pose:
    def flat(leaf: Any) -> np.ndarray:
        own = leaf.shape[len(pose.shape) :]
        return np.broadcast_to(leaf, shape + own).reshape(-1, *own)

    return jax.tree.map(flat, pose)
