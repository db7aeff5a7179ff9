"""The model interface, and how any model is applied to a batch of pairs."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.batched import element
from .._arrays.batching import Entries, map_batches, map_batches_and_vmaps
from .._arrays.blocks import map_in_blocks, serves_in_blocks
from .._arrays.checks import (
    broadcast_shapes,
    first_false,
    has_values,
    is_finite,
    is_traced,
    nan_unless,
    on_host,
    require,
    subscript,
)
from .._arrays.compilation import compiled, compiled_for_few
from .._arrays.reading import as_floats
from .._geometry.abstract_coil import AbstractCoil, as_coil, is_same_coil, is_valid
from .contact import (
    FAR_FROM_ORIGIN,
    coils_apart,
    position_rounding,
    rounding_is_harmless,
)
from .kernels import kernel_for

Model = Callable[[Any, Any], Float[Array, "6"]]

MU0_OVER_4PI = 1e-7


class AbstractModel(eqx.Module):
    """A map from a pair of coils to their geometry vector `g`.

    `[force; torque] = μ0/4π · (turns·current)_target · (turns·current)_source · g`, in
    the frame that the coils are given in, with the torque about the target's centre.
    The force half has no unit, and the torque half is in metres.

    Any function `model(target, source) -> g` serves as a model. Subclass this one to
    get broadcasting, chunking under `vmap`, and your own error messages.
    """

    @abc.abstractmethod
    def evaluate(self, target: Any, source: Any) -> Float[Array, "6"]:
        """`g` for one pair of valid coils, or NaN where the model has no answer."""

    def _evaluate_quickly(self, target: Any, source: Any) -> Float[Array, "6"]:
        """`evaluate`, which may give NaN for rare pairs if it then compiles sooner."""
        return self.evaluate(target, source)

    def explain(self, target: Any, source: Any) -> str:
        """Why `evaluate` gave NaN for this concrete pair, and what to do about it."""
        if is_same_coil(target, source):
            return (
                "they are one and the same coil, whose wires touch everywhere. For a "
                "coil by itself use jaxcgl.self_inductance, and for a set of coils "
                "jaxcgl.inductance_matrix or jaxcgl.net_force_torque"
            )
        return (
            f"the wires touch or cross, or the windings overlap (centres "
            f"{target.center} and {source.center}, reaching {target.reach} and "
            f"{source.reach} from them). Move the coils apart"
        )

    def chunk_size(self, target: Any, source: Any) -> int:
        """About how many such pairs to evaluate at once."""
        return kernel_for(target, source).chunk(target, source)

    def __call__(
        self, target: AbstractCoil, source: AbstractCoil
    ) -> Float[Array, "*batch 6"]:
        """`g`, over the coils' leading axes; see `geometry_vector`."""
        return apply_to_pairs(self, target, source)

    def __hash__(self) -> int:
        # `jax.jit(model)` hashes its function, and arrays have no hash.
        try:
            return super().__hash__()
        except TypeError:
            return id(self)


def check_model(model: Any) -> None:
    if hasattr(model, "couple"):
        raise TypeError(
            "model is of two whole bodies, and not of a pair of coils: pass it to "
            "jaxcgl.coupling."
        )
    if isinstance(model, type) or not callable(model):
        raise TypeError(
            f"model is {model!r}: pass a model such as jaxcgl.Exact(), with the "
            "parentheses, or a function of (target, source)."
        )


def apply_to_pairs(
    model: Any,
    target: AbstractCoil,
    source: AbstractCoil,
    origins: tuple[Array, ...] | None = None,
    name_pair: Callable[[tuple[int, ...]], str] | None = None,
) -> Array:
    """Evaluate a model over all pairs, under the rule for bad input.

    Args:
        model: Any model, or an `AbstractModel` whose result has another shape.
        target: The coils that feel the force.
        source: The coils that make the field.
        origins: If the coils were placed from positions that have been subtracted
            since, those positions, whose rounding counts too.
        name_pair: How a message names the pair at an index.
    """
    target, source = as_coil("target", target), as_coil("source", source)
    check_model(model)
    shape = broadcast_shapes(target=target.shape, source=source.shape)
    if isinstance(model, AbstractModel):
        # Equinox is slow to bind a method, so it is called through the class.
        chunk = type(model).chunk_size(model, target, source)
    else:
        chunk = kernel_for(target, source).chunk(target, source)
    places = tuple(Entries(x, 1) for x in origins or ())
    result = _evaluate(model, (target, source, *places), shape, chunk)
    if not is_traced(result):
        ok = _finite_rows(result, shape)

        def message() -> str:
            is_valid(target), is_valid(source)
            index = first_false(ok)
            pair: Any = [element(x, shape, index) for x in (target, source, *places)]
            default = f"the pair{subscript(index)} of target and source"
            name = default if name_pair is None else name_pair(index)
            return f"No result for {name}: {_diagnose(model, *pair)}."

        require(ok, message)
    return result


