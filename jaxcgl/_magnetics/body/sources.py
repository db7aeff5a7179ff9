"""A body as a source: its moment, its field, and what that does to a small magnet."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.algebra import matmul, matvec
from ..._arrays.batching import Entries, map_batches_and_vmaps
from ..._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    first_false,
    is_finite,
    is_traced,
    nan_unless,
    on_host,
    require,
    subscript,
)
from ..._arrays.compilation import compiled
from ..._arrays.norms import norm
from ..._arrays.reading import as_floats
from ..._arrays.vector import Vector
from ..._geometry.abstract_coil import AbstractCoil
from ..._geometry.body import Body, Part, as_body, current_count, has_magnets
from ..._geometry.currents import as_currents, peak_load, unsaturated
from ..._geometry.magnet import MU0
from ..contact import needed_gap, position_rounding
from ..core.cloud import Cloud, on_rings
from ..field import coil_field
from .interaction import loads
from .iron import (
    Cores,
    Solved,
    air_parts,
    crowding,
    is_sound,
    part_moments,
    routing,
    solve,
)

_CHUNK = 16  # Each point is by itself a sum over thousands of charges.


def magnetic_field(
    source: AbstractCoil | Body, current: Values, points: Values
) -> Float[Array, "*batch 3"]:
    """The magnetic flux density of a coil or a body, in teslas, in its own frame.

    The leading axes of all three arguments broadcast, and are worked through in bounded
    memory. The fields of several coils are not added: give the coils an axis of their
    own, and sum over it. Those of a `Body`'s parts are added, iron and magnets too.

    The field is defined on the axis, and inside a winding that has both a width and a
    height. It is undefined on a filament, a thin solenoid or a flat spiral, which here
    means within 1e-9 of its radius from it (2e-5 in float32). It is not served within a
    quarter of a diameter of a core.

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
    solved, points = _as_solved(source), _as_vectors("points", points)
    currents = as_currents("current", current, current_count(solved.body))
    broadcast_shapes(
        source=solved.shape, current=currents.shape[:-1], points=points.shape[:-1]
    )
    return unsaturated(*_combine(solved, _column_fields(solved, points), currents))


def body_moment(body: Body, currents: Values) -> Float[Array, "*batch 3"]:
    """`Body.moment`."""
    solved = _as_solved(body)
    currents = as_currents("currents", currents, current_count(solved.body))
    broadcast_shapes(body=solved.shape, currents=currents.shape[:-1])
    return unsaturated(*_combine(solved, _column_moments(solved), currents))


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
    solved = _as_solved(source)
    if has_magnets(solved.body):
        raise ValueError(
            "source has magnets, whose field is not in proportion to any current: pass "
            "a Body of the coils and rods alone, or use jaxcgl.magnetic_field."
        )
    points, moment = _as_vectors("points", points), _as_vectors("moment", moment)
    broadcast_shapes(
        source=solved.shape, points=points.shape[:-1], moment=moment.shape[:-1]
    )
    matrix = _actuation(solved, jnp.asarray(points), jnp.asarray(moment))
    if not is_traced(matrix) and not is_finite(on_host(matrix)).all():
        _column_fields(solved, points)  # This names a point that has no field.
        raise ValueError(
            "A point is so near a wire that rounding spoils the field's gradient: move "
            "it away, or turn on float64."
        )
    return matrix


def _as_vectors(name: str, value: Values) -> Float[Array, "*batch 3"]:
    vectors = as_floats(name, value, (3,))
    check(name, vectors, is_finite, "pass finite numbers")
    return vectors


def _as_solved(body: Body | Part) -> Solved:
    solved = solve(as_body("source", body))
    if not is_traced(solved) and (problem := crowding(solved, "the body")):
        raise ValueError(f"No result: {problem}.")
    return solved


def _column_fields(solved: Solved, points: Array) -> Float[Array, "*batch 3 columns"]:
    cores, coils = solved.cores, air_parts(solved.body)
    coils += () if cores is None else (cores.rods.winding,)
    fields = [coil_field(array, 1.0, points[..., None, :]) for array in coils]
    total = _add_cores(solved, fields, jnp.asarray(points))
    if not is_traced(total):
        ok = is_finite(on_host(total)).all((-2, -1))
        require(
            ok,
            lambda: (
                f"The point{subscript(first_false(ok))} lies within a quarter of a "
                "diameter of a core, where its field is not served, or rounding blurs "
                "its place. Move it away from the core, or turn on float64."
            ),
        )
    return total


