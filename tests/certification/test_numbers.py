"""Each kind of number holds every value that it stands for."""

import numpy as np
import pytest

from jaxcgl._certification.numbers.enclosure import Enclosure
from jaxcgl._certification.numbers.interval import Interval, cosine, sine
from jaxcgl._certification.numbers.rectangle import Rectangle
from jaxcgl._certification.numbers.rounded import Rounded

POLYNOMIALS = [lambda a, b, sqrt: a * b - 1.5 * a, lambda a, b, sqrt: (a - b) ** 2]
FUNCTIONS = [
    *POLYNOMIALS,
    lambda a, b, sqrt: 1 / (a**2 + 3),
    lambda a, b, sqrt: sqrt(a * b + 9) * b,
]


def intervals_and_members(*shape):
    """Random ends along a last axis of 300, and 400 numbers between them."""
    rng = np.random.default_rng(len(shape))
    low, high = np.sort(rng.uniform(-1.2, 1.2, (2, *shape, 300)), axis=0)
    mix = np.clip(rng.uniform(-0.5, 1.5, (400, *shape, 300)), 0, 1)
    return Interval(low, high), np.moveaxis(low + mix * (high - low), 0, -2)


def holds(interval, values):
    return ((interval.low - 1e-12 <= values) & (values <= interval.high + 1e-12)).all()


def test_sines_and_cosines_are_enclosed_with_nothing_to_spare():
    rng = np.random.default_rng(0)
    middle, radius = rng.uniform(-9, 9, 300), rng.uniform(0, 4, 300)
    angles = middle + radius * np.linspace(-1, 1, 2001)[:, None]
    for enclose, function in ((cosine, np.cos), (sine, np.sin)):
        interval, values = enclose(middle, radius), function(angles)
        assert holds(interval, values)
        assert (interval.high - interval.low - np.ptp(values, axis=0)).max() < 1e-5


def test_matrix_products_hold_every_value():
    (rows, members), (matrix, entries) = (
        intervals_and_members(*x) for x in ((3,), (3, 2))
    )
    rows = Interval(rows.low.T[:, None], rows.high.T[:, None])
    matrix = Interval(*(np.moveaxis(x, -1, 0) for x in (matrix.low, matrix.high)))
    assert holds((rows @ matrix)[:, 0], np.einsum("isb,ijsb->sbj", members, entries))
    values = np.einsum("isb,bij->sbj", members, matrix.low)
    assert holds((rows @ matrix.low)[:, 0], values)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_enclosures_hold_every_value(function):
    ends, parts = intervals_and_members(2, 2)
    result = function(
        *(Enclosure(ends[k, 0], ends[k, 1]) for k in (0, 1)), Enclosure.sqrt
    )
    tau = np.random.default_rng(0).choice([-1, -0.4, 0.01, 0.7, 1], (400, 300))
    values = function(*(parts[:, 0] + 1j * tau * parts[:, 1]), np.sqrt)
    assert holds(result.real, values.real)
    assert holds(result.imaginary, values.imag / tau)


def test_an_enclosure_that_holds_a_pole_or_a_branch_point_knows_nothing():
    z = Enclosure(Interval(-0.1, 0.1), Interval(1.1, 1.1))
    assert np.isnan((1 / (z**2 + 1)).magnitude)
    assert np.isnan((z**2 + 1).sqrt().magnitude)


@pytest.mark.parametrize("function", POLYNOMIALS)
def test_rectangles_hold_every_value(function):
    ends, parts = intervals_and_members(2, 2)
    result = function(*(Rectangle(ends[k, 0], ends[k, 1]) for k in (0, 1)), None)
    values = function(*(parts[:, 0] + 1j * parts[:, 1]), None)
    assert holds(result.real, values.real)
    assert holds(result.times_i().real, -values.imag)
    assert ((values * np.exp(-0.9j)).real >= result.least_along(0.9)).all()


def test_a_rectangle_holds_the_cosines_of_complex_angles():
    rng = np.random.default_rng(0)
    middle, radius, depth = rng.uniform(0, [[7], [1], [2]], (3, 300))
    x, y = np.clip(rng.uniform(-1.5, 1.5, (2, 400, 300)), -1, 1)
    values = np.cos(middle + radius * x + 1j * depth * y)
    result = Rectangle.cosine(middle, radius, depth)
    assert holds(result.real, values.real)
    assert holds(result.imaginary, values.imag)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("error", [0.0, 0.1])  # At 0.1, first order is not enough.
def test_a_rounded_number_is_within_its_error(function, error):
    rng = np.random.default_rng(0)
    exact = rng.uniform(-1.2, 1.2, (2, 3000)).astype(np.float32).astype(float)
    given = (exact + error * rng.choice([-1, 1], exact.shape)).astype(np.float32)
    inputs = Rounded.inputs([Interval(x, x) for x in exact], abs(given - exact))
    result, computed = function(*inputs, Rounded.sqrt), function(*given, np.sqrt)
    share = abs(computed - function(*exact, np.sqrt)) / result.error
    assert 0.15 < share.max() <= 1
    assert holds(result.span, computed)


def test_an_inputs_error_cancels_between_its_uses():
    one = np.ones(1)
    (x,) = Rounded.inputs([Interval(one, one)], [1e-3 * one])
    assert (x**2 - x * 2.0).error < 3e-6
