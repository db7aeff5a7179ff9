"""The inductances among a set of coils, or the parts of a body."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays.batching import map_batches_and_vmaps
from ..._arrays.checks import (
    Values,
    first_false,
    is_traced,
    nan_unless,
    on_host,
    require,
)
from ..._arrays.compilation import compiled
from ..._arrays.reading import as_floats
from ..._geometry.abstract_coil import AbstractCoil
from ..._geometry.body import Body, as_body, current_count, joined
from ..._geometry.coil import Coil
from ..._geometry.magnet import Magnet
from ..._geometry.rod import Rod
from ..bundles import room_for_bundles, rounded_down
from ..coil_sets import as_set
from ..inductance import MutualInductance
from ..model import apply_to_pairs
from ..self_inductance import self_inductance
from .iron import crowding, is_sound, solve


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
            rings of `triaxial` cross each other unless their radii differ. Under a
            trace such entries are NaN instead.

    Example:
        >>> pair = cgl.Coil(0.1, turns=100, center=[(0, 0, 0), (0, 0, 0.05)])
        >>> matrix = cgl.inductance_matrix(pair, bundle_radius=0.005)
        >>> print(f"{1e3 * matrix[0, 0]:.2f} mH, {1e3 * matrix[0, 1]:.2f} mH")
        4.18 mH, 1.11 mH
    """
    body = as_body("coils", coils if isinstance(coils, Body) else as_set(coils))
    count = current_count(body)
    bundle = None if bundle_radius is None else _as_bundles(bundle_radius, count)
    carriers = joined(x for x in body.parts if not isinstance(x, Magnet))
    edges = np.cumsum([0, *(x.shape[-1] for x in carriers)])
    places = [np.arange(*ends) for ends in itertools.pairwise(edges)]
    entries, air = [], []
    for part, own in zip(carriers, places, strict=True):
        array = part.winding if isinstance(part, Rod) else part
        radius = None if bundle is None else bundle[..., own]
        entries.append((own, own, self_inductance(array, bundle_radius=radius)))
        air += [] if isinstance(part, Rod) else [(array, own)]
    for first, second in itertools.combinations_with_replacement(air, 2):
        if (first[1][:, None] < second[1][None]).any():
            entries.append(_mutual(*first, *second, bundle))
    if not entries:
        return jnp.zeros((*body.shape, 0, 0))
    rows, columns, values = zip(*entries, strict=True)
    where = (
        tuple(np.concatenate(rows).tolist()),
        tuple(np.concatenate(columns).tolist()),
    )
    matrix = _symmetric(values, where, count)

    solved = solve(body)
    if solved.cores is None:
        return matrix
    if not is_traced(solved) and (problem := crowding(solved, "the body")):
        raise ValueError(f"No result: {problem}.")
    iron = nan_unless(is_sound(solved), solved.cores.inductance[..., :-1, :-1])
    return matrix + jnp.broadcast_to((iron + iron.swapaxes(-1, -2)) / 2, matrix.shape)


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
    room = map_batches_and_vmaps(
        lambda _, *pair: room_for_bundles(*pair), None, pairs, 16
    )
    thin = [_is_thin(coils).astype(room.dtype) for coils in pairs]
    with jax.numpy_rank_promotion("allow"):
        needed = thin[0] * radii[0] + thin[1] * radii[1]
        fits = (needed <= room) | (needed == 0)
    count = thin[0] + thin[1]
    widest = jnp.where(count > 0, room / jnp.maximum(count, 1), room.max())
    return nan_unless(fits, jnp.broadcast_to(values, fits.shape)), fits, widest


def _is_thin(coils: AbstractCoil) -> Array:
    if isinstance(coils, Coil):
        return (coils.width == 0) & (coils.height == 0)
    return jnp.ones(coils.shape, bool)


@compiled
def _symmetric(values: tuple[Array, ...], where: tuple, count: int) -> Array:
    """The matrix with these values at these rows and columns, and at their mirrors."""
    batch = jnp.broadcast_shapes(*(x.shape[:-1] for x in values))
    flat = [jnp.broadcast_to(x, batch + x.shape[-1:]) for x in values]
    places = np.zeros((count, count), int)
    places[where] = places.T[where] = 1 + np.arange(len(where[0]))
    return jnp.concatenate([jnp.zeros((*batch, 1)), *flat], -1)[..., places]
