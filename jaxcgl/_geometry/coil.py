"""Circular coils."""

from dataclasses import InitVar
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matvec
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_finite,
    is_positive,
    is_traced,
    on_host,
    require,
    to_device,
)
from .._arrays.reading import as_floats
from .._arrays.vector import Vector, stack
from .abstract_coil import (
    ZERO,
    AbstractCoil,
    check_cross_section,
    check_turns,
    is_filament,
    refuse_stored_sizes,
    thick_sides,
    unless_zero,
)

# These stand in for traced arguments, while the constructor checks the others.
_SOUND = {"radius": np.finfo(np.float32).max, "turns": 1, "width": 0, "height": 0}
_SOUND |= {"center": np.zeros(3), "axis": np.ones(3)}
_TRAILING: list[tuple[int, ...]] = [(), (), (3,), (3,), (), ()]


class Coil(AbstractCoil):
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
    _width: Float[Array, "*batch"] | None
    _height: Float[Array, "*batch"] | None
    # `dataclasses.replace` passes the constructor every field. These two make it pass
    # the properties `width` and `height` as well, which are what the constructor reads.
    if not TYPE_CHECKING:
        width: InitVar[Float[Array, "*batch"]]
        height: InitVar[Float[Array, "*batch"]]

    def __init__(
        self,
        radius: Values,
        turns: Values = 1,
        center: Values = (0, 0, 0),
        axis: Values = (0, 0, 1),
        width: Values = ZERO,
        height: Values = ZERO,
        *,
        _width: Any = None,
        _height: Any = None,
    ):
        refuse_stored_sizes(width, height, _width, _height)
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
        thick = unless_zero(sizes["width"]), unless_zero(sizes["height"])
        arrays = [sizes["radius"], sizes["turns"], center, axis, *thick]
        self.radius, self.turns, self.center, self.axis, self._width, self._height = (
            to_device(arrays, shape, _TRAILING)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one coil."""
        return jnp.shape(self.radius)

    @property
    def reach(self) -> Float[Array, "*batch"]:
        """Radius of the sphere about `center` that holds the winding, in metres."""
        if is_filament(self):
            return self.radius
        return jnp.hypot(self.radius + self.width / 2, self.height / 2)

    @property
    def wire_length(self) -> Float[Array, "*batch"]:
        """Length of the wire in all the turns, in metres."""
        return 2 * jnp.pi * self.radius * self.turns

    def _is_valid(self) -> Bool[Array, "*batch"]:
        width, height = (0.0 if x is None else x for x in (self._width, self._height))
        return _validate(self.radius, self.turns, self.center, self.axis, width, height)

    def _area_vector(self, length: Any) -> Vector:
        mean_square = (self.radius / length) ** 2 + (self.width / length) ** 2 / 12
        return normal(self) * (jnp.pi * mean_square)

    def _outline(self, points: int) -> Float[Array, "*batch corners 3"]:
        across = normal(self).perpendiculars()
        first, second = (stack(x * self.radius)[..., None, :] for x in across)
        angle = jnp.linspace(0, 2 * jnp.pi, points, endpoint=False)
        angle = angle.reshape(*[1] * len(self.shape), points, 1)
        arms = first * jnp.cos(angle) + second * jnp.sin(angle)
        return self.center[..., None, :] + arms

    def _moved(self, rotation: Array, shift: Array) -> Self:
        # An axis of extreme length would overflow, or lose its small components.
        length = Vector.of(self.axis).largest()[..., None]
        axis = self.axis / jnp.where((length < 1e-20) | (length > 1e20), length, 1)
        moved = matvec(rotation, self.center) + shift, matvec(rotation, axis)
        return eqx.tree_at(lambda coil: (coil.center, coil.axis), self, moved)

    def _leaf_shapes(self) -> list[tuple[int, ...]]:
        return _TRAILING[: 4 + sum(thick_sides(self))]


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


def with_cross_section(coil: Coil) -> Coil:
    """The coil with arrays for its width and height, even where they are zero.

    Its pytree structure is then the same whatever their values.
    """
    return eqx.tree_at(
        lambda coil: (coil._width, coil._height),
        coil,
        (coil.width, coil.height),
        is_leaf=lambda x: x is None,
    )


def normal(coil: Coil) -> Vector:
    """The unit vector along the axis."""
    return Vector.split(coil.axis).unit()


def check_placement(center: Any, axis: Any) -> Bool[Array, "*batch"]:
    """Which centres and axes are valid. It raises for a concrete one that is not."""

    def finite(vectors: Any) -> Any:
        x, y, z = map(is_finite, Vector.of(vectors))
        return x & y & z

    def direction(vectors: Any) -> Any:
        x, y, z = Vector.of(vectors)
        return finite(vectors) & ((x != 0) | (y != 0) | (z != 0))

    placed = check("center", center, finite, "pass a finite position in metres")
    turned = check("axis", axis, direction, "pass a finite vector that is not zero")
    with jax.numpy_rank_promotion("allow"):
        return placed & turned


def _validate(
    radius: Any, turns: Any, center: Any, axis: Any, width: Any, height: Any
) -> Bool[Array, "*batch"]:
    with jax.numpy_rank_promotion("allow"):
        return (
            check("radius", radius, is_positive, "pass a positive length in metres")
            & check_turns(turns)
            & check_placement(center, axis)
            & check_cross_section(width, height)
            & require(
                on_host(width) / 2 <= on_host(radius),
                lambda: (
                    f"width is {width} and radius is {radius}: the winding reaches "
                    "past its own axis. Keep width within twice the mean radius."
                ),
            )
        )
