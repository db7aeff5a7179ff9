"""Run by `test_devices.py`: each split job beside the same job on one device.

Arguments: CPU devices for this process; then, for two processes, a port and a rank.
"""

import sys

import jax
import numpy as np

devices, *cluster = map(int, sys.argv[1:])
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_num_cpu_devices", devices)
if cluster:
    address = f"127.0.0.1:{cluster[0]}"
    jax.distributed.initialize(address, 2, cluster[1], coordinator_bind_address=address)

from helpers import hard_pairs  # noqa: E402
from jax.sharding import AxisType, NamedSharding, PartitionSpec  # noqa: E402

import jaxcgl as cgl  # noqa: E402


def make_mesh(kind):
    return jax.make_mesh((jax.device_count(),), ("batch",), (kind,))


def split(tree, mesh):
    return jax.device_put(
        jax.device_get(tree), NamedSharding(mesh, PartitionSpec("batch"))
    )


def check_shards(sharded, whole, **tolerance):
    assert len(sharded.sharding.device_set) == jax.device_count() > 1
    for shard in sharded.addressable_shards:
        assert len(shard.data) == len(whole) // jax.device_count()
        np.testing.assert_allclose(
            shard.data, np.asarray(whole)[shard.index], **tolerance
        )


mesh = make_mesh(AxisType.Auto)
pairs = hard_pairs(0, 6000, 1.001, 4)
check_shards(
    cgl.Exact()(*split(pairs, mesh)), cgl.Exact()(*pairs), rtol=1e-9, atol=1e-9
)
model = cgl.pretrained()
whole = model(*pairs)
for kind in (AxisType.Auto, AxisType.Explicit):
    for function in (model, jax.jit(jax.vmap(model))):
        check_shards(
            function(*split(pairs, make_mesh(kind))), whole, rtol=1e-9, atol=1e-9
        )
rows = PartitionSpec("batch")
by_hand = jax.jit(jax.shard_map(cgl.Exact(), mesh=mesh, in_specs=rows, out_specs=rows))
check_shards(by_hand(*split(pairs, mesh)), cgl.Exact()(*pairs), rtol=1e-9, atol=1e-9)
coils, origin = cgl.triaxial(0.1)[:2], cgl.Pose((0, 0, 0))
matrices = jax.jit(
    jax.vmap(
        lambda x: cgl.interaction_matrix(coils, cgl.Pose(x), coils, origin, model=model)
    )
)
positions = np.random.default_rng(0).uniform(1, 2, (8, 3))
check_shards(
    matrices(split(positions, make_mesh(AxisType.Explicit))),
    matrices(positions),
    atol=1e-18,
)
print("evaluation agrees")

options = {"width": 4, "samples": 64, "steps": 3, "teacher": model, "progress": False}
one, many = (cgl.train(jax.random.key(0), mesh=m, **options)[0] for m in (None, mesh))
jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), one, many)
print("training agrees")

one, many = (cgl.certify(model, (30, 31), mesh=m, progress=False) for m in (None, mesh))
jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-5), one, many)
assert one.relative_bound() < 0.01
print("certification agrees")

scenario = cgl.docking.Scenario(duration=1.0)
keys = jax.random.split(jax.random.key(0), 2 * jax.device_count())
starts = jax.vmap(lambda key: cgl.docking.random_start(scenario, key))(keys)
fly = jax.jit(
    jax.vmap(lambda x: cgl.docking.simulate(scenario, x, model=model).position)
)
sharded = fly(split(starts, make_mesh(AxisType.Explicit)))
check_shards(sharded, fly(starts), rtol=1e-11)
print("docking agrees")
