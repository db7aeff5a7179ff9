"""Getting XLA's CPU compiler to run a program as one vectorised loop.

Left alone, it gives each result a loop of its own, ends a loop at each root or
quotient, and passes everything between loops through memory. Each step below removes
one such obstacle, and none changes a value.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .unrolling import Program

_DEAR = {lax.div, lax.reciprocal, lax.sqrt, lax.rsqrt, lax.exp, lax.log}
_WORTH_A_BRANCH = 64  # elements


def batch_shape(operands: Iterable, depth: int) -> tuple[int, ...]:
    """What the first `depth` axes broadcast to."""
    return np.broadcast_shapes((1,) * depth, *(np.shape(x)[:depth] for x in operands))


def in_one_loop(program: Program, operands: Sequence[Array], depth: int) -> list[Array]:
    """The program's results, over the operands' batch."""
    grid = batch_shape(operands, depth)
    loop = functools.partial(_loop, program, grid)
    vectors = (x for x in operands if x.ndim > depth)
    if all(math.prod(x.shape[:depth]) <= _WORTH_A_BRANCH for x in vectors):
        return loop(operands)

    # Whatever computes a vector would be copied into the loop once for each component,
    # and keep the loop scalar. Nothing is copied into a branch.
    def never(_: Sequence[Array]) -> list[Array]:
        return [lax.empty(grid, dtype) for dtype in program.types]

    return lax.cond(lax.optimization_barrier(True), loop, never, operands)


def add_up(terms: list[Array], axis: int) -> list[Array]:
    """The sum of each term along an axis, all in one loop."""

    def add(a: list[Array], b: list[Array]) -> list[Array]:
        return [
            lax.bitwise_or(x, y) if x.dtype == bool else lax.add(x, y)
            for x, y in zip(a, b, strict=True)
        ]

    # XLA refuses a reduction over floats of two precisions.
    widest = max((x.dtype for x in terms if x.dtype.kind == "f"), default=None)
    wide = [x.astype(widest) if x.dtype.kind == "f" else x for x in terms]
    sums = lax.reduce(wide, [np.zeros((), x.dtype) for x in wide], add, (axis,))
    return [total.astype(x.dtype) for total, x in zip(sums, terms, strict=True)]


def _loop(
    program: Program, grid: tuple[int, ...], operands: Sequence[Array]
) -> list[Array]:
    """XLA's only loop with many results is a reduction, so this poses as one.

    It sums over two copies of the grid, of which the second counts as zero. LLVM sees
    that the copies are equal, drops one, and vectorises what is left.
    """
    shape = (2, *grid)
    # Barriers keep the slices from being hoisted, and the copying from being put off.
    inputs = [
        lax.broadcast_in_dim(column, shape, range(1, len(shape)))
        for operand in lax.optimization_barrier(operands)
        for column in _columns(operand, len(grid))
    ]
    values = dict(enumerate(lax.optimization_barrier(inputs)))
    for index, (function, reads, constants) in program.steps.items():
        if function is not None:
            value = function(*(values[i] for i in reads), *constants)
            values[index] = _read_once(value) if function in _DEAR else value
        elif constants:
            values[index] = lax.broadcast(constants[0], shape)

    first = lax.broadcasted_iota(np.int32, shape, 0) == 0
    zeros = {
        x: lax.broadcast(np.zeros((), x), shape) for x in dict.fromkeys(program.types)
    }
    results = (values[index] for index in program.results)
    return add_up([lax.select(first, x, zeros[x.dtype]) for x in results], 0)


def _columns(x: Array, depth: int) -> Sequence[Array]:
    return jnp.unstack(lax.collapse(x, depth), axis=-1) if x.ndim > depth else [x]


def _read_once(value: Array) -> Array:
    """XLA stores a dear result that has several readers, so it is given just one.

    That reader rounds it to the precision that it already has.
    """
    info = np.finfo(value.dtype)
    return lax.reduce_precision(value, info.nexp, info.nmant)