@compiled
def _add_cores(solved: Solved, fields: list[Array], points: Array) -> Array:
    """The fields of the air parts and then the windings, by column, with the cores'."""
    to_rods, to_coils = routing(solved.body)
    each = jnp.concatenate(fields, -2).swapaxes(-1, -2)
    total = jnp.einsum(
        "...n,nc->...c", each, jnp.concatenate([to_coils, to_rods]), precision="highest"
    )
    if solved.cores is None:
        return total
    clouds = _each_body(solved.cores, _ring_clouds)
    batches = (
        *(Entries(x, x.ndim - len(solved.shape)) for x in clouds),
        Entries(points, 1),
    )
    return total + map_batches_and_vmaps(_core_field, None, batches, _CHUNK)


def _ring_clouds(cores: Cores) -> tuple[Array, ...]:
    clouds = jax.vmap(on_rings)(cores.rods, cores.response, cores.strengths)
    return *clouds, cores.rods.radius


def _core_field(_: None, *entries: Entries) -> Float[Array, "3 columns"]:
    *fields, radii, point = (x.values for x in entries)

    def of_rod(cloud: Cloud, radius: Array) -> Float[Array, "3 columns"]:
        local = matvec(cloud.axes, point - cloud.center)
        outside = jnp.stack(
            [norm(local[:2]) - radius, abs(local[2]) - cloud.lengths[0] / 2]
        )
        gap = jax.lax.stop_gradient(norm(jax.nn.relu(outside)))
        rounding = position_rounding(point, cloud.center)
        ok = (gap > 0.495 * radius) & (gap > needed_gap(rounding, radius))
        arms, scale = cloud.stretch(gap)
        apart = Vector.of(local[None] - arms)
        kernel = jnp.stack([*apart * (scale * jax.lax.rsqrt(apart.dot(apart)) ** 3)])
        field = matmul(cloud.axes.T, matmul(kernel, cloud.charges))
        return nan_unless(ok, MU0 / (4 * jnp.pi) * field)

    return jax.vmap(of_rod)(Cloud(*fields), radii).sum(0)


@compiled
def _column_moments(solved: Solved) -> Float[Array, "*batch 3 columns"]:
    return _each_body(solved, lambda one: part_moments(one)[1].sum(0).T)


@compiled
def _combine(
    solved: Solved, columns: Float[Array, "... 3 columns"], currents: Array
) -> tuple[Float[Array, "... 3"], Array | None]:
    """The sum of the columns for these currents, and the load of the fullest core."""
    weights = jnp.concatenate([currents, jnp.ones((*currents.shape[:-1], 1))], -1)
    load = None
    if solved.cores is not None:
        rows = _each_body(solved.cores, lambda cores: loads(cores, cores.strengths))
        load = peak_load(rows, currents) if rows.shape[-2] else None
    with jax.numpy_rank_promotion("allow"):
        total = matvec(columns, weights)
        ok = is_sound(solved) & is_finite(currents).all(-1)
    shape = total.shape[:-1]
    load = None if load is None else jnp.broadcast_to(load, shape)
    return nan_unless(jnp.broadcast_to(ok, shape), total), load


@compiled
def _actuation(solved: Solved, points: Array, moment: Array) -> Array:
    def slope(direction: Float[Array, "3"]) -> tuple[Array, Array]:
        tangent = jnp.broadcast_to(direction, points.shape)
        return jax.jvp(lambda x: _column_fields(solved, x), (points,), (tangent,))

    field, slopes = jax.vmap(slope, out_axes=(None, -3))(jnp.eye(3))
    with jax.numpy_rank_promotion("allow"):
        force = jnp.sum(slopes * moment[..., None, :, None], -2)
        ok = is_sound(solved) & is_finite(moment).all(-1)
    matrix = jnp.concatenate(jnp.broadcast_arrays(field, force), -2)[..., :-1]
    return nan_unless(jnp.broadcast_to(ok, matrix.shape[:-2]), matrix)


def _each_body(batch: Any, function: Callable) -> Any:
    for _ in batch.shape:
        function = jax.vmap(function)
    return function(batch)
