"""The model interface, and `geometry_vector`, which calls any model."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._geometry.checks import (
    broadcast_shapes,
    check_type,
    first_false,
    is_finite,
    is_traced,
    nan_unless,
    on_host,
    require,
    subscript,
)
from .._geometry.coil import Coil, broadcast_coil, is_filament, is_valid
from .batching import map_pairs

Model = Callable[[Coil, Coil], Float[Array, "6"]]

MU0_OVER_4PI = 1e-7

# Pairs per chunk. A chunk's temporaries must fit in cache, and still be worth several
# threads. A thick pair is by itself a batch of filament pairs.
_FILAMENT_CHUNK = 4096
_THICK_CHUNK = 1


class AbstractModel(eqx.Module):
    """A map from a pair of coils to their geometry vector `g`.

    `[force; torque] = μ0/4π · (turns·current)_target · (turns·current)_source · g`, in
    the frame that the coils are given in, with the torque about the target's centre.
    The force half has no unit, and the torque half is in metres.

    Any function `model(target, source) -> g` serves as a model. Subclass this one to
    get broadcasting, chunking under `vmap`, and your own error messages.
    """

    @abc.abstractmethod
    def evaluate(self, target: Coil, source: Coil) -> Float[Array, "6"]:
        """`g` for one pair of valid coils, or NaN where the model has no answer."""

    def explain(self, target: Coil, source: Coil) -> str:
        """Why `evaluate` gave NaN for this concrete pair, and what to do about it."""
        return (
            f"the wires touch or cross, or the windings overlap (centres "
            f"{target.center} and {source.center}, radii {target.radius} and "
            f"{source.radius}). Move the coils apart"
        )

    def chunk_size(self, target: Coil, source: Coil) -> int:
        """About how many such pairs to evaluate at once."""
        return _default_chunk(target, source)

    def __call__(self, target: Coil, source: Coil) -> Float[Array, "*batch 6"]:
        """`g`, over the coils' leading axes; see `geometry_vector`."""
        return apply_to_pairs(self, target, source)

    def __hash__(self) -> int:
        # `jax.jit(model)` hashes its function, and arrays have no hash.
        try:
            return super().__hash__()
        except TypeError:
            return id(self)


def apply_to_pairs(model: Any, target: Coil, source: Coil, finish: Any = None) -> Any:
    """Evaluate a model over all pairs, under the rule for bad input.

    If given, `finish` is a pytree to call on the result, in the same compiled program.
    """
    check_type("target", target, Coil)
    check_type("source", source, Coil)
    if isinstance(model, type) or not callable(model):
        raise TypeError(
            f"model is {model!r}: pass a model such as jaxcgl.Exact(), with the "
            "parentheses, or a function of (target, source)."
        )
    shape = broadcast_shapes(target=target.shape, source=source.shape)
    is_model = isinstance(model, AbstractModel)
    chunk = (model.chunk_size if is_model else _default_chunk)(target, source)
    result, finished = _apply(model, target, source, chunk, finish)
    if not is_traced(result):
        ok = is_finite(on_host(result)).all(tuple(range(len(shape), result.ndim)))
        require(ok, lambda: _diagnose(model, target, source, first_false(ok)))
    return result if finish is None else finished


@eqx.filter_jit
def _apply(model: Any, target: Coil, source: Coil, chunk: int, finish: Any) -> tuple:
    is_model = isinstance(model, AbstractModel)
    function = _of_model if is_model else _of_function
    # A plain function may close over tracers, which a custom rule would lose.
    result = map_pairs(function, model, target, source, chunk, is_model)
    return result, finish and finish(result)


def _of_model(model: AbstractModel, target: Coil, source: Coil) -> Float[Array, "..."]:
    return _if_valid(target, source, model.evaluate(target, source))


def _of_function(model: Model, target: Coil, source: Coil) -> Float[Array, "6"]:
    result = jnp.asarray(model(target, source), float)
    if result.shape != (6,):
        raise ValueError(
            f"model returned shape {result.shape} for one pair of coils: return "
            "the geometry vector, of shape (6,)."
        )
    return _if_valid(target, source, result)


def _if_valid(target: Coil, source: Coil, result: Array) -> Float[Array, "..."]:
    return nan_unless(is_valid(target) & is_valid(source), result)


def _default_chunk(target: Coil, source: Coil) -> int:
    thin = is_filament(target) and is_filament(source)
    return _FILAMENT_CHUNK if thin else _THICK_CHUNK


def _diagnose(model: Any, target: Coil, source: Coil, index: tuple[int, ...]) -> str:
    is_valid(target), is_valid(source)
    shape = broadcast_shapes(target=target.shape, source=source.shape)
    pair = [broadcast_coil(coil, shape)[index] for coil in (target, source)]
    if isinstance(model, AbstractModel):
        reason = model.explain(*pair)
    else:
        reason = "the model returned NaN or infinity. Try jaxcgl.Exact()"
    return f"No result for the pair{subscript(index)} of target and source: {reason}."