def _evaluate(model: Any, batches: tuple, shape: tuple[int, ...], chunk: int) -> Array:
    """Known values first go through a quick program, which lacks the methods that few
    pairs need and compiles in half the time. Only if it fails does the whole one
    run."""
    if not isinstance(model, AbstractModel):
        return _apply_function((model, False), batches, chunk)
    if has_values((model, batches)) and not jax.debug_nans.value:
        if serves_in_blocks(batches, model):
            return _evaluate_in_blocks(model, batches, shape, chunk)
        result = _apply((model, True), batches, chunk)
        values = jax.lax.stop_gradient(result) if is_traced(result) else result
        if not is_traced(values) and _finite_rows(values, shape).all():
            return result
    return _apply((model, False), batches, chunk)


def _evaluate_in_blocks(
    model: Any, batches: tuple, shape: tuple[int, ...], chunk: int
) -> Array:
    result = map_in_blocks(_one_pair, (model, True), batches, chunk)
    failed = ~_finite_rows(result, shape)
    if failed.any():
        rows = np.flatnonzero(failed)
        result[failed] = map_in_blocks(_one_pair, (model, False), batches, chunk, rows)
    return jax.device_put(result)


def _finite_rows(result: Any, shape: tuple[int, ...]) -> Any:
    finite = is_finite(on_host(result))
    # A reduction over a short last axis is slow, and most results need none.
    if isinstance(finite, np.ndarray) and finite.all():
        return np.ones(shape, bool)
    return finite.all(tuple(range(len(shape), result.ndim)))


@compiled
def _apply(method: tuple[AbstractModel, bool], batches: tuple, chunk: int) -> Array:
    return map_batches_and_vmaps(_one_pair_once, method, batches, chunk)


@compiled_for_few
def _apply_function(method: tuple[Any, bool], batches: tuple, chunk: int) -> Array:
    # A plain function may close over tracers, which a rule for `vmap` would lose.
    return map_batches(_one_pair, method, batches, chunk)


def _one_pair(
    method: tuple[Any, bool],
    target: AbstractCoil,
    source: AbstractCoil,
    *origins: Entries,
) -> Float[Array, "..."]:
    model, quick = method
    if isinstance(model, AbstractModel):
        result = (model._evaluate_quickly if quick else model.evaluate)(target, source)
    else:
        result = jnp.asarray(as_floats("the model's result", model(target, source)))
        if result.shape != (6,):
            raise ValueError(
                f"model returned shape {result.shape} for one pair of coils: return "
                "the geometry vector, of shape (6,)."
            )
    rounding = _rounding(target, source, *origins)
    resolved = rounding_is_harmless(target, source, rounding, quick)
    return nan_unless(is_valid(target) & is_valid(source) & resolved, result)


# A program may hold this kernel many times, and a nested `jit` traces it only once.
_one_pair_once = eqx.filter_jit(_one_pair)


def _rounding(target: AbstractCoil, source: AbstractCoil, *origins: Entries) -> Array:
    return position_rounding(target.center, source.center, *(x.values for x in origins))


def _diagnose(
    model: Any, target: AbstractCoil, source: AbstractCoil, *origins: Entries
) -> str:
    rounding = _rounding(target, source, *origins)
    if not jax.jit(rounding_is_harmless)(target, source, rounding):
        # Wires that touch for all to see are no matter of rounding.
        coarse = rounding > 1e-6 * jnp.maximum(target.reach, source.reach)
        if coarse or jax.jit(coils_apart)(target, source):
            return (
                f"in {rounding.dtype}, their positions are known only to "
                f"{rounding:.2g} m, which could move the result by 1% or more. "
                f"{FAR_FROM_ORIGIN}"
            )
    if isinstance(model, AbstractModel):
        return model.explain(target, source)
    return "the model returned NaN or infinity. Try jaxcgl.Exact()"
