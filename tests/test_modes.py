"""The ordinary ways of using JAX: meshes, export, and the debugging switches."""

import functools

import chex
import jax
import numpy as np
import pytest
from helpers import rectangle
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxcgl as cgl

pytestmark = pytest.mark.unoptimised

CENTERS = np.array([(3.0, 0, 1), (0, 4, 0), (0, 0, 5), (1, 2, 3)])
ASKEW = cgl.Coil(1, axis=(1, 2, 4))  # so that no component is mere rounding
DIPOLE = cgl.Dipole()
GIVEN = cgl.Amplitudes((0.3, 0.9, 2.1), (2.7, 2.1, 0.9))
WRENCH = 1e-9 * np.arange(1, 7)


def circles(centers, **sizes):
    return cgl.Coil(1, 2, centers, (0, 1, 1), **sizes)


def squares(centers):
    return cgl.Pose(centers).place(cgl.Polygon(rectangle(1, 1)))


def matrix(centers, model=DIPOLE):
    return cgl.interaction_matrix(*bodies(centers), model=model)


def sets(centers):
    return cgl.Coil([0.5, 0.7], center=centers[:, None])


def bodies(centers):
    return cgl.triaxial(0.5), cgl.Pose(centers), cgl.triaxial(0.5), cgl.Pose((0, 0, 0))


def docked(centers):
    scenario = cgl.docking.Scenario(duration=0.2)
    runs = jax.vmap(lambda x: cgl.docking.simulate(scenario, cgl.docking.State(x)))(
        centers
    )
    return runs.position, runs[1].energy, runs.peak_current, runs.state.pose


def assembled(centers):
    scenario = cgl.formation.Scenario([(0, 0, 0), (1, 0, 0)], duration=0.2)

    def fly(center):
        start = cgl.formation.State(center[None] * np.array([[0.0], [1.0]]))
        return cgl.formation.simulate(scenario, start, model=DIPOLE).position

    return jax.vmap(fly)(centers)


def on_the_testbed(centers):
    def fly(center):
        scenario = cgl.testbed.Scenario(duration=0.4, mass=1 + center[0])
        return cgl.testbed.simulate(scenario, jax.random.key(0), model=DIPOLE).position

    return jax.vmap(fly)(centers)


def slow(function):
    return pytest.param(function, marks=pytest.mark.slow)


# Each takes the centres of a batch of coils.
CALLS = {
    "force": lambda x: cgl.force_torque(circles(x), cgl.Coil(1), x[:, 0], 1),
    "learned": lambda x: cgl.pretrained()(circles(x), cgl.Coil(1)),
    "matrix": matrix,
    "field": lambda x: cgl.magnetic_field(cgl.Coil(1), 1, x),
    "self-inductance": lambda x: cgl.self_inductance(circles(x), bundle_radius=0.1),
    "error": lambda x: cgl.relative_error(
        np.ones(6), range(6), circles(x), cgl.Coil(1)
    ),
    "sizes": lambda x: [
        (c.reach, c.wire_length) for c in (squares(x), circles(x, width=1))
    ],
    "bound": lambda x: cgl.pretrained_certificate().bound(circles(x), cgl.Coil(1)),
    "allocate": lambda x: cgl.allocate(matrix(x), WRENCH, source=GIVEN, limit=1e3),
    "mean": lambda x: cgl.average_wrench(matrix(x), cgl.Amplitudes(x, 0), GIVEN),
    "paper": slow(lambda x: cgl.paper.pretrained()(circles(x), cgl.Coil(1))),
    "double integral": slow(lambda x: cgl.BiotSavart(8)(circles(x), ASKEW)),
    "wrench bound": slow(
        lambda x: cgl.pretrained_certificate().wrench_bound(*bodies(x), x, (1, 2, 3))
    ),
    "pair": slow(lambda x: cgl.allocate_pair(matrix(x), WRENCH, limit=1e3)),
    "inductances": slow(lambda x: cgl.inductance_matrix(sets(x), bundle_radius=0.01)),
    "net force": slow(lambda x: cgl.net_force_torque(sets(x), 1)),
    "polygons": slow(lambda x: cgl.geometry_vector(squares(x), cgl.Coil(1))),
}
every_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
both_meshes = pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto])


def split(tree, kind):
    mesh = jax.make_mesh((2,), ("batch",), (kind,))
    return jax.device_put(tree, NamedSharding(mesh, PartitionSpec("batch"))), mesh


@both_meshes
@every_call
def test_a_sharded_batch_gives_the_same_result(call, kind):
    centers, mesh = split(CENTERS, kind)
    truth = jax.device_get(call(CENTERS))
    chex.assert_trees_all_close(jax.device_get(call(centers)), truth, atol=1e-20)
    with jax.set_mesh(mesh):
        found = jax.jit(call)(centers)
    chex.assert_trees_all_close(jax.device_get(found), truth, atol=1e-20)


