"""Reading and checking what scenarios have in common."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._control.norms import norm
from .._geometry.checks import (
    as_floats,
    check,
    check_type,
    first_false,
    is_finite,
    is_positive,
    is_traced,
    on_host,
    require,
)
from .._geometry.coil import Coil, is_valid

HALF_DEGREE = math.radians(0.5)


def as_shape(name: str, value: Any, shape: tuple[int, ...], what: str) -> Array:
    """`value` as an array of `shape`, of which leading axes may be left out."""
    array = as_floats(name, value)
    if array.shape != shape[len(shape) - array.ndim :]:
        raise ValueError(f"{name} has shape {array.shape}: pass {what}.")
    return jnp.broadcast_to(array, shape)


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


def as_bandwidth(value: Any) -> Float[Array, "2"]:
    what = "one rate, or one for position and one for attitude"
    return as_shape("bandwidth", value, (2,), what)


def as_inertia(value: Any, bodies: int) -> Float[Array, "bodies 3 3"]:
    inertia = jnp.asarray(as_floats("inertia", value))
    if inertia.shape in ((), (3,)):
        inertia = jnp.diag(jnp.broadcast_to(inertia, (3,)))
    what = (
        "one moment, three principal moments, a 3x3 tensor, or a tensor for each body "
        f"with shape ({bodies}, 3, 3)"
    )
    return as_shape("inertia", inertia, (bodies, 3, 3), what)


def as_body_coils(name: str, coils: Coil) -> Coil:
    check_type(name, coils, Coil)
    if len(coils.shape) > 1 or 0 in coils.shape:
        raise ValueError(
            f"{name} has shape {coils.shape}: pass one body's coils, of shape (n,), "
            "and use jax.vmap to vary them."
        )
    return coils if coils.shape else coils[None]


def extent(coils: Coil) -> Float[Array, "*batch"]:
    """The radius of a sphere about a body's origin that holds all its windings."""
    return jnp.max(norm(coils.center) + coils.reach, axis=-1)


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


def sound_spacecraft(scenario: Any, *coils: Coil) -> Bool[Any, ""]:
    """Check the fields that the scenarios of docking and of formations share."""
    definite = "pass a symmetric, positive definite tensor in kg·m²"
    return all_of(
        *map(is_valid, coils),
        positive(
            scenario,
            mass="kilograms",
            current_limit="amperes",
            collision_distance="metres",
            approach_time="seconds",
            position_tolerance="metres",
            attitude_tolerance="radians",
        ),
        not_negative(scenario, orbit_rate="rad/s", bandwidth="rad/s"),
        finite(scenario, goal="metres"),
        check("damping", scenario.damping, is_size, "pass a fraction, 0 or more"),
        check("inertia", scenario.inertia, _is_definite, definite),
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


def clear(name: str, separation: Float[Array, "3"], distance: Array) -> Any:
    """Check that two bodies do not overlap."""
    xp = jnp if is_traced(separation) else np
    return apart(name, xp.stack([xp.zeros(3), on_host(separation)]), distance)


def check_functions(controller: Any, reference: Any) -> None:
    for name, value, signature in (
        ("controller", controller, "(tracking) -> wrench"),
        ("reference", reference, "(time, start) -> (position, attitude)"),
    ):
        if value is not None and (isinstance(value, type) or not callable(value)):
            raise TypeError(f"{name} is {value!r}: pass a function {signature}.")


def summary(scenario: Any) -> str:
    """A scenario's fields, one a line: small arrays by value, the rest by shape."""

    def brief(value: Any) -> str:
        if isinstance(value, Coil):
            return f"Coil(shape={value.shape})"
        if dataclasses.is_dataclass(value):
            parts = map(brief, jax.tree.leaves(value))
            return f"{type(value).__name__}({', '.join(parts)})"
        if is_traced(value) or np.size(value) > 6:
            return f"array of shape {np.shape(value)}"
        with np.printoptions(precision=6):
            return str(np.asarray(value)[()]).replace("\n", "")

    names = [field.name for field in dataclasses.fields(scenario)]
    lines = "".join(f"  {name}={brief(getattr(scenario, name))},\n" for name in names)
    return f"Scenario(\n{lines})"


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
