"""What circular and polygonal coils have in common."""

import abc
import dataclasses
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched
from .._arrays.checks import check, is_positive
from .._arrays.vector import Vector


class AbstractCoil(Batched):
    """A closed wire of one or more turns, or an array of them."""

    turns: eqx.AbstractVar[Float[Array, "*batch"]]
    center: eqx.AbstractVar[Float[Array, "*batch 3"]]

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


def check_turns(turns: Any) -> Any:
    remedy = "pass a positive number, and reverse the coil or the current for a sign"
    return check("turns", turns, is_positive, remedy)
