"""The wrench that involves iron, between two bodies at one pair of poses.

The work is in the target's frame. The columns are the target's and then the source's,
as `iron` lays them out, and the wrench is a quadratic form in them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import cross, matmul, matvec
from ..._arrays.batched import broadcast_to
from ..._arrays.norms import norm
from ..._geometry.body import extent
from ..._geometry.magnet import MU0
from ..._geometry.pose import Pose
from ..._geometry.rod import can_saturate
from ..contact import needed_gap, position_rounding
from ..core.clearance import least_gap
from ..core.coulomb import flux_density, inverse_distances, wrench_form
from ..precision import epsilon
from .iron import (
    Cores,
    Solved,
    air_parts,
    exposure,
    gaps_between,
    gaps_from,
    obstacles,
    part_moments,
    routing,
)

# The sweeps between two bodies' cores stop at this error in what they induce.
_TOLERANCE = 1e-7
_MOST_SWEEPS = 200


class Placement(NamedTuple):
    """The source's frame, as the target's sees it."""

    rotation: Float[Array, "3 3"]
    shift: Float[Array, "3"]

    @staticmethod
    def of(target: Pose, source: Pose) -> "Placement":
        back = target.rotation.T
        shift = matvec(back, source.position - target.position)
        return Placement(matmul(back, source.rotation), shift)

    def moved(self, parts: Any) -> Any:
        """An array of parts, from the source's frame into the target's."""
        rotation, shift = (jnp.broadcast_to(x, parts.shape + x.shape) for x in self)
        return broadcast_to(parts, parts.shape)._moved(rotation, shift)

    def points(self, points: Float[Array, "n 3"]) -> Float[Array, "n 3"]:
        return matmul(points, self.rotation.T) + self.shift[None]


class _Side(NamedTuple):
    """One body's cores in the target's frame, and what the other's air parts do."""

    cores: Cores
    points: Float[Array, "points 3"]
    scale: Float[Array, "rods n 1"]
    strengths: Float[Array, "rods patterns columns"]
    wrench: Float[Array, "rods patterns columns 6"]

    def charges(self, strengths: Array) -> Float[Array, "points columns"]:
        charges = self.scale * matmul(self.cores.coarse.charges, strengths)
        return charges.reshape(len(self.points), -1)

    def reduced(self, potential: Float[Array, "points columns"]) -> Array:
        """`Fᵀ·b`, for a potential at the points."""
        cloud = self.cores.coarse.charges.swapaxes(1, 2)
        potential = self.scale * potential.reshape(len(cloud), cloud.shape[2], -1)
        return _reduced(self.cores, matmul(cloud, potential))


def with_cores(
    target: Solved, source: Solved, placement: Placement
) -> tuple[Float[Array, "columns columns 6"], Float[Array, "sections columns"]]:
    """The form of the wrench, but for that between air parts; and the cores' loads."""
    sizes = extent(target.body) + extent(source.body)
    distance = jnp.maximum(norm(placement.shift) - sizes, 0)
    own, other = _selectors(target, source)
    sides, form = [], jnp.zeros((own.shape[1], own.shape[1], 6))
    if target.cores is not None:
        coils = tuple(map(placement.moved, air_parts(source.body)))
        routes = matmul(routing(source.body)[1], other)
        sides.append(_side(target.cores, own, coils, routes, distance))
    if source.cores is not None:
        routes = matmul(routing(target.body)[1], own)
        cores = _moved(source.cores, placement)
        side = _side(cores, other, air_parts(target.body), routes, distance)
        sides.append(
            side._replace(wrench=-side.wrench)
        )  # The target feels the reaction.
    if len(sides) == 2:
        sides, form = _magnetise_each_other(*sides)
    for side in sides:
        terms = side.strengths, side.wrench
        form += jnp.einsum("rpa,rpbk->abk", *terms, precision="highest")
    return form, jnp.concatenate([loads(x.cores, x.strengths) for x in sides])


def as_dipoles(
    target: Solved, source: Solved, placement: Placement
) -> tuple[Float[Array, "columns columns 6"], Float[Array, "sections columns"]]:
    """The whole form with each part a dipole, as its own body magnetises it; loads."""
    (here, m), (there, n) = part_moments(target), part_moments(source)
    apart = here[:, None] - placement.points(there)[None]
    distance = norm(apart)[:, :, None, None, None]
    m, n, e, arm = jnp.broadcast_arrays(
        m[:, None, :, None],
        matmul(n, placement.rotation.T)[None, :, None],
        apart[:, :, None, None] / distance,
        here[:, None, None, None],
    )
    u, v, w = (jnp.sum(a * b, -1, keepdims=True) for a, b in ((m, e), (n, e), (m, n)))
    force = 3 * (v * m + u * n + (w - 5 * u * v) * e) / distance**4
    torque = cross(m, 3 * v * e - n) / distance**3 + cross(arm, force)
    block = MU0 / (4 * jnp.pi) * jnp.concatenate([force, torque], -1).sum((0, 1))
    form = jnp.pad(block, ((0, block.shape[1]), (len(block), 0), (0, 0)))
    sides = zip((target.cores, source.cores), _selectors(target, source), strict=True)
    each = [loads(x, matmul(x.strengths, own)) for x, own in sides if x is not None]
    return form, jnp.concatenate(each)


