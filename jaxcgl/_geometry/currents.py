"""Reading a body's currents, and refusing those that saturate a core."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.checks import (
    Values,
    check,
    first_false,
    is_finite,
    is_traced,
    nan_unless,
    on_host,
    require,
    subscript,
)
from .._arrays.reading import as_floats


def as_currents(name: str, value: Values, count: int) -> Float[Array, "*batch count"]:
    """One current for each of a body's coils and rods. A number serves for one."""
    currents = as_floats(name, value)
    if currents.ndim == 0 and count == 1:
        currents = currents[None]
    if currents.shape[-1:] != (count,):
        raise ValueError(
            f"{name} has shape {currents.shape}: pass shape (..., {count}), with one "
            "current for each of the body's coils and rods. Magnets have none."
        )
    check(name, currents, is_finite, "pass a finite current in amperes")
    return currents


def peak_load(
    core_load: Float[Array, "... sections terms"] | None,
    currents: Float[Array, "... count"],
) -> Float[Array, "..."] | None:
    """The largest flux density in any core, over its saturation value."""
    if core_load is None:
        return None
    with jax.numpy_rank_promotion("allow"):
        driven = jnp.sum(core_load[..., :-1] * currents[..., None, :], -1)
        return jnp.abs(driven + core_load[..., -1]).max(-1)


def unsaturated(value: Float[Array, "..."], load: Float[Array, "..."] | None) -> Any:
    """`value`, under the rule for bad input where the `peak_load` is above one."""
    if load is None:
        return value
    ok = ~(on_host(load) > 1)  # A load of NaN has its own cause, and a value of NaN.

    def message() -> str:
        index = first_false(ok)
        return (
            f"A core saturates at the currents{subscript(index)}: its flux density "
            f"would be {on_host(load)[index]:.3g} times its saturation, where the "
            "linear answer is wrong. Lower the currents, or move the sources away."
        )

    require(ok, message)
    return nan_unless(ok, value) if is_traced(ok) else value
