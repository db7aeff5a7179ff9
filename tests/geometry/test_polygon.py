import jax
import numpy as np
import pytest
from helpers import rectangle

import jaxcgl as cgl

pytestmark = pytest.mark.unoptimised


def test_the_centre_is_the_wires_centroid_whatever_corner_is_repeated():
    triangle = cgl.Polygon([(0, 0, 1), (3, 0, 1), (3, 0, 1), (0, 4, 1)], turns=2)
    np.testing.assert_allclose(triangle.center, (1, 1.5, 1))
    assert triangle.wire_length == pytest.approx(24)
    assert triangle.reach == pytest.approx(np.hypot(1, 2.5))
    assert cgl.Coil(2, 3).wire_length == pytest.approx(12 * np.pi)


def test_a_box_has_its_faces_areas_along_x_y_and_z():
    offsets = np.arange(9.0).reshape(3, 3)
    box = cgl.triaxial_box((1, 2, 3), offsets=offsets)
    areas = np.cross(box.vertices, np.roll(box.vertices, -1, 1)).sum(1) / 2
    np.testing.assert_allclose(areas, np.diag([6, 3, 2]))
    np.testing.assert_allclose(box.center, offsets)


@pytest.mark.parametrize(
    ("vertices", "message"),
    [
        (rectangle(1, 1).T, "transpose"),
        (rectangle(1, 1)[:2], "three or more corners"),
        (rectangle(1, 1)[[0, 1, 0, 1]], "three or more distinct"),
        (rectangle(1, np.nan), r"vertices\[0, 1\] is nan"),
    ],
)
def test_bad_corners_are_named(vertices, message):
    with pytest.raises(ValueError, match=message):
        cgl.Polygon(vertices)


def test_bad_corners_under_a_trace_give_nan_for_that_polygon_alone():
    corners = np.stack([rectangle(1, 1), rectangle(1, 1)[[0, 1, 1, 0]]])
    field = jax.jit(lambda x: cgl.magnetic_field(cgl.Polygon(x), 1, (0, 0, 1)))(corners)
    assert np.isnan(field).all(-1).tolist() == [False, True]
