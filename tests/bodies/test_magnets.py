"""Magnets, bodies of mixed parts, and the field that steers a small magnet."""

import dataclasses

import chex
import jax
import numpy as np
import pytest
from helpers import load_cases, rectangle, wrench_error

import jaxcgl as cgl

ORIGIN = cgl.Pose((0, 0, 0))
RING = cgl.Magnet(0.005, 0.004, 1.3, inner_radius=0.003)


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


@jax.jit
def force(target, source):
    return cgl.coupling(target, ORIGIN, source, ORIGIN).wrench([], [])[:3]


@pytest.mark.slow
@pytest.mark.parametrize("case", load_cases("magnets"), ids=lambda case: case["name"])
def test_with_a_permeability_the_force_is_near_that_of_finite_elements(case):
    def magnet(remanence, axis, **rest):
        axis = np.sign(remanence) * np.array(axis)
        return cgl.Magnet(remanence=abs(remanence), axis=axis, **rest)

    found = force(magnet(**case["target"]), magnet(**case["source"]))[2]
    tolerance = {"3 D": 0.003, "0.5 D": 0.02, "0.05 D": 0.05}[
        case["name"].split(", ")[1]
    ]
    chex.assert_trees_all_close(found, case["force"][2], rtol=tolerance)


def test_a_magnet_feels_the_force_that_was_measured_in_team_problem_23():
    """The 11.28 mN is Ida and Bastos's measurement, as it is quoted at second hand."""
    coil = cgl.Coil(1.7526e-3, 280, width=0.4572e-3, height=1.524e-3)
    magnet = cgl.Magnet(1.4986e-3, 1.6e-3, 1.02, permeability=1.127)
    above, model = cgl.Pose((0, 0, 1.923e-3)), cgl.PointSources()
    pair = cgl.coupling(magnet, above, coil, ORIGIN, model=model)
    chex.assert_trees_all_close(pair.wrench([], [0.05])[2], -11.28e-3, rtol=0.015)


def test_a_rings_moment_is_that_of_finite_elements():
    """They were axisymmetric and bilinear, extrapolated from two meshes to 1e-4."""
    soft = dataclasses.replace(RING, permeability=1.2)
    chex.assert_trees_all_close(cgl.Body([soft]).moment([])[2], 0.19416, rtol=1e-3)


def test_a_rings_axial_field_is_that_of_a_cylinder_less_its_bore():
    z = np.array([0, 0.002, 0.02])

    def of_cylinder(radius):
        far, near = (x / np.hypot(x, radius) for x in (z + 0.002, z - 0.002))
        return 1.3 / 2 * (far - near)

    field = cgl.magnetic_field(cgl.Body([RING]), [], np.outer(z, [0, 0, 1]))
    truth = of_cylinder(0.005) - of_cylinder(0.003)
    chex.assert_trees_all_close(field[:, 2], truth, rtol=1e-8)
    for radius in (0.003, 0.005):
        with pytest.raises(ValueError, match=r"part 0 \(a Magnet\).*magnet's surface"):
            cgl.magnetic_field(cgl.Body([RING]), [], (radius, 0, 0))


def test_a_part_may_sit_in_a_rings_bore_but_not_in_its_wall():
    inner = cgl.Magnet(0.0029, 0.004, 1.3)
    whole = np.pi * (0.005**2 - 0.003**2 + 0.0029**2) * 0.004 * 1.3 / (4e-7 * np.pi)
    chex.assert_trees_all_close(cgl.Body([RING, inner]).moment([])[2], whole)
    with pytest.raises(ValueError, match="enters its part"):
        cgl.Body([RING, dataclasses.replace(inner, center=(2e-4, 3e-4, 0))]).moment([])


@pytest.mark.slow
def test_a_magnet_in_another_bodys_bore_feels_the_force_of_the_rings_field():
    speck = cgl.Magnet(2e-5, 3.5e-5, 1.3, (0.0015, 0.0005, 0.001), (1, 2, 2))
    moment = cgl.Body([speck]).moment([])
    slopes = [
        np.subtract(
            *cgl.magnetic_field(
                cgl.Body([RING]), [], [speck.center + h, speck.center - h]
            )
        )
        for h in 1e-7 * np.eye(3)
    ]
    truth = np.array(slopes) @ moment / 2e-7
    by_points = cgl.coupling(speck, ORIGIN, RING, ORIGIN, model=cgl.PointSources())
    for found in (force(speck, RING), by_points.wrench([], [])[:3]):
        chex.assert_trees_all_close(found, truth, atol=1e-3 * np.linalg.norm(truth))


@pytest.mark.unoptimised
def test_a_rings_moment_has_the_derivatives_of_its_differences():
    def moment(x):
        return cgl.Body(
            [cgl.Magnet(*x[:3], inner_radius=x[3], permeability=x[4])]
        ).moment([])[2]

    x = np.array([0.005, 0.004, 1.3, 0.003, 1.1])
    slopes = [
        (moment(x + h) - moment(x - h)) / (2 * h.sum()) for h in 1e-5 * np.diag(x)
    ]
    gradient = jax.jit(jax.grad(moment))
    chex.assert_trees_all_close(gradient(x), np.array(slopes), rtol=1e-6)
    # The moment is quadratic in the radius of a bore that is just opening.
    assert abs(gradient(x * [1, 1, 1, 0, 1])[3]) < 1e-9


@pytest.mark.slow
def test_magnets_that_touch_are_named_as_magnets():
    message = r"target's part 0 \(a Magnet\) touches or overlaps the source's part 0"
    with pytest.raises(ValueError, match=message):
        cgl.coupling(RING, cgl.Pose((0.001, 0, 0.004)), RING, ORIGIN)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inner_radius": 0.005}, "inner_radius is 0.005 and radius is 0.005"),
        ({"inner_radius": -1e-3}, "inner_radius is -0.001"),
        ({"permeability": 0.9}, "permeability is 0.9"),
    ],
)
def test_a_bad_ring_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(RING, **changes)
