"""Boxes, of which a body's hull is made."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_finite,
    is_positive,
    to_device,
)
from .._arrays.reading import as_floats


class Box(Batched):
    """A box along a body's axes, or an array of them. It is not magnetic.

    The arguments broadcast over leading axes. A bad value raises `ValueError`; under a
    trace it makes every result for that box's body NaN.

    Args:
        size: The edges along x, y and z, in metres: one for all, or shape `(..., 3)`.
        center: Centre in the body's frame, in metres, shape `(..., 3)`.
    """

    size: Float[Array, "*batch 3"]
    center: Float[Array, "*batch 3"]

    def __init__(self, size: Values, center: Values = (0, 0, 0)):
        edges, center = as_edges(size), as_floats("center", center, (3,))
        shape = broadcast_shapes(size=edges.shape[:-1], center=center.shape[:-1])
        check_box(edges, center)
        self.size, self.center = to_device([edges, center], shape, [(3,), (3,)])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one box."""
        return jnp.shape(self.size)[:-1]

    def _is_valid(self) -> Bool[Array, "*batch"]:
        return check_box(self.size, self.center)


def as_edges(size: Values) -> Float[Any, "*batch 3"]:
    """One length stands for all three edges."""
    edges = as_floats("size", size)
    return as_floats("size", edges if edges.ndim else [edges] * 3, (3,))


def check_box(size: Any, center: Any) -> Bool[Array, "*batch"]:
    sized = check("size", size, is_positive, "pass a positive length in metres")
    placed = check("center", center, is_finite, "pass a finite position in metres")
    with jax.numpy_rank_promotion("allow"):
        return sized.all(-1) & placed.all(-1)
