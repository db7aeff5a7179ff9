"""The field of a body, and what that does to a small magnet."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.batched import Batched
from .._arrays.batching import Entries
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_finite,
    nan_unless,
    subscript,
)
from .._arrays.evaluate import evaluate
from .._arrays.host import numpy_semantics
from .._arrays.reading import as_floats
from .._geometry.abstract_coil import AbstractCoil
from .._magnetics.field import coil_field, explain_no_field, field_at, points_at_once
from .assembly import flags, name_part
from .body import Body, Part, as_body, has_magnets, parts_of
from .currents import as_currents, refuse_saturation
from .equivalent import Equivalents, equivalents_of
from .iron.field import CoreCharges, core_charges, core_field, explain_core_field
from .moment import superpose
from .solution import Summary, solve

# With iron, each point is by itself a sum over thousands of charges.
_POINTS_WITH_IRON = 16


def magnetic_field(
    source: AbstractCoil | Body, current: Values, points: Values
) -> Float[Array, "*batch 3"]:
    """The magnetic flux density of a coil or a body, in teslas, in its own frame.

    The leading axes of all three arguments broadcast, and are worked through in bounded
    memory. The fields of several coils are not added: give the coils an axis of their
    own, and sum over it. Those of a `Body`'s parts are added, iron and magnets too.

    The field is defined on the axis, and inside a winding that has both a width and a
    height, or inside a magnet. It is undefined on a filament, on a sheet of current and
    on a side of a magnet, which here means within 1e-9 of its size from it (2e-5 in
    float32). Nor is it given within a quarter of a diameter of a core. If the core's
    own sizes are traced, that limit is at least a fiftieth of its length.

    Args:
        source: The coils or the body that make the field.
        current: Current in each turn, in amperes. For a body, one for each of its coils
            and rods, shape `(..., count)`.
        points: Where to find the field, in metres, shape `(..., 3)`.

    Raises:
        ValueError: If a point lies where the field is undefined, if a point or current
            is not finite, if a core saturates, or if the origin is so far away that
            rounding could move the field by 1%. Under a trace that gives NaN instead.

    Example:
        >>> field = cgl.magnetic_field(cgl.Coil(0.1, turns=100), 2.0, (0, 0, 0))
        >>> print(f"{1e3 * field[2]:.4f} mT")
        1.2566 mT
    """
    if not isinstance(source, Body):
        return coil_field(source, current, points)
    solved = _solved(source)
    body = solved.body
    points = _as_vectors("points", points)
    currents = as_currents("current", current, body.moments.shape[-2] - 1)
    broadcast_shapes(
        source=body.shape, current=currents.shape[:-1], points=points.shape[:-1]
    )
    excitations = _evaluate(_unit_fields, solved, Entries(points, 1))
    field, ratio = evaluate(
        _combine, None, (body, Entries(excitations, 2), Entries(currents, 1))
    )
    refuse_saturation(ratio, "lower the currents")
    return field


def actuation_matrix(
    source: Body | Part, points: Values, moment: Values
) -> Float[Array, "*batch 6 count"]:
    """The field and the force on a small magnet, per ampere of each coil and rod.

    `matrix @ currents` is `[flux density; force]`, in teslas and newtons, in the
    source's frame. The torque is `cross(moment, flux density)`. The magnet is a point
    dipole, too weak to magnetise the cores. Those are taken as linear, so check the
    currents that you find against saturation, with `source.moment(currents)`.

    Args:
        source: A `Body` without magnets, or coils or rods of shape `(..., count)`.
        points: Where the magnet is, in metres, shape `(..., 3)`.
        moment: Its dipole moment, in A·m², shape `(..., 3)`. Leading axes broadcast.

    Raises:
        ValueError: If the source has magnets, or as `magnetic_field` does.

    Example:
        >>> coils = cgl.Coil(0.1, turns=100, center=[(0, 0, -0.05), (0, 0, 0.05)])
        >>> matrix = cgl.actuation_matrix(coils, (0, 0, 0), (0, 0, 0.01))
        >>> found = cgl.allocate_steady(matrix, [0, 0, 1e-3, 0, 0, 0])
        >>> print(f"{found.currents[0]:.3f} A and {found.currents[1]:.3f} A")
        1.112 A and 1.112 A
    """
    source = as_body("source", source)
    if has_magnets(source):
        raise ValueError(
            "source has magnets, whose field is not in proportion to any current: pass "
            "a Body of the coils and rods alone, or use jaxcgl.magnetic_field."
        )
    points, moment = _as_vectors("points", points), _as_vectors("moment", moment)
    broadcast_shapes(
        source=source.shape, points=points.shape[:-1], moment=moment.shape[:-1]
    )
    found = _evaluate(_field_and_gradient, _solved(source), Entries(points, 1))
    return evaluate(_actuation, None, (Entries(found, 3), Entries(moment, 1)))


def _as_vectors(name: str, value: Values) -> Float[Array, "*batch 3"]:
    vectors = as_floats(name, value, (3,))
    check(name, vectors, is_finite, "pass finite numbers")
    return vectors


class _Source(Batched):
    """A solved body, with its parts as coils, and the charges on any cores."""

    body: Summary
    coils: Equivalents
    cores: CoreCharges | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.body.shape


def _solved(source: Body) -> _Source:
    parts = parts_of(as_body("source", source))
    solution = solve(parts, "the body")
    cores = None if solution.iron is None else core_charges(solution.iron)
    return _Source(solution.summary(), equivalents_of(parts, rods=True), cores)


def _evaluate(kernel: Any, source: _Source, points: Entries) -> Array:
    chunk = min(max(1, points_at_once(x) // x.shape[-1]) for x in source.coils.arrays)
    if source.cores is not None:
        chunk = min(chunk, _POINTS_WITH_IRON)
    if source.shape:
        batches = source, points
        return evaluate(_of_each_body, kernel, batches, chunk=chunk, explain=_explain)

    def explain(index: tuple[int, ...], point: Entries) -> str:
        return _explain(index, source, point)

    # A single body is shared by all the points, and is not copied out for each.
    return evaluate(kernel, source, (points,), chunk=chunk, explain=explain)


def _of_each_body(kernel: Any, source: _Source, point: Entries) -> Array:
    return kernel(source, point)


@numpy_semantics()
def _unit_fields(source: _Source, point: Entries) -> Float[Array, "3 excitations"]:
    """Coils and magnets have exact fields. Only the iron's is a sum over points."""
    arrays, currents = source.coils.arrays, source.coils.currents
    each = [jax.vmap(field_at, (None, 0, None))(None, x, point) for x in arrays]
    of_coils = jnp.concatenate(each)
    # A point may lie on a sheet of a magnet, if that sheet carries no current.
    is_idle = (currents == 0).all(1, keepdims=True) & jnp.isnan(of_coils)
    fields = jnp.where(is_idle, 0, of_coils).T @ currents
    if source.cores is not None:
        fields += core_field(source.cores, point.values)
    return nan_unless(source.body.valid & is_finite(point.values).all(), fields)


