"""Bundles of wire that overlap, and curves as people sample them."""

import re

import chex
import jax
import numpy as np
import pytest
from helpers import rectangle

import jaxcgl as cgl


def largest_that_fits(error):
    return float(re.search(r"fits\D*([\d.e-]+) m", str(error.value))[1])


@pytest.mark.parametrize(("width", "bundle"), [(2e-3, 3e-3), (5e-3, 5e-3)])
def test_a_bundle_that_overlaps_itself_is_refused_with_one_that_fits(width, bundle):
    coil = cgl.Polygon(rectangle(0.1, width))
    with pytest.raises(ValueError, match="overlap") as error:
        cgl.self_inductance(coil, bundle_radius=bundle)
    fits = largest_that_fits(error)
    assert 0.45 * width < fits <= width / 2
    assert cgl.self_inductance(coil, bundle_radius=fits) > 0


def test_the_bundles_of_two_coils_must_not_overlap():
    coils = cgl.Coil(0.1, 100, center=[(0, 0, 0), (0, 0, 0.002)])
    with pytest.raises(ValueError, match=r"coils\[0\] and coils\[1\] overlap") as error:
        cgl.inductance_matrix(coils, bundle_radius=0.005)
    assert 0.00098 < largest_that_fits(error) <= 0.001


@pytest.mark.slow
def test_every_matrix_that_is_returned_is_positive_definite():
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-2, 0, (2, 300, 3))
    shifts = 10 ** rng.uniform(-2.5, 0, (300, 1, 1, 1)) * rng.normal(
        size=(300, 3, 1, 3)
    )
    bundles = 10 ** rng.uniform(-3, -1, (300, 1))
    tilted = np.array([0, 0, 1]) + 0.01 * rng.normal(size=(300, 3, 3))
    circles = cgl.Coil(1 + sizes[0] / 30, 1, shifts[:, :, 0], tilted)
    traced = jax.jit(lambda x: cgl.inductance_matrix(x, bundle_radius=bundles))
    for coils in (circles, cgl.Polygon(rectangle(*sizes) + shifts)):
        matrices = np.asarray(traced(coils))
        returned = np.isfinite(matrices).all((1, 2))
        assert 30 < returned.sum() < 280
        assert np.linalg.eigvalsh(matrices[returned]).min() > 0


@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_curve_sampled_from_zero_to_two_pi_is_a_closed_loop(x64):
    angle = np.linspace(0, 2 * np.pi, 100)
    corners = 1.7 * np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)
    with jax.enable_x64(x64):
        found = cgl.self_inductance(cgl.Polygon(corners), bundle_radius=0.01)
    chex.assert_trees_all_close(float(found), 11.6706e-6, rtol=1e-5 if x64 else 1e-4)
