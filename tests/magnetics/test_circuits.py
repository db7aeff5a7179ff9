"""Self-inductance, and sets of coils."""

import jax
import numpy as np
import pytest
from helpers import rectangle
from scipy import integrate, special
from winding_references import maxwell, winding

import jaxcgl as cgl

MU0 = 4e-7 * np.pi


def lorenz(height):
    """A sheet of unit radius (Lorenz, 1879), by Nagaoka's coefficient."""
    m = 4 / (4 + height**2)
    k, e = special.ellipkm1(1 - m), special.ellipe(m)
    bracket = (1 - m) / m * (k - e) + e - np.sqrt(m)
    return MU0 * np.pi / height * 4 / (3 * np.pi * np.sqrt(1 - m)) * bracket


def grover(length, width, wire_radius):
    """A rectangle of thin round wire (Grover, "Inductance Calculations", 1946)."""
    diagonal = np.hypot(length, width)
    ends = sum(
        a * np.log(2 * a * b / (wire_radius * (a + diagonal)))
        for a, b in ((length, width), (width, length))
    )
    return MU0 / np.pi * (ends + 2 * diagonal - 1.75 * (length + width))


def test_windings_have_their_published_inductances():
    """The Brooks coil, from Grover, and a sheet, from Nagaoka."""
    brooks = winding(0.15, width=0.1, height=0.1, turns=3)
    assert cgl.self_inductance(brooks) == pytest.approx(9 * 2.5491e-7, rel=2e-5)
    sheet = winding(1, height=2)
    assert cgl.self_inductance(sheet) == pytest.approx(1.35889e-6, rel=4e-6)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("height", [1e-3, 0.1, 2, 30, 1000])
def test_sheets_follow_lorenzs_formula(height, x64):
    with jax.enable_x64(x64):
        found = cgl.self_inductance(winding(1, height=height))
    assert found == pytest.approx(lorenz(height), rel=1e-5)


def test_a_full_disc_matches_adaptive_integration():

    half, _ = integrate.dblquad(lambda b, a: maxwell(a, b, 0), 0, 2, 0, lambda a: a)
    assert cgl.self_inductance(winding(1, width=2)) == pytest.approx(
        half / 2e7, rel=1e-5
    )


def test_a_winding_is_its_two_halves_and_their_mutual_inductance():
    whole, inner, outer = (
        winding(radius, width=width, height=0.3)
        for radius, width in ((1, 0.8), (0.8, 0.4), (1.2 + 1e-5, 0.4))
    )
    parts = sum(map(cgl.self_inductance, (inner, outer)))
    parts += 2 * cgl.mutual_inductance(inner, outer)
    assert cgl.self_inductance(whole) == pytest.approx(float(parts) / 4, rel=3e-5)


@pytest.mark.parametrize("sizes", [(0.3, 0.2), (0, 0.5), (0.5, 0)])
def test_the_gradient_in_the_section_is_right_for_a_sheet_too(sizes):
    rates = jax.jit(jax.grad(cgl.self_inductance))(
        winding(1, (0, 0, 0), (0, 0, 1), *sizes)
    )
    for way, rate in zip(np.eye(2), (rates.width, rates.height), strict=True):
        a, b, c = (
            cgl.self_inductance(
                winding(1, (0, 0, 0), (0, 0, 1), *(sizes + k * 1e-5 * way))
            )
            for k in (1, 2, 3)
        )
        assert rate == pytest.approx(float(8 * b - 5 * a - 3 * c) / 2e-5, rel=1e-3)


def test_a_thin_ring_is_a_square_section_of_the_same_mean_distance():
    side = 1e-3 * np.exp(-1 / 4) / 0.447049
    found = cgl.self_inductance(cgl.Coil(1, 5), bundle_radius=1e-3)
    block = winding(1, width=side, height=side, turns=5)
    assert found == pytest.approx(float(cgl.self_inductance(block)), rel=1e-5)


