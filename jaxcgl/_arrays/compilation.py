"""Compiling the library's functions, on one device or on any kind of mesh."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import AbstractMesh, AxisType, PartitionSpec

from .checks import check_untraced

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable)

PROGRAMS_KEPT = 8


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`eqx.filter_jit` of `on_any_mesh(function)`."""
    return eqx.filter_jit(on_any_mesh(function))


def compiled_for_few(function: Callable[..., Result]) -> Callable[..., Result]:
    """`compiled`, for a function whose arguments may hold a user's own functions.

    A notebook cell makes a new lambda each time it runs, and each needs a program of
    its own. Only the latest are kept: programs hold memory maps, which Linux limits.
    """

    @functools.lru_cache(PROGRAMS_KEPT)
    def program(structure: Any, *others: Any) -> Callable:
        rest = jax.tree.unflatten(structure, others)
        return jax.jit(lambda x: on_any_mesh(function)(*eqx.combine(x, rest)))

    def run(*arguments: Any) -> Result:
        arrays, rest = eqx.partition(arguments, eqx.is_array)
        others, structure = jax.tree.flatten(rest)
        return program(structure, *others)(arrays)

    return run


def on_any_mesh(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, with the placing of its intermediates left to the compiler.

    On a mesh with explicit axes, as `jax.make_mesh` gives, every operation would
    otherwise have to state its sharding. A result is split along its first axis if
    an argument is split along a first axis of that length. It must hold only arrays.
    """

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        arrays, rest = eqx.partition((arguments, keywords), eqx.is_array)
        mesh = mesh_of(arrays)
        if AxisType.Explicit not in mesh.axis_types:
            return function(*arguments, **keywords)

        @jax.jit
        def of_arrays(arrays: Any) -> Any:
            arguments, keywords = eqx.combine(arrays, rest)
            return function(*arguments, **keywords)

        types = map(jax.typeof, jax.tree.leaves(arrays))
        splits = {x.shape[:1]: x.sharding.spec[:1] for x in types if _is_split(x)}
        with jax.sharding.use_abstract_mesh(mesh):
            whole = jax.sharding.auto_axes(of_arrays, out_sharding=PartitionSpec())
            specs = jax.tree.map(
                lambda x: PartitionSpec(*splits.get(x.shape[:1], ())),
                jax.eval_shape(whole, arrays),
            )
            return jax.sharding.auto_axes(of_arrays, out_sharding=specs)(arrays)

    return run


def stored(tree: Result) -> Result:
    """The same values, computed once, so that every use sees the same rounding.

    A barrier alone does not ensure that: JAX 0.10 removes it before it fuses loops. No
    loop is fused across a branch, so the values also pass through one.
    """
    barrier = jax.lax.optimization_barrier
    zeros = functools.partial(jax.tree.map, jnp.zeros_like)
    return jax.lax.cond(barrier(True), barrier, zeros, tree)


def mesh_of(tree: Any) -> AbstractMesh:
    """The mesh in force, or else the one that the arrays lie on. It may be empty."""
    meshes = [jax.sharding.get_abstract_mesh()]
    meshes += [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(tree)]
    return next((mesh for mesh in meshes if not mesh.empty), meshes[0])


@contextlib.contextmanager
def outside_any_mesh() -> Iterator[None]:
    """For work that is split by its own `mesh` argument, even in `jax.set_mesh`."""
    with jax.set_mesh(None):
        yield


def drives_from_python(name: str) -> Callable[[Function], Function]:
    """For a function that runs compiled steps in a Python loop: it refuses a trace, and
    runs outside any mesh."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def run(*arguments: Any, **keywords: Any) -> Any:
            check_untraced(name, (arguments, keywords))
            with outside_any_mesh():
                return function(*arguments, **keywords)

        return run

    return decorate


def _is_split(array_type: Any) -> bool:
    return any(array_type.sharding.spec[:1])