def loads(cores: Cores, strengths: Array) -> Float[Array, "sections columns"]:
    """Flux densities over saturation; none, if no core is known to saturate."""
    if not can_saturate(cores.rods):
        return jnp.zeros((0, strengths.shape[-1]))
    teslas = matmul(cores.response.flux_density, strengths)
    share = teslas / cores.rods.saturation[:, None, None]
    return share.reshape(-1, strengths.shape[-1])


def gap_and_least(target: Solved, source: Solved, placement: Placement) -> Array:
    """For the rod that is tightest for room: its gap to the other body, and the least
    that is served."""
    found = []
    own = None if target.cores is None else target.cores.rods
    other = None if source.cores is None else placement.moved(source.cores.rods)
    if own is not None:
        coils = tuple(map(placement.moved, obstacles(source.body)))
        found.append((gaps_from(own, coils), least_gap(own)[:, None]))
    if other is not None:
        found.append(
            (gaps_from(other, obstacles(target.body)), least_gap(other)[:, None])
        )
    if own is not None and other is not None:
        least = jnp.maximum(least_gap(own)[:, None], least_gap(other)[None])
        found.append((gaps_between(own, other), least))
    both = [jnp.stack(jnp.broadcast_arrays(*x), -1).reshape(-1, 2) for x in found]
    rows = jax.lax.stop_gradient(jnp.concatenate(both))
    return rows[jnp.argmin(rows[:, 0] - rows[:, 1])]


def is_resolved(gap: Array, target: Pose, source: Pose) -> Bool[Array, ""]:
    """Whether rounding the positions is harmless at this gap."""
    rounding = position_rounding(target.position, source.position)
    return gap > needed_gap(rounding, gap)


def _selectors(target: Solved, source: Solved) -> list[Float[Array, "own columns"]]:
    """From each body's own columns to those of both."""
    first, second = (routing(x.body)[0].shape[1] for x in (target, source))
    return jnp.split(jnp.eye(first + second), [first])


def _moved(cores: Cores, placement: Placement) -> Cores:
    coarse, fine = (
        x._replace(
            center=placement.points(x.center), axes=matmul(x.axes, placement.rotation.T)
        )
        for x in (cores.coarse, cores.fine)
    )
    rest = cores.strengths, cores.factor, cores.inductance, cores.room
    return Cores(cores.rods, cores.response, coarse, fine, *rest)


def _side(
    cores: Cores, selector: Array, coils: tuple, routes: Array, distance: Array
) -> _Side:
    potential, wrench = exposure(cores.fine, coils, distance)
    strengths = matmul(cores.strengths, selector)
    if coils:
        strengths += _induced(cores, _reduced(cores, matmul(potential, routes)))
    arms, scale = cores.coarse.stretch(distance)
    points = cores.coarse.place(arms).reshape(-1, 3)
    return _Side(cores, points, scale[..., None], strengths, matmul(routes.T, wrench))


def _reduced(cores: Cores, potential: Float[Array, "rods patterns columns"]) -> Array:
    return matmul(cores.factor.T, potential[:, 1:].reshape(len(cores.factor), -1))


def _induced(cores: Cores, reduced: Array) -> Float[Array, "rods patterns columns"]:
    modes = -matmul(cores.factor, reduced).reshape(
        len(cores.rods), -1, reduced.shape[1]
    )
    return jnp.pad(modes, ((0, 0), (1, 0), (0, 0)))


def _magnetise_each_other(first: _Side, second: _Side) -> tuple[list[_Side], Array]:
    """Both sides with what the other's cores induce, and the wrench on the first."""
    inverse = inverse_distances(first.points, second.points)

    def in_first(strengths: Array) -> Array:
        potential = matmul(inverse, second.charges(strengths))
        return first.reduced(potential / (4 * jnp.pi))

    def in_second(strengths: Array) -> Array:
        potential = matmul(first.charges(strengths).T, inverse).T
        return _induced(second.cores, second.reduced(potential / (4 * jnp.pi)))

    def less_its_echo(reduced: Array) -> Array:
        return reduced - in_first(in_second(_induced(first.cores, reduced)))

    applied = in_first(second.strengths + in_second(first.strengths))
    reduced = jax.lax.custom_linear_solve(
        less_its_echo, applied, _sweep, symmetric=True
    )
    first = first._replace(strengths=first.strengths + _induced(first.cores, reduced))
    second = second._replace(strengths=second.strengths + in_second(first.strengths))

    sources = second.points, second.charges(second.strengths)
    field = flux_density(first.points, *sources, inverse)
    return [first, second], wrench_form(
        first.points, first.charges(first.strengths), field
    )


def _sweep(operator: Callable[[Array], Array], wanted: Array) -> Array:
    """Solve by repeated correction. Each echo between the bodies is weaker than the
    last by about one ratio, from which the error that is left follows."""
    tolerance = max(_TOLERANCE, 30 * epsilon())
    size = jnp.maximum(abs(wanted).max(0), jnp.finfo(wanted.dtype).tiny)

    def step(state: tuple) -> tuple:
        guess, last, _, count = state
        correction = wanted - operator(guess)
        change = (abs(correction).max(0) / size).max()
        return (
            guess + correction,
            change,
            change * jnp.minimum(change / last, 1),
            count + 1,
        )

    def goes_on(state: tuple) -> Bool[Array, ""]:
        return (state[2] > tolerance) & (state[3] < _MOST_SWEEPS)

    one = jnp.ones(())
    return jax.lax.while_loop(goes_on, step, (wanted, one, one, 0))[0]
