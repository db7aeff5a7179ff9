import jax
import numpy as np
import pytest
from helpers import DATA
from matplotlib.figure import Figure

import jaxcgl as cgl
from jaxcgl import plot


def test_the_bound_is_drawn_above_the_error_and_only_where_it_holds():
    certificate = cgl.load_certificate(DATA / "format_1.cgl")  # from r/2a = 1.02
    ax = Figure().add_subplot()
    check = cgl.spot_check(
        cgl.pretrained(), jax.random.key(0), (1.001, 4), samples=4000
    )
    line, steps = plot.error_against_distance({"learned": check}, certificate, ax=ax)
    bounds, edges, _ = steps.get_data()
    assert np.nanmax(line.get_ydata()) == check.worst_error
    assert 1 + edges[0] == pytest.approx(certificate.separation[0])
    assert (bounds > line.get_ydata()[-len(bounds) :]).all()
    assert "r/2a" in ax.get_xlabel()


def test_time_is_drawn_in_microseconds():
    ax = Figure().add_subplot()
    (line,) = plot.error_against_time({"a": ([1e-6, 2e-6], [0.1, 0.01])}, ax=ax)
    assert list(line.get_xdata()) == [1, 2]
    assert "µs" in ax.get_xlabel()
