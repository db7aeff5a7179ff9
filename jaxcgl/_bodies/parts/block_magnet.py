"""Permanent magnets in the shape of a block."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_finite,
    is_traced,
    on_host,
    to_device,
)
from ..._arrays.host import constant, namespace, numpy_semantics
from ..._arrays.norms import norm
from ..._arrays.reading import as_floats
from ..._geometry.box import as_edges, check_box
from ..._geometry.polygon import SQUARES, Polygon
from ..._geometry.pose import as_rotation, check_rotation
from ..._geometry.solids import Solids, boxes
from .abstract import MU0, AbstractPart, EquivalentCoil
from .demagnetisation import check_permeability, graded_rule, polarisation, rim_kernel
from .outlines import Line, box
from .quadrature import (
    Rule,
    Sources,
    gauss_count,
    gauss_nodes,
    split_among,
    split_index,
)

# A sum over charges has no cancellation round a loop, and needs less than currents do.
_DECAY = 12.0


class BlockMagnet(AbstractPart):
    """A rectangular block that is magnetised in any direction, or an array of them.

    Its magnetisation is uniform. Its own field weakens it, by its `permeability`, but
    the field of other parts does not change it. Its flux density is defined inside it
    too, but not on a face along which it is magnetised.

    The arguments broadcast over leading axes. A bad value raises `ValueError`; under a
    trace it makes every result for that magnet's body NaN.

    Args:
        size: The edges along its own axes, in metres: one for all, or shape `(..., 3)`.
        remanence: Remanent flux density as a vector along its own axes, in teslas,
            shape `(..., 3)`. It points from the south pole to the north pole.
        center: Centre, in metres, shape `(..., 3)`.
        rotation: From its own axes to the body's, as for `Pose`.
        permeability: Its relative recoil permeability, from 1 to 1.5.

    Example:
        >>> block = cgl.BlockMagnet((0.01, 0.01, 0.005), remanence=(0, 0, 1.3))
        >>> above, origin = cgl.Pose((0, 0, 0.006)), cgl.Pose((0, 0, 0))
        >>> pair = cgl.coupling(block, above, block, origin)
        >>> print(f"{pair.wrench([], [])[2]:.2f} N")
        -22.91 N
    """

    _kind = "BlockMagnet"
    _has_current = False

    size: Float[Array, "*batch 3"]
    remanence: Float[Array, "*batch 3"]
    center: Float[Array, "*batch 3"]
    rotation: Float[Array, "*batch 3 3"]
    permeability: Float[Array, "*batch"]

    def __init__(
        self,
        size: Values,
        remanence: Values,
        center: Values = (0, 0, 0),
        rotation: Any = None,
        permeability: Values = 1,
    ):
        vectors = {
            "size": as_edges(size),
            "remanence": as_floats("remanence", remanence, (3,)),
            "center": as_floats("center", center, (3,)),
        }
        matrix = as_rotation(rotation)
        permeability = as_floats("permeability", permeability)
        shape = broadcast_shapes(
            **{name: vector.shape[:-1] for name, vector in vectors.items()},
            rotation=matrix.shape[:-2],
            permeability=permeability.shape,
        )
        _validate(**vectors, permeability=permeability)
        fields, trailing = [*vectors.values(), matrix, permeability], [(3,)] * 3
        self.size, self.remanence, self.center, self.rotation, self.permeability = (
            to_device(fields, shape, [*trailing, (3, 3), ()])
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one magnet."""
        return jnp.shape(self.permeability)

    @property
    def reach(self) -> Float[Array, "*batch"]:
        """Radius of the sphere about `center` that holds the magnet, in metres."""
        return norm(self.size) / 2

    def _is_valid(self) -> Bool[Array, "*batch"]:
        valid = _validate(self.size, self.remanence, self.center, self.permeability)
        return valid & check_rotation(self.rotation)

    def _solids(self) -> Solids:
        return boxes(self.center[None], self.rotation.T[None], self.size[None])

    def _coarse_gap(self) -> Float[Any, ""]:
        return 1.5 * self.size.max()

    def _rule(self, gap: Float[Any, ""]) -> Rule:
        """The magnetic charge on each pair of opposite faces."""
        xp, size = namespace(self, gap), constant(self.size)
        # The fields of two near faces nearly cancel, so their errors must be smaller.
        decay = _DECAY + xp.log1p(size.max() / xp.maximum(size, gap))
        rows, columns = (gauss_count(x, gap, decay) for x in _in_faces(size))
        counts = 2 * rows * columns
        if xp is np:
            counts = counts * (self.remanence != 0)

        def sources(index: Int[Any, " n"]) -> Sources:
            axis, on_faces = split_among(index, counts)
            row, column, face = split_index(on_faces, rows[axis], columns[axis], 2)
            first, first_weights = gauss_nodes(rows[axis], row)
            second, second_weights = gauss_nodes(columns[axis], column)
            sign, edges = 2 * face - 1, self._edges()
            arms = sign[:, None] * edges[axis] / 2
            wide, deep = (x.T[axis] for x in _in_faces(edges.T))
            in_face = first[:, None] * wide + second[:, None] * deep
            of_face = self._magnetisation() * xp.multiply(*_in_faces(self.size))
            return Sources(
                points=self.center + arms + in_face,
                charges=sign * of_face[axis] * first_weights * second_weights,
                elements=xp.zeros_like(arms),
                arms=arms,
            )

        return Rule(counts.sum(), sources)

    def _traced_counts(self) -> tuple[int, int, int]:
        return 96, 512, 5120

    @numpy_semantics()
    def _coils(self) -> list[EquivalentCoil]:
        """A sheet of current round each axis along which it may be magnetised."""
        block = jax.tree.map(on_host, self)
        currents, coils = block._magnetisation() * block.size, []
        for k in range(3):
            along = block.remanence[..., k]
            if is_traced(along) or along.any() or not along.size:
                corners = block.center[..., None, :] + SQUARES[k] @ block._edges()
                sheet = Polygon(corners, height=block.size[..., k])
                coils.append(EquivalentCoil(sheet, currents[..., k]))
        return coils

    def _outlines(self) -> Iterator[Line]:
        yield box(self.center, self._edges())

    def _numbers(self) -> Float[Any, "16"]:
        numbers = self._edges().ravel(), self.remanence, self.center, self.permeability
        return namespace(self).hstack(numbers)

    @classmethod
    def _from_numbers(cls, numbers: Float[np.ndarray, "16"]) -> Self:
        edges = numbers[:9].reshape(3, 3)
        size = np.linalg.norm(edges, axis=-1)
        return cls(size, numbers[9:12], numbers[12:15], edges.T / size, numbers[15])

    def _edges(self) -> Float[Any, "*batch 3 3"]:
        """Its three edges as vectors in the body's frame, one in each row."""
        return self.size[..., None] * self.rotation.swapaxes(-1, -2)

    def _magnetisation(self) -> Float[Any, "*batch 3"]:
        """Along its own axes, in A/m."""
        factors = _demagnetising_factors(self.size)
        return polarisation(self.remanence, self.permeability[..., None], factors) / MU0


