"""The model interface, and how any model is applied to a batch of pairs."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.batching import Entries
from .._arrays.checks import (
    broadcast_shapes,
    nan_unless,
    subscript,
)
from .._arrays.evaluate import evaluate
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

    def _evaluate_resolved(
        self, target: Any, source: Any, rounding: Array, quick: bool
    ) -> Float[Array, "6"]:
        """`evaluate`, or NaN where the `rounding` of the positions could move it by 1%.

        A `quick` result may also be NaN for rare pairs, if it then compiles sooner.
        """
        resolved = rounding_is_harmless(target, source, rounding, quick)
        return nan_unless(resolved, self.evaluate(target, source))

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
    broadcast_shapes(target=target.shape, source=source.shape)
    if isinstance(model, AbstractModel):
        # Equinox is slow to bind a method, so it is called through the class.
        chunk = type(model).chunk_size(model, target, source)
    else:
        chunk = kernel_for(target, source).chunk(target, source)
    places = tuple(Entries(x, 1) for x in origins or ())

    def explain(index: tuple[int, ...], *pair: Any) -> str:
        is_valid(target), is_valid(source)
        default = f"the pair{subscript(index)} of target and source"
        name = default if name_pair is None else name_pair(index)
        return f"No result for {name}: {_diagnose(model, *pair)}."

    is_function = not isinstance(model, AbstractModel)
    return evaluate(
        _one_pair if is_function else _one_pair_once,
        model,
        (target, source, *places),
        chunk=chunk,
        explain=explain,
        quick=_one_pair_quickly,
        may_close_over_tracers=is_function,
    )


def _one_pair(
    model: Any,
    target: AbstractCoil,
    source: AbstractCoil,
    *origins: Entries,
    quick: bool = False,
) -> Float[Array, "..."]:
    rounding = _rounding(target, source, *origins)
    valid = is_valid(target) & is_valid(source)
    if isinstance(model, AbstractModel):
        result = model._evaluate_resolved(target, source, rounding, quick)
        return nan_unless(valid, result)
    result = jnp.asarray(as_floats("the model's result", model(target, source)))
    if result.shape != (6,):
        raise ValueError(
            f"model returned shape {result.shape} for one pair of coils: return the "
            "geometry vector, of shape (6,)."
        )
    resolved = rounding_is_harmless(target, source, rounding, quick)
    return nan_unless(valid & resolved, result)


# A program may hold this kernel many times, and a nested `jit` traces it only once.
_traced_once = eqx.filter_jit(_one_pair)


def _one_pair_once(model: AbstractModel, *pair: Any) -> Float[Array, "..."]:
    return _traced_once(model, *pair)


def _one_pair_quickly(model: AbstractModel, *pair: Any) -> Float[Array, "..."]:
    """It lacks the methods that few pairs need, and compiles in half the time."""
    return _traced_once(model, *pair, quick=True)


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
