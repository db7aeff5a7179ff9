import jax
import numpy as np
import pytest
from winding_references import bundle_field, winding

import jaxcgl as cgl

MU0 = 4e-7 * np.pi
SIZES = {
    "filament": (0, 0),
    "solenoid": (0, 0.6),
    "spiral": (0.5, 0),
    "block": (0.5, 0.3),
    "tall block": (0.1, 0.6),
}


def error(found, truth):
    scale = abs(truth).max(-1, keepdims=True)
    return np.linalg.norm((np.asarray(found, float) - truth) / scale, axis=-1).max()


def field(source, points):
    """Eight points a call, so that the tests share one compiled program."""
    batches = np.reshape(points, (-1, 8, 3))
    return np.concatenate([cgl.magnetic_field(source, 1.0, p) for p in batches])


@jax.jit
def jacobians(source, points):
    one = jax.jacrev(lambda source, p: cgl.magnetic_field(source, 1.0, p), (0, 1))
    return jax.vmap(one, (None, 0))(source, points)


def on_axis(width, height, z):
    inner, outer = 1 - width / 2, 1 + width / 2

    def end(z):
        if not width:
            return z / np.hypot(1, z)
        return (
            z
            * np.log((outer + np.hypot(outer, z)) / (inner + np.hypot(inner, z)))
            / width
        )

    if height:
        return MU0 / 2 * (end(z + height / 2) - end(z - height / 2)) / height
    if width:
        a, b = (np.arcsinh(r / abs(z)) - r / np.hypot(r, z) for r in (outer, inner))
        return MU0 / 2 * (a - b) / width
    return MU0 / 2 / (1 + z**2) ** 1.5


@pytest.mark.parametrize("sizes", [*SIZES.values(), (2, 0.5), (2, 0), (0.1, 100)])
def test_field_on_the_axis_follows_the_closed_form(sizes):
    z = np.array([1e-3, 0.1, -0.2, 0.3, 0.5, -1, 3, 10])
    found = field(winding(1, (0, 0, 0), (0, 0, 1), *sizes), np.outer(z, [0, 0, 1]))
    assert error(found, np.outer(on_axis(*sizes, z), [0, 0, 1])) < 1e-8


@pytest.mark.parametrize("name", SIZES)
def test_field_matches_a_bundle_of_filaments_in_any_frame(name):
    source = winding(1, (0.2, -0.1, 0.3), (1, 2, -2), *SIZES[name])
    points = np.random.default_rng(0).normal(size=(16, 3))
    points *= np.repeat([0.15, 4], 8)[:, None]
    assert error(field(source, points), 1e-7 * bundle_field(source, points, 24)) < 1e-8


def test_filament_counts_turns_and_current_and_broadcasts():
    source = cgl.Coil([[1.0], [2.0]], turns=7, axis=(1, 2, 2))
    points = np.random.default_rng(0).normal(size=(5, 3))
    current = np.array([2.0, -3.0, 0.5])[:, None, None]
    truth = np.stack([bundle_field(source[i, 0], points, 1) for i in range(2)])
    found = cgl.magnetic_field(source, current, points)
    assert found.shape == (3, 2, 5, 3)
    assert error(found, 7e-7 * current[..., None] * truth) < 1e-10


@pytest.mark.parametrize("name", SIZES)
def test_divergence_is_zero_and_curl_is_the_current_density(name):
    width, height = SIZES[name]
    rho = np.array([0, 0.5, 1.01, 1.04, 0.96, 1.001 + width / 2, 1.02, 3])
    z = np.array([0.2, 0.1, 0.001, -0.14, 0.1, 0.01, 0.001 + height / 2, 2])
    source = winding(1, width=width, height=height)
    _, rates = jacobians(source, np.stack([rho, 0 * z, z], -1))
    scale = np.linalg.norm(rates, axis=(1, 2))
    inside = (abs(rho - 1) < width / 2) & (abs(z) < height / 2)
    density = inside / (width * height or 1)
    assert inside.any() == bool(width * height)
    assert np.max(abs(np.trace(rates, axis1=1, axis2=2)) / scale) < 1e-6
    assert np.max(abs(rates[:, 0, 2] - rates[:, 2, 0] - MU0 * density) / scale) < 1e-6


