import chex
import jax
import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation

from jaxcgl._geometry.box import Box
from jaxcgl._geometry.hull import hull_distance, hull_separation

FIRST = Box([(0.3, 0.1, 0.1), (0.02, 0.3, 0.05)], [(0, 0, 0), (-0.1, 0.2, 0)])
SECOND = Box([(0.2, 0.1, 0.15)], [(0.02, 0, -0.01)])


@jax.jit
@jax.vmap
def measure(position, rotation):
    distance = jax.value_and_grad(hull_distance, 2)(FIRST, SECOND, position, rotation)
    return *distance, hull_separation(FIRST, SECOND, position, rotation)


def nearest_points(position, rotation):
    """The shortest arrow from one hull to the other, by bounded least squares."""
    arrows = []
    for size, center in zip(FIRST.size, FIRST.center, strict=True):
        half = np.append(size, SECOND.size[0]) / 2
        offset = position + rotation @ np.asarray(SECOND.center[0]) - np.asarray(center)
        matrix = np.hstack([np.eye(3), -rotation])
        found = lsq_linear(matrix, offset, (-half, half), method="bvls", tol=1e-14)
        arrows.append(-found.fun)
    return min(arrows, key=np.linalg.norm)


@pytest.mark.parametrize("turn", [3.0, 1e-5, 0.0])
def test_the_distance_and_its_gradient_are_those_of_the_nearest_points(turn):
    rng = np.random.default_rng(0)
    position = rng.normal(size=(200, 3)) * 0.2
    rotation = Rotation.from_rotvec(turn * rng.normal(size=(200, 3))).as_matrix()
    distance, gradient, separation = jax.device_get(measure(position, rotation))
    arrows = np.array(list(map(nearest_points, position, rotation)))
    expected = np.linalg.norm(arrows, axis=-1)
    apart = expected > 1e-9
    assert 20 < apart.sum() < 180
    chex.assert_trees_all_equal(distance > 0, separation > 0, apart)
    chex.assert_trees_all_close(distance[apart], expected[apart], atol=1e-9)
    chex.assert_trees_all_close(
        gradient[apart], arrows[apart] / expected[apart, None], atol=1e-5
    )
    assert (separation <= distance + 1e-15).all()
