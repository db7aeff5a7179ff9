"""What a set of coils does among its own members, along their last axis."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._arrays.checks import Values, broadcast_shapes, is_finite, nan_unless
from .._arrays.compilation import compiled
from .._geometry.abstract_coil import AbstractCoil, as_coil, is_valid
from .exact import Exact
from .model import Model, apply_to_pairs
from .wrench import as_current, scale_wrench

_EXACT = Exact()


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
    coils, currents = as_set(coils), as_current("currents", currents)
    count = coils.shape[-1]
    shape = broadcast_shapes(coils=coils.shape, currents=currents.shape)
    if shape[-1] != count:
        raise ValueError(
            f"currents has shape {currents.shape}: pass one current, or one for each "
            f"of the {count} coils along the last axis."
        )
    targets, sources = _others(count)
    return _totals(among(model, coils, targets, sources), coils, currents, shape)


def as_set(coils: AbstractCoil) -> AbstractCoil:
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


def among(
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
