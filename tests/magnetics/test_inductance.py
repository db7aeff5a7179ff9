import jax
import numpy as np
import pytest
from helpers import hard_pairs, relative_error
from winding_references import maxwell, winding

import jaxcgl as cgl

PAIRS = {
    "apart": lambda: (
        winding(0.7, (0.5, 0.2, 1), (0.3, 0.2, 1), 0.2, 0.3),
        winding(1, axis=(0, 0.1, 1), width=0.4, height=0.2),
    ),
    "close and tilted": lambda: (
        winding(1, (0.1, 0, 0.513), (0.3, 0, 1), 0.2, 0.2),
        winding(1, width=0.25, height=0.2),
    ),
    "spiral in a solenoid": lambda: (
        winding(0.6, (0.099, 0, 0.3), (0, 0.4, 1), width=0.6),
        winding(1, height=1),
    ),
}


@pytest.fixture(scope="module")
def gradients():
    """Of the inductance over μ0/4π, in both coils, from one batch under `vmap`."""
    pairs = {name: make() for name, make in PAIRS.items()}
    pairs["overlapping"] = winding(1, width=0.2), winding(1, height=0.2)
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *pairs.values())
    gradient = jax.grad(lambda pair: 1e7 * cgl.mutual_inductance(*pair))
    targets, sources = jax.jit(jax.vmap(gradient))(batch)
    return {name: (targets[k], sources[k]) for k, name in enumerate(pairs)}


def wrench_from(rates, target):
    return np.concatenate([rates.center, np.cross(target.axis, rates.axis)], -1)


def test_coaxial_loops_follow_maxwells_formula_and_broadcast():
    radius, z = np.array([[0.3], [1.0], [4.0]]), np.array([1e-6, 1e-2, 1, 10])
    target = cgl.Coil(radius, 3, np.outer(z, [0, 0, 1]))
    found = cgl.mutual_inductance(target, cgl.Coil(1, 5))
    np.testing.assert_allclose(found, 15e-7 * maxwell(radius, 1, z), rtol=1e-8)


def test_filaments_are_reciprocal_and_their_gradient_is_the_wrench():
    target, source = hard_pairs(0, 200, 1.001, 1e4, source_radius=0.4)
    found = cgl.mutual_inductance(target, source)
    np.testing.assert_allclose(cgl.mutual_inductance(source, target), found, rtol=1e-8)
    rates = jax.grad(lambda coil: 1e7 * cgl.mutual_inductance(coil, source).sum())(
        target
    )
    g = cgl.geometry_vector(target, source)
    assert relative_error(wrench_from(rates, target), g, target, source).max() < 1e-6


@pytest.mark.usefixtures("float32")
def test_float32_holds_at_any_scale_and_distance():
    radius, z = np.array([[1e-9], [1], [1e6]]), np.array([0.01, 1, 20, 100, 1e5])
    target = cgl.Coil(radius, 1, (radius * z)[..., None] * [0, 0, 1])
    truth = np.where(z < 1e3, maxwell(1, 1, z), 2 * np.pi**2 / z**3) * 1e-7 * radius
    found = cgl.mutual_inductance(target, cgl.Coil(radius))
    np.testing.assert_allclose(found, truth, rtol=1e-5)


def test_touching_filaments_have_no_inductance():
    with pytest.raises(ValueError, match="touch"):
        cgl.mutual_inductance(cgl.Coil(1, 1, (2, 0, 0)), cgl.Coil(1))


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.slow
def test_windings_are_reciprocal_and_their_gradient_is_the_wrench(name, gradients):
    target, source = PAIRS[name]()
    found = cgl.mutual_inductance(target, source)
    np.testing.assert_allclose(cgl.mutual_inductance(source, target), found, rtol=1e-5)
    for coil, other, rates in zip(
        (target, source), (source, target), gradients[name], strict=True
    ):
        g = cgl.geometry_vector(coil, other)
        assert relative_error(wrench_from(rates, coil), g, coil, other) < 1e-5


@pytest.mark.parametrize("name", ["apart", "close and tilted"])
@pytest.mark.parametrize("size", ["radius", "width", "height"])
@pytest.mark.slow
def test_gradient_in_a_size_matches_a_finite_difference(name, size, gradients):
    target, source = PAIRS[name]()
    names = "radius", "center", "axis", "width", "height"
    values = {key: getattr(target, key) for key in names}
    above, below = (
        1e7 * cgl.mutual_inductance(winding(**values | {size: value}), source)
        for value in values[size] + np.array([1e-5, -1e-5])
    )
    rate = getattr(gradients[name][0], size)
    np.testing.assert_allclose(rate, (above - below) / 2e-5, rtol=1e-5)


@pytest.mark.slow
def test_gradient_is_zero_in_a_size_of_zero_and_nan_for_an_overlap(gradients):
    rates, _ = gradients["spiral in a solenoid"]
    assert abs(rates.height) < 1e-12 * abs(rates.width)
    rates, _ = gradients["overlapping"]
    assert np.isnan(rates.center).all()
