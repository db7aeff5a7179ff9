"""Integrals of a loop's field round a ring, against powers of cosine and sine.

Along a ring, `Q` and `z` are each linear in `(1, cos, sin)`. So the derivatives of
these moments are moments too, of the field's two partial derivatives and one degree
higher. One pass gives them all, and reverse mode stores nothing for each node.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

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
def moments(
    integrand: Integrand, ring: Ring, rule: Rule
) -> Float[Array, "functions 5"]:
    """For each function, its integrals against 1, cos, sin, cos² and cos·sin."""
    functions = functools.partial(integrand.functions, ring.loop_radius)
    groups = [(len(integrand.dimensions), 5)]
    return _integrate(functions, groups, ring, rule, integrand.order)[0]


@moments.defjvp
def _(integrand: Integrand, primals: Any, tangents: Any) -> Any:
    (ring, rule), (ring_tangent, _) = primals, tangents
    count = len(integrand.dimensions)
    functions = functools.partial(integrand.functions, ring.loop_radius)

    def with_slopes(power: Array, height: Array) -> tuple[Array, ...]:
        values, slope = jax.linearize(functions, power, height)
        one, zero = jnp.ones_like(power), jnp.zeros_like(power)
        return *values, *slope(one, zero), *slope(zero, one)

    groups = [(count, 5), (2 * count, 7)]
    value, slopes = _integrate(with_slopes, groups, ring, rule, integrand.order)
    slopes = slopes.reshape(2, count, 7)

    # Scaling every length scales each function by its dimension. That gives the
    # derivative in the loop's radius from those in Q, a length squared, and in z.
    growth = ring_tangent.loop_radius / ring.loop_radius
    terms, rates = jax.jvp(_linear_terms, (ring,), (ring_tangent,))
    rates -= growth * np.array([[2.0], [1.0]]) * terms
    products = jnp.einsum("vfc,ckm->fmvk", slopes, _products(), precision="highest")
    scaling = growth * np.array(integrand.dimensions, float)[:, None] * value
    return value, (products * rates[None, None]).sum((2, 3)) + scaling


def node_sums(
    terms: list[Float[Array, "... nodes"]],
) -> tuple[Float[Array, "..."], ...]:
    """The sum of each term over its last axis, in one pass that stores none of them."""
    zeros = (np.zeros((), terms[0].dtype),) * len(terms)

    def add(a: tuple, b: tuple) -> tuple:
        return tuple(map(jax.lax.add, a, b))

    return jax.lax.reduce(tuple(terms), zeros, add, (terms[0].ndim - 1,))


def _integrate(
    functions: Callable,
    groups: list[tuple[int, int]],
    ring: Ring,
    rule: Rule,
    order: int,
) -> list[Float[Array, "_ _"]]:
    """A table for each `(rows, columns)`: so many functions, against so many powers.

    A batch runs as many panels as its closest pair needs. The other pairs give the
    extra ones no weight, so no result depends on its batch.
    """
    needed = batch_max(rule.panels)

    def add_panel(tables: list, index: Array) -> list:
        cos, sin, weight = rule.nodes(index, order)
        powers = [cos**i * sin**j for i, j in _POWERS]
        values = (weight * x for x in functions(*ring.coordinates(cos, sin)))
        terms = (
            [
                x * power
                for x in itertools.islice(values, rows)
                for power in powers[:columns]
            ]
            for rows, columns in groups
        )
        return [x + jnp.stack(node_sums(y)) for x, y in zip(tables, terms, strict=True)]

    def step(tables: list, index: Array) -> tuple[list, None]:
        return jax.lax.cond(
            index < needed, add_panel, lambda x, _: x, tables, index
        ), None

    dtype = ring.radius.dtype
    zeros = [jnp.zeros(rows * columns, dtype) for rows, columns in groups]
    tables, _ = jax.lax.scan(step, zeros, jnp.arange(MOST_PANELS, dtype=dtype))
    return list(map(jnp.reshape, tables, groups))


def _linear_terms(ring: Ring) -> Float[Array, "2 3"]:
    """The coefficients of `Q` and of `z` in `(1, cos, sin)`."""
    b, a, c, n = ring
    power = c.dot(c) + b * b - a * a, 2 * b * c.x, 2 * b * c.y
    return jnp.stack([*power, c.dot(n), b * n.x, b * n.y]).reshape(2, 3)


def _products() -> np.ndarray:
    """Entry `[c, k, m]` is the share of power `c` in power `k` times power `m`."""
    table = np.zeros((len(_POWERS), 3, 5))
    for k, m in np.ndindex(3, 5):
        i, j = np.add(_POWERS[k], _POWERS[m])
        if j == 2:
            table[_POWERS.index((i, 0)), k, m] = 1
            table[_POWERS.index((i + 2, 0)), k, m] = -1
        else:
            table[_POWERS.index((i, j)), k, m] = 1
    return table
