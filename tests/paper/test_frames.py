import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import hard_pairs, relative_error
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.transform import Rotation

import jaxcgl as cgl
from jaxcgl._paper.frames import reduced_pair
from jaxcgl._paper.samples import as_regions, draw_samples

# Centres and axes of a target, for a source of unit radius at the origin, along z.
SINGULAR = [
    (center, axis)
    for center in [(0, 0, 3), (0, 0, -3), (3, 0, 0), (0, -3, 0), (1, 2, -2)]
    for axis in [(0, 0, 1), (0, 0, -1), (-1, 0, 0), (1, 1, 1)]
]


def singular_pairs():
    """Each singular pose as typed, and in a frame where it is one only to rounding."""
    turns = [Rotation.identity(), Rotation.from_rotvec([0.3, -1.1, 2.0])]
    rows = [turn.apply([c, a, (0, 0, 1)]) for turn in turns for c, a in SINGULAR]
    center, axis, source_axis = np.moveaxis(rows, 1, 0)
    return cgl.Coil(1, 1, center, axis), cgl.Coil(1, axis=source_axis)


def join(coils):
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *coils)


jitted_reduce = jax.jit(cgl.paper.reduce_pose)


def pose_of(target, source):
    return np.asarray(jitted_reduce(target, source).pose)


def test_reducing_and_restoring_gives_the_exact_geometry_vector():
    pairs = [hard_pairs(0, 100, 1.0005, 4, radius) for radius in (1e-9, 0.075, 1e6)]
    target, source = map(join, zip(*pairs, singular_pairs(), strict=True))
    reduction = jitted_reduce(target, source)
    at = reduced_pair(reduction.pose)[0]
    reduced = cgl.Coil(target.radius, 1, at.center, at.axis), cgl.Coil(source.radius)
    restored = reduction.restore(cgl.Exact()(*reduced))
    assert set(reduction._sign.tolist()) == {-1, 1}
    error = relative_error(restored, cgl.Exact()(target, source), target, source)
    assert error.max() < 2e-8


def test_reduced_poses_lie_in_the_sampled_region():
    pairs = hard_pairs(1, 300, 1.4, 1.9, 1.0), singular_pairs()
    x, z, azimuth, polar = pose_of(*map(join, zip(*pairs, strict=True))).T
    assert min(x.min(), z.min(), polar.min()) > -1e-14
    assert max(abs(azimuth).max(), polar.max()) < np.pi + 1e-14
    assert np.all(abs(np.hypot(x, z) / 2 - 1.65) < 0.25 + 1e-12)


@given(
    pose=st.tuples(
        st.floats(0.01, 2),
        st.floats(0.01, 2),
        st.floats(-3.1, 3.1),
        st.floats(0.01, 3.1),
    ),
    turn=st.tuples(*[st.floats(-3, 3)] * 3),
    scale=st.floats(1e-3, 1e3),
    side=st.sampled_from([-1, 1]),
)
def test_a_pose_survives_turning_moving_mirroring_and_scaling(pose, turn, scale, side):
    x, z, azimuth, polar = pose
    axis = Rotation.from_euler("yz", [polar, azimuth]).apply([0, 0, 1])
    turn, origin = Rotation.from_rotvec(turn), scale * np.array([1.0, -2.0, 0.5])
    center = origin + side * scale * turn.apply([x, 0, z])
    target = cgl.Coil(0.3 * scale, 1, center, 2 * turn.apply(axis))
    source = cgl.Coil(0.3 * scale, 1, origin, turn.apply([0, 0, 1]))
    found = pose_of(target, source) / [scale, scale, 1, 1]
    chex.assert_trees_all_close(found, np.array(pose), atol=1e-10)


def test_the_reduction_follows_the_rule_for_bad_input():
    def pose(radius):
        return cgl.paper.reduce_pose(cgl.Coil(radius, 1, (3, 0, 4)), cgl.Coil(1)).pose

    assert np.isnan(jax.jit(pose)(-1.0)).all()
    with pytest.raises(TypeError, match="target is a Polygon"):
        cgl.paper.reduce_pose(cgl.Polygon(np.eye(3)), cgl.Coil(1))


def test_on_the_axis_the_pose_does_not_depend_on_the_frame():
    target, source = jax.device_get(singular_pairs())
    for row in range(8):
        typed, turned = (
            pose_of(target[i], source[i]) for i in (row, row + len(SINGULAR))
        )
        chex.assert_trees_all_close(typed, turned, atol=1e-13)


def test_gradients_are_finite_on_the_axis_and_at_the_poles():
    def outputs(target, source):
        reduction = cgl.paper.reduce_pose(target, source)
        return reduction.pose.sum() + reduction.restore(jnp.arange(6.0)).sum()

    gradients = jax.jit(jax.vmap(jax.grad(outputs, (0, 1))))(*singular_pairs())
    assert all(np.all(abs(leaf) < 100) for leaf in jax.tree.leaves(gradients))


def test_samples_are_uniform_over_each_region_in_turn():
    regions = as_regions(("A", "B", "C"))
    assert regions == ((1.0005, 1.075), (1.046, 4.0), (1.4, 1.9))
    poses = np.asarray(draw_samples(jax.random.key(0), regions, 9000).poses)
    assert len(np.unique(poses[:, 2])) == 9000
    for index, (low, high) in enumerate(regions):
        x, z, azimuth, polar = poses[index::3].T
        area = ((x**2 + z**2) / 0.6**2 - low**2) / (high**2 - low**2)
        angles = 2 * np.arctan2(z, x), (azimuth + np.pi) / 2, polar
        for share in (area, *np.divide(angles, np.pi)):
            assert 0 <= share.min() < share.max() <= 1
            assert stats.kstest(share, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    ("separation", "message"),
    [
        (("A", "B"), "leaves out r/2a from 1.075 to 1.4"),
        ((1.5, np.inf), "finite upper end"),
        ((0.9, 2), "can touch"),
        ("D", "separation is 'D'"),
        ([], r"separation is \[\]"),
    ],
)
def test_regions_that_cannot_be_sampled_are_refused(separation, message):
    with pytest.raises(ValueError, match=message):
        as_regions(separation)
