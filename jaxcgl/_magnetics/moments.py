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

from .batching import batch_max
from .fusion import fused, fused_sum
from .graded_rule import MOST_PANELS, graded_rule, panel_nodes
from .periodic_rule import PeriodicRule, periodic_nodes
from .ring import Ring, Root, Scalar

# The powers of (cos, sin). Those with sin² follow from cos² + sin² = 1.
_POWERS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (3, 0), (2, 1)]

# A row for each function, and a column for each power.
Table = list[list[Scalar]]


class Integrand(NamedTuple):
    """Functions of `(steps, loop radius, Q, z)`, and how to integrate them."""

    functions: Callable[[int, Array, Array, Array], tuple[Array, ...]]
    dimensions: tuple[int, ...]  # the power of length in each
    rtol: float


class Plan(NamedTuple):
    """The short rule, and the roots from which to grade one where it does not serve."""

    rule: PeriodicRule
    roots: tuple[Root, Root]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def moments(integrand: Integrand, ring: Ring, plan: Plan) -> Table:
    """For each function, its integrals against 1, cos, sin, cos² and cos·sin."""
    return _integrate(integrand, [5] * len(integrand.dimensions), ring, plan)


@moments.defjvp
def _(integrand: Integrand, primals: Any, tangents: Any) -> Any:
    (ring, plan), (change, _) = primals, tangents
    count = len(integrand.dimensions)
    table = _integrate(integrand, [5] * count + [7] * 2 * count, ring, plan)
    return table[:count], _changes(integrand, table, ring, change)


def _integrate(
    integrand: Integrand, widths: list[int], ring: Ring, plan: Plan
) -> Table:
    """Rows past the functions' own are for their slopes in `Q`, and then in `z`.

    A batch runs as many graded panels as its closest pair needs. The other pairs give
    the extra ones no weight, so no result depends on its batch.
    """
    (short, roots), rtol = jax.lax.stop_gradient(plan), integrand.rtol
    dtype, steps = ring.radius.dtype, 3 if rtol >= 1e-9 else 4

    def add_panels(table: Table) -> Table:
        rule = graded_rule(roots, short.serves)
        nodes, needed = panel_nodes(rtol, dtype), batch_max(rule.panels)

        def add_panel(table: Table, panel: Scalar) -> Table:
            more = _terms(nodes, rule, (panel,), integrand, steps, widths, ring)
            return jax.tree.map(jnp.add, table, more)

        def step(table: Table, panel: Scalar) -> tuple[Table, None]:
            return jax.lax.cond(
                panel < needed, add_panel, lambda x, _: x, table, panel
            ), None

        return jax.lax.scan(step, table, jnp.arange(MOST_PANELS, dtype=dtype))[0]

    nodes = periodic_nodes(rtol, dtype)
    table = _terms(nodes, short, (), integrand, steps - 2, widths, ring)
    return jax.lax.cond(
        batch_max(jnp.int32(~short.serves)) > 0, add_panels, lambda x: x, table
    )


@fused_sum
def _terms(
    node: Any,
    rule: Any,
    panel: tuple,
    integrand: Integrand,
    steps: int,
    widths: list[int],
    ring: Ring,
) -> Table:
    cos, sin, weight = rule.at(node, *panel)
    functions = functools.partial(integrand.functions, steps, ring.loop_radius)
    point = ring.coordinates(cos, sin)
    rows = functions(*point)
    if len(widths) > len(rows):
        _, slope = jax.linearize(functions, *point)
        one, zero = jnp.ones_like(cos), jnp.zeros_like(cos)
        rows += slope(one, zero) + slope(zero, one)
    powers = [math.prod([cos] * i + [sin] * j, start=weight) for i, j in _POWERS]
    return [
        [row * power for power in powers[:width]]
        for row, width in zip(rows, widths, strict=True)
    ]


@fused
def _changes(integrand: Integrand, table: Table, ring: Ring, change: Ring) -> Table:
    """How the functions' moments move with the ring, from the moments of the slopes."""
    # Scaling every length scales each function by its dimension. That gives the
    # derivative in the loop's radius from those in Q, a length squared, and in z.
    growth = change.loop_radius / ring.loop_radius
    terms, rates = jax.jvp(_linear_terms, (ring,), (change,))
    rates -= growth * np.array([[2.0], [1.0]]) * terms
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
    """The first five moments of a function, of its product with cos, and with sin."""

    def moment(i: int, j: int) -> Scalar:
        if j == 2:
            return moment(i, 0) - moment(i + 2, 0)
        return row[_POWERS.index((i, j))]

    products = [moment(i + k, j + m) for i, j in _POWERS[:3] for k, m in _POWERS[:5]]
    return jnp.stack(products).reshape(3, 5)
