"""Point sources: their accuracy without iron, their range and their programs."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import HULL, board, latch_magnets, rectangle, unit, wrench_error
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

ORIGIN, POINTS = cgl.Pose((0, 0, 0)), cgl.PointSources()
DISC = cgl.Magnet(0.0015, 0.001, 1.3)
PARTS = {
    "loop": cgl.Coil(0.04, 100),
    "thick coil": cgl.Coil(0.04, 100, width=0.006, height=0.008),
    "solenoid": cgl.Coil(0.005, 100, height=0.05),
    "rectangle": cgl.Polygon(rectangle(0.09, 0.05), 100),
    "bar": cgl.Magnet(0.004, 0.02, 1.3),
}


def wrench_at_unit_currents(pair):
    return pair.wrench(*(np.ones(count) for count in pair.counts))


def random_poses(distances, seed=0):
    rng = np.random.default_rng(seed)
    places = distances[:, None] * unit(rng.normal(size=(len(distances), 3)))
    return cgl.Pose(places, Rotation.random(len(distances), rng))


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)
def test_without_iron_they_are_within_a_thousandth_of_the_exact_wrench(part):
    """A small loop is the hardest partner, since it averages out none of the error."""
    probe = cgl.Coil(0.0015, 100)
    distances = float(part.reach + probe.reach) + np.geomspace(0.002, 1, 24)
    bodies = probe, random_poses(distances), part, ORIGIN
    found, truth = (
        wrench_at_unit_currents(cgl.coupling(*bodies, model=model))
        for model in (POINTS, cgl.Exact())
    )
    assert wrench_error(found, truth, distances).max() < 1e-3


def test_two_magnets_feel_their_published_force():
    """From W. Robertson's magcode (github.com/wspr/magcode)."""
    upper, lower = (cgl.Magnet(0.02, 0.04, 1.3, axis=(0, 0, z)) for z in (-1, 1))
    pair = cgl.coupling(upper, cgl.Pose((0, 0, 0.05)), lower, ORIGIN, model=POINTS)
    chex.assert_trees_all_close(float(pair.wrench([], [])[2]), 265.537, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("depth", [5e-4, 2e-3])
def test_with_hulls_a_trace_answers_down_to_contact(depth, float32):
    def latch(side):
        magnets = latch_magnets(side)
        centers = magnets.center.at[:, 0].set(side * (0.0995 - depth))
        return cgl.Body([dataclasses.replace(magnets, center=centers)], HULL)

    rng = np.random.default_rng(0)
    places = np.c_[0.2 + np.geomspace(1e-9, 0.1, 12), rng.uniform(-2e-3, 2e-3, (12, 2))]

    def wrench(places, model):
        pair = cgl.coupling(latch(-1), cgl.Pose(places), latch(1), ORIGIN, model=model)
        return pair.wrench([], [])

    bodies = latch(-1), latch(1)
    traced = jax.jit(
        lambda x: cgl.coupling(bodies[0], cgl.Pose(x), bodies[1], ORIGIN, model=POINTS)
    )
    with jax.enable_x64(True):
        truth = np.asarray(wrench(places, cgl.Exact()))
    assert wrench_error(traced(places).wrench([], []), truth, 0.1).max() < 1e-3


def test_too_near_under_a_trace_is_nan_and_the_model_names_the_gap_to_ask_for():
    def pull(model, height):
        pair = cgl.coupling(DISC, cgl.Pose((0, 0, height)), DISC, ORIGIN, model=model)
        return pair.wrench([], [])[2]

    assert np.isnan(jax.jit(lambda x: pull(POINTS, x))(0.0012))
    bodies = DISC, cgl.Pose((0, 0, 0.0012)), DISC, ORIGIN
    assert "PointSources(0.00018)" in POINTS.explain(*bodies)
    asked = jax.jit(lambda x: pull(cgl.PointSources(0.00018), x))(0.0012)
    chex.assert_trees_all_close(asked, pull(POINTS, 0.0012), rtol=1e-3)


@pytest.mark.parametrize("height", [0.001, 0.0005, 0.0])
def test_parts_that_touch_or_overlap_are_refused(height):
    with pytest.raises(ValueError, match=r"a Magnet.*Move the bodies apart"):
        cgl.coupling(DISC, cgl.Pose((0, 0, height)), DISC, ORIGIN, model=POINTS)


@pytest.mark.parametrize("gap", [0, -1e-3, np.nan, np.inf, (1e-3, 2e-3)])
def test_a_bad_gap_is_named(gap):
    with pytest.raises(ValueError, match="gap is"):
        cgl.PointSources(gap)


@pytest.mark.slow
def test_exact_couples_air_coils_nearer_than_points_can_on_bodies_with_iron():
    """The rods are too far off to matter, so the wrench is that of the two loops."""
    winding = cgl.Coil(0.0041, 10, (0, 0, 5), width=0.001, height=0.06)
    rod = cgl.Rod(winding, 0.0035, 0.07, 10)
    pose, loop = cgl.Pose((0.001, 0, 1e-5)), PARTS["loop"]
    pair = cgl.coupling(cgl.Body([loop, rod]), pose, loop, ORIGIN)
    truth = np.concatenate(cgl.force_torque(pose.place(loop), loop, 1, 1))
    assert wrench_error(pair.wrench([1, 0], [1]), truth, 0.04) < 1e-6


@pytest.mark.slow
def test_far_away_in_float32_boards_are_their_dipoles(float32):
    distances = np.geomspace(30, 3000, 12)
    poses, bodies = random_poses(distances), (board(-1, True), board(1, True))
    currents = np.array([0.1, -0.2, 0.15]), np.array([0.2, 0.1, -0.1])
    found = cgl.coupling(bodies[0], poses, bodies[1], ORIGIN).wrench(*currents)
    with jax.enable_x64(True):
        arguments = board(-1, True), random_poses(distances), board(1, True), ORIGIN
        truth = cgl.coupling(*arguments, model=cgl.Dipole()).wrench(*currents)
    assert wrench_error(found, truth, distances).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_gradients_in_the_pose_currents_and_sizes_match_differences(x64):
    def pull(x):
        ring = cgl.Coil(
            0.03 * x[0], 100, (0, 0, 0.01), width=0.004, height=0.005 * x[1]
        )
        square = cgl.Polygon(x[2] * rectangle(0.05, 0.04), 100)
        magnet = cgl.Magnet(0.004 * x[3], 0.003 * x[4], 0.1 * x[5], (0.005, 0, 0))
        pose = cgl.Pose(jnp.array([0.01, 0.005, 0.035]) * x[6])
        target = cgl.Body([ring, magnet])
        pair = cgl.coupling(target, pose, square, ORIGIN, model=POINTS)
        return pair.wrench(x[7], 2.0)[2]

    ends = 1 + 1e-4 * np.stack([np.eye(8), -np.eye(8)], 1)
    truth = np.array([(pull(up) - pull(down)) / 2e-4 for up, down in ends])
    with jax.enable_x64(x64):
        found = np.array(jax.jit(jax.grad(pull))(jnp.ones(8)), float)
    chex.assert_trees_all_close(found, truth, rtol=3e-3)


def test_new_sizes_of_batch_compile_nothing_for_bodies_or_allocation(caplog):
    bodies, given = (
        (board(-1), board(1)),
        cgl.Amplitudes((0.1, 0.2, 0.1), (0.2, 0, 0.1)),
    )

    def use(count):
        places = np.linspace((0.23, 0, 0), (0.5, 0.1, 0), count)
        pairs = cgl.coupling(bodies[0], cgl.Pose(places), bodies[1], ORIGIN)
        pairs.wrench(places / 10, (0.1, 0, 0))
        bodies[0].moment(places / 10)
        cgl.allocate(pairs, 1e-6 * np.ones((count, 6)), source=given, limit=0.5)

    with jax.log_compiles():
        use(2)
        assert "Compiling" in caplog.text
        caplog.clear()
        for count in (3, 17, 200):
            use(count)
    assert "Compiling" not in caplog.text


def test_the_program_does_not_grow_with_the_kinds_of_part():
    def operations(*parts):
        body = cgl.Body(parts)
        model = cgl.PointSources(1.0)
        traced = jax.jit(
            lambda x: cgl.coupling(body, cgl.Pose(x), body, ORIGIN, model=model)
        )
        return traced.lower(np.ones(3)).as_text().count("stablehlo.")

    rods = board(1).parts[1]
    kinds = (
        cgl.Pose((0, 0, 0.1 * k + 0.1)).place(PARTS[name])
        for k, name in enumerate(["loop", "thick coil", "rectangle"])
    )
    assert operations(rods, *kinds, DISC) <= 1.02 * operations(rods, DISC)
