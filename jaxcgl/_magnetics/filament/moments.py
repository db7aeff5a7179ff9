"""Integrals of a loop's field round a ring, against powers of cosine and sine.

Along a ring, `Q` and `z` are each linear in `(1, cos, sin)`. So the derivatives of
these moments are moments too, of the field's two partial derivatives and one degree
higher. One pass gives them all, and reverse mode stores nothing for each node.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays.algebra import sum_each
from ..._arrays.batched import batch_max, if_any
from .graded_rule import MOST_PANELS, graded_panel, panel_nodes
from .loop_field import MEAN_STEPS
from .periodic_rule import PeriodicRule, periodic_nodes
from .ring import Ring, Root, Scalar

# A row for each function, and a column for each of its `_powers`.
Table = list[list[Scalar]]


class Integrand(NamedTuple):
    """Functions of `(steps of the mean, loop radius, Q, z)`, and what is wanted."""

    functions: Callable[[int, Array, Array, Array], tuple[Array, ...]]
    dimensions: tuple[int, ...]  # the power of length in each
    degrees: tuple[int, ...]  # of the highest moments of each
    rtol: float
    quick: bool  # whether to leave out the graded rule
    derivatives: int = 0  # how many of them the functions hold already


class Plan(NamedTuple):
    """The short rule, and the roots from which to grade one where it does not serve."""

    rule: PeriodicRule
    roots: tuple[Root, Root]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def moments(integrand: Integrand, ring: Ring, plan: Plan) -> Table:
    """For each function, its integrals against 1, cos, sin, cos², cos·sin and so on."""
    return _integrate(integrand, ring, plan)


def _integrate(integrand: Integrand, ring: Ring, plan: Plan) -> Table:
    """A batch runs as many graded panels as its closest pair needs.

    The other pairs give the extra ones no weight, so no result depends on its batch.
    """
    short, roots = jax.lax.stop_gradient(plan)
    wanted = integrand.rtol, integrand.derivatives, ring.radius.dtype
    steps, declined = 3 if integrand.rtol >= 1e-9 else 4, short.declines
    near_steps = MEAN_STEPS if integrand.derivatives else steps
    needed = batch_max(declined)

    def add_panel(table: Table, index: Scalar) -> tuple:
        panel, goes_on = graded_panel(roots, declined, index)
        more = _terms(panel_nodes(*wanted), panel, integrand, near_steps, ring)
        return jax.tree.map(jnp.add, table, more), batch_max(goes_on)

    def step(state: Any, index: Scalar) -> tuple[Any, None]:
        table, goes_on = state
        return jax.lax.cond(goes_on, add_panel, lambda *_: state, table, index), None

    # Not a `while_loop`, which a second derivative could not run backwards.
    def add_panels(table: Table) -> Table:
        indices: Any = np.arange(MOST_PANELS, dtype=ring.radius.dtype)
        return jax.lax.scan(step, (table, needed), indices)[0][0]

    def by_short_rule(distant: bool) -> Table:
        nodes = periodic_nodes(*wanted, distant)
        return _terms(nodes, short, integrand, steps - 2, ring)

    # Distant pairs alone take fewer nodes, which agree with the others to rounding.
    # Derivatives go without that choice, which would slow their compilation by a third.
    if integrand.derivatives:
        table = by_short_rule(False)
    else:
        rules = (functools.partial(by_short_rule, x) for x in (False, True))
        table = jax.lax.cond(batch_max(~short.is_distant), *rules)
    return table if integrand.quick else if_any(declined, add_panels, table)


@moments.defjvp
def _(integrand: Integrand, primals: Any, tangents: Any) -> Any:
    (ring, plan), (change, _) = primals, tangents
    table = _integrate(_with_slopes(integrand), ring, plan)
    return table[: len(integrand.degrees)], _changes(integrand, table, ring, change)


@functools.cache
def _with_slopes(integrand: Integrand) -> Integrand:
    """The functions, then their slopes in `Q`, and then their slopes in `z`."""
    functions, dimensions, degrees, rtol, quick, derivatives = integrand

    def extended(steps: int, radius: Array, *point: Array) -> tuple[Array, ...]:
        rows, slope = jax.linearize(functools.partial(functions, steps, radius), *point)
        one, zero = jnp.ones_like(point[0]), jnp.zeros_like(point[0])
        return rows + slope(one, zero) + slope(zero, one)

    dimensions = tuple(x - less for less in (0, 2, 1) for x in dimensions)
    degrees = tuple(x + more for more in (0, 1, 1) for x in degrees)
    return Integrand(extended, dimensions, degrees, rtol, quick, derivatives + 1)


def _powers(degree: int) -> list[tuple[int, int]]:
    """Of cos and of sin. Moments with sin² follow from cos² + sin² = 1."""
    return [(0, 0)] + [(n - j, j) for n in range(1, degree + 1) for j in (0, 1)]


def _terms(node: Any, rule: Any, integrand: Integrand, steps: int, ring: Ring) -> Table:
    """The barriers make XLA store what it would compute again for each result."""
    place, weight = rule.at(node)
    point = jax.lax.optimization_barrier(ring.coordinates_at(place))
    rows = [
        row * weight for row in integrand.functions(steps, ring.loop_radius, *point)
    ]
    rows = list(map(jax.lax.optimization_barrier, rows))  # Unused ones can then go.
    cos, sin = jax.lax.optimization_barrier(place.cos_sin())
    powers = _powers(max(integrand.degrees))[1:]
    factors = [functools.reduce(operator.mul, [cos] * i + [sin] * j) for i, j in powers]
    return sum_each(
        [
            [row, *(row * factor for factor in factors[: 2 * degree])]
            for row, degree in zip(rows, integrand.degrees, strict=True)
        ]
    )


def _changes(integrand: Integrand, table: Table, ring: Ring, change: Ring) -> Table:
    """How the functions' moments move with the ring, from the moments of the slopes."""
    # Scaling every length scales each function by its dimension. That gives the
    # derivative in the loop's radius from those in Q, a length squared, and in z.
    growth = change.loop_radius / ring.loop_radius
    terms, rates = jax.jvp(_linear_terms, (ring,), (change,))
    by_power = [
        rate - 2 * growth * x for rate, x in zip(rates[0], terms[0], strict=True)
    ]
    by_height = [rate - growth * x for rate, x in zip(rates[1], terms[1], strict=True)]
    count = len(integrand.dimensions)

    def moved(index: int, i: int, j: int) -> Scalar:
        values, *slopes = table[index::count]
        scaled = growth * integrand.dimensions[index] * _moment(values, i, j)
        return scaled + sum(
            rate * _moment(row, i + k, j + m)
            for row, three in zip(slopes, (by_power, by_height), strict=True)
            for rate, (k, m) in zip(three, _powers(1), strict=True)
        )

    degrees = enumerate(integrand.degrees)
    return [[moved(k, *ij) for ij in _powers(degree)] for k, degree in degrees]


def _linear_terms(ring: Ring) -> tuple[tuple, tuple]:
    """The coefficients of `Q` and of `z` in `(1, cos, sin)`."""
    b, a, c, n = ring
    power = c.dot(c) + b * b - a * a, 2 * b * c.x, 2 * b * c.y
    return power, (c.dot(n), b * n.x, b * n.y)


def _moment(row: list[Scalar], i: int, j: int) -> Scalar:
    """That against `cosⁱ·sinʲ`."""
    if j == 2:
        return _moment(row, i, 0) - _moment(row, i + 2, 0)
    return row[_powers(i + j).index((i, j))]
