"""Circular coils."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .checks import (
    Values,
    as_floats,
    broadcast_shapes,
    check,
    is_finite,
    is_positive,
    is_traced,
    on_host,
    require,
    to_device,
)
from .vector import Vector

# These stand in for traced arguments, while the constructor checks the others.
_SOUND = {"radius": np.finfo(np.float32).max, "turns": 1, "width": 0, "height": 0}
_SOUND |= {"center": np.zeros(3), "axis": np.ones(3)}


class Coil(eqx.Module):
    """A circular coil, or an array of them: the arguments broadcast over leading axes.

    Positive current circles `axis` by the right-hand rule. A coil with zero `width`
    and `height` is a filament. Otherwise its current is spread evenly over a
    rectangular cross-section centred on `radius`.

    Indexing a `Coil` indexes its leading axes. A bad value raises `ValueError`; under
    a trace it makes every result for that coil NaN.

    Args:
        radius: Mean radius, in metres.
        turns: Number of turns; it need not be whole.
        center: Centre, in metres, shape `(..., 3)`.
        axis: Direction of the axis, shape `(..., 3)`, of any nonzero length.
        width: Radial extent of the winding, in metres, at most twice `radius`.
        height: Axial extent of the winding, in metres. A traced `width` or `height`
            always takes the slower path for thick windings, even if it is zero.
    """

    radius: Float[Array, "*batch"]
    turns: Float[Array, "*batch"]
    center: Float[Array, "*batch 3"]
    axis: Float[Array, "*batch 3"]
    # None stands for zero, so that a filament is known as one at trace time.
    _width: Float[Array, "*batch"] | None
    _height: Float[Array, "*batch"] | None

    def __init__(
        self,
        radius: Values,
        turns: Values = 1,
        center: Values = (0, 0, 0),
        axis: Values = (0, 0, 1),
        width: Values = 0,
        height: Values = 0,
    ):
        given = {"radius": radius, "turns": turns, "width": width, "height": height}
        sizes = {name: as_floats(name, size) for name, size in given.items()}
        center, axis = as_floats("center", center, (3,)), as_floats("axis", axis, (3,))
        shape = broadcast_shapes(
            **{name: size.shape for name, size in sizes.items()},
            center=center.shape[:-1],
            axis=axis.shape[:-1],
        )
        fields = {**sizes, "center": center, "axis": axis}
        _validate(**{k: _SOUND[k] if is_traced(x) else x for k, x in fields.items()})
        thick = (
            _spread(size, shape) if is_traced(size) or on_host(size).any() else None
            for size in (sizes["width"], sizes["height"])
        )
        scalars = (_spread(sizes[name], shape) for name in ("radius", "turns"))
        vectors = (_spread(vector, (*shape, 3)) for vector in (center, axis))
        self.radius, self.turns, self.center, self.axis, self._width, self._height = (
            _to_device([*scalars, *vectors, *thick], shape)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one coil."""
        return self.radius.shape

    @property
    def width(self) -> Float[Array, "*batch"]:
        """Radial extent of the winding, in metres."""
        return jnp.zeros_like(self.radius) if self._width is None else self._width

    @property
    def height(self) -> Float[Array, "*batch"]:
        """Axial extent of the winding, in metres."""
        return jnp.zeros_like(self.radius) if self._height is None else self._height

    @property
    def reach(self) -> Float[Array, "*batch"]:
        """Radius of the sphere about `center` that holds the winding, in metres."""
        if is_filament(self):
            return self.radius
        return jnp.hypot(self.radius + self.width / 2, self.height / 2)

    def __getitem__(self, index: Any) -> "Coil":
        index = index if isinstance(index, tuple) else (index,)
        if not is_traced(index):  # NumPy refuses an index past the end; JAX clamps it.
            np.broadcast_to(False, self.shape)[index]
        return jax.tree.map(
            lambda x: x[index if x.shape == self.shape else (*index, slice(None))], self
        )


def triaxial(radius: Values, turns: Values = 1, offsets: Values | None = None) -> Coil:
    """Three coils whose axes are a body's x, y and z.

    Args:
        radius: Radius in metres: one for all, or shape `(3,)`.
        turns: Number of turns: one for all, or shape `(3,)`.
        offsets: The coils' centres in the body's frame, in metres, one per row of a
            `(3, 3)` array. By default all three are at the origin.

    Returns:
        A `Coil` of shape `(3,)`. For thick windings, call
        `Coil(radius, axis=numpy.eye(3), width=..., height=...)` instead.
    """
    center = np.zeros(3) if offsets is None else as_floats("offsets", offsets, (3, 3))
    return Coil(radius, turns, center, np.eye(3))


def thick_sides(coil: Coil) -> tuple[bool, bool]:
    """Whether the width, and the height, may be nonzero. Known at trace time."""
    return coil._width is not None, coil._height is not None


def is_filament(coil: Coil) -> bool:
    return not any(thick_sides(coil))


def normal(coil: Coil) -> Vector:
    """The unit vector along the axis."""
    return Vector.of(coil.axis).unit()


def mean_area(coil: Coil) -> Float[Array, "*batch"]:
    """The area that a turn encloses, averaged over the winding."""
    return jnp.pi * (coil.radius**2 + coil.width**2 / 12)


def broadcast_coil(coil: Coil, shape: tuple[int, ...]) -> Coil:
    ndim = len(coil.shape)
    return jax.tree.map(lambda x: jnp.broadcast_to(x, shape + x.shape[ndim:]), coil)


def is_valid(coil: Coil) -> Bool[Array, "*batch"]:
    """Which coils are sound; raises for a concrete one that is not.

    Transformations rebuild a coil without its constructor, so results check again.
    """
    width, height = (0.0 if x is None else x for x in (coil._width, coil._height))
    return _validate(coil.radius, coil.turns, coil.center, coil.axis, width, height)


def _validate(
    radius: Any, turns: Any, center: Any, axis: Any, width: Any, height: Any
) -> Bool[Array, "*batch"]:
    def finite(vectors: Any) -> Any:
        x, y, z = map(is_finite, Vector.of(vectors))
        return x & y & z

    def direction(vectors: Any) -> Any:
        x, y, z = Vector.of(vectors)
        return finite(vectors) & ((x != 0) | (y != 0) | (z != 0))

    def extent(size: Any) -> Any:
        return (size >= 0) & is_finite(size)

    length = "pass a finite length in metres that is not negative"
    reverse = "pass a positive number, and reverse the axis or the current for a sign"
    with jax.numpy_rank_promotion("allow"):
        return (
            check("radius", radius, is_positive, "pass a positive length in metres")
            & check("turns", turns, is_positive, reverse)
            & check("center", center, finite, "pass a finite position in metres")
            & check("axis", axis, direction, "pass a finite vector that is not zero")
            & check("width", width, extent, length)
            & check("height", height, extent, length)
            & require(
                on_host(width) / 2 <= on_host(radius),
                lambda: (
                    f"width is {width} and radius is {radius}: the winding reaches "
                    "past its own axis. Keep width within twice the mean radius."
                ),
            )
        )


def _spread(array: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(array, jax.Array):
        return array if array.shape == shape else jnp.broadcast_to(array, shape)
    return np.full(shape, array)


def _to_device(arrays: list, shape: tuple[int, ...]) -> list:
    """In one transfer, which costs little more than that of one array."""
    put = jax.device_put if shape else to_device
    moved = iter(put([x for x in arrays if isinstance(x, np.ndarray)]))
    return [next(moved) if isinstance(x, np.ndarray) else x for x in arrays]
