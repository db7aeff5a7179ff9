"""Integrals of a loop's field round a ring, against powers of cosine and sine.

Along a ring, `Q` and `z` are each linear in `(1, cos, sin)`. So the derivatives of
these moments are moments too, of the field's two partial derivatives and one degree
higher. One pass gives them all, and reverse mode stores nothing for each node.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .batching import batch_max
from .ring import MOST_PANELS, Ring, Rule

# The powers of (cos, sin). Those with sin² follow from cos² + sin² = 1.
_POWERS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (3, 0), (2, 1)]


class Integrand(NamedTuple):
    """Functions of `(loop radius, Q, z)`, and how to integrate them."""

    functions: Callable[[Array, Array, Array], tuple[Array, ...]]
    dimensions: tuple[int, ...]  # the power of length in each
    order: int  # nodes in a panel


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def moments(integrand: Integrand, ring: Ring, rule: Rule) -> Any:
    """For each function, its integrals against 1, cos, sin, cos² and cos·sin."""

    def panel(cos: Array, sin: Array, weight: Array) -> Any:
        values = integrand.functions(ring.loop_radius, *ring.coordinates(cos, sin))
        return _weighted_sums(values, cos, sin, weight, 5)

    zeros = [[jnp.zeros_like(ring.radius)] * 5 for _ in integrand.dimensions]
    return _sum_panels(panel, zeros, rule, integrand.order)


@moments.defjvp
def _(integrand: Integrand, primals: Any, tangents: Any) -> Any:
    (ring, rule), (ring_tangent, _) = primals, tangents
    count = len(integrand.dimensions)

    def panel(cos: Array, sin: Array, weight: Array) -> Any:
        functions = functools.partial(integrand.functions, ring.loop_radius)
        values, slope = jax.linearize(functions, *ring.coordinates(cos, sin))
        one, zero = jnp.ones_like(cos), jnp.zeros_like(cos)
        return (
            _weighted_sums(values, cos, sin, weight, 5),
            _weighted_sums((*slope(one, zero), *slope(zero, one)), cos, sin, weight, 7),
        )

    zero = jnp.zeros_like(ring.radius)
    zeros = [[zero] * 5] * count, [[zero] * 7] * (2 * count)
    value, slopes = _sum_panels(panel, zeros, rule, integrand.order)

    # Scaling every length scales each function by its dimension. That gives the
    # derivative in the loop's radius from those in Q, a length squared, and z.
    growth = ring_tangent.loop_radius / ring.loop_radius
    terms, rates = jax.jvp(_linear_terms, (ring,), (ring_tangent,))
    rates = [
        [rate - power * growth * term for term, rate in zip(*pair, strict=True)]
        for power, *pair in zip((2, 1), terms, rates, strict=True)
    ]
    tangent = [
        [
            dimension * growth * value[row][m]
            + _product_moment(slopes[row], rates[0], m)
            + _product_moment(slopes[count + row], rates[1], m)
            for m in range(5)
        ]
        for row, dimension in enumerate(integrand.dimensions)
    ]
    return value, tangent


def _linear_terms(ring: Ring) -> tuple[tuple, tuple]:
    """The coefficients of `Q` and of `z` in `(1, cos, sin)`."""
    b, a, c, n = ring
    power = c.dot(c) + b * b - a * a, 2 * b * c.x, 2 * b * c.y
    return power, (c.dot(n), b * n.x, b * n.y)


def _product_moment(known: list, linear: list, m: int) -> Array:
    """Moment `m` of a function times a linear form, from the function's own moments."""

    def moment(i: int, j: int) -> Array:
        if j == 2:
            return moment(i, 0) - moment(i + 2, 0)
        return known[_POWERS.index((i, j))]

    i, j = _POWERS[m]
    constant, cos, sin = linear
    return constant * moment(i, j) + cos * moment(i + 1, j) + sin * moment(i, j + 1)


def _sum_panels(panel: Callable, zeros: Any, rule: Rule, order: int) -> Any:
    """A batch runs as many panels as its closest pair needs.

    The other pairs give the extra ones no weight, so no result depends on its batch.
    """
    needed = batch_max(rule.panels)

    def add_panel(totals: Any, index: Array) -> Any:
        return jax.tree.map(jnp.add, totals, panel(*rule.nodes(index, order)))

    def step(totals: Any, index: Array) -> tuple[Any, None]:
        skip = lambda totals, _: totals  # noqa: E731
        return jax.lax.cond(index < needed, add_panel, skip, totals, index), None

    return jax.lax.scan(step, zeros, np.arange(MOST_PANELS, dtype=float))[0]


def _weighted_sums(
    values: tuple, cos: Array, sin: Array, weight: Array, count: int
) -> list[list[Array]]:
    powers = [weight * cos**i * sin**j for i, j in _POWERS[:count]]
    return [[(value * power).sum() for power in powers] for value in values]
