"""Flat polygons with a cross-section."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import load_cases, rectangle, wrench_error
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

CASES = [case for case in load_cases("parts") if "vertices" in case["target"]]
FRAME = cgl.Polygon(rectangle(0.08, 0.07), 200, width=0.006, height=0.008)
TURN = Rotation.from_rotvec([0.1, -0.05, 0.4])


def numbers(vertices, turns=1, width=0, height=0, current=None):
    """With the last corner repeated up to six, all polygons share their programs."""
    padded = np.pad(vertices, ((0, 6 - len(vertices)), (0, 0)), mode="edge")
    return jax.tree.map(lambda x: jnp.asarray(x, float), (padded, turns, width, height))


@jax.jit
def wrench(target, source):
    """About the origin, for an ampere in each."""
    target, source = cgl.Polygon(*target), cgl.Polygon(*source)
    force, torque = cgl.force_torque(target, source, 1, 1)
    return jnp.append(force, torque + jnp.cross(target.center, force))


@jax.jit
def field(source, point):
    return cgl.magnetic_field(cgl.Polygon(*source), 1, point)


@jax.jit
def inductance(polygon):
    return cgl.self_inductance(cgl.Polygon(*polygon))


def check_reference(case, tolerance):
    target, source = (numbers(**case[side]) for side in ("target", "source"))
    found = (
        case["target"]["current"] * case["source"]["current"] * wrench(target, source)
    )
    assert wrench_error(found, case["force"] + case["torque"], 0.04) < tolerance
    for point, truth in zip(case["points"], case["source_field"], strict=True):
        error = case["source"]["current"] * field(source, np.array(point)) - np.array(
            truth
        )
        assert np.linalg.norm(error) < tolerance * np.linalg.norm(truth)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_wrench_and_the_field_are_those_of_the_reference(case):
    check_reference(case, 1e-6)


@pytest.mark.slow
def test_so_they_are_in_float32_and_far_away_the_wrench_is_the_dipoles(float32):
    for case in CASES:
        check_reference(case, 2e-5)
    corners, area = rectangle(0.25, 0.125), 0.25 * 0.125 + 0.03**2 / 3
    for distance in (16.0, 1024.0):
        target = numbers(corners + np.array([0, 0, distance]), 1, 0.03, 0.02)
        force = wrench(target, numbers(corners, 1, 0.03, 0.02))[2]
        chex.assert_trees_all_close(force, -6e-7 * area**2 / distance**4, rtol=1e-3)


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_action_and_reaction_are_equal_down_to_contact(gap):
    turned = Rotation.from_rotvec([0, 0, 0.3]).apply(rectangle(0.08, 0.07))
    upper = numbers(turned + np.array([0.003, 0, 0.006 + gap]), 1, 0.005, 0.004)
    lower = numbers(rectangle(0.08, 0.07), 1, 0.006, 0.008)
    assert wrench_error(-wrench(lower, upper), wrench(upper, lower), 0.04) < 2e-5


@pytest.mark.parametrize("sizes", [(0.005, 0.004), (0.005, 0), (0, 0.004), (0, 0)])
def test_windings_that_cross_have_no_wrench(sizes):
    """Their planes meet at a shallow angle, and no corner enters the other coil."""
    crossing = Rotation.from_rotvec([0.01, 0, 0]).apply(rectangle(0.12, 0.03))
    source = numbers(rectangle(0.08, 0.07), 1, 0.006, 0.008)
    assert np.isnan(wrench(numbers(crossing, 1, *sizes), source)).all()


def test_within_the_winding_the_curl_is_the_current_density():
    source, steps = numbers(rectangle(0.08, 0.07), 1, 0.006, 0.008), 1e-7 * np.eye(3)
    density = 4e-7 * np.pi / (0.006 * 0.008)
    for point, inside in [((0.041, 0.02, 0.003), 1), ((0.0431, 0.036, 0.002), 0)]:
        slopes = np.array(
            [field(source, point + x) - field(source, point - x) for x in steps]
        )
        curl = (slopes - slopes.T)[(1, 2, 0), (2, 0, 1)] / 2e-7
        found = np.append(curl, np.trace(slopes) / 2e-7) / density
        chex.assert_trees_all_close(found, np.array([0, inside, 0, 0.0]), atol=1e-6)
    # The field is continuous at a corner of the cross-section, and has a value there.
    corner = np.array([0.043, 0.038, 0.004])
    near = field(source, corner + 1e-9)
    chex.assert_trees_all_close(field(source, corner), near, rtol=1e-4)


@pytest.mark.parametrize(("width", "height"), [(2e-3, 2e-3), (1e-3, 3e-3), (3e-3, 0)])
def test_a_squares_self_inductance_follows_grovers_formula(width, height):
    """It is the leading terms for a side much longer than the cross-section."""
    side, ratio = 0.2, (width + height) / 0.2
    truth = 8e-7 * side * (-np.log(ratio) + 0.2235 * ratio + 0.726)
    found = inductance(numbers(rectangle(side, side), 1, width, height))
    chex.assert_trees_all_close(found, truth, rtol=2e-3)


@pytest.mark.slow
def test_with_many_sides_it_tends_to_a_thick_coil():
    """The error falls as the square of the number of sides, so it can be removed."""
    sizes = {"turns": 10, "width": 0.01, "height": 0.006}

    def of(sides):
        angle = 2 * np.pi * np.arange(sides) / sides
        corners = 0.04 * np.c_[np.cos(angle), np.sin(angle), 0 * angle]
        return cgl.self_inductance(cgl.Polygon(corners, **sizes))

    truth = cgl.self_inductance(cgl.Coil(0.04, **sizes))
    chex.assert_trees_all_close((4 * of(48) - of(24)) / 3, truth, rtol=1e-4)


@pytest.mark.slow
def test_against_a_circular_winding_it_is_the_double_integral_and_the_flux_gives_it():
    def ring(height):
        return cgl.Coil(0.02, 50, (0.005, 0, height), (0, 1, 6), 0.004, 0.005)

    exact = jax.jit(cgl.Exact())
    for height in (0.012, 0.2):
        truth = cgl.BiotSavart(128)(FRAME, ring(height))
        assert wrench_error(exact(FRAME, ring(height)), truth, 0.04) < 1e-5
    flux = jax.jit(cgl.mutual_inductance)
    slope = (flux(ring(0.012001), FRAME) - flux(ring(0.011999), FRAME)) / 2e-6
    force = -1e-7 * 200 * 50 * exact(FRAME, ring(0.012))[2]
    chex.assert_trees_all_close(slope, force, rtol=1e-5)
    with pytest.raises(ValueError, match=r"overlap or touch.*Move the coils"):
        cgl.mutual_inductance(cgl.Coil(0.02, 1, (0.0152, 0, 0), width=0.004), FRAME)


@pytest.mark.slow
def test_the_gradient_in_every_number_matches_differences():
    upper = TURN.apply(rectangle(0.06, 0.05)) + np.array([0.004, 0, 0.014])
    point = (
        numbers(upper, 3, 0.005, 0.004),
        numbers(rectangle(0.08, 0.07), 2, 0.006, 0.008),
    )

    def pull(point):
        return wrench(*point) @ np.array([1.0, 2, 3, 40, 50, 60])

    gradient, structure = jax.tree.flatten(jax.jit(jax.grad(pull))(point))
    leaves = jax.tree.leaves(point)
    for k, (leaf, slope) in enumerate(zip(leaves, gradient, strict=True)):
        # A linear map of the corners keeps them flat, and keeps the repeated ones so.
        change = 1e-6 * (leaf @ np.arange(9.0).reshape(3, 3) if leaf.ndim else leaf)
        up, down = (
            pull(structure.unflatten([*leaves[:k], leaf + x, *leaves[k + 1 :]]))
            for x in (change, -change)
        )
        chex.assert_trees_all_close((slope * change).sum(), (up - down) / 2, rtol=1e-4)


def test_its_moment_and_its_reach_include_the_mitres():
    chex.assert_trees_all_close(
        (cgl.Body([FRAME]).moment([1])[2], FRAME.reach),
        (200 * (0.08 * 0.07 + 0.006**2 / 3), np.linalg.norm([0.043, 0.038, 0.004])),
    )


DUMBBELL = [(-3, -2), (-1, -2), (-1, -0.2), (1, -0.2), (1, -2), (3, -2)]
DUMBBELL += [(-x, -y) for x, y in DUMBBELL]
BAD_SHAPES = {
    "bent": (rectangle(1, 1) + np.outer([0, 0, 0, 1e-3], [0, 0, 1]), 0.1, "one plane"),
    "too wide": (rectangle(1, 0.2), 0.21, "cross each other"),
    "a narrow neck": (np.pad(DUMBBELL, ((0, 0), (0, 1))), 0.5, "cross each other"),
    "a bow-tie": ([(0, 0, 0), (3, 2, 0), (3, -2, 0), (0, 1, 0)], 0, "cross each other"),
    "negative": (rectangle(1, 1), -0.1, "width is -0.1"),
}


@pytest.mark.parametrize(
    ("corners", "width", "message"), BAD_SHAPES.values(), ids=BAD_SHAPES
)
def test_a_shape_that_cannot_be_wound_is_refused(corners, width, message):
    with pytest.raises(ValueError, match=message):
        cgl.Polygon(corners, width=width, height=0.1)
    if len(corners) <= 6:
        assert np.isnan(field(numbers(corners, 1, width, 0.1), np.ones(3))).all()


def test_a_winding_may_fill_its_window_and_a_copy_keeps_its_kind():
    full = cgl.Polygon(TURN.apply(rectangle(1, 0.2)), width=0.2)
    assert dataclasses.replace(full, turns=2).width == 0.2
    assert len(jax.tree.leaves(dataclasses.replace(full, width=0))) == 2
