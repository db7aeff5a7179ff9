import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")

import matplotlib.pyplot as plt

from jaxcgl import plot

OFFSET, TILT = np.linspace(0, 0.05, 4), np.radians([-30, 0, 30])


def test_map_is_drawn_on_the_given_axes_in_the_units_that_it_names():
    henries = 3e-6 * np.outer(np.cos(TILT), [1, 0.5, -0.1, np.nan])
    figure, (ax,) = plot.panels(1, 1)
    filled = plot.inductance_map(OFFSET, TILT, henries, ax=ax)
    assert filled.axes is ax
    assert (filled.zmin, filled.zmax) == pytest.approx((-0.3, 3))
    assert filled.colorbar.ax.get_ylabel() == "mutual inductance (µH)"
    assert ax.get_ylim() == pytest.approx((-30, 30))
    plt.close(figure)


@pytest.mark.parametrize(
    ("henries", "message"),
    [(np.ones((4, 3)), r"\(m, n\)"), (np.full((3, 4), np.nan), "finite")],
)
def test_a_grid_that_cannot_be_drawn_is_refused(henries, message):
    with pytest.raises(ValueError, match=message):
        plot.inductance_map(OFFSET, TILT, henries)
