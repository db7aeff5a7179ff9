"""Permanent magnets in the shape of a cylinder or a ring."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_positive,
    is_traced,
    on_host,
    require,
    to_device,
)
from ..._arrays.host import namespace, numpy_semantics
from ..._arrays.reading import as_floats
from ..._geometry.coil import Coil, check_placement
from ..._geometry.solids import Solids, cylinders, unit
from .abstract import MU0, AbstractPart, EquivalentCoil
from .circular_coil import winding_rule
from .demagnetisation import check_permeability, graded_rule, polarisation, rim_kernel
from .outlines import Line, cylinder
from .quadrature import DECAY, Rule, both_rules

# The two sides of a thinner ring would cancel to within the errors of each.
_THINNEST_RING = 0.99


class Magnet(AbstractPart):
    """A cylinder or a ring that is magnetised along its axis, or an array of them.

    Its magnetisation is uniform. Its own field weakens it, by its `permeability`, but
    the field of other parts does not change it. Its flux density is defined inside it
    too, but not on its curved sides.

    The arguments broadcast over leading axes. A bad value raises `ValueError`; under a
    trace it makes every result for that magnet's body NaN.

    Args:
        radius: Outer radius, in metres.
        length: Length along the axis, in metres.
        remanence: Remanent flux density, in teslas. It is positive.
        center: Centre, in metres, shape `(..., 3)`.
        axis: Direction from the south pole to the north pole, shape `(..., 3)`, of any
            nonzero length.
        inner_radius: That of the bore, in metres, in which another part may sit.
        permeability: Its relative recoil permeability, from 1 to 1.5. That of sintered
            neodymium is about 1.05.

    Example:
        >>> magnet = cgl.Magnet(radius=0.005, length=0.01, remanence=1.3)
        >>> print(f"{cgl.Body([magnet]).moment([])[2]:.4f} A m²")
        0.8125 A m²
    """

    _kind = "Magnet"
    _has_current = False

    radius: Float[Array, "*batch"]
    length: Float[Array, "*batch"]
    remanence: Float[Array, "*batch"]
    center: Float[Array, "*batch 3"]
    axis: Float[Array, "*batch 3"]
    inner_radius: Float[Array, "*batch"]
    permeability: Float[Array, "*batch"]

    def __init__(
        self,
        radius: Values,
        length: Values,
        remanence: Values,
        center: Values = (0, 0, 0),
        axis: Values = (0, 0, 1),
        inner_radius: Values = 0,
        permeability: Values = 1,
    ):
        given = {
            "radius": radius,
            "length": length,
            "remanence": remanence,
            "inner_radius": inner_radius,
            "permeability": permeability,
        }
        sizes = {name: as_floats(name, size) for name, size in given.items()}
        center, axis = as_floats("center", center, (3,)), as_floats("axis", axis, (3,))
        shape = broadcast_shapes(
            **{name: size.shape for name, size in sizes.items()},
            center=center.shape[:-1],
            axis=axis.shape[:-1],
        )
        _validate(**sizes)
        check_placement(center, axis)
        self.center, self.axis, *scalars = to_device(
            [center, axis, *sizes.values()], shape, [(3,), (3,), *[()] * len(sizes)]
        )
        self.radius, self.length, self.remanence = scalars[:3]
        self.inner_radius, self.permeability = scalars[3:]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one magnet."""
        return jnp.shape(self.radius)

    @property
    def reach(self) -> Float[Array, "*batch"]:
        """Radius of the sphere about `center` that holds the magnet, in metres."""
        return jnp.hypot(self.radius, self.length / 2)

    def _is_valid(self) -> Bool[Array, "*batch"]:
        sizes = self.radius, self.length, self.remanence, self.inner_radius
        valid = _validate(*sizes, self.permeability)
        return valid & check_placement(self.center, self.axis)

    def _solids(self) -> Solids:
        radii = self.inner_radius, self.radius
        return cylinders(self.center, self.axis, self.length, *radii)

    def _coarse_gap(self) -> Float[Any, ""]:
        return 3 * namespace(self).maximum(self.radius, self.length / 3)

    def _rule(self, gap: Float[Any, ""]) -> Rule:
        """The currents round its sides, which have the same flux density everywhere."""
        xp, current = namespace(self, gap), self._current()
        # The fields of a thin ring's sides nearly cancel, so their errors must be less.
        wall = self.radius - self.inner_radius
        decay = DECAY + xp.log1p(self.inner_radius / wall) / 2

        def side(radius: Any, current: Any) -> Rule:
            sizes = radius, None, self.length
            return winding_rule(self.center, self.axis, *sizes, current, gap, decay)

        bore = side(self._bore_radius(), -current)
        bore = bore._replace(count=bore.count * (self.inner_radius > 0))
        return both_rules(side(self.radius, current), bore)

    def _traced_counts(self) -> tuple[int, int, int]:
        return 48, 160, 1536

    @numpy_semantics()
    def _coils(self) -> list[EquivalentCoil]:
        magnet, place = jax.tree.map(on_host, self), (1, self.center, self.axis)
        outside = Coil(self.radius, *place, height=self.length)
        current = magnet._current()
        sides = [EquivalentCoil(outside, current)]
        if is_traced(magnet.inner_radius) or magnet.inner_radius.any():
            # Where there is no bore, this coil is a filament, which costs little.
            has_bore = magnet.inner_radius > 0
            bore = Coil(magnet._bore_radius(), *place, height=magnet.length * has_bore)
            sides.append(EquivalentCoil(bore, -current * has_bore))
        return sides

    def _outlines(self) -> Iterator[Line]:
        for radius in sorted({self.radius, self._bore_radius()[()]}):
            yield from cylinder(self.center, self.axis, radius, self.length)

    def _numbers(self) -> Float[Any, "11"]:
        sizes = self.radius, self.length, self.remanence
        place, rest = (
            (self.center, unit(self.axis)),
            (self.inner_radius, self.permeability),
        )
        return namespace(self).hstack([*sizes, *place, *rest])

    @classmethod
    def _from_numbers(cls, numbers: Float[np.ndarray, "11"]) -> Self:
        radius, length, remanence = numbers[:3]
        return cls(radius, length, remanence, numbers[3:6], numbers[6:9], *numbers[9:])

    def _bore_radius(self) -> Float[Any, "*batch"]:
        """For a magnet with no bore it is the outer radius, which is not zero."""
        xp = namespace(self.inner_radius, self.radius)
        return xp.where(self.inner_radius > 0, self.inner_radius, self.radius)

    def _current(self) -> Float[Any, "*batch"]:
        """The whole current round its outer side, in amperes."""
        factor = _demagnetising_factor(
            self.inner_radius / self.radius, self.length / self.radius
        )
        teslas = polarisation(self.remanence, self.permeability, factor)
        return teslas * self.length / MU0


