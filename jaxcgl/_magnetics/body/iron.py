"""All that can be worked out for a body by itself: how its parts magnetise its cores.

Quantities come in columns: one for an ampere in each of the body's coils and rods, and
a last one for all its magnets.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import matmul
from ..._arrays.batched import Batched
from ..._arrays.checks import is_traced, on_host
from ..._arrays.compilation import compiled
from ..._arrays.vector import stack
from ..._geometry.abstract_coil import AbstractCoil, area_vector
from ..._geometry.body import Body, concatenate, current_count, is_valid_body, joined
from ..._geometry.magnet import MU0, Magnet, current_sheet
from ..._geometry.rod import Rod, alike, is_long
from ..core.applied import applied_by
from ..core.clearance import cylinders, gap_to, least_gap, solid
from ..core.cloud import Cloud, on_stations
from ..core.coulomb import wrench_form
from ..core.response import Response, respond

# Stations along a core, for a short one and a long one: six more than its diameters.
_STATIONS = 17, 31


class Cores(Batched):
    """A body's rods, solved together.

    Attributes:
        rods: All of them, in order.
        response: Each one's, by itself.
        coarse: Their charges, as other rods see them.
        fine: The same on twice the stations, as air coils and magnets see them.
        strengths: Of each rod's patterns, for each column, with the body alone.
        factor: `F`, such that potentials `b` on all the modes add `−F·Fᵀ·b` to them.
        inductance: All that involves a rod, but for its winding's own in air.
        room: Each rod's gap to the body's other parts, less the least that is served.
    """

    rods: Rod
    response: Response
    coarse: Cloud
    fine: Cloud
    strengths: Float[Array, "*batch rods patterns columns"]
    factor: Float[Array, "*batch modes modes"]
    inductance: Float[Array, "*batch columns columns"]
    room: Float[Array, "*batch rods"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.room.shape[:-1]


class Solved(Batched):
    """A body, with its `Cores` if it has any."""

    body: Body
    cores: Cores | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.body.shape


def solve(body: Body) -> Solved:
    """A concrete body is solved at once, even under `jit`, and is remembered."""
    if not rods_of(body):
        return Solved(body, None)
    leaves, structure = jax.tree.flatten(body)
    if is_traced(body) or body.shape[:1] > (1,):
        with jax.ensure_compile_time_eval():
            return Solved(body, _solve_each(body))
    key = tuple((x.shape, x.dtype, x.tobytes()) for x in map(on_host, leaves))
    return Solved(body, _remembered(structure, key))


def rods_of(body: Body) -> list[Rod]:
    return [part for part in body.parts if isinstance(part, Rod)]


def air_parts(body: Body) -> tuple[AbstractCoil, ...]:
    """The air coils, and the magnets as sheets of current, in order."""
    others = (part for part in body.parts if not isinstance(part, Rod))
    return joined(current_sheet(x) if isinstance(x, Magnet) else x for x in others)


def obstacles(body: Body) -> tuple[AbstractCoil, ...]:
    """The air coils, and the magnets as solids."""
    return joined(
        solid(x.center, x.axis, x.radius, x.length) if isinstance(x, Magnet) else x
        for x in body.parts
        if not isinstance(x, Rod)
    )


def routing(body: Body) -> tuple[Float[Array, "rods n"], Float[Array, "others n"]]:
    """Which column drives each rod, and each of the `air_parts`, as ones and zeros."""
    each = [part for part in body.parts for _ in range(part.shape[-1])]
    is_rod, is_magnet = (
        np.array([isinstance(x, k) for x in each]) for k in (Rod, Magnet)
    )
    count = current_count(body)
    rows = np.eye(count + 1)[np.where(is_magnet, count, np.cumsum(~is_magnet) - 1)]
    return jnp.asarray(rows[is_rod], float), jnp.asarray(rows[~is_rod], float)


def is_sound(solved: Solved) -> Bool[Array, "*batch"]:
    ok = is_valid_body(solved.body)
    return ok if solved.cores is None else ok & (solved.cores.room > 0).all(-1)


def crowding(solved: Solved, name: str) -> str | None:
    """What is wrong with a concrete body whose rods are too near its other parts."""
    is_valid_body(solved.body)
    if solved.cores is None or (room := on_host(solved.cores.room)).min() > 0:
        return None
    index = np.unravel_index(room.argmin(), room.shape)
    least = on_host(least_gap(solved.cores.rods))[index]
    return (
        f"rod {index[-1]} of {name} cuts another of its parts, or is too near one for "
        f"the model of iron. Leave {least / 0.99:.3g} m clear round core and winding"
    )


def part_moments(
    solved: Solved,
) -> tuple[Float[Array, "parts 3"], Float[Array, "parts columns 3"]]:
    """The centre and the dipole moment of each part of one body."""
    coils, to_coils = air_parts(solved.body), routing(solved.body)[1]
    centers = [jnp.zeros((0, 3)), *(x.center for x in coils)]
    each = [jnp.zeros((0, 3)), *(stack(area_vector(x) * x.turns) for x in coils)]
    moments = [to_coils[:, :, None] * jnp.concatenate(each)[:, None]]
    if (cores := solved.cores) is not None:
        cloud = cores.coarse
        charges = matmul(cloud.charges, cores.strengths).swapaxes(1, 2)
        centers.append(cloud.center)
        moments.append(matmul(charges, matmul(cloud.arms, cloud.axes)))
    return jnp.concatenate(centers), jnp.concatenate(moments)


def exposure(
    cloud: Cloud, coils: tuple[AbstractCoil, ...], distance: Float[Array, ""]
) -> tuple[Float[Array, "rods patterns n"], Float[Array, "rods patterns n 6"]]:
    """The potential of each air coil on each pattern of each rod, and its wrench."""
    if not coils:
        empty = jnp.zeros((len(cloud.charges), cloud.charges.shape[-1], 0, 6))
        return empty[..., 0], empty
    arms, scale = cloud.stretch(distance)
    on_all = jax.vmap(jax.vmap(applied_by, (0, None, None), 1), (None, 0, 0))
    each = [on_all(array, cloud, arms) for array in coils]
    potential, field = jax.tree.map(lambda *x: jnp.concatenate(x, 2), *each)
    potential = matmul(cloud.charges.swapaxes(1, 2), scale[..., None] * potential)
    field *= MU0 * scale[..., None, None]
    return potential, wrench_form(cloud.place(arms), cloud.charges, field)


def gaps_from(rods: Rod, others: tuple[AbstractCoil, ...]) -> Float[Array, "rods n"]:
    """From each rod to each of some coils."""
    each: Callable = jax.vmap(gap_to, (None, 0))
    each = jax.vmap(jax.vmap(each, (0, None)), (0, None))
    gaps = [each(cylinders(rods), array).min(1) for array in others]
    return jnp.concatenate([jnp.zeros((len(rods), 0)), *gaps], axis=1)


def gaps_between(first: Rod, second: Rod) -> Float[Array, "first second"]:
    def one_way(own: Rod, other: Rod) -> Array:
        solids = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), cylinders(other))
        return gaps_from(own, (solids,)).reshape(len(own), len(other), 2).min(-1)

    return jnp.minimum(one_way(first, second), one_way(second, first).T)


@functools.lru_cache(16)
def _remembered(structure: Any, key: tuple) -> Cores:
    with jax.ensure_compile_time_eval():
        leaves = [
            jnp.asarray(np.frombuffer(x, dtype).reshape(shape))
            for shape, dtype, x in key
        ]
        return _solve_each(jax.tree.unflatten(structure, leaves))


def _solve_each(body: Body) -> Cores:
    """It flattens the bodies, so that one body and a list of one share a program."""
    rank = len(body.shape)
    cores = _solve_list(jax.tree.map(lambda x: x.reshape(-1, *x.shape[rank:]), body))
    return jax.tree.map(lambda x: x.reshape(body.shape + x.shape[1:]), cores)


@compiled
def _solve_list(bodies: Body) -> Cores:
    return jax.lax.map(_solve_one, bodies)


@jax.default_matmul_precision("highest")
def _solve_one(body: Body) -> Cores:
    rods = concatenate(alike(rods_of(body)))
    stations = _STATIONS[is_long(rods)]
    response = jax.lax.map(lambda rod: respond(rod, stations), rods)
    coarse, fine = (
        jax.vmap(on_stations, (0, 0, None))(rods, response, count)
        for count in (stations, 2 * stations)
    )
    to_rods, to_coils = routing(body)
    applied = exposure(fine, air_parts(body), jnp.zeros(()))[0] @ to_coils
    mutual = _mutual_potentials(coarse)
    on_patterns = applied + mutual[..., 0] @ to_rods

    # The modes `c` answer all potentials, those of each other too: (1 + C)·c = −b.
    count, patterns, columns = applied.shape
    size = count * (patterns - 1)
    lower = jnp.linalg.cholesky(
        jnp.eye(size) + mutual[:, 1:, :, 1:].reshape(size, size)
    )
    factor = jax.scipy.linalg.solve_triangular(lower, jnp.eye(size), lower=True).T
    reduced = factor.T @ on_patterns[:, 1:].reshape(size, columns)
    modes = -(factor @ reduced).reshape(count, -1, columns)

    direct = to_rods.T @ on_patterns[:, 0] + applied[:, 0].T @ to_rods
    own = to_rods.T @ (response.inductance[:, None] * to_rods)
    between = jnp.where(
        jnp.eye(count, dtype=bool), 2 * least_gap(rods).max(), gaps_between(rods, rods)
    )
    gaps = jnp.concatenate([between, gaps_from(rods, obstacles(body))], axis=1)
    return Cores(
        rods,
        response,
        coarse,
        fine,
        jnp.concatenate([to_rods[:, None], modes], axis=1),
        factor,
        own + MU0 * (reduced.T @ reduced - direct),
        jax.lax.stop_gradient(gaps.min(1) - least_gap(rods)),
    )


def _mutual_potentials(cloud: Cloud) -> Float[Array, "rods patterns rods patterns"]:
    """The potential of each pattern on each of another rod's; zero within a rod."""

    def block(own: tuple, other: tuple) -> Float[Array, "patterns patterns"]:
        square = jnp.sum((own[1][:, None] - other[1][None]) ** 2, -1)
        distinct = own[0] != other[0]
        kernel = jnp.where(distinct, jax.lax.rsqrt(jnp.where(distinct, square, 1)), 0)
        return own[2].T @ kernel @ other[2] / (4 * jnp.pi)

    rods = jnp.arange(len(cloud.arms)), cloud.place(cloud.arms), cloud.charges
    return jax.lax.map(lambda own: jax.vmap(block, (None, 0), 1)(own, rods), rods)
