"""Magnets, bodies of mixed parts, and the field that steers a small magnet."""

import chex
import numpy as np
import pytest
from helpers import rectangle, wrench_error

import jaxcgl as cgl

ORIGIN = cgl.Pose((0, 0, 0))


@pytest.mark.slow
def test_magnets_feel_their_published_forces():
    """From W. Robertson's magcode (github.com/wspr/magcode)."""
    upper = cgl.Magnet(0.02, 0.04, 1.3, axis=(0, 0, -1))
    pair = cgl.coupling(
        upper, cgl.Pose((0, 0, 0.05)), cgl.Magnet(0.02, 0.04, 1.3), ORIGIN
    )
    chex.assert_trees_all_close(float(pair.wrench([], [])[2]), 265.537, rtol=2e-5)
    winding = cgl.Coil(0.0125, 100, width=0.005, height=0.02)
    pair = cgl.coupling(
        cgl.Magnet(0.009, 0.01, 1.0), cgl.Pose((0, 0, 0.01)), winding, ORIGIN
    )
    chex.assert_trees_all_close(float(pair.wrench([], [1])[2]), -0.493785, rtol=2e-5)


def test_a_magnets_moment_and_axial_field_follow_their_closed_forms():
    body, z = cgl.Body([cgl.Magnet(0.005, 0.01, 1.3)]), np.array([0.006, 0.02, 0.1])
    chex.assert_trees_all_close(body.moment([]), np.array([0, 0, 0.8125]))
    far, near = (x / np.hypot(x, 0.005) for x in (z + 0.005, z - 0.005))
    field = cgl.magnetic_field(body, [], np.outer(z, [0, 0, 1]))
    chex.assert_trees_all_close(field[:, 2], 1.3 / 2 * (far - near), rtol=1e-8)


def test_a_body_of_air_coils_is_the_sum_of_its_pairs():
    parts = [cgl.Coil(0.1, 10, (0, 0.02, 0)), cgl.Polygon(rectangle(0.1, 0.2), 20)]
    source, pose = cgl.Coil(0.1, 5, axis=(1, 0, 1)), cgl.Pose((0.3, 0.1, 0.2))
    truth = np.zeros(6)
    for part, current in zip(parts, (1, -2), strict=True):
        force, torque = cgl.force_torque(pose.place(part), source, current, 3)
        truth += np.r_[force, torque + np.cross(part.center, force)]
    found = cgl.coupling(cgl.Body(parts), pose, source, ORIGIN).wrench([1, -2], [3])
    assert wrench_error(found, truth, 0.3) < 1e-10


def test_the_actuation_matrix_of_a_loop_follows_the_closed_form_on_its_axis():
    z, moment = 0.07, 0.02
    found = cgl.actuation_matrix(cgl.Coil(0.1, 50), (0, 0, z), (0, 0, moment))[:, 0]
    field = 2e-7 * np.pi * 50 * 0.1**2 / (0.1**2 + z**2) ** 1.5
    force = -3 * z * moment * field / (0.1**2 + z**2)
    chex.assert_trees_all_close(found, np.array([0, 0, field, 0, 0, force]), atol=1e-15)
    with pytest.raises(ValueError, match="source has magnets"):
        cgl.actuation_matrix(cgl.Magnet(1, 1, 1), (0, 0, 3), (0, 0, 1))
