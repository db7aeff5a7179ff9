"""What circular and polygonal coils have in common."""

import abc
import dataclasses
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched
from .._arrays.checks import check, is_finite, is_positive, is_traced, on_host
from .._arrays.vector import Vector


class _Default(int):
    """A zero that can be told from one that the caller passed."""


ZERO = _Default(0)


class AbstractCoil(Batched):
    """A closed wire of one or more turns, or an array of them."""

    turns: eqx.AbstractVar[Float[Array, "*batch"]]
    center: eqx.AbstractVar[Float[Array, "*batch 3"]]
    # None stands for zero, so that a filament is known as one at trace time.
    _width: eqx.AbstractVar[Float[Array, "*batch"] | None]
    _height: eqx.AbstractVar[Float[Array, "*batch"] | None]

    @property
    def width(self) -> Float[Array, "*batch"]:
        """Extent of the winding within the plane of its turns, in metres."""
        return _zeros(self.shape) if self._width is None else self._width

    @property
    def height(self) -> Float[Array, "*batch"]:
        """Extent of the winding along its axis, in metres."""
        return _zeros(self.shape) if self._height is None else self._height

    @property
    @abc.abstractmethod
    def reach(self) -> Float[Array, "*batch"]:
        """Radius of the sphere about `center` that holds the winding, in metres."""

    @property
    @abc.abstractmethod
    def wire_length(self) -> Float[Array, "*batch"]:
        """Length of the wire in all the turns, in metres."""

    @abc.abstractmethod
    def _is_valid(self) -> Bool[Array, "*batch"]: ...

    @abc.abstractmethod
    def _area_vector(self, length: Any) -> Vector: ...

    @abc.abstractmethod
    def _outline(self, points: int) -> Float[Array, "*batch corners 3"]: ...

    @abc.abstractmethod
    def _moved(self, rotation: Array, shift: Array) -> Self:
        """Turned about the origin and then shifted. The leading axes are its own."""

    @abc.abstractmethod
    def _leaf_shapes(self) -> list[tuple[int, ...]]:
        """The shapes that the constructor gives the leaves, after the leading axes."""


AnyCoil = TypeVar("AnyCoil", bound=AbstractCoil)


def as_coil(name: str, coil: AnyCoil) -> AnyCoil:
    """The coil, built again if `eqx.tree_at` has put numbers or other shapes in it."""
    if not isinstance(coil, AbstractCoil):
        raise TypeError(
            f"{name} is a {type(coil).__name__}: pass a jaxcgl Coil or Polygon. Rods "
            "and magnets go in a Body, whose force and torque jaxcgl.coupling gives."
        )
    leaves, dtype = jax.tree.leaves(coil), jax.dtypes.canonicalize_dtype(float)
    if all(isinstance(x, jax.Array) and x.dtype == dtype for x in leaves):
        # Equinox takes longer to bind a method than this whole check takes, so the
        # method is called through the class.
        batch, trailing = coil.turns.shape, type(coil)._leaf_shapes(coil)
        if [x.shape for x in leaves] == [batch + shape for shape in trailing]:
            return coil
    return dataclasses.replace(coil)


def is_valid(coil: AbstractCoil) -> Bool[Array, "*batch"]:
    """Which coils are sound; raises for a concrete one that is not.

    Transformations rebuild a coil without its constructor, so results check again.
    """
    return coil._is_valid()


def is_same_coil(first: AbstractCoil, second: AbstractCoil) -> bool:
    """Whether two concrete coils are alike in every field."""
    return bool(eqx.tree_equal(first, second))


def area_vector(coil: AbstractCoil, length: Any = 1.0) -> Vector:
    """The dipole moment of one turn that carries one ampere, over `length²`."""
    return coil._area_vector(length)


def mean_radius(coil: AbstractCoil) -> Float[Array, "*batch"]:
    """The radius of a circular coil, or of the circle as long as a polygon's turn."""
    radius = getattr(coil, "radius", None)
    return coil.wire_length / (2 * jnp.pi * coil.turns) if radius is None else radius


def outline(coil: AbstractCoil, points: int) -> Float[Array, "*batch corners 3"]:
    """A polygon's corners, or so many points round a circle, in the current's order."""
    return coil._outline(points)


def thick_sides(coil: AbstractCoil) -> tuple[bool, bool]:
    """Whether the width, and the height, may be nonzero. Known at trace time."""
    return coil._width is not None, coil._height is not None


def is_filament(coil: AbstractCoil) -> bool:
    """Whether the coil is known to have no cross-section."""
    return not any(thick_sides(coil))


def has_cross_section(coil: AbstractCoil) -> Bool[Any, "*batch"]:
    """Which coils have a width or a height. Unlike `is_filament`, it may be traced."""
    width, height = cross_section(coil)
    return (width > 0) | (height > 0)


def cross_section(coil: AbstractCoil) -> tuple[Any, Any]:
    """The width and the height, in NumPy if the coil's arrays are."""
    width, height = (
        0 * coil.turns if size is None else size for size in (coil._width, coil._height)
    )
    return width, height


def unless_zero(size: Any) -> Any:
    """What a coil stores for a width or a height: None if it is known to be zero."""
    return size if is_traced(size) or on_host(size).any() else None


def refuse_stored_sizes(width: Any, height: Any, _width: Any, _height: Any) -> None:
    """`dataclasses.replace` passes a constructor all four, and a user must not."""
    if (_width is not None and width is ZERO) or (
        _height is not None and height is ZERO
    ):
        raise TypeError(
            "_width and _height serve dataclasses.replace alone: pass width and "
            "height, without the underscore."
        )


def check_cross_section(width: Any, height: Any) -> Any:
    def extent(size: Any) -> Any:
        return (size >= 0) & is_finite(size)

    remedy = "pass a finite length in metres that is not negative"
    with jax.numpy_rank_promotion("allow"):
        return check("width", width, extent, remedy) & check(
            "height", height, extent, remedy
        )


def check_turns(turns: Any) -> Any:
    remedy = "pass a positive number, and reverse the coil or the current for a sign"
    return check("turns", turns, is_positive, remedy)


def _zeros(shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Concrete even under `jit`, so that a copy of a filament is a filament too."""
    if not all(isinstance(length, int) for length in shape):
        return jnp.zeros(shape)
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.zeros(shape, jax.dtypes.canonicalize_dtype(float)))
