"""Derivatives near a wire are right, or NaN where the precision cannot give them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import load_cases, relative_error, textbook_field, unit

import jaxcgl as cgl

CASES = load_cases("slopes")
GAPS = np.array([case["wire_gap"] for case in CASES])
COUNT = 1200  # Every batch has this size, so that they share compiled programs.


def column(key, field=None):
    rows = [case[key] if field is None else case[key][field] for case in CASES]
    return np.resize(rows, (COUNT, *np.shape(rows[0])))


def reference_poses():
    fields = "radius", "center", "axis"
    return [[column(key, field) for field in fields] for key in ("target", "direction")]


def along(function, pose, way):
    def moved(step):
        radius, center, axis = (x + step * d for x, d in zip(pose, way, strict=True))
        return function(cgl.Coil(radius, 1, center, axis), cgl.Coil(1))

    return moved


@jax.jit
def first(pose, way):
    return jax.jacfwd(along(cgl.Exact(), pose, way))(0.0)


@jax.jit
def second(pose, way):
    return jax.jacfwd(jax.jacfwd(along(cgl.Exact(), pose, way)))(0.0)


def errors(found, truth, pose):
    return relative_error(found, truth, cgl.Coil(pose[0], 1, *pose[1:]), cgl.Coil(1))


def close_poses(least, most):
    """Wires a known gap apart, at any angle down to parallel, in float32's numbers."""
    rng = np.random.default_rng(0)
    gap = np.exp(rng.uniform(np.log(least), np.log(most), (COUNT, 1)))
    radius, lean = rng.uniform(0.3, 1, COUNT), rng.uniform(-1, 1, (COUNT, 1))
    apart = np.cos(lean) * [1, 0, 0] + np.sin(lean) * [0, 0, 1]
    twist = np.where(
        np.arange(COUNT)[:, None] % 2, 1, 10 ** (-3 * rng.random((COUNT, 1)))
    )
    twist *= rng.uniform(-1.5, 1.5, (COUNT, 1))
    tangent = np.cos(twist) * [0, 1, 0] + np.sin(twist) * np.cross(apart, [0, 1, 0])
    roll = rng.uniform(-1, 1, (COUNT, 1))
    inward = np.cos(roll) * apart + np.sin(roll) * np.cross(tangent, apart)
    center = [1, 0, 0] + gap * apart + radius[:, None] * inward
    pose = radius, center, np.cross(inward, tangent)
    way = [rng.normal(size=x.shape) for x in pose]
    pose, way = ([np.float64(np.float32(x)) for x in part] for part in (pose, way))
    return pose, way, gap[:, 0]


def test_first_derivatives_match_the_reference_to_1e_7():
    pose, way = reference_poses()
    assert errors(first(pose, way), column("first"), pose).max() < 1e-7


@pytest.mark.slow
def test_second_derivatives_match_the_reference_to_1e_3():
    pose, way = reference_poses()
    assert errors(second(pose, way), column("second"), pose).max() < 1e-3


@pytest.mark.slow
def test_reverse_mode_gives_the_stiffness_of_wires_that_cross():
    """The right values are the limits as the gap closes."""

    def force(z):
        return cgl.force_torque(cgl.Coil(1, center=(0.5, 0, z)), cgl.Coil(1), 1, 1)[0][
            2
        ]

    curvature = jax.jit(jax.hessian(force))
    for gap in (1e-4, 1e-5):
        assert curvature(gap) == pytest.approx(8.86e-6, rel=1e-3)
    assert np.isnan(curvature(1e-8))
    with jax.enable_x64(False):
        assert jax.jit(jax.grad(force))(1e-4) == pytest.approx(8.101e-7, rel=1e-2)


@pytest.mark.slow
def test_first_derivatives_hold_where_the_short_rule_only_just_serves():
    pose, way, _ = close_poses(0.02, 1)
    fine = jax.jit(lambda step: along(cgl.Exact(1e-12), pose, way)(step))
    h = 2e-5
    slope = (8 * (fine(h) - fine(-h)) - fine(2 * h) + fine(-2 * h)) / (12 * h)
    assert errors(first(pose, way), slope, pose).max() < 1e-7


@pytest.mark.parametrize(
    ("derivative", "finite_from"),
    [(first, 1e-4), pytest.param(second, 5e-3, marks=pytest.mark.slow)],
)
def test_in_float32_a_derivative_is_within_one_percent_or_nan(derivative, finite_from):
    pose, way, gap = close_poses(1e-6, 0.1)
    with jax.enable_x64(False):
        single = np.asarray(derivative(pose, way))
    error = errors(single, derivative(pose, way), pose)
    assert np.isfinite(error[gap > finite_from]).all()
    assert np.isnan(error).any()
    assert np.nanmax(error) < 1e-2
    assert derivative is second or error[gap > 1e-2].max() < 1e-3


def test_float32_keeps_the_gradient_of_coplanar_coils_at_the_start_of_region_a():
    pose = np.ones(COUNT), np.tile([2.001, 0, 0], (COUNT, 1)), np.eye(3)[[2] * COUNT]
    way = close_poses(0.1, 1)[1]
    with jax.enable_x64(False):
        single = np.asarray(first(list(pose), way))
    assert errors(single, first(list(pose), way), pose).max() < 1e-3


@pytest.mark.slow
def test_the_inductances_derivatives_are_the_force_and_its_derivative():
    pose, way = reference_poses()
    way = [0 * way[0], way[1], 0 * way[2]]
    rate = jax.jacfwd(along(cgl.mutual_inductance, pose, way))
    found = jax.jit(lambda step: jax.jvp(rate, (step,), (1.0,)))(0.0)
    for value, g in zip(found, (column("g"), first(pose, way)), strict=True):
        scale = np.linalg.norm(g[:, :3], axis=1) * np.linalg.norm(way[1], axis=1)
        assert (abs(1e7 * value - (g[:, :3] * way[1]).sum(1)) < 1e-7 * scale).all()


def test_the_fields_gradient_is_right_or_nan_next_to_the_wire():
    gap = np.geomspace(1e-6, 1e-1, 100)[:, None]
    ways = unit(np.random.default_rng(0).normal(size=(100, 3)) * [1, 0, 1])
    points = np.float64(np.float32([1, 0, 0] + gap * ways))
    ahead, behind = (textbook_field(1, points + x * gap * ways) for x in (1e-4, -1e-4))
    truth = 1e-7 * (ahead - behind) / (2e-4 * gap)

    def error():
        def field(points):
            return cgl.magnetic_field(cgl.Coil(1), 1, points)

        found = jax.jvp(field, (jnp.asarray(points),), (jnp.asarray(ways),))[1]
        return np.linalg.norm(np.float64(found) - truth, axis=1) / np.linalg.norm(
            truth, axis=1
        )

    assert error()[gap[:, 0] > 1e-4].max() < 1e-7
    with jax.enable_x64(False):
        single = error()
    assert np.nanmax(single) < 1e-2
    assert np.isfinite(single[gap[:, 0] > 1e-4]).all()