def _in_faces(values: Float[Any, "*batch 3"]) -> tuple[Any, Any]:
    """For each axis, the values of the two axes that lie in the faces across it."""
    xp = namespace(values)
    return xp.roll(values, -1, -1), xp.roll(values, 1, -1)


def _demagnetising_factors(size: Float[Any, "*batch 3"]) -> Float[Any, "*batch 3"]:
    """Round a rectangle, each edge acts only on itself and on the opposite one."""
    xp, (places, weights) = namespace(size), graded_rule()
    length, first, second = (
        (x / constant(size.max(-1, keepdims=True)))[..., None]
        for x in (size, *_in_faces(size))
    )

    def of_edges(edge: Any, spacing: Any) -> Any:
        along = edge * places
        kernel = rim_kernel(xp.hypot(along, spacing), length) - rim_kernel(
            along, length
        )
        return 4 * edge**2 * (1 - places) * kernel

    energy = of_edges(first, second) + of_edges(second, first)
    return (weights * energy / (2 * np.pi * length * first * second)).sum(-1)


def _validate(
    size: Any, remanence: Any, center: Any, permeability: Any
) -> Bool[Array, "*batch"]:
    def is_direction(vectors: Any) -> Any:
        return is_finite(vectors).all(-1) & (vectors != 0).any(-1)

    teslas = "pass a finite vector in teslas that is not zero"
    with jax.numpy_rank_promotion("allow"):
        return (
            check_box(size, center)
            & check("remanence", remanence, is_direction, teslas)
            & check_permeability(permeability)
        )
