"""Reading the arguments that the control functions share, and refusing saturation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.broadcasting import map_batch
from .._arrays.checks import check, first_false, is_finite, on_host, require, subscript
from .._arrays.reading import as_floats
from .._geometry.coupling import Coupling


def as_coupling(
    G: Any, count_coils: Callable[[int], tuple[int, int]]
) -> tuple[Coupling, Bool[Any, "*batch"]]:
    """An interaction matrix or a `Coupling` as a `Coupling`, and whether it is finite.

    `count_coils` takes the number of columns of a bare matrix to `(targets, sources)`.
    """
    remedy = "pass a finite matrix, from a pose that the model covers"
    matrix = as_floats("G", G.matrix if isinstance(G, Coupling) else G)
    if matrix.ndim < 2 or matrix.shape[-2] != 6 or not matrix.shape[-1]:
        raise ValueError(
            f"G has shape {matrix.shape}: pass the result of coupling, or of "
            "interaction_matrix, of shape (..., 6, source coils * target coils)."
        )
    if isinstance(G, Coupling):
        coupling = jax.tree.map(lambda x: as_floats("G", x), G)
    else:
        coupling = Coupling(matrix, count_coils(matrix.shape[-1]))
    ok: Any = np.True_
    for term in jax.tree.leaves(coupling):
        own_axes = tuple(range(matrix.ndim - 2, term.ndim))
        ok = check("G", term, is_finite, remedy).all(own_axes) & ok
    return jax.tree.map(jnp.asarray, coupling), ok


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


def map_couplings(
    function: Callable,
    batch: tuple[int, ...],
    coupling: Coupling,
    *arguments: tuple[Any, int],
) -> Any:
    """`map_batch` for a function whose first argument is one `Coupling`."""
    terms, structure = jax.tree.flatten(coupling)

    def one(*values: Any) -> Any:
        return function(
            jax.tree.unflatten(structure, values[: len(terms)]), *values[len(terms) :]
        )

    ranked = [(term, term.ndim - len(coupling.shape)) for term in terms]
    return map_batch(one, batch, *ranked, *arguments)


def refuse_saturation(
    coupling: Coupling, load: Float[Array, "*batch"], remedy: str
) -> None:
    """Raise if a concrete `load`, a core's flux density over saturation, passes one."""
    if coupling.core_load is None:
        return
    load = on_host(load)
    ok = ~(load > 1)

    def message() -> str:
        index = first_false(ok)
        return (
            f"The currents{subscript(index)} drive a core to {load[index]:.3g} times "
            f"its saturation, where the linear model of iron is wrong: {remedy}."
        )

    require(ok, message)
