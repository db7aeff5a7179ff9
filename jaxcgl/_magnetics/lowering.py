"""What a fused function means, and how its batch is laid out on a CPU."""

import functools
import math
from operator import itemgetter

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr
from jaxtyping import Array

from .cpu_loop import add_up, batch_shape, in_one_loop
from .unrolling import Program, result_types, unroll

# Threads share out whole rows of this length. A loop that they cut unevenly is scalar.
ROW = 16

_FEW = 16  # elements, up to which a sum is vectorised along its terms instead
_GROUP = 4  # terms of a sum in one loop
_BLOCK = 2048  # elements at a time, for a derivative that is too long for one loop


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
    outer, program = depth - summed, unroll(jaxpr)
    batch = batch_shape(operands, outer)
    total = math.prod(batch)
    if not total or (program is None and total <= _BLOCK):
        return plainly(*operands, jaxpr=jaxpr, depth=depth, summed=summed)
    if program is not None and total <= _FEW:
        columns = in_one_loop(program, operands, depth)
        return _stacked(jaxpr, add_up(columns, outer) if summed else columns)

    def flatten(x: Array) -> Array:
        own = x.shape[outer:]
        if math.prod(x.shape[:outer]) == 1:
            return x.reshape(1, *own)
        return jnp.broadcast_to(x, batch + own).reshape(total, *own)

    flat = list(map(flatten, operands))
    if program is None:
        results = _in_blocks(jaxpr, flat, summed)
    else:
        results = _in_groups(jaxpr, flat) if summed else _in_rows(jaxpr, program, flat)
    return [x.reshape(batch + x.shape[1:]) for x in results]


def _in_rows(jaxpr: Jaxpr, program: Program, operands: list[Array]) -> list[Array]:
    (total,) = batch_shape(operands, 1)
    if total % ROW:
        return _stacked(jaxpr, in_one_loop(program, operands, 1))
    rows = [x.reshape(-1, min(len(x), ROW), *x.shape[1:]) for x in operands]
    return _stacked(jaxpr, [x.ravel() for x in in_one_loop(program, rows, 2)])


def _in_groups(jaxpr: Jaxpr, operands: list[Array]) -> list[Array]:
    """A sum over the second axis, a few terms at a time, vectorised along the first."""
    total, count = batch_shape(operands, 2)
    terms, shared = eqx.partition(operands, lambda x: x.shape[1] > 1)
    shared = jax.tree.map(lambda x: x[:, 0], shared)
    groups = jax.tree.map(
        lambda x: x.reshape(len(x), -1, _GROUP, *x.shape[2:]).swapaxes(0, 1), terms
    )

    def add_group(totals: list, group: list, shared: list) -> list:
        for index in range(_GROUP):
            term = eqx.combine(jax.tree.map(itemgetter(index), group), shared)
            totals = list(map(jnp.add, totals, jax.core.eval_jaxpr(jaxpr, (), *term)))
        return totals

    def step(totals: list, group: list) -> tuple[list, None]:
        arguments = totals, group, shared
        one = jax.eval_shape(lambda: jax.tree.map(itemgetter(0), arguments))
        added = jax.make_jaxpr(add_group)(*one).jaxpr
        return on_cpu(
            *jax.tree.leaves(arguments), jaxpr=added, depth=1, summed=False
        ), None

    zeros = [jnp.zeros((total, *x.shape), x.dtype) for x in result_types(jaxpr)]
    # With two steps to a turn, the totals pass between two buffers and need no copy.
    return jax.lax.scan(step, zeros, groups, count // _GROUP, unroll=2)[0]


def _in_blocks(jaxpr: Jaxpr, operands: list[Array], summed: bool) -> list[Array]:
    varying, shared = eqx.partition(operands, lambda x: len(x) > 1)
    shared = jax.tree.map(itemgetter(0), shared)

    def one(own: list) -> list[Array]:
        arguments = eqx.combine(own, shared)
        return plainly(*arguments, jaxpr=jaxpr, depth=int(summed), summed=summed)

    return jax.lax.map(one, varying, batch_size=_BLOCK)


def _stacked(jaxpr: Jaxpr, columns: list[Array]) -> list[Array]:
    """The results, from an array for each of their elements."""
    rest, batch = iter(columns), columns[0].shape
    return [
        jnp.stack([next(rest) for _ in range(x.size)], -1).reshape(batch + x.shape)
        if x.shape
        else next(rest)
        for x in result_types(jaxpr)
    ]