def _combine(_: None, body: Summary, excitations: Entries, currents: Entries) -> tuple:
    return superpose(body, excitations.values, currents.values)


def _field_and_gradient(source: _Source, point: Entries) -> Float[Array, "4 3 count"]:
    """The field of each current, and then its derivatives by x, y and z."""

    def slope(direction: Float[Array, "3"]) -> tuple[Array, Array]:
        along = Entries(direction, 1)
        return jax.jvp(lambda x: _unit_fields(source, x), (point,), (along,))

    field, slopes = jax.vmap(slope, out_axes=(None, 0))(jnp.eye(3))
    return jnp.concatenate([field[None], slopes])[..., :-1]


def _actuation(_: None, found: Entries, moment: Entries) -> Float[Array, "6 count"]:
    field, slopes = found.values[0], found.values[1:]
    force = jnp.sum(slopes * moment.values[None, :, None], 1)
    return nan_unless(is_finite(moment.values).all(), jnp.concatenate([field, force]))


def _explain(index: tuple[int, ...], source: _Source, point: Entries) -> str:
    place = f"The point{subscript(index)} at {point.values}"
    if source.cores is not None and (
        reason := explain_core_field(source.cores, point.values)
    ):
        return f"{place} {reason}."
    parts, coils = source.body.parts, itertools.chain(*source.coils.arrays)
    currents = np.asarray(source.coils.currents)
    for coil, owner, current in zip(coils, source.coils.owners, currents, strict=True):
        if not current.any() or np.isfinite(jax.jit(field_at)(None, coil, point)).all():
            continue
        if flags(parts, "_has_current")[owner]:
            return explain_no_field(coil, point.values, index)
        on_magnet = (
            f"lies on a side or an edge of {name_part(parts, owner)}, where the field "
            "jumps and has no value. Move the point off the magnet's surface"
        )
        return explain_no_field(coil, point.values, index, on_magnet)
    return (
        f"The point{subscript(index)} is so near a wire that rounding spoils the "
        "field's gradient: move it away, or turn on float64."
    )
