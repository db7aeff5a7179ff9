"""The bounds under `jit`, on a mesh, and for input that skipped a constructor."""

import chex
import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import hard_pairs
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

ORIGIN = cgl.Pose((0, 0, 0))


def test_the_relative_bound_works_under_jit():
    certificate = cgl.pretrained_certificate()
    traced = jax.jit(lambda certificate, span: certificate.relative_bound(span))
    for span in [(1.046, 4.0), (1.4, 1.9), (1.00001, 2.0)]:
        assert traced(certificate, span) == certificate.relative_bound(span)
    assert np.isnan(traced(certificate, (3.0, 2.0)))
    assert jax.jit(cgl.Certificate.relative_bound)(certificate) < 0.05


@pytest.mark.slow
def test_the_other_bounds_work_under_jit_and_under_vmap_on_a_mesh():
    certificate, coil = cgl.pretrained_certificate(), cgl.Coil(1)

    def bounds(centers, certificate=certificate):
        bodies = coil, cgl.Pose(centers), coil, ORIGIN
        pairs = cgl.Coil(1, center=centers), coil
        return certificate.bound(*pairs), certificate.wrench_bound(*bodies, 1, 2)

    centers = 3 + np.random.default_rng(0).random((2, 4, 3))
    truth = jax.device_get(bounds(centers))
    chex.assert_trees_all_close(jax.jit(bounds)(centers, certificate), truth)
    mesh = jax.make_mesh((2,), ("a",), (AxisType.Auto,))
    split = jax.device_put(centers, NamedSharding(mesh, PartitionSpec("a")))
    with jax.set_mesh(mesh):
        found = jax.jit(jax.vmap(bounds, spmd_axis_name="a"))(split)
    chex.assert_trees_all_close(jax.device_get(found), truth)


@pytest.mark.parametrize(
    "drive",
    [
        lambda key: cgl.train(key),
        lambda key: cgl.paper.train(key),
        lambda key: cgl.certify(cgl.pretrained()),
        lambda key: cgl.train_bodies(key, None, None, ORIGIN, gap=1),
    ],
)
def test_training_and_proving_refuse_a_trace(drive):
    with pytest.raises(TypeError, match="drives compiled steps from Python"):
        jax.jit(drive)(jax.random.key(0))


@pytest.mark.slow
def test_the_bound_holds_for_a_rotation_typed_into_a_pose():
    turn = Rotation.from_rotvec([0.4, -0.7, 0.2]).as_matrix()
    target, source = cgl.Coil(0.15, 1, (0.3, 0, 0), turn[2]), cgl.Coil(0.15)
    whole = cgl.Pose((0, 0, 0), turn.round(4))
    whole = cgl.Pose(
        np.array([0.3006, 0, 0]) - 0.3 * whole.rotation[:, 0], whole.rotation
    )
    typed = eqx.tree_at(lambda x: x.rotation, whole, jax.numpy.asarray(turn.round(4)))
    model = cgl.pretrained()
    error = cgl.interaction_matrix(target, typed, source, ORIGIN, model=model)
    error -= cgl.interaction_matrix(target, whole, source, ORIGIN)
    bound = cgl.pretrained_certificate().wrench_bound(
        target, typed, source, ORIGIN, 1, 1
    )
    assert np.isfinite(bound).all()
    assert (np.linalg.norm(error.reshape(2, 3), axis=1) <= bound).all()


def test_a_poses_rotation_is_within_eight_roundings_of_the_nearest(float32):
    typed = np.float32(Rotation.random(100_000, 0).as_matrix().round(4))
    left, _, right = np.linalg.svd(typed.astype(float))
    for build in (cgl.Pose, jax.jit(cgl.Pose)):
        found = np.asarray(build(np.zeros(3), typed).rotation, float)
        assert abs(found - left @ right).max() <= 8 * 2.0**-24


def test_a_width_within_the_tolerance_does_not_move_the_model():
    pairs = hard_pairs(0, 100, 1.0005, 1.002, radius=1.0)
    wide = hard_pairs(0, 100, 1.0005, 1.002, radius=1.0, width=9e-7)
    chex.assert_trees_all_close(
        cgl.pretrained()(*wide), cgl.pretrained()(*pairs), rtol=1e-8, atol=1e-9
    )