def _demagnetising_factor(inner: Any, length: Any) -> Float[Any, "*batch"]:
    """For an outer radius of one. The two rims of a face run in opposite senses."""
    xp, (places, weights) = namespace(inner, length), graded_rule()
    inner, length = inner[..., None], length[..., None]
    chord, cosine = 2 * np.sin(np.pi * places / 2), np.cos(np.pi * places)
    between = xp.sqrt((1 - inner) ** 2 + inner * chord**2)
    kernel = rim_kernel(chord, length) + inner**2 * rim_kernel(inner * chord, length)
    kernel = kernel - 2 * inner * rim_kernel(between, length)
    return (-2 * weights * cosine * kernel / ((1 - inner**2) * length)).sum(-1)


def _validate(
    radius: Any, length: Any, remanence: Any, inner_radius: Any, permeability: Any
) -> Bool[Array, "*batch"]:
    metres = "pass a positive length in metres"
    teslas = "pass a positive flux density in teslas, and reverse the axis for a sign"
    radius, inner_radius = on_host(radius), on_host(inner_radius)
    with jax.numpy_rank_promotion("allow"):
        return (
            check("radius", radius, is_positive, metres)
            & check("length", length, is_positive, metres)
            & check("remanence", remanence, is_positive, teslas)
            & check_permeability(permeability)
            & require(
                (inner_radius >= 0) & (inner_radius <= _THINNEST_RING * radius),
                lambda: (
                    f"inner_radius is {inner_radius} and radius is {radius}: pass an "
                    f"inner radius from zero to {_THINNEST_RING} of the outer one."
                ),
            )
        )
