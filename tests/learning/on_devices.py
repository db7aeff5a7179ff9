"""Run by `test_devices.py`, on two devices: training under JAX's ambient settings."""

import chex
import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxcgl as cgl
from jaxcgl import paper
from jaxcgl._paper import samples

# The labels matter little here, and the dipole's compile sooner.
samples.Exact = cgl.Dipole
OURS = {"width": 2, "samples": 16, "steps": 2, "teacher": cgl.Dipole()}
THEIRS = {"widths": (4,), "samples": 16, "held_out": 16, "steps": (2, 0)}
THEIRS |= {"batch_size": (4, 4), "spectral_penalty": 0, "optimiser": "soap"}
MESHES = [
    jax.make_mesh((2,), ("batch",), (x,)) for x in (AxisType.Auto, AxisType.Explicit)
]


def train_both(key):
    ours = cgl.train(key, cgl.Coil([1.0, 2.0]), progress=False, **OURS)
    return ours, paper.train(key, progress=False, **THEIRS)


def estimates(network):
    return (
        paper.estimate_error(network, jax.random.key(0), samples=8),
        paper.estimate_network_lipschitz(network),
        paper.estimate_truth_lipschitz(0.7),
        paper.estimate_covering_radii("B", 100),
    )


def check(found, wanted, tolerance=0.0):
    chex.assert_trees_all_close(*jax.device_get((found, wanted)), rtol=tolerance)


usual = train_both(jax.random.key(0))
models = [model for model, _ in usual]
centers = np.random.default_rng(0).uniform(2, 3, (4, 3))
values = [model(cgl.Coil(1, center=centers), cgl.Coil(1)) for model in models]
for mesh in MESHES:
    with jax.set_mesh(mesh):
        check(train_both(jax.random.key(0)), usual)
        found = estimates(models[1])
    check(found, estimates(models[1]), 1e-5)
    split = jax.device_put(centers, NamedSharding(mesh, PartitionSpec("batch")))
    for ambient in (None, mesh):
        with jax.set_mesh(ambient):
            found = [model(cgl.Coil(1, center=split), cgl.Coil(1)) for model in models]
        check(found, values, 1e-3)
print("meshes agree")

second = jax.devices()[1]
with jax.default_device(second):
    found = train_both(jax.random.key(0))
assert all(leaf.devices() == {second} for leaf in jax.tree.leaves(found))
check(found, usual)
print("the default device agrees")

with jax.default_prng_impl("rbg"):
    check(train_both(jax.random.PRNGKey(0)), train_both(jax.random.key(0)))
print("raw keys agree")
