import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.spatial.transform import Rotation as JaxRotation
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

TURN = Rotation.from_rotvec([0.3, -1.0, 2.0])


@pytest.mark.parametrize(
    "rotation",
    [TURN, TURN.as_matrix().tolist(), JaxRotation.from_matrix(TURN.as_matrix())],
)
def test_a_pose_maps_the_body_into_the_world(rotation):
    coil = cgl.Pose((1, 2, 3), rotation).place(cgl.Coil(1, 1, (1, 0, 0), (0, 1, 0)))
    chex.assert_trees_all_close(
        coil.center, TURN.apply([1, 0, 0]) + np.array([1, 2, 3])
    )
    chex.assert_trees_all_close(coil.axis, TURN.apply([0, 1, 0]))


def test_matrices_typed_to_four_decimals_become_true_rotations():
    exact = Rotation.random(500, 0).as_matrix()
    matrix = np.asarray(cgl.Pose((0, 0, 0), exact.round(4)).rotation)
    assert abs(matrix @ matrix.swapaxes(1, 2) - np.eye(3)).max() < 1e-14
    assert abs(matrix - exact).max() < 1e-4


@pytest.mark.parametrize(
    ("rotation", "message"),
    [
        (np.diag([1, 1, -1]), "not a rotation"),
        (1.01 * np.eye(3), "not a rotation"),
        (np.full((3, 3), np.nan), "not a rotation"),
        ((0, 0, 0, 1), r"quaternion.*from_quat\(\[x, y, z, w\]\)"),
        ((0, 0, 1), r"rotation has shape \(3,\)"),
    ],
)
def test_what_is_no_rotation_is_refused(rotation, message):
    with pytest.raises(ValueError, match=message):
        cgl.Pose((0, 0, 0), rotation)


def test_a_traced_bad_matrix_spoils_its_own_row_alone():
    matrices = jnp.stack([jnp.eye(3), 2 * jnp.eye(3)])
    poses = jax.vmap(lambda matrix: cgl.Pose((0, 0, 0), matrix))(matrices)
    chex.assert_trees_all_equal(poses.rotation[0], jnp.eye(3))
    assert jnp.isnan(poses.rotation[1]).all()
