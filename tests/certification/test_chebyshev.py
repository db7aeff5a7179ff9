"""The inequalities of interpolation, checked against NumPy's own series."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev as series

from jaxcgl._certification import chebyshev
from jaxcgl._certification.cell import semi_axes


def test_the_lebesgue_constant_is_within_its_bound():
    basis = series.chebfit(
        chebyshev.POINTS, np.eye(chebyshev.ORDER), chebyshev.ORDER - 1
    )
    lebesgue = abs(series.chebval(np.linspace(-1, 1, 2001), basis)).sum(0).max()
    assert 0.95 * chebyshev.LEBESGUE < lebesgue < chebyshev.LEBESGUE


def grid_and_points():
    grid = np.meshgrid(*[chebyshev.POINTS] * 4, indexing="ij")
    points = np.clip(np.random.default_rng(0).uniform(-1.2, 1.2, (4, 3000)), -1, 1)
    return np.stack(grid), points


def evaluate(terms, points):
    bases = [series.chebvander(x, chebyshev.ORDER - 1) for x in points]
    return np.einsum("abcd,pa,pb,pc,pd->p", terms, *bases, optimize=True)


def test_the_interpolation_error_is_within_the_remainder():
    def function(x):
        return 1 / (5.0 - x.sum(0))  # With the others at 1, each has a pole at 2.

    grid, points = grid_and_points()
    terms = np.asarray(chebyshev.coefficients(function(grid)[None])[0])
    error = abs(evaluate(terms, points) - function(points)).max()
    size = 1 / (2 - semi_axes(1.0, 3.3)[0])
    bound = chebyshev.combine(np.full(4, chebyshev.remainder(size, 3.3)))
    assert 1e-7 < error < bound < 1e-2


@pytest.mark.parametrize(
    "degrees", [(1, 0, 0, 0), (1, 1, 1, 1), (5, 0, 2, 0), (9, 9, 9, 9)]
)
def test_a_polynomial_stays_within_the_overshoot_of_its_grid(degrees):
    terms = np.zeros((chebyshev.ORDER,) * 4)
    terms[degrees] = 1  # Its maximum, 1, is at the corners, which are off the grid.
    on_grid = abs(evaluate(terms, grid_and_points()[0].reshape(4, -1))).max()
    assert on_grid < 1 <= on_grid + chebyshev.overshoot(terms)
