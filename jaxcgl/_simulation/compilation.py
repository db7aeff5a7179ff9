"""Compiling a simulation, on one device or on many."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.sharding import AxisType, PartitionSpec


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`eqx.filter_jit`, which leaves the placing of intermediates to the compiler.

    On a mesh with explicit axes, as `jax.make_mesh` gives, every operation would
    otherwise have to state its sharding, those inside diffrax included.
    """

    @eqx.filter_jit
    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        arrays, rest = eqx.partition(arguments, eqx.is_array)
        meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arrays))
        mesh = next((m for m in meshes if AxisType.Explicit in m.axis_types), None)
        if mesh is None:
            return function(*arguments)
        with jax.sharding.use_abstract_mesh(mesh):
            return jax.sharding.auto_axes(
                lambda arrays: function(*eqx.combine(arrays, rest)),
                out_sharding=PartitionSpec(),
            )(arrays)

    return run
