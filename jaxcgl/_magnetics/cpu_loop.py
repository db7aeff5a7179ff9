"""Getting XLA's CPU compiler to run a program as one vectorised loop over a batch.

Left alone, it gives each result a loop of its own, ends a loop at each root or quotient,
and passes everything between loops through memory. Each device below removes one such
obstacle, and none changes a value: a compiler that sees through them is only slower.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr
from jaxtyping import Array

from .unrolling import Program

# Threads share out whole rows of this length. A loop that they cut unevenly is scalar.
ROW = 16

_DEAR = {lax.div, lax.reciprocal, lax.sqrt, lax.rsqrt, lax.exp, lax.log}


def in_one_loop(
    program: Program, jaxpr: Jaxpr, operands: Sequence[Array], total: int
) -> list[Array]:
    """`jaxpr` for `total` elements. Each operand leads with that length, or with one."""
    grid = (total,) if total % ROW else (total // ROW, ROW)
    tables = [x.reshape(-1) if len(x) == 1 else x.reshape(*grid, -1) for x in operands]
    loop = functools.partial(_loop, program, grid)
    types = [x.aval.dtype for x in jaxpr.outvars for _ in range(x.aval.size)]
    if total > 4 * ROW and any(len(x) > 1 and x.size > total for x in operands):
        # What computes a vector would be copied into the loop once for each component,
        # and keep it scalar. It cannot be copied into a branch.
        columns = lax.cond(
            lax.optimization_barrier(True),
            loop,
            lambda _: [lax.empty(grid, dtype) for dtype in types],
            tables,
        )
    else:
        columns = loop(tables)
    rest = iter(columns)
    return [
        jnp.stack([next(rest) for _ in range(x.aval.size)], -1).reshape(
            total, *x.aval.shape
        )
        for x in jaxpr.outvars
    ]


def _loop(program: Program, grid: tuple[int, ...], tables: list[Array]) -> list[Array]:
    """XLA's only loop with many results is a reduction, so this poses as one.

    It sums over two copies of the batch, of which the second counts as zero. LLVM sees
    that the copies are equal, drops one, and vectorises what is left.
    """
    shape = (2, *grid)
    # Barriers keep the slices from being hoisted, and the copying from being put off.
    inputs = [
        lax.broadcast_in_dim(column, shape, range(1, table.ndim))
        for table in lax.optimization_barrier(tables)
        for column in jnp.unstack(table, axis=-1)
    ]
    values = dict(enumerate(lax.optimization_barrier(inputs)))
    for index, (function, reads, constants) in program.steps.items():
        if function is not None:
            value = function(*(values[i] for i in reads), *constants)
            values[index] = _read_once(value) if function in _DEAR else value
        elif constants:
            values[index] = lax.broadcast(constants[0], shape)

    first = lax.broadcasted_iota(np.int32, shape, 0) == 0
    results = [values[index] for index in program.results]
    zeros = [np.zeros((), x.dtype) for x in results]
    blank = {zero.dtype: zero for zero in zeros}
    blank = {dtype: lax.broadcast(zero, shape) for dtype, zero in blank.items()}
    terms = [lax.select(first, x, blank[x.dtype]) for x in results]

    def add(a: list[Array], b: list[Array]) -> list[Array]:
        return [
            lax.bitwise_or(x, y) if x.dtype == bool else lax.add(x, y)
            for x, y in zip(a, b, strict=True)
        ]

    return lax.reduce(terms, zeros, add, (0,))


def _read_once(value: Array) -> Array:
    """XLA stores a dear result that has several readers, so it is given just one.

    That reader rounds it to the precision that it already has.
    """
    if value.dtype.kind != "f":
        return value
    info = np.finfo(value.dtype)
    return lax.reduce_precision(value, info.nexp, info.nmant)
