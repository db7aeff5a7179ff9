"""Reading and checking the values that scenarios are made of."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.checks import (
    check,
    first_false,
    is_finite,
    is_positive,
    is_traced,
    on_host,
    require,
)
from .._arrays.compilation import on_any_mesh
from .._arrays.reading import as_floats
from .._geometry.abstract_coil import AnyCoil, as_coil
from .._magnetics.contact import FAR_FROM_ORIGIN
from .integration import STEP_TOLERANCE


def as_shape(name: str, value: Any, shape: tuple[int, ...], what: str) -> Array:
    """`value` as an array of `shape`, of which leading axes may be left out."""
    array = as_floats(name, value)
    if array.shape != shape[len(shape) - array.ndim :]:
        raise ValueError(f"{name} has shape {array.shape}: pass {what}.")
    xp = jnp if isinstance(array, jax.Array) else np
    return jnp.asarray(array if array.shape == shape else xp.broadcast_to(array, shape))


def as_number(name: str, value: Any) -> Float[Array, ""]:
    return as_shape(name, value, (), "one number")


def as_tuple(name: str, value: Any, *parts: str) -> Float[Array, " parts"]:
    array = as_floats(name, value)
    if array.shape != (len(parts),):
        raise ValueError(f"{name} has shape {array.shape}: pass ({', '.join(parts)}).")
    return jnp.asarray(array)


def as_seconds(name: str, value: Any) -> float:
    """A time that fixes the shape of the result, and so cannot be traced."""
    if is_traced(value):
        raise TypeError(
            f"{name} is traced, but it sets the number of steps: pass a Python number."
        )
    if np.ndim(as_floats(name, value)):
        raise ValueError(f"{name} is {value}: pass one number.")
    check(name, np.float64(value), is_positive, "pass a positive time in seconds")
    return float(value)


def as_inertia(value: Any, bodies: int) -> Float[Array, "bodies 3 3"]:
    inertia = as_floats("inertia", value)
    if inertia.shape in ((), (3,)):
        xp = jnp if isinstance(inertia, jax.Array) else np
        inertia = xp.diag(xp.broadcast_to(inertia, (3,)))
    what = (
        "one moment, three principal moments, a 3x3 tensor, or a tensor for each body "
        f"with shape ({bodies}, 3, 3)"
    )
    return as_shape("inertia", inertia, (bodies, 3, 3), what)


def as_body_coils(name: str, coils: AnyCoil) -> AnyCoil:
    coils = as_coil(name, coils)
    if len(coils.shape) > 1 or 0 in coils.shape:
        raise ValueError(
            f"{name} has shape {coils.shape}: pass one body's coils, of shape (n,), "
            "and use jax.vmap to vary them."
        )
    return coils if coils.shape else coils[None]


def all_of(*conditions: Any) -> Bool[Any, ""]:
    return functools.reduce(operator.and_, (ok.all() for ok in conditions))


def is_size(value: Any) -> Any:
    return (value >= 0) & is_finite(value)


def positive(owner: Any, **units: str) -> Bool[Any, ""]:
    """Check that the named fields are positive."""
    return _each(owner, is_positive, "pass a positive value in", units)


def not_negative(owner: Any, **units: str) -> Bool[Any, ""]:
    return _each(owner, is_size, "pass zero or a positive value in", units)


def finite(owner: Any, **units: str) -> Bool[Any, ""]:
    return _each(owner, is_finite, "pass a finite value in", units)


def limits(owner: Any, **units: str) -> Bool[Any, ""]:
    remedy = "pass inf for no limit, or else zero or a positive value in"
    return _each(owner, lambda x: x >= 0, remedy, units)


def possible_inertia(inertia: Float[Array, "bodies 3 3"]) -> Bool[Any, ""]:
    definite = "pass a symmetric, positive definite tensor in kg·m²"
    triangle = (
        "no body has one principal moment above the sum of the other two, so check "
        "the values and their units"
    )
    return all_of(
        check("inertia", inertia, _is_definite, definite),
        check("inertia", inertia, _is_triangular, triangle),
    )


def apart(name: str, position: Float[Array, "bodies 3"], distance: Array) -> Any:
    """Check that no two bodies overlap."""
    position, distance = on_host(position), on_host(distance)
    squares = ((position[:, None] - position[None]) ** 2).sum(-1)
    ok = (squares > distance**2) | np.eye(len(position), dtype=bool)

    def message() -> str:
        i, j = first_false(ok)
        return (
            f"{name} has bodies {i} and {j} overlapping: their centres are "
            f"{squares[i, j] ** 0.5:.6g} m apart. Move them beyond the "
            f"collision_distance of {distance:.6g} m."
        )

    return require(ok, message).all()


def sound_start(position: Float[Array, "bodies 3"], distance: Array) -> Bool[Any, ""]:
    """Check that no bodies overlap, and that rounding does not blur where they are."""
    farthest = float(STEP_TOLERANCE / jnp.finfo(position.dtype).eps) * on_host(distance)
    remedy = f"{position.dtype} cannot follow a body so far out. {FAR_FROM_ORIGIN}"
    resolved = check("start.position", position, lambda x: abs(x) < farthest, remedy)
    return resolved.all() & apart("start", position, distance)


def stacked(*vectors: Any) -> Any:
    """The vectors as rows: in NumPy if they are concrete, so that checks can raise."""
    rows = list(map(on_host, vectors))
    on_the_host = all(isinstance(x, np.ndarray) for x in rows)
    return np.stack(rows) if on_the_host else on_any_mesh(jnp.stack)(rows)


def _each(owner: Any, test: Callable, remedy: str, units: dict[str, str]) -> Any:
    return all_of(
        *(
            check(name, getattr(owner, name), test, f"{remedy} {unit}")
            for name, unit in units.items()
        )
    )


def _is_definite(tensor: Any) -> Any:
    """Symmetric to 1e-4 of its largest entry, and Sylvester's criterion."""
    xp = jnp if isinstance(tensor, jax.Array) else np
    with np.errstate(invalid="ignore", divide="ignore"):
        t = tensor / abs(tensor).max((-2, -1), keepdims=True)
        minor = t[:, 0, 0] * t[:, 1, 1] - t[:, 0, 1] * t[:, 1, 0]
        determinant = (t[:, 0] * xp.cross(t[:, 1], t[:, 2])).sum(-1)
        symmetric = abs(t - t.swapaxes(-1, -2)).max((-2, -1)) < 1e-4
        return symmetric & (t[:, 0, 0] > 0) & (minor > 0) & (determinant > 0)


def _is_triangular(tensor: Any) -> Any:
    """No moment passes half the trace, but for a flat plate's rounded figures."""
    trace = tensor.trace(axis1=-2, axis2=-1)[:, None, None]
    symmetric = (tensor + tensor.swapaxes(-1, -2)) / 2
    return _is_definite(0.501 * trace * np.eye(3, dtype=tensor.dtype)[None] - symmetric)