@both_meshes
@pytest.mark.slow
def test_sharded_coils_can_be_indexed_mapped_differentiated_and_refused(kind):
    coils, _ = split(circles(CENTERS), kind)
    assert coils[1].center.tolist() == [0, 4, 0]
    assert [len(x) for x in (coils[1:], coils[np.array([3, 0])])] == [3, 2]
    assert DIPOLE(coils, cgl.Coil(1)).sharding.spec[0] == "batch"

    def total(centers):
        return (matrix(centers) ** 2).sum()

    for function in (jax.vmap(matrix), jax.grad(total), jax.vmap(jax.grad(total))):
        found = jax.jit(function)(coils.center)
        np.testing.assert_allclose(found, jax.jit(function)(CENTERS), atol=1e-25)
    with pytest.raises(ValueError, match=r"pair\[2\].*centres"):
        DIPOLE(coils, cgl.Coil(3, center=(0, 0, 5)))


@pytest.mark.parametrize("name", ["force", "learned", "matrix", "field"])
def test_one_exported_program_serves_any_batch_size(name):
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n, 3"), float)
    exported = jax.export.export(jax.jit(CALLS[name]))(shape)
    truth = CALLS[name](CENTERS)
    for count in (3, 5001):
        found = exported.call(np.resize(CENTERS, (count, 3)))
        tiled = jax.tree.map(lambda x, n=count: np.resize(x, (n, *x.shape[1:])), truth)
        chex.assert_trees_all_close(found, tiled, atol=1e-20)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cgl.force_torque(cgl.Coil(1, center=(0, 0, 1)), cgl.Coil(1), 1, 1),
        slow(lambda: cgl.mutual_inductance(cgl.Coil(1, 1, (2.001, 0, 0)), cgl.Coil(1))),
        slow(lambda: cgl.allocate_pair(np.eye(6, 9), WRENCH)),
        slow(lambda: cgl.pretrained()(cgl.Coil(1, center=(0, 0, 3)), cgl.Coil(1))),
        slow(lambda: DIPOLE(cgl.Coil(1, 1, (0, 0, 0.11), height=0.2), cgl.Coil(1))),
        slow(lambda: cgl.Exact()(cgl.Coil(1, 1, (0, 0, 3), width=0.2), cgl.Coil(1))),
        slow(lambda: cgl.magnetic_field(cgl.Coil(1, height=1), 1, (0, 0, 0))),
        slow(lambda: cgl.Exact()(squares(np.array([0, 0, 0.5])), squares(np.zeros(3)))),
        slow(lambda: cgl.self_inductance(squares(np.zeros(3)), bundle_radius=0.01)),
    ],
)
def test_sound_input_meets_no_nan_in_any_operation(call):
    with jax.debug_nans(True), jax.disable_jit():
        chex.assert_tree_all_finite(call())


@pytest.mark.parametrize("limit", [None, np.inf, 1.0])
def test_allocation_meets_no_nan_or_infinity(limit):
    G = np.asarray(matrix(CENTERS))[0]
    solve = functools.partial(cgl.allocate, G, WRENCH, source=GIVEN, limit=limit)
    with jax.debug_nans(True), jax.disable_jit():
        chex.assert_tree_all_finite(solve())
    # Without jit, JAX's own pseudo-inverse would show an infinity.
    with jax.debug_infs(True):
        chex.assert_tree_all_finite(solve())


def test_the_default_device_holds_the_result():
    with jax.default_device(jax.devices()[1]):
        assert matrix(CENTERS).devices() == {jax.devices()[1]}


@pytest.mark.slow
@pytest.mark.parametrize("fly", [docked, assembled, on_the_testbed])
def test_a_sharded_campaign_is_the_same_on_either_kind_of_mesh(fly):
    """`across_devices.py` sets such a campaign beside that of one device."""
    results = []
    for kind in (AxisType.Explicit, AxisType.Auto):
        centers, mesh = split(CENTERS, kind)
        with jax.set_mesh(mesh):
            results.append(jax.device_get(jax.jit(fly)(centers)))
    chex.assert_trees_all_close(*results, atol=1e-20)
    chex.assert_tree_all_finite(results)


@pytest.mark.slow
@both_meshes
def test_checks_of_a_model_follow_the_mesh_and_device_in_force(kind, tmp_path):
    def results():
        model = cgl.pretrained()
        certificate = cgl.certify(model, (30, 31), progress=False)
        cgl.save(tmp_path / "model.cgl", model, certificate)
        check = cgl.spot_check(DIPOLE, jax.random.key(0), samples=4)
        return cgl.load_certificate(tmp_path / "model.cgl"), certificate, check

    with jax.default_device(jax.devices()[1]):
        truth = results()
    assert all(x.devices() == {jax.devices()[1]} for x in jax.tree.leaves(truth))
    with jax.set_mesh(split(CENTERS, kind)[1]):
        found = results()
    chex.assert_trees_all_close(*jax.device_get((found, truth)))
