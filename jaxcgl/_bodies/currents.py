"""Reading a body's currents, and refusing those that saturate a core."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.algebra import matvec
from .._arrays.checks import (
    Values,
    check,
    first_false,
    is_finite,
    on_host,
    require,
    subscript,
)
from .._arrays.reading import as_floats


def as_currents(name: str, value: Values, count: int) -> Float[Array, "*batch count"]:
    """One current for each of a body's coils and rods. A number will do for one."""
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


def saturation_ratio(
    core_load: Float[Array, "sections terms"] | None, terms: Float[Array, " terms"]
) -> Float[Array, ""]:
    """The largest flux density in any core, over its saturation value.

    `terms` has the steady currents, and then a one for the magnets.
    """
    if core_load is None:
        return jnp.zeros((), terms.dtype)
    return jnp.max(abs(matvec(core_load, terms)), initial=0)


def refuse_saturation(ratio: Float[Array, "*batch"], remedy: str) -> None:
    """Raise if a concrete saturation ratio is above one."""
    ratio = on_host(ratio)
    ok = ~(ratio > 1)  # A ratio of NaN has another cause, and the result is NaN too.

    def message() -> str:
        index = first_false(ok)
        case = f" in the case{subscript(index)}" if index else ""
        return (
            f"A core saturates{case}: the currents and magnets drive a core to "
            f"{ratio[index]:.3g} times its saturation, where the linear model of iron "
            f"is wrong: {remedy}."
        )

    require(ok, message)
