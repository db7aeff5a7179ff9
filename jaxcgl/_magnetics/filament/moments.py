"""Integrals of a loop's field round a ring, against powers of cosine and sine.

Along a ring, `Q` and `z` are each linear in `(1, cos, sin)`. So the derivatives of
these moments are moments too, of the field's two partial derivatives and one degree
higher. One pass gives them all, and reverse mode stores nothing for each node.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._geometry.batched import batch_max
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

    table = _terms(periodic_nodes(*wanted), short, integrand, steps - 2, ring)
    return jax.lax.cond(needed, add_panels, lambda x: x, table)


@moments.defjvp
def _(integrand: Integrand, primals: Any, tangents: Any) -> Any:
    (ring, plan), (change, _) = primals, tangents
    table = _integrate(_with_slopes(integrand), ring, plan)
    return table[: len(integrand.degrees)], _changes(integrand, table, ring, change)


@functools.cache
def _with_slopes(integrand: Integrand) -> Integrand:
    """The functions, then their slopes in `Q`, and then their slopes in `z`."""
    functions, dimensions, degrees, rtol, derivatives = integrand

    def extended(steps: int, radius: Array, *point: Array) -> tuple[Array, ...]:
        rows, slope = jax.linearize(functools.partial(functions, steps, radius), *point)
        one, zero = jnp.ones_like(point[0]), jnp.zeros_like(point[0])
        return rows + slope(one, zero) + slope(zero, one)

    dimensions = tuple(x - less for less in (0, 2, 1) for x in dimensions)
    degrees = tuple(x + more for more in (0, 1, 1) for x in degrees)
    return Integrand(extended, dimensions, degrees, rtol, derivatives + 1)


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
    rows, (cos, sin) = jax.lax.optimization_barrier((rows, place.cos_sin()))
    return [
        [math.prod([cos] * i + [sin] * j, start=row).sum() for i, j in _powers(degree)]
        for row, degree in zip(rows, integrand.degrees, strict=True)
    ]


def _changes(integrand: Integrand, table: Table, ring: Ring, change: Ring) -> Table:
    """How the functions' moments move with the ring, from the moments of the slopes."""
    # Scaling every length scales each function by its dimension. That gives the
    # derivative in the loop's radius from those in Q, a length squared, and in z.
    growth = change.loop_radius / ring.loop_radius
    terms, rates = jax.jvp(_linear_terms, (ring,), (change,))
    rates -= growth * np.array([[2], [1]], terms.dtype) * terms
    count = len(integrand.dimensions)

    def row(index: int, dimension: int) -> list[Scalar]:
        slopes = jnp.stack([_products(x) for x in table[count + index :: count]])
        moved = (slopes * rates[..., None]).sum((0, 1))
        return list(jnp.unstack(moved + growth * dimension * jnp.stack(table[index])))

    return [row(*each) for each in enumerate(integrand.dimensions)]


def _linear_terms(ring: Ring) -> Array:
    """The coefficients of `Q` and of `z` in `(1, cos, sin)`."""
    b, a, c, n = ring
    power = c.dot(c) + b * b - a * a, 2 * b * c.x, 2 * b * c.y
    return jnp.stack([*power, c.dot(n), b * n.x, b * n.y]).reshape(2, 3)


def _products(row: list[Scalar]) -> Array:
    """The lower moments of a function, of its product with cos, and with sin."""
    powers = _powers(len(row) // 2)

    def moment(i: int, j: int) -> Scalar:
        if j == 2:
            return moment(i, 0) - moment(i + 2, 0)
        return row[powers.index((i, j))]

    products = [moment(i + k, j + m) for i, j in powers[:3] for k, m in powers[:-2]]
    return jnp.stack(products).reshape(3, -1)
