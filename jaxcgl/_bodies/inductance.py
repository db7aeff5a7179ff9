"""The inductances among a set of coils, or the parts of a body."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.checks import Values, first_false, nan_unless, on_host, require
from .._arrays.compilation import compiled
from .._arrays.evaluate import evaluate
from .._arrays.reading import as_floats
from .._geometry.abstract_coil import AbstractCoil, has_cross_section
from .._magnetics.bundles import room_for_bundles, rounded_down
from .._magnetics.coil_sets import as_set
from .._magnetics.inductance import MutualInductance
from .._magnetics.model import apply_to_pairs
from .._magnetics.self_inductance import self_inductance
from .body import Body, as_body, current_count, has_iron, is_air, parts_of, windings
from .currents import refuse_saturation
from .solution import check_parts, solve


def inductance_matrix(
    coils: AbstractCoil | Body, *, bundle_radius: Values | None = None
) -> Float[Array, "*batch n n"]:
    """The flux that one ampere in each coil of a set links with each, in henries.

    It is symmetric and positive definite. In air it has `self_inductance` on its
    diagonal and `mutual_inductance` elsewhere. The voltages that changing currents
    induce are `matrix @ dI/dt`.

    Args:
        coils: The set, shape `(..., n)`; or a `Body`, whose coils and rods count in
            order, with all that its cores add while they do not saturate.
        bundle_radius: As for `self_inductance`; it broadcasts against the coils.

    Raises:
        ValueError: As those two functions do, or if two bundles overlap. The three
            rings of `triaxial` cross each other unless their radii differ. Also as
            `Body.moment` does with no current. Under a trace such entries are NaN
            instead.

    Example:
        >>> pair = cgl.Coil(0.1, turns=100, center=[(0, 0, 0), (0, 0, 0.05)])
        >>> matrix = cgl.inductance_matrix(pair, bundle_radius=0.005)
        >>> print(f"{1e3 * matrix[0, 0]:.2f} mH, {1e3 * matrix[0, 1]:.2f} mH")
        4.18 mH, 1.11 mH
    """
    body = as_body("coils", coils if isinstance(coils, Body) else as_set(coils))
    if not has_iron(body):
        if is_air(body):
            return _in_air(body, bundle_radius)
        valid = check_parts(parts_of(body), "the body", iron=False)
        return _add_iron(_in_air(body, bundle_radius), 0.0, valid)
    solution = solve(parts_of(body), "the body")
    iron: Any = solution.iron
    # The last excitation is that of the magnets, which act with no current.
    ratio = abs(on_host(iron.ratios)[..., -1]).max(-1)
    refuse_saturation(ratio, "weaken the body's magnets, or move them from its cores")
    added = iron.inductance[..., :-1, :-1]
    return _add_iron(_in_air(body, bundle_radius), added, solution.valid & (ratio <= 1))


@compiled
def _add_iron(air: Array, iron: Any, valid: Bool[Any, "..."]) -> Array:
    with jax.numpy_rank_promotion("allow"):
        return nan_unless(jnp.broadcast_to(valid, air.shape[:-2]), air + iron)


def _in_air(body: Body, bundle_radius: Values | None) -> Float[Array, "*batch n n"]:
    """The inductances of the body's windings, as if they had no cores."""
    count, arrays = current_count(body), windings(body)
    if not count:
        return jnp.zeros((*body.shape, 0, 0))
    bundle = None if bundle_radius is None else _as_bundles(bundle_radius, count)
    edges = np.cumsum([0, *(array.shape[-1] for array in arrays)])
    places = [np.arange(*ends) for ends in itertools.pairwise(edges)]
    placed, entries = list(zip(arrays, places, strict=True)), []
    for array, own in placed:
        radius = None if bundle is None else bundle[..., own]
        entries.append((own, own, self_inductance(array, bundle_radius=radius)))
    for first, second in itertools.combinations_with_replacement(placed, 2):
        if (first[1][:, None] < second[1][None]).any():
            entries.append(_mutual(*first, *second, bundle))
    rows, columns, values = zip(*entries, strict=True)
    where = (
        tuple(np.concatenate(rows).tolist()),
        tuple(np.concatenate(columns).tolist()),
    )
    return _symmetric(values, where, count)


def _as_bundles(value: Values, count: int) -> Float[Array, "*batch count"]:
    bundle = on_host(as_floats("bundle_radius", value))
    if bundle.shape[-1:] not in ((), (1,), (count,)):
        raise ValueError(
            f"bundle_radius has {bundle.shape[-1]} entries on its last axis: pass one, "
            f"or one for each of the {count} coils."
        )
    xp = jnp if isinstance(bundle, jax.Array) else np
    return xp.broadcast_to(bundle, (*bundle.shape[:-1], count))


def _mutual(
    first: AbstractCoil,
    own: np.ndarray,
    second: AbstractCoil,
    other: np.ndarray,
    bundle: Array | None,
) -> tuple[np.ndarray, np.ndarray, Array]:
    """The entries above the diagonal between two arrays of coils at these places."""
    i, j = np.nonzero(own[:, None] < other[None])
    rows, columns, pairs = own[i], other[j], (first[..., i], second[..., j])

    def name_pair(index: tuple[int, ...]) -> str:
        ends = ([*index[:-1], int(x[index[-1]])] for x in (rows, columns))
        return " and ".join(f"coils{end}" for end in ends)

    values = apply_to_pairs(MutualInductance(), *pairs, name_pair=name_pair)
    if bundle is None:
        return rows, columns, values
    values, fits, widest = _unless_overlapping(
        values, pairs, (bundle[..., rows], bundle[..., columns])
    )

    def message() -> str:
        index = first_false(fits)
        return (
            f"The bundles of {name_pair(index)} overlap. The largest bundle_radius "
            f"that fits all is {rounded_down(on_host(widest).min()):.3g} m: pass that "
            "or less, or move the coils apart."
        )

    require(fits, message)
    return rows, columns, values


@compiled
def _unless_overlapping(values: Array, pairs: tuple, radii: tuple) -> tuple[Array, ...]:
    """The values, whether the bundles fit, and the widest equal ones that would."""
    room = evaluate(_room, None, pairs, chunk=16)
    thin = [(~has_cross_section(coils)).astype(room.dtype) for coils in pairs]
    with jax.numpy_rank_promotion("allow"):
        needed = thin[0] * radii[0] + thin[1] * radii[1]
        fits = (needed <= room) | (needed == 0)
    count = thin[0] + thin[1]
    widest = jnp.where(count > 0, room / jnp.maximum(count, 1), room.max())
    return nan_unless(fits, jnp.broadcast_to(values, fits.shape)), fits, widest


def _room(_: None, first: AbstractCoil, second: AbstractCoil) -> Float[Array, ""]:
    return room_for_bundles(first, second)


@compiled
def _symmetric(values: tuple[Array, ...], where: tuple, count: int) -> Array:
    """The matrix with these values at these rows and columns, and at their mirrors."""
    batch = jnp.broadcast_shapes(*(x.shape[:-1] for x in values))
    flat = [jnp.broadcast_to(x, batch + x.shape[-1:]) for x in values]
    places = np.zeros((count, count), int)
    places[where] = places.T[where] = 1 + np.arange(len(where[0]))
    return jnp.concatenate([jnp.zeros((*batch, 1)), *flat], -1)[..., places]