def test_second_derivatives_on_the_axis_satisfy_laplaces_equation():
    source = cgl.Coil(1, height=0.6)

    def axial(point):
        return cgl.magnetic_field(source, 1.0, point)[2]

    z = 0.2 + np.array([-1e-3, 0, 1e-3])
    bend = on_axis(0, 0.6, z) @ [1e6, -2e6, 1e6]
    found = jax.jit(jax.jacrev(jax.grad(axial)))(np.array([0, 0, 0.2]))
    np.testing.assert_allclose(found / bend, np.diag([-0.5, -0.5, 1]), atol=1e-5)


def test_circulation_round_part_of_a_winding_is_the_current_it_encloses():
    """The path runs through the winding, round its outer upper quarter."""
    source = winding(1, width=0.5, height=0.3)
    corners = [(1, 0), (1, 0.15), (1, 0.4), (1.6, 0.4), (1.6, 0), (1.25, 0), (1, 0)]
    corners = np.insert(np.array(corners), 1, 0, axis=1)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    total = sum(
        weights @ field(source, start + np.outer(nodes + 1, step) / 2) @ step / 2
        for start, step in zip(corners, np.diff(corners, axis=0), strict=False)
    )
    np.testing.assert_allclose(total, MU0 / 4, rtol=1e-8)


@pytest.mark.parametrize("size", ["radius", "width", "height"])
def test_gradient_in_a_size_matches_a_finite_difference_inside_and_out(size):
    values = {"radius": 1, "width": 0.5, "height": 0.3}
    points = np.linspace([0, 0, -0.1], [1.6, 0.3, 0.17], 8)
    above, below = (
        field(winding(**values | {size: values[size] + step}), points)
        for step in (1e-5, -1e-5)
    )
    rates, _ = jacobians(winding(**values), points)
    assert error(getattr(rates, size), (above - below) / 2e-5) < 1e-6


def test_field_is_continuous_at_the_corners_and_faces_of_a_block():
    source = winding(1, width=0.5, height=0.25)
    edge = [(r, 0, z) for r in (0.75, 1, 1.25) for z in (-0.125, 0, 0.125)]
    points = np.delete(np.array(edge), 4, axis=0)
    assert error(field(source, points), field(source, points + 1e-9)) < 1e-6


@pytest.mark.parametrize("sizes", [(0, 0), (0.5, 0.3)])
def test_float32_holds_at_any_scale_and_distance(sizes):
    points = np.outer([0, 0.3, 1, 1.5, 10, 1e2, 1e4, 1e6], [1.1, 0, 0.1])
    truth = field(winding(1, (0, 0, 0), (0, 0, 1), *sizes), points)
    radius = np.array([[1e-9], [1], [1e6]])
    with jax.enable_x64(False):
        source = cgl.Coil(radius, width=sizes[0] * radius, height=sizes[1] * radius)
        found = np.asarray(cgl.magnetic_field(source, 1, radius[..., None] * points))
    assert found.dtype == np.float32
    assert error(found * radius[..., None], truth) < 1e-5


@pytest.mark.parametrize(
    ("sizes", "point"),
    [((0, 0), (0.6, 0.8, 0)), ((0, 1), (0.6, 0.8, 0.3)), ((1, 0), (1.2, 0.1, 0))],
)
def test_field_on_a_filament_or_sheet_is_undefined(sizes, point):
    source = winding(1, (0, 0, 0), (0, 0, 1), *sizes)
    points = np.full((8, 3), 2.0)
    points[3] = point
    with pytest.raises(ValueError, match=r"point\[3\].*undefined.*Move the point"):
        cgl.magnetic_field(source, 1.0, points)
    _, rates = jacobians(source, points)
    assert np.isnan(rates).any((1, 2)).tolist() == [k == 3 for k in range(8)]


def test_under_a_trace_only_the_bad_elements_are_nan():
    points = np.array([[1, 0, 0], [0, 0, np.inf], [0, 0, 1], [0, 0, 1]])
    current = np.array([1, 1, np.nan, 1])
    found = jax.jit(cgl.magnetic_field)(cgl.Coil(1), current, points)
    assert np.isnan(found).all(-1).tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("current", "points", "message"),
    [
        (np.nan, [0, 0, 1], "current is nan"),
        (1, [0, np.inf, 1], r"points\[1\] is inf"),
        (1, [0, 1], r"points has shape \(2,\)"),
        ([1, 2], np.ones((3, 3)), "do not broadcast"),
    ],
)
def test_bad_input_is_named(current, points, message):
    with pytest.raises(ValueError, match=message):
        cgl.magnetic_field(cgl.Coil(1), current, points)
