"""What a fused function means, and how its batch is laid out on a CPU."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr
from jaxtyping import Array

from .cpu_loop import add_up, in_one_loop
from .unrolling import unroll

# Threads share out whole rows of this length. A loop that they cut unevenly is scalar.
ROW = 16

_FEW = 16  # elements, up to which a sum is vectorised along its terms
_GROUP = 4  # terms of a sum in one loop
_BLOCK = 2048  # elements at a time, for a derivative that is too long for one loop


def batch_shape(operands: Iterable, depth: int) -> tuple[int, ...]:
    return np.broadcast_shapes((1,) * depth, *(np.shape(x)[:depth] for x in operands))


def plainly(*operands: Array, jaxpr: Jaxpr, depth: int, summed: bool) -> list[Array]:
    if not depth:
        return jax.core.eval_jaxpr(jaxpr, (), *operands)
    (size,) = batch_shape(operands, 1)
    inner = functools.partial(plainly, jaxpr=jaxpr, depth=depth - 1, summed=summed)
    axes = [0 if len(x) == size else None for x in operands]
    parts = (x if len(x) == size else x[0] for x in operands)
    results = jax.vmap(inner, axes, axis_size=size)(*parts)
    return [x.sum(0) for x in results] if summed and depth == 1 else results


def on_cpu(*operands: Array, jaxpr: Jaxpr, depth: int, summed: bool) -> list[Array]:
    outer = depth - summed
    batch = batch_shape(operands, outer)
    total = math.prod(batch)
    if not total:
        return plainly(*operands, jaxpr=jaxpr, depth=depth, summed=summed)

    def flatten(x: Array) -> Array:
        own = x.shape[outer:]
        if math.prod(x.shape[:outer]) == 1:
            return x.reshape(1, *own)
        return jnp.broadcast_to(x, batch + own).reshape(total, *own)

    results = (_sum if summed else _map)(jaxpr, list(map(flatten, operands)))
    return [x.reshape(batch + x.shape[1:]) for x in results]


def _map(jaxpr: Jaxpr, operands: list[Array]) -> list[Array]:
    (total,), program = batch_shape(operands, 1), unroll(jaxpr)
    if program is None:
        return _in_blocks(jaxpr, operands, depth=1, summed=False)
    grid = (total,) if total % ROW else (total // ROW, ROW)
    tables = [x.reshape(*(grid if len(x) > 1 else (1,) * len(grid)), -1) for x in operands]
    return _stacked(jaxpr, [x.ravel() for x in in_one_loop(program, tables)])


def _sum(jaxpr: Jaxpr, operands: list[Array]) -> list[Array]:
    """Each operand has an axis for the batch, and then one for the terms."""
    (total, count), program = batch_shape(operands, 2), unroll(jaxpr)
    if program is None:
        return _in_blocks(jaxpr, operands, depth=2, summed=True)
    if total <= _FEW:
        tables = [x.reshape(*x.shape[:2], -1) for x in operands]
        return _stacked(jaxpr, add_up(in_one_loop(program, tables), 1))

    def add_group(totals: list, terms: list, shared: list) -> list:
        for index in range(_GROUP):
            term = eqx.combine(jax.tree.map(lambda x, i=index: x[i], terms), shared)
            totals = jax.tree.map(jnp.add, totals, jax.core.eval_jaxpr(jaxpr, (), *term))
        return totals

    def step(totals: list, terms: list) -> tuple[list, None]:
        arguments = totals, terms, shared
        first = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), arguments)
        group = _trace(add_group, first)
        return _map(group, jax.tree.leaves(arguments)), None

    terms, shared = eqx.partition(operands, lambda x: x.shape[1] > 1)
    shared = jax.tree.map(lambda x: x[:, 0], shared)
    groups = jax.tree.map(
        lambda x: x.reshape(len(x), -1, _GROUP, *x.shape[2:]).swapaxes(0, 1), terms
    )
    zeros = [jnp.zeros((total, *x.aval.shape), x.aval.dtype) for x in jaxpr.outvars]
    # With two steps to a turn, the totals pass between two buffers and need no copy.
    return jax.lax.scan(step, zeros, groups, count // _GROUP, unroll=2)[0]


def _trace(function, arguments):
    closed = jax.make_jaxpr(function)(*arguments)
    assert not closed.consts
    return closed.jaxpr


def _in_blocks(jaxpr: Jaxpr, operands: list[Array], depth: int, summed: bool) -> list:
    if batch_shape(operands, 1)[0] <= _BLOCK:
        return plainly(*operands, jaxpr=jaxpr, depth=depth, summed=summed)
    varying, shared = eqx.partition(operands, lambda x: len(x) > 1)
    shared = jax.tree.map(lambda x: x[0], shared)

    def one(own: list) -> list[Array]:
        arguments = eqx.combine(own, shared)
        return plainly(*arguments, jaxpr=jaxpr, depth=depth - 1, summed=summed)

    return jax.lax.map(one, varying, batch_size=_BLOCK)


def _stacked(jaxpr: Jaxpr, columns: Any) -> list[Array]:
    """The results, from a flat array for each of their elements."""
    rest = iter(columns)
    return [
        jnp.stack([next(rest) for _ in range(x.size)], -1).reshape(-1, *x.shape)
        for x in (variable.aval for variable in jaxpr.outvars)
    ]
