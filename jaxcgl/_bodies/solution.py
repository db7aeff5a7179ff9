"""Solving a body by itself: checking how its parts lie, and magnetising its cores.

Concrete bodies are solved in NumPy, on grids that suit them, and are remembered. Traced
ones run the same code in JAX, on grids that suit long cores.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched, if_any
from .._arrays.checks import is_traced, subscript
from .._arrays.evaluate import evaluate
from .._arrays.host import ByValue, constant, namespace, numpy_semantics, to_jax
from .._arrays.vector import tree_where
from . import coulomb
from .assembly import (
    FixedSources,
    Parts,
    coarse_gaps,
    cores_of,
    excitations_of,
    fixed_sources,
    flags,
    gaps_within,
    name_part,
)
from .iron import resolution
from .iron.boundary_elements import Isolated
from .iron.grid import Grid
from .iron.magnetisation import (
    Grids,
    Iron,
    core_moments,
    magnetise,
    solve_each,
    with_spare_modes,
)

# A body's parts only magnetise its own cores, and no force between them is wanted.
# Their points may therefore be those of this many times the gap.
_SOURCE_RELIEF = 2.0


class Summary(Batched):
    """The small arrays of a `Solution`. `ratios` is its iron's, or None."""

    parts: Parts
    moments: Float[Array, "*batch parts excitations 3"]
    ratios: Float[Array, "*batch sections excitations"] | None
    valid: Bool[Array, "*batch"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.valid.shape


class Solution(Batched):
    """A body with no other body near.

    Attributes:
        parts: As `parts_of` gives them.
        iron: Its cores, if it has any.
        moments: The dipole moment of each part with its core, for each excitation, in
            A·m².
        valid: Whether its numbers are valid, and its parts are far enough apart.
    """

    parts: Parts
    iron: Iron | None
    moments: Float[Array, "*batch parts excitations 3"]
    valid: Bool[Array, "*batch"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.valid.shape

    def summary(self) -> Summary:
        ratios = None if self.iron is None else self.iron.ratios
        return Summary(self.parts, self.moments, ratios, self.valid)


class _Bodies(Batched):
    """The parts of an array of bodies."""

    parts: Parts

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0].shape[:-1]


def solve(parts: Parts, name: str, *, closest: bool = False) -> Solution:
    """For one body or an array of them. It raises for a concrete one that is not valid.

    Args:
        parts: As `parts_of` gives them.
        name: How a message names the body.
        closest: Whether long traced cores too must be resolved to the least gap.
    """
    bodies = _Bodies(parts)
    if is_traced(parts) or 0 in bodies.shape:
        layout = resolution.traced_length(parts), closest
        return evaluate(_solve_traced, layout, (bodies,), chunk=1)
    each = _each_body(bodies, name)
    if not bodies.shape:
        return to_jax(solve_concrete(each[0]))
    # To be stacked, the solutions must share their grids.
    grids: Any = [_grids(body) for body in each]
    shared = grids[0] and Grids(*(Grid(*x) for x in np.max(grids, 0).tolist()))
    solved = {body: _solve(body.value, shared) for body in set(each)}
    return to_jax(
        jax.tree.map(
            lambda *x: np.reshape(x, bodies.shape + np.shape(x[0])),
            *(solved[body] for body in each),
        )
    )


@functools.lru_cache(8)
def solve_concrete(parts: ByValue) -> Solution:
    """One body that `check_parts` has passed, in NumPy."""
    return _solve(parts.value, _grids(parts))


def check_parts(parts: Parts, name: str, *, iron: bool) -> Bool[Any, "*batch"]:
    """Which bodies are valid, without solving them. It raises for a concrete one.

    `iron` says whether rods must be far enough from other parts for the model of iron.
    """
    bodies = _Bodies(parts)
    if not is_traced(parts):
        _each_body(bodies, name, iron)
        return np.ones(bodies.shape, bool)
    return evaluate(_is_valid_traced, iron, (bodies,), chunk=1)


def _each_body(bodies: _Bodies, name: str, iron: bool = True) -> list[ByValue]:
    """The parts of each concrete body, which are checked."""
    _has_valid_numbers(bodies.parts)
    parts, each = jax.device_get(bodies.parts), []
    for index in np.ndindex(bodies.shape):
        each.append(ByValue(jax.tree.map(operator.itemgetter(index), parts)))
        if fault := _fault(each[-1], iron):
            raise ValueError(f"No result for {name}{subscript(index)}: {fault}.")
    return each


@functools.lru_cache(64)
def _fault(body: ByValue, iron: bool) -> str | None:
    parts = body.value
    filled = np.flatnonzero(flags(parts, "_is_filled"))
    if not len(filled):
        return None
    gaps, needed = gaps_within(parts), _needed_gaps(parts, iron)
    if (gaps >= needed).all():
        return None
    row, other = np.unravel_index(np.argmin(gaps - needed), gaps.shape)
    first, second = name_part(parts, int(filled[row])), name_part(parts, int(other))
    if gaps[row, other] < 0:
        return f"its {second} enters its {first}. Move them apart"
    return (
        f"its {first} is {gaps[row, other]:.3g} m from its {second}, which is too near "
        f"for the model of iron. Leave {needed[row, 0] / resolution.SLACK:.3g} m clear "
        "round the core and the winding"
    )


def _needed_gaps(parts: Parts, iron: bool) -> Float[Any, "filled 1"]:
    """The least gap that each filled part must keep from the others."""
    needed = iron * resolution.SLACK * resolution.least_gaps(parts)
    return needed[flags(parts, "_is_filled"), None]


def _has_valid_numbers(parts: Parts) -> Bool[Any, "*batch"]:
    return functools.reduce(operator.and_, (x._is_valid().all(-1) for x in parts))


@numpy_semantics()
def _is_valid_traced(iron: bool, body: _Bodies) -> Bool[Array, ""]:
    valid = _has_valid_numbers(body.parts)
    if not flags(body.parts, "_is_filled").any():
        return valid
    return valid & (gaps_within(body.parts) >= _needed_gaps(body.parts, iron)).all()


def _gaps_from_cores(parts: Parts) -> Float[Any, "cores parts"]:
    return gaps_within(parts)[flags(parts, "_has_core")[flags(parts, "_is_filled")]]


@functools.lru_cache(64)
def _grids(body: ByValue) -> Grids | None:
    parts = body.value
    has_core = flags(parts, "_has_core")
    if not has_core.any():
        return None
    return resolution.for_concrete(cores_of(parts), _gaps_from_cores(parts), has_core)


@numpy_semantics()
def _solve_traced(layout: tuple[float, bool], body: _Bodies) -> Solution:
    """`layout` is the `length` and the `closest` of `resolution.for_traced`."""
    has_iron = flags(body.parts, "_has_core").any()
    parts = body.parts
    solution = _with_traced_iron(parts, *layout) if has_iron else _without_iron(parts)
    valid = solution.valid & _is_valid_traced(True, body)
    return dataclasses.replace(to_jax(solution), valid=valid)


def _with_traced_iron(parts: Parts, length: float, closest: bool) -> Solution:
    """On coarse grids, and again on fine ones only if its parts lie near its cores.

    Most bodies need only the first, whose Jacobian takes an eighth of the time.
    """
    cores, has_core = cores_of(parts), flags(parts, "_has_core")
    fine = resolution.for_traced(has_core.sum(), length, closest)
    coarse = resolution.for_traced_apart(fine, length)
    isolated = solve_each(cores, fine.finest)
    apart = to_jax(_with_iron(parts, isolated, coarse, operator.itemgetter(1)))
    if len(has_core) == 1:  # A rod by itself has no part near it.
        return apart

    # Reverse mode would otherwise fill the temporaries of the fine grids with zeros.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def again(apart: Solution) -> Solution:
        near = to_jax(_with_iron(parts, isolated, fine, max))
        return tree_where(apart.valid, apart, near)

    iron = with_spare_modes(apart.iron, fine.modes)
    return if_any(~apart.valid, again, dataclasses.replace(apart, iron=iron))


def _solve(parts: Parts, grids: Grids | None) -> Solution:
    """One concrete body."""
    if grids is None:
        return _without_iron(parts)
    return _with_iron(parts, solve_each(cores_of(parts), grids.finest), grids, None)


def _without_iron(parts: Parts) -> Solution:
    xp = namespace(parts)
    fixed = fixed_sources(parts, coarse_gaps(parts), None if xp is np else min)
    return Solution(parts, None, _moments(fixed), xp.asarray(True))


def _with_iron(
    parts: Parts, isolated: Isolated, grids: Grids, traced_count: Callable | None
) -> Solution:
    """Here `valid` says only whether the body's own gaps are resolved.

    `traced_count` is as for `fixed_sources`.
    """
    xp, cores, has_core = namespace(parts), cores_of(parts), flags(parts, "_has_core")
    gaps = _gaps_from_cores(parts)
    to_a_core = _SOURCE_RELIEF * gaps.min(0)
    fixed = fixed_sources(
        parts, xp.minimum(to_a_core, coarse_gaps(parts)), traced_count
    )
    iron = magnetise(cores, isolated, excitations_of(parts)[has_core], fixed, grids)
    least = resolution.SLACK * resolution.least_inner_gaps(constant(cores), grids)
    valid = (gaps.min(1) >= least).all() & (fixed.gaps <= 1.01 * to_a_core).all()
    of_cores = xp.tensordot(np.eye(len(has_core))[:, has_core], core_moments(iron), 1)
    return Solution(parts, iron, _moments(fixed) + of_cores, xp.asarray(valid))


def _moments(fixed: FixedSources) -> Float[Any, "parts excitations 3"]:
    arms = fixed.arms[..., None]
    each = fixed.charges * arms + coulomb.cross(arms, fixed.elements) / 2
    of_part = fixed.owners == np.arange(len(fixed.gaps))[:, None]
    return namespace(each).einsum("pn,knc->pck", 1.0 * of_part, each)
