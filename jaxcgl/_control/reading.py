"""Reading the arguments that the control functions share."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from .._arrays.batching import Entries
from .._arrays.checks import check, is_finite, on_host
from .._arrays.reading import as_floats
from .._bodies.quadratic_form import Coupling, matrix_shape


def as_coupling(
    G: Any, count_coils: Callable[[int], tuple[int, int]]
) -> tuple[Coupling, Bool[Any, "*batch"]]:
    """An interaction matrix or a `Coupling` as a `Coupling`, and whether it is finite.

    `count_coils` takes the number of columns of a bare matrix to `(targets, sources)`.
    """
    remedy = "pass a finite matrix, from a pose that the model covers"
    if isinstance(G, Coupling):
        coupling = jax.tree.map(lambda x: as_floats("G", x), G)
        _check_shape(matrix_shape(coupling))
    else:
        matrix = as_floats("G", G)
        _check_shape(matrix.shape)
        coupling = Coupling(matrix, count_coils(matrix.shape[-1]))
    ok: Any = np.True_
    for term in jax.tree.leaves(coupling):
        own_axes = tuple(range(len(coupling.shape), term.ndim))
        ok = check("G", term, is_finite, remedy).all(own_axes) & ok
    return coupling, ok


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or shape[-2] != 6 or not shape[-1]:
        raise ValueError(
            f"G has shape {shape}: pass the result of coupling, or of "
            "interaction_matrix, of shape (..., 6, source coils * target coils)."
        )


def as_limit(value: Any, coils: int) -> tuple[Float[Any, "... n"], Bool[Any, "..."]]:
    """A current limit with a last axis of one or of the coils, and if it is sound."""
    limit = on_host(as_floats("limit", value))
    if limit.shape[-1:] not in ((), (1,), (coils,)):
        raise ValueError(
            f"limit has shape {limit.shape}: pass one current, or one for each "
            f"of the {coils} coils along the last axis."
        )
    ok = check("limit", limit, lambda x: x >= 0, "pass a current of 0 A or more")
    shape = limit.shape or (1,)
    return without_infinity(limit).reshape(shape), ok.reshape(shape).all(-1)


def without_infinity(limit: Float[Any, "*shape"]) -> Float[Any, "*shape"]:
    """A limit so large as to be none, which `jax_debug_infs` does not stop at."""
    return on_host(limit).clip(max=np.sqrt(np.finfo(limit.dtype).max))


def all_valid(flags: Iterable[Bool[Any, "..."]]) -> Entries:
    """For each case of a batch, whether every argument is valid."""
    with jax.numpy_rank_promotion("allow"):
        return Entries(functools.reduce(operator.and_, flags))
