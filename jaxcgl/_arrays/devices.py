"""Moving host arrays onto a mesh of devices, and back."""

from typing import Any

import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

ROWS = PartitionSpec("rows")


def as_line(mesh: Mesh | None) -> Mesh:
    """The mesh's devices along one axis; the default device if there is no mesh."""
    if mesh is None:
        return Mesh(list(jax.numpy.zeros(()).devices()), ("rows",))
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"mesh is {mesh!r}: pass a jax.sharding.Mesh, such as "
            "jax.make_mesh((jax.device_count(),), ('batch',))."
        )
    return Mesh(mesh.devices.ravel(), ("rows",))


def device_count(mesh: Mesh | None) -> int:
    return as_line(mesh).size


def split_rows(tree: Any, mesh: Mesh | None) -> Any:
    """Deal out the first axis of arrays that every process holds alike."""
    sharding = NamedSharding(as_line(mesh), ROWS)
    return jax.tree.map(
        lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__),
        jax.device_get(tree),
    )


def fetch(tree: Any, mesh: Mesh | None) -> Any:
    """The whole of each array, in NumPy, on every process."""
    if not all(leaf.is_fully_addressable for leaf in jax.tree.leaves(tree)):
        everywhere = NamedSharding(as_line(mesh), PartitionSpec())
        tree = jax.jit(_identity, out_shardings=everywhere)(tree)
    return jax.device_get(tree)


def _identity(tree: Any) -> Any:
    return tree
