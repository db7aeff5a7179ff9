"""What a set of coils does among its own members, along their last axis."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._arrays.checks import Values, broadcast_shapes, is_finite, nan_unless
from .._arrays.compilation import compiled
from .._geometry.abstract_coil import AbstractCoil, as_coil, is_valid
from .exact import Exact
from .inductance import MutualInductance
from .model import Model, apply_to_pairs
from .self_inductance import self_inductance
from .wrench import as_current, scale_wrench

_EXACT = Exact()


def inductance_matrix(
    coils: AbstractCoil, *, bundle_radius: Values | None = None
) -> Float[Array, "*batch n n"]:
    """The flux that one ampere in each coil of a set links with each, in henries.

    It is symmetric, with `self_inductance` on its diagonal and `mutual_inductance`
    elsewhere. The voltages that changing currents induce are `matrix @ dI/dt`.

    Args:
        coils: The set, shape `(..., n)`.
        bundle_radius: As for `self_inductance`; it broadcasts against the coils.

    Raises:
        ValueError: As those two functions do. The three rings of `triaxial` cross each
            other unless their radii differ. Under a trace such entries are NaN instead.
    """
    coils = _as_set(coils)
    own = self_inductance(coils, bundle_radius=bundle_radius)
    if own.shape[-1] != coils.shape[-1]:
        raise ValueError(
            f"bundle_radius has {own.shape[-1]} entries on its last axis: pass one, or "
            f"one for each of the {coils.shape[-1]} coils."
        )
    rows, columns = np.triu_indices(coils.shape[-1], 1)
    return _symmetric(own, _among(MutualInductance(), coils, rows, columns))


def net_force_torque(
    coils: AbstractCoil, currents: Values, *, model: Model = _EXACT
) -> tuple[Float[Array, "*batch n 3"], Float[Array, "*batch n 3"]]:
    """The force and torque on each coil of a set, from all the others.

    Args:
        coils: The set, shape `(..., n)`.
        currents: Current in each turn, in amperes; it broadcasts against the coils.
        model: Any model; `Exact()` by default.

    Returns:
        The forces in newtons, and the torques in newton-metres, each about its own
        coil's centre, in the frame of the coils. A coil alone feels none.

    Raises:
        ValueError: As `force_torque` does for any two of the coils. Under a trace both
            of them give NaN instead.
    """
    coils, currents = _as_set(coils), as_current("currents", currents)
    count = coils.shape[-1]
    shape = broadcast_shapes(coils=coils.shape, currents=currents.shape)
    if shape[-1] != count:
        raise ValueError(
            f"currents has shape {currents.shape}: pass one current, or one for each "
            f"of the {count} coils along the last axis."
        )
    targets, sources = _others(count)
    return _totals(_among(model, coils, targets, sources), coils, currents, shape)


def _as_set(coils: AbstractCoil) -> AbstractCoil:
    coils = as_coil("coils", coils)
    if not coils.shape:
        raise ValueError(
            "coils is a single coil: pass a set of shape (..., n), such as "
            "Coil(radius, center=centers) with a centre in each row."
        )
    return coils


def _others(count: int) -> tuple[Int[np.ndarray, "n 1"], Int[np.ndarray, "n n-1"]]:
    own = np.arange(count)[:, None]
    return own, (own + np.arange(1, count)) % max(count, 1)


def _among(
    model: Callable, coils: AbstractCoil, targets: np.ndarray, sources: np.ndarray
) -> Array:
    """The model for the coils at these two arrays of indices."""

    def name_pair(index: tuple[int, ...]) -> str:
        batch, pair = index[: len(coils.shape) - 1], index[len(coils.shape) - 1 :]
        first, second = (x[pair] for x in np.broadcast_arrays(targets, sources))
        return f"coils{[*batch, int(first)]} and coils{[*batch, int(second)]}"

    pairs = coils[..., targets], coils[..., sources]
    return apply_to_pairs(model, *pairs, name_pair=name_pair)


@compiled
def _symmetric(
    own: Float[Array, "*batch n"], mutual: Float[Array, "... pairs"]
) -> Float[Array, "*batch n n"]:
    count = own.shape[-1]
    mutual = jnp.broadcast_to(mutual, own.shape[:-1] + mutual.shape[-1:])
    places = np.diag(np.arange(count))
    upper = np.triu_indices(count, 1)
    places[upper] = places.T[upper] = count + np.arange(mutual.shape[-1])
    return jnp.concatenate([own, mutual], -1)[..., places]


@compiled
def _totals(
    g: Array, coils: AbstractCoil, currents: Array, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    currents, indices = jnp.broadcast_to(currents, shape), _others(shape[-1])
    turns, flowing = (
        tuple(x[..., k] for k in indices) for x in (coils.turns, currents)
    )
    ok = jnp.broadcast_to(is_valid(coils), shape) & is_finite(currents)
    force, torque = (nan_unless(ok, x.sum(-2)) for x in scale_wrench(g, turns, flowing))
    return force, torque
