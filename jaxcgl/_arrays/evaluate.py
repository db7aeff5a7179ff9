"""Evaluating a kernel over a batch, under the rule for bad input.

A kernel is a function `kernel(shared, *elements)` of one element of each batch. It
returns a pytree of arrays, with NaN where it has no answer.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool

from .batched import element
from .batching import Batches, map_batches, map_batches_and_vmaps
from .blocks import is_local, map_in_blocks
from .checks import first_false, has_values, is_finite, is_traced, on_host
from .compilation import compiled, compiled_for_few

Kernel = Callable[..., Any]


def evaluate(
    kernel: Kernel,
    shared: Any,
    batches: Batches,
    *,
    chunk: int | None = None,
    explain: Callable[..., str] | None = None,
    quick: Kernel | None = None,
    may_close_over_tracers: bool = False,
) -> Any:
    """The kernel's results, with the batches' common shape before each array's own.

    Concrete batches of every size share one compiled program.

    Args:
        kernel: A function defined at the top level of a module. Programs are cached by
            its identity.
        shared: A pytree that is the same for all elements. Its leaves that are not
            arrays are static.
        batches: `Batched` modules whose leading axes broadcast.
        chunk: How many elements to evaluate at once, for a kernel that needs much
            memory. The axis of an enclosing `vmap` is then cut into chunks too.
        explain: `explain(index, *elements)` is the message of the `ValueError` for the
            first element whose concrete result is not finite. Traced results keep
            their NaN, and so do all results if this is None.
        quick: A kernel that compiles sooner, because it gives NaN for some rare
            elements. Where the values are known, `kernel` runs only if this one fails.
        may_close_over_tracers: Whether `shared` holds a function of the user's. A
            cached program or a custom rule would lose the tracers that it closes over.
    """
    if may_close_over_tracers:
        result = _map_with_user_function(kernel, shared, batches, chunk)
    else:
        # The NaN of a quick kernel is no fault, so `jax_debug_nans` must not see it.
        quick = None if jax.debug_nans.value else quick
        result = _evaluate(kernel, quick, shared, batches, chunk)
    if explain is not None and not is_traced(result):
        require_finite(result, batches, explain)
    on_the_host = isinstance(jax.tree.leaves(result)[0], np.ndarray)
    return jax.device_put(result) if on_the_host else result


def require_finite(result: Any, batches: Batches, explain: Callable[..., str]) -> None:
    """Raise for the first element of a concrete result that is not finite."""
    ok = _finite_elements(result, batches)
    if not on_host(ok).all():
        index = first_false(ok)
        elements = (element(batch, ok.shape, index) for batch in batches)
        raise ValueError(explain(index, *elements))


def _evaluate(
    kernel: Kernel,
    quick: Kernel | None,
    shared: Any,
    batches: Batches,
    chunk: int | None,
) -> Any:
    shapes = [batch.shape for batch in batches]
    # A single element has a program of its own, which is quicker to call.
    is_batch = any(shapes) and not any(0 in shape for shape in shapes)
    if is_batch and is_local((shared, batches)):
        return _in_blocks(kernel, quick, shared, batches, chunk)
    if quick is not None and has_values((shared, batches)):
        result = _map(quick, shared, batches, chunk)
        values = jax.lax.stop_gradient(result) if is_traced(result) else result
        if not is_traced(values) and _finite_elements(values, batches).all():
            return result
    return _map(kernel, shared, batches, chunk)


def _in_blocks(
    kernel: Kernel,
    quick: Kernel | None,
    shared: Any,
    batches: Batches,
    chunk: int | None,
) -> Any:
    result = map_in_blocks(quick or kernel, shared, batches, chunk)
    if quick is not None and (failed := ~_finite_elements(result, batches)).any():
        again = map_in_blocks(kernel, shared, batches, chunk, np.flatnonzero(failed))
        for whole, rows in zip(*map(jax.tree.leaves, (result, again)), strict=True):
            whole[failed] = rows
    return result


@compiled
def _map(kernel: Kernel, shared: Any, batches: Batches, chunk: int | None) -> Any:
    if chunk is None:
        return map_batches(kernel, shared, batches, None)
    return map_batches_and_vmaps(kernel, shared, batches, chunk)


_map_with_user_function = compiled_for_few(map_batches)


def _finite_elements(result: Any, batches: Batches) -> Bool[Any, "*batch"]:
    shapes = [batch.shape for batch in batches]
    ok = np.ones(np.broadcast_shapes(*shapes) if any(shapes) else (), bool)
    for leaf in filter(eqx.is_inexact_array, jax.tree.leaves(result)):
        finite = is_finite(on_host(leaf))
        # A reduction over a short last axis is slow, and most results need none.
        if not (isinstance(finite, np.ndarray | np.bool_) and finite.all()):
            ok = finite.all(tuple(range(ok.ndim, leaf.ndim))) & ok
    return ok
