"""Rigid bodies of mixed parts."""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched, broadcast_to
from .._arrays.checks import Values, broadcast_shapes, check_type
from .._arrays.norms import norm
from .abstract_coil import AbstractCoil, as_coil, mean_radius
from .box import Box
from .coil import Coil
from .magnet import Magnet
from .polygon import Polygon
from .rod import Rod

Part = AbstractCoil | Rod | Magnet
Listed = TypeVar("Listed", bound=Batched)


class Body(Batched):
    """A rigid body of coils, rods and magnets, or an array of such bodies.

    There is a current for each coil and rod, in order, and an array of them counts one
    by one. A magnet has no current. Axes before the last of a part's array make an
    array of bodies, and broadcast.

    Args:
        parts: A list of any `Coil`, `Polygon`, `Rod` and `Magnet`, or arrays of them,
            in the body's frame. Each is kept with the shape `(..., count)`.
        hull: The body's outer shape, by which the scenarios detect a collision: a
            `Box`, or several along its last axis. It is not magnetic.

    Example:
        >>> winding = cgl.Coil(0.0041, 2000, axis=(1, 0, 0), width=0.001, height=0.06)
        >>> rod = cgl.Rod(winding, radius=0.0035, length=0.07, permeability=2000)
        >>> ring = cgl.Coil(0.04, turns=200, center=(0, 0, 0.02))
        >>> board = cgl.Body([rod, ring], hull=cgl.Box([0.1, 0.1, 0.1]))
        >>> print(f"{board.moment([0.05, 0])[0]:.3f} A m²")
        0.203 A m²
    """

    parts: tuple[Part, ...]
    hull: Box | None

    def __init__(self, parts: Sequence[Part] | Part, hull: Box | None = None):
        given = parts if isinstance(parts, list | tuple) else [parts]
        named = {f"parts[{k}]": part for k, part in enumerate(given)}
        listed = {name: _listed(_as_part(name, part)) for name, part in named.items()}
        if not any(part.shape[-1] for part in listed.values()):
            raise ValueError("parts is empty: pass at least one coil, rod or magnet.")
        if hull is not None:
            check_type("hull", hull, Box)
            listed["hull"] = _listed(_rebuilt(hull))
        batch = broadcast_shapes(**{name: x.shape[:-1] for name, x in listed.items()})
        spread = {
            name: x if x.shape[:-1] == batch else broadcast_to(x, batch + x.shape[-1:])
            for name, x in listed.items()
        }
        self.hull = spread.pop("hull", None)
        self.parts = tuple(spread.values())

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one body."""
        return self.parts[0].shape[:-1]

    def moment(self, currents: Values) -> Float[Array, "*batch 3"]:
        """The magnetic dipole moment of the body by itself, in A·m², in its own frame.

        It includes the magnets, and what every part induces in every core.

        Args:
            currents: One for each coil and rod, in amperes, shape `(..., count)`.

        Raises:
            ValueError: If a core saturates, or if a part is too near a core or cuts a
                magnet. Under a trace that element gives NaN instead.
        """
        # The one import against the layers: a body's moment needs its cores solved.
        from .._magnetics.body.sources import body_moment

        return body_moment(self, currents)


def as_body(name: str, value: Any) -> Body:
    """A `Body`, or the one whose parts lie along the last axis of an array of them."""
    if isinstance(value, Body):
        # `eqx.tree_at` may have put numbers or other shapes in it.
        same = all(
            _as_part(name, part) is part and part.shape[:-1] == value.shape
            for part in value.parts
        )
        listed = all(x.shape for x in (*value.parts, value.hull) if x is not None)
        sound = same and listed and (value.hull is None or _is_whole(value.hull))
        return value if sound else Body(value.parts, value.hull)
    if not isinstance(value, Part):
        raise TypeError(
            f"{name} is a {type(value).__name__}: pass a jaxcgl Body, such as "
            "Body([rod, coil]), or a Coil, Polygon, Rod or Magnet."
        )
    return Body([value])


def current_count(body: Body) -> int:
    """The number of coils and rods."""
    return sum(part.shape[-1] for part in body.parts if not isinstance(part, Magnet))


def has_rods(body: Body) -> bool:
    return any(isinstance(part, Rod) for part in body.parts)


def has_magnets(body: Body) -> bool:
    return any(isinstance(part, Magnet) for part in body.parts)


def is_air(body: Body) -> bool:
    """Whether the body has only air coils."""
    return not (has_rods(body) or has_magnets(body))


def windings(body: Body) -> tuple[AbstractCoil, ...]:
    """The arrays of coils that carry the currents, in order; a rod's is its winding."""
    carriers = (part for part in body.parts if not isinstance(part, Magnet))
    return joined(part.winding if isinstance(part, Rod) else part for part in carriers)


def typical_radius(body: Body) -> Float[Array, "*batch"]:
    """The mean radius of the windings, which weighs torques against forces."""
    return jnp.concatenate([mean_radius(x) for x in windings(body)], -1).mean(-1)


def extent(body: Body) -> Float[Array, "*batch"]:
    """The radius of a sphere about the body's origin that holds all its parts."""
    reaches = [norm(part.center) + part.reach for part in body.parts]
    return jnp.concatenate(reaches, -1).max(-1)


def is_valid_body(body: Body) -> Bool[Array, "*batch"]:
    """Which bodies are sound, hull and all; raises for a concrete one that is not."""
    members = [x for x in (*body.parts, body.hull) if x is not None]
    return functools.reduce(operator.and_, (x._is_valid().all(-1) for x in members))


def joined(arrays: Iterable[Listed]) -> tuple[Listed, ...]:
    """Neighbours of one kind as one array, so that they share a compiled kernel."""

    def kind(array: Batched) -> Any:
        leaves, structure = jax.tree.flatten(array)
        return structure, [leaf.shape[len(array.shape) :] for leaf in leaves]

    return tuple(concatenate(list(run)) for _, run in itertools.groupby(arrays, kind))


def concatenate(arrays: Sequence[Listed]) -> Listed:
    """Arrays of one kind, joined along their last leading axis."""
    if len(arrays) == 1:
        return arrays[0]
    axis = len(arrays[0].shape) - 1
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves, axis), *arrays)


def _as_part(name: str, part: Any) -> Any:
    if isinstance(part, Coil | Polygon):
        return as_coil(name, part)
    if not isinstance(part, Rod | Magnet):
        raise TypeError(
            f"{name} is a {type(part).__name__}: pass a jaxcgl Coil, Polygon, Rod or "
            "Magnet. A Box goes in the hull."
        )
    return _rebuilt(part)


def _rebuilt(module: Listed) -> Listed:
    """Built again, if `eqx.tree_at` has put numbers or other shapes in it."""
    return module if _is_whole(module) else dataclasses.replace(module)


def _is_whole(module: Any) -> bool:
    leaves, dtype = jax.tree.leaves(module), jax.dtypes.canonicalize_dtype(float)
    if not all(isinstance(x, jax.Array) and x.dtype == dtype for x in leaves):
        return False
    vectors = [getattr(module, name, None) for name in ("center", "axis", "size")]
    return all(
        leaf.shape == module.shape + ((3,) if any(leaf is x for x in vectors) else ())
        for leaf in leaves
    )


def _listed(array: Any) -> Any:
    return array if array.shape else array[None]
