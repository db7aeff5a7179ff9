import subprocess
import sys

import chex
import jax
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import jaxcgl as cgl
from jaxcgl import docking, plot

matplotlib.use("Agg")

pytestmark = pytest.mark.unoptimised


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def runs():
    """One run that lasts its 5 s, and one that collides."""
    scenario = docking.Scenario(duration=5)
    starts = docking.State((0.6, 0, 0), (0, 0, 0.3), [(0, 0.01, 0), (-0.1, 0, 0)])
    fly = jax.vmap(lambda start: docking.simulate(scenario, start))
    return jax.device_get(fly(starts))


def test_a_winding_is_drawn_along_its_edges_and_to_scale():
    center, axis = np.array([1, 2, 3]), np.array([2, -3, 6]) / 7
    lines = plot.coils(cgl.Coil(0.5, 1, center, 7 * axis, width=0.2, height=0.4))
    corners = set()
    for line in lines:
        points = np.transpose(line.get_data_3d()) - center
        radius = np.linalg.norm(np.cross(points, axis), axis=-1)
        corners |= set(zip(radius.round(9), (points @ axis).round(9), strict=True))
    assert corners == {(0.4, -0.2), (0.4, 0.2), (0.6, -0.2), (0.6, 0.2)}
    ax = lines[0].axes
    spans = np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1)
    np.testing.assert_allclose(np.ptp(spans / ax.get_box_aspect()), 0, atol=1e-12)
    assert ax.get_zlabel() == "z (m)"


def test_polygons_are_drawn_closed():
    box = cgl.triaxial_box((0.1, 0.2, 0.3))
    drawn = np.array([line.get_data_3d() for line in plot.coils(box)]).mT
    np.testing.assert_array_equal(drawn, np.asarray(box.vertices)[:, [0, 1, 2, 3, 0]])


def test_thick_polygons_blocks_and_rings_are_drawn_along_their_edges():
    def corners(part):
        points = np.hstack([line.get_data_3d() for line in plot.coils(part)])
        return set(map(tuple, abs(points.T).round(9)))

    square = [(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0)]
    frame = cgl.Polygon(square, width=0.2, height=0.4)
    assert corners(frame) == {(0.9, 0.9, 0.2), (1.1, 1.1, 0.2)}
    block = cgl.BlockMagnet((1, 2, 3), (0, 0, 1), rotation=np.roll(np.eye(3), 1, 0))
    assert corners(block) == {(1.5, 0.5, 1)}
    ring = corners(cgl.Magnet(2, 1, 1, inner_radius=1))
    assert {(np.hypot(x, y).round(6), z) for x, y, z in ring} == {(1, 0.5), (2, 0.5)}


def test_spacecraft_are_drawn_where_they_are(runs):
    _, (ax,) = plot.panels(1, 1, spatial=[0])
    lines = plot.spacecraft(runs[0], 2.0, ax=ax)
    assert lines == list(ax.lines)
    ring = np.transpose(lines[5].get_data_3d()) - runs.state.position[0, 20, 1]
    np.testing.assert_allclose(np.linalg.norm(ring, axis=-1), 0.15)
    x_axis = np.asarray(runs.state.pose.rotation)[0, 20, 1, :, 0]
    np.testing.assert_allclose(ring @ x_axis, 0, atol=1e-12)


def test_a_history_stops_at_a_collision_and_reads_in_greyscale(runs):
    lasting, collided = plot.history({"lasting": runs[0], "collided": runs[1]})
    np.testing.assert_allclose(
        lasting.get_ydata(), np.linalg.norm(runs.position[0], axis=-1)
    )
    assert collided.get_xdata()[-1] == runs.end_time[1] < 5
    assert lasting.get_linestyle() != collided.get_linestyle()
    assert [x.get_text() for x in lasting.axes.get_legend().texts] == [
        "lasting",
        "collided",
    ]


@pytest.mark.parametrize(
    ("quantity", "unit", "first"),
    [
        ("position_error", "(mm)", lambda run: 294),
        ("attitude_error", "(°)", lambda run: np.degrees(0.3)),
        ("angular_velocity", "(°/s)", lambda run: 0),
        ("force", "(mN)", lambda run: 1e3 * np.linalg.norm(run.wrench[0, 1, :3])),
        ("torque", "(mN·m)", lambda run: 1e3 * np.linalg.norm(run.wrench[0, 1, 3:])),
        ("current", "(A)", lambda run: run.current[0].max()),
    ],
)
def test_histories_are_in_the_units_that_they_name(runs, quantity, unit, first):
    line, _ = plot.history(runs, quantity)
    assert line.axes.get_ylabel().endswith(unit)
    np.testing.assert_allclose(line.get_ydata()[0], first(runs[0]), atol=1e-12)


def test_an_animation_moves_the_bodies_to_their_end(runs, tmp_path):
    _, (ax,) = plot.panels(1, 1, spatial=[0])
    plot.animation(runs[1], frames=3, ax=ax).save(tmp_path / "run.gif", writer="pillow")
    with Image.open(tmp_path / "run.gif") as image:
        assert image.n_frames == 3
    path = np.transpose(ax.lines[4].get_data_3d())
    np.testing.assert_allclose(path[-1], runs.state.position[1, -1, 1])


def test_curves_draw_each_series_in_its_own_style():
    series = {"a": [1, 2], "b": [3, 4]}
    a, b = plot.curves([1, 10], series, xlabel="x (m)", ylabel="y (N)", log="x")
    np.testing.assert_array_equal(b.get_xydata(), [[1, 3], [10, 4]])
    assert (a.axes.get_xscale(), a.axes.get_yscale()) == ("log", "linear")
    assert a.get_marker() != b.get_marker()


def test_bad_arguments_are_named(runs):
    with pytest.raises(ValueError, match="quantity is 'speed'"):
        plot.history(runs, "speed")
    with pytest.raises(ValueError, match=r"pass run\[i\]"):
        plot.spacecraft(runs)
    with pytest.raises(ValueError, match="time is 9"):
        plot.spacecraft(runs[0], 9)
    with pytest.raises(TypeError, match="projection='3d'"):
        plot.coils(cgl.Coil(1), ax=plt.gca())
    with pytest.raises(ValueError, match="series 'a' has shape"):
        plot.curves([1, 2], {"a": [1]}, xlabel="", ylabel="")


def test_only_plot_needs_matplotlib_and_it_names_the_extra():
    code = "import sys; sys.modules['matplotlib'] = None; import jaxcgl; print('core')"
    command = [sys.executable, "-c", code + "; import jaxcgl.plot"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.stdout == "core\n"
    assert 'pip install ".[plot]"' in result.stderr.splitlines()[-1]


def test_a_body_is_drawn_with_its_cores_magnets_and_hull():
    rod = cgl.Rod(cgl.Coil(0.02, center=(1, 0, 0)), 0.01, 0.1, permeability=100)
    body = cgl.Body([rod, cgl.Magnet(0.03, 0.04, 1.0)], cgl.Box((3, 2, 1)))
    lines = [np.transpose(line.get_data_3d()) for line in plot.coils(body)]
    core, magnet, hull = np.vstack(lines[1:7]), np.vstack(lines[7:13]), lines[13]
    found = [np.ptp(points, axis=0) for points in (core, magnet, hull)]
    sizes = [(0.02, 0.02, 0.1), (0.06, 0.06, 0.04), (3, 2, 1)]
    chex.assert_trees_all_close(np.array(found), np.array(sizes, float))
    edges = {frozenset(map(tuple, hull[k : k + 2])) for k in range(len(hull) - 1)}
    assert len(edges) == 12