def test_a_rectangle_follows_grovers_formula_however_its_sides_are_cut():
    a, b, c, d = rectangle(0.1, 0.04)
    cut, repeated = [a, 0.3 * a + 0.7 * b, b, c, d], [a, b, b, c, d]
    found = cgl.self_inductance(cgl.Polygon([cut, repeated], 2), bundle_radius=5e-4)
    np.testing.assert_allclose(found, 4 * grover(0.1, 0.04, 5e-4), rtol=1e-8)
    for crossed in ([a, c, b, d, d], [a, b, c, (b + c) / 2, d]):
        with pytest.raises(ValueError, match=r"coil\[1\].*crosses itself"):
            cgl.self_inductance(cgl.Polygon([cut, crossed], 2), bundle_radius=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("x64", "rtol"), [(True, 1e-6), (False, 1e-3)])
def test_a_rectangles_gradient_follows_grovers_formula(x64, rtol):
    def inductance(length):
        corners = cgl.triaxial_box([length, 0.04, 1]).vertices[2]
        return cgl.self_inductance(cgl.Polygon(corners), bundle_radius=5e-4)

    with jax.enable_x64(x64):
        found = jax.jit(jax.grad(inductance))(0.1)
    slope = (grover(0.1 + 1e-6, 0.04, 5e-4) - grover(0.1 - 1e-6, 0.04, 5e-4)) / 2e-6
    assert found == pytest.approx(slope, rel=rtol)


@pytest.mark.parametrize(
    ("coil", "bundle_radius", "message"),
    [
        (lambda: cgl.Coil(1), None, "infinite.*Pass bundle_radius"),
        (lambda: cgl.Polygon(rectangle(1, 1)), None, "infinite.*Pass bundle_radius"),
        (lambda: winding(1), None, "infinite.*Pass bundle_radius"),
        (lambda: cgl.Coil(1), -1, "bundle_radius is -1"),
        (lambda: cgl.Coil(1), 0.9, "Pass a thinner bundle"),
    ],
)
def test_a_filament_needs_a_sound_bundle(coil, bundle_radius, message):
    with pytest.raises(ValueError, match=message):
        cgl.self_inductance(coil(), bundle_radius=bundle_radius)


def stack_of_loops(z=(0, 0.5, 1.2)):
    return cgl.Coil(1, center=[(0, 0, height) for height in z])


def test_the_matrix_holds_own_and_mutual_inductances():
    matrix = cgl.inductance_matrix(stack_of_loops(), bundle_radius=0.01)
    apart = abs(np.subtract.outer(*[[0, 0.5, 1.2]] * 2))
    truth = 1e-7 * maxwell(1, 1, apart + np.eye(3) * 0.01 * np.exp(-1 / 4))
    np.testing.assert_allclose(matrix, truth, rtol=1e-5)


def test_net_forces_on_a_stack_of_loops_have_their_known_values():
    force, torque = cgl.net_force_torque(stack_of_loops(), [[1, 1, 1], [2, -1, 0]])
    np.testing.assert_allclose(
        force[0, :, 2], [2.5763e-6, -7.7643e-7, -1.7999e-6], 5e-5
    )
    assert force[1, 0, 2] == pytest.approx(-force[1, 1, 2])
    assert abs(torque).max() < 1e-20


def test_the_net_force_has_a_gradient_and_a_coil_alone_feels_none():
    def lowest(height):
        return cgl.net_force_torque(
            stack_of_loops((height, 5, 9)), 1, model=cgl.Dipole()
        )

    slope = jax.grad(lambda height: lowest(height)[0][0, 2])(0.0)
    assert slope == pytest.approx(24e-7 * np.pi**2 * (5**-5 + 9**-5))
    alone = cgl.net_force_torque(stack_of_loops([0]), 1, model=cgl.Dipole())
    assert not np.any(alone)


def test_refusals_name_the_coils_and_the_functions_for_sets():
    loops = stack_of_loops()
    with pytest.raises(ValueError, match=r"inductance_matrix.*net_force_torque"):
        cgl.mutual_inductance(loops, loops)
    with pytest.raises(ValueError, match=r"coils\[0\] and coils\[1\].*touch"):
        cgl.net_force_torque(cgl.triaxial(1), 1)
    with pytest.raises(ValueError, match="single coil"):
        cgl.net_force_torque(loops[0], 1)
