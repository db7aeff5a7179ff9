"""Where rounding the positions could move a result by 1%, there is no result."""

import jax
import numpy as np
import pytest
from helpers import rectangle, relative_error, unit

import jaxcgl as cgl

ORBIT = np.array([7e6, 0, 0])
NEAR = np.array([0.4, 0.1, 0.2])
DIPOLE = cgl.Dipole()


def coil(center):
    return cgl.Coil(0.15, 100, center)


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    "call",
    [
        lambda a, b: cgl.force_torque(coil(a), coil(b), 3, 3),
        lambda a, b: cgl.pretrained()(coil(a), coil(b)),
        lambda a, b: DIPOLE(cgl.Polygon(rectangle(2, 2) + a), coil(b)),
        lambda a, b: cgl.magnetic_field(coil(b), 1, a),
        lambda a, b: cgl.interaction_matrix(
            coil((0, 0, 0)), cgl.Pose(a), coil((0, 0, 0)), cgl.Pose(b), model=DIPOLE
        ),
    ],
)
def test_neighbours_in_orbit_need_float64_and_distant_coils_do_not(call):
    with jax.enable_x64(False):
        with pytest.raises(ValueError, match=r"float32.*float64.*nearer origin"):
            call(ORBIT + NEAR, ORBIT)
        assert np.isfinite(np.asarray(call(ORBIT + 1e4 * NEAR, ORBIT))).all()


def test_float64_serves_neighbours_in_orbit():
    force, _ = cgl.force_torque(coil(ORBIT + NEAR), coil(ORBIT), 3, 3)
    np.testing.assert_allclose(force, (-1.334e-3, -3.33e-4, 3.091e-3), rtol=2e-3)


def test_every_result_that_is_given_is_within_one_percent():
    rng = np.random.default_rng(0)
    origins, ways, axes = unit(rng.normal(size=(3, 4000, 3)))
    origins *= 10 ** rng.uniform(0, 6, (4000, 1))
    offsets = ways * 10 ** rng.uniform(-1, 2, (4000, 1))

    def pair(origins):
        return cgl.Coil(0.15, 1, origins + offsets, axes), coil(origins)

    with jax.enable_x64(False):
        single = np.asarray(jax.jit(cgl.Exact())(*pair(origins)))
    errors = relative_error(single, cgl.Exact()(*pair(0 * origins)), *pair(0 * origins))
    assert 0.1 < np.isnan(errors).mean() < 0.7
    assert 1e-3 < np.nanmax(errors) < 1e-2


@pytest.mark.unoptimised
@pytest.mark.usefixtures("float32")
def test_bodies_are_subtracted_before_their_coils_are_placed():
    offset = cgl.Coil(0.125, 100, (-0.1018, 0, 0), (1, 0, 0))
    centred = cgl.Coil(0.125, 100, axis=(1, 0, 0))
    here, there = (
        cgl.interaction_matrix(
            offset,
            cgl.Pose((x + 0.5, 0, 0)),
            centred,
            cgl.Pose((x, 0, 0)),
            model=DIPOLE,
        )
        for x in (0, 1024)
    )
    np.testing.assert_array_equal(here, there)
