"""Polygons whose opposite sides nearly cancel."""

import chex
import jax
import numpy as np
import pytest
from helpers import rectangle, wrench_error
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

BOW_TIE = rectangle(1, 0.3)[[0, 1, 3, 2]]


def test_two_slender_rectangles_have_their_inductance_in_float32(float32):
    corners = rectangle(1, 1e-3)
    pair = cgl.Polygon(corners + np.array([0, 0, 1.5])), cgl.Polygon(corners)
    chex.assert_trees_all_close(
        float(cgl.mutual_inductance(*pair)), 4.9307e-14, rtol=1e-3
    )


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.slow
def test_a_slender_pairs_wrench_is_right_or_is_refused(x64):
    rng, count = np.random.default_rng(0), 60
    shapes = rectangle(1, 1 / np.resize([30, 300, 3000], count))
    shapes[::4] = BOW_TIE
    turns = Rotation.random(count, 0).as_matrix()
    distance = 10 ** rng.uniform(0.1, 1.3, count)
    moved = shapes @ turns + (distance[:, None] * turns[::-1, 0])[:, None]
    # Both precisions get the very same corners.
    corners = [np.float32(x).astype(float) for x in (moved, shapes)]
    with jax.enable_x64(x64):
        found = np.asarray(jax.jit(cgl.geometry_vector)(*map(cgl.Polygon, corners)))
    truth = np.array([in_long_doubles(*pair) for pair in zip(*corners, strict=True)])
    errors = wrench_error(found, truth, distance)
    assert np.isfinite(errors).mean() > (0.99 if x64 else 0.5)
    assert np.nanmax(errors) < (1e-8 if x64 else 1e-3)


def in_long_doubles(target, source):
    """The double integral, with eleven bits more than float64 has on x86."""
    nodes, weights = (np.longdouble(x) for x in np.polynomial.legendre.leggauss(48))

    def elements(corners):
        start = np.longdouble(corners)
        side = np.roll(start, -1, 0) - start
        points = start[:, None] + side[:, None] * (1 + nodes[:, None]) / 2
        return points.reshape(-1, 3), (side[:, None] * weights[:, None] / 2).reshape(
            -1, 3
        )

    (x, dx), (y, dy) = elements(target), elements(source)
    apart = x[:, None] - y[None]
    field = (np.cross(dy[None], apart) / (apart**2).sum(-1, keepdims=True) ** 1.5).sum(
        1
    )
    force, center = np.cross(dx, field), np.asarray(cgl.Polygon(target).center)
    return np.float64([*force.sum(0), *np.cross(x - center, force).sum(0)])
