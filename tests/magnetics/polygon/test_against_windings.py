"""A polygon against a coil with a cross-section."""

import chex
import jax
import numpy as np
import pytest
from helpers import polygon_error, rectangle, textbook_field
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

TURN = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix()
BLOCK = cgl.Coil(1, width=0.4, height=0.6)
CORNERS = {
    "above": rectangle(2, 1) @ TURN + (0.5, 0.2, 1.5),
    "linked": rectangle(1.5, 1.4)[:, [0, 2, 1]] + (1.1, 0.1, 0.05),
    "round it": rectangle(3, 2.8) + np.array([0.05, 0, 0.1]),
    "small and far": rectangle(0.2, 0.1) @ TURN + (30, 10, 20),
}


def summed_over_loops(corners):
    """`g` on a polygon: the textbook field of 24 × 24 loops, at 96 nodes on a side."""
    nodes, weights = np.polynomial.legendre.leggauss(96)
    sides = np.roll(corners, -1, 0) - corners
    points = corners[:, None] + sides[:, None] * (1 + nodes[:, None]) / 2
    loops = list(zip(*np.polynomial.legendre.leggauss(24), strict=True))
    field = sum(
        a * b / 4 * textbook_field(1 + 0.2 * x, points - (0, 0, 0.3 * z))
        for x, a in loops
        for z, b in loops
    )
    forces = np.cross(sides[:, None], field) * weights[:, None] / 2
    torques = np.cross(points - corners.mean(0), forces)
    return np.concatenate([forces, torques], -1).sum((0, 1))


@pytest.mark.parametrize("corners", CORNERS.values(), ids=CORNERS)
def test_the_wrench_is_that_of_the_windings_loops(corners):
    polygon = cgl.Polygon(corners)
    found = cgl.Exact()(polygon, BLOCK)
    assert polygon_error(found, summed_over_loops(corners), polygon, BLOCK) < 1e-7


@pytest.mark.slow
def test_the_winding_feels_the_reaction_which_is_the_gradient_of_the_inductance():
    def winding(center):
        return cgl.Coil(1, 1, center, width=0.4, height=0.6)

    polygon = cgl.Polygon(CORNERS["above"])
    truth = -summed_over_loops(CORNERS["above"])[:3]
    slope = jax.grad(lambda x: cgl.mutual_inductance(winding(x), polygon))(np.zeros(3))
    chex.assert_trees_all_close(1e7 * slope, truth, rtol=1e-6)
    chex.assert_trees_all_close(
        cgl.BiotSavart(128)(BLOCK, polygon)[:3], truth, rtol=1e-6
    )


def test_a_side_that_runs_through_the_winding_is_refused():
    with pytest.raises(ValueError, match="touch or cross, or the windings overlap"):
        cgl.Exact()(cgl.Polygon(rectangle(5, 1)), BLOCK)


def test_a_model_of_ones_own_is_given_such_a_pair():
    polygon = cgl.Polygon(CORNERS["above"])
    found = cgl.geometry_vector(polygon, BLOCK, model=lambda *_: np.arange(6.0))
    chex.assert_trees_all_equal(found, np.arange(6.0))
