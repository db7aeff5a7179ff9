import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import relative_error
from winding_references import (
    bundle_geometry,
    coaxial_sheet_force,
    nested,
    stacked,
    winding,
)

import jaxcgl as cgl
from jaxcgl._magnetics.winding.cubature import adaptive_mean

KINDS = {
    "filament": {},
    "solenoid": {"height": 0.4},
    "spiral": {"width": 0.3},
    "block": {"width": 0.3, "height": 0.2},
}
BLOCK = {"width": 0.2, "height": 0.2}

# Each pair is a thousandth of the source's radius apart.
CLOSE = {
    "stacked blocks": (stacked, (1, (0, 0, 1.001), 1, 1), (1, 1)),
    "shifted blocks": (stacked, (0.9, (0.15, 0, 0.201), 0.2, 0.2), (0.2, 0.2)),
    "facing spirals": (stacked, (1, (0, 0, 0.001), 1, 0), (1, 0)),
    "shifted spirals": (stacked, (0.8, (0.3, 0, 0.001), 1, 0), (1, 0)),
    "shifted full discs": (stacked, (0.8, (0.3, 0, 0.001), 1.6, 0), (2, 0)),
    "solenoid on a spiral": (stacked, (0.7, (0.4, 0, 0.501), 0, 1), (0.8, 0)),
    "filament on a block": (stacked, (1, (0.3, 0, 0.101), 0, 0), (0.2, 0.2)),
    "block on a filament": (stacked, (1, (0.3, 0, 0.101), 0.2, 0.2), (0, 0)),
    "small coil on a block": (
        stacked,
        (0.02, (1.09, 0, 0.106), 0.01, 0.01),
        (0.2, 0.2),
    ),
    "nested solenoids": (nested, (0.999, (0, 0, 0.7), 0, 1), (0, 2)),
    "shifted solenoids": (nested, (0.9, (0.099, 0, 0.8), 0, 1), (0, 2)),
}


def close_pair(name):
    _, (radius, center, width, height), sizes = CLOSE[name]
    target = winding(radius, center, width=width, height=height)
    return target, winding(1, width=sizes[0], height=sizes[1])


def tilted_pair(scale=1.0):
    """Blocks whose nearest edges are about a thousandth of a radius apart."""
    sizes = {name: scale * size for name, size in BLOCK.items()}
    center = scale * np.array([0.1, 0, 0.5054])
    return winding(scale, center, (0.3, 0, 1), **sizes), winding(scale, **sizes)


@pytest.mark.parametrize("source_kind", KINDS)
@pytest.mark.parametrize("target_kind", KINDS)
def test_any_two_kinds_match_a_bundle_of_filaments(target_kind, source_kind):
    target = winding(0.6, (0.9, 0.4, 0.9), (0.5, -0.3, 1), **KINDS[target_kind])
    source = winding(1, (0.1, 0, -0.1), (0.1, 0.2, 1), **KINDS[source_kind])
    g = cgl.geometry_vector(target, source)
    error = relative_error(g, bundle_geometry(target, source, 7), target, source)
    print(f"{target_kind} and {source_kind}: {error:.0e}")
    assert error < 1e-5


@pytest.mark.parametrize("name", CLOSE)
def test_close_windings_match_their_bessel_integral(name):
    target, source = close_pair(name)
    along_x, along_z, inductance = CLOSE[name][0](target, source)
    force = np.array([along_x, 0, along_z])
    g = cgl.geometry_vector(target, source)
    force_error = np.linalg.norm(g[:3] - force) / np.linalg.norm(force)
    error = abs(1e7 * cgl.mutual_inductance(target, source) / inductance - 1)
    print(f"{name}: force {force_error:.0e}, inductance {error:.0e}")
    assert force_error < 1e-5
    assert error < 1e-5


def test_close_tilted_blocks_match_a_bundle_of_filaments_both_ways_round():
    target, source = tilted_pair()
    truth = bundle_geometry(target, source, 10, angles=400)
    error = relative_error(cgl.geometry_vector(target, source), truth, target, source)
    print(f"tilted blocks: {error:.0e}")
    assert error < 1e-5
    reaction = -np.append(truth[:3], truth[3:] + np.cross(target.center, truth[:3]))
    g = cgl.geometry_vector(source, target)
    assert relative_error(g, reaction, source, target) < 1e-5


@pytest.mark.parametrize(
    ("radius", "z", "height"), [(0.999, 10, 100), (1, 100.001, 100), (1.001, 49, 0.5)]
)
def test_long_solenoids_match_the_formula_for_their_ends(radius, z, height):
    target, source = winding(radius, (0, 0, z), height=height), winding(1, height=100)
    found = cgl.geometry_vector(target, source)[2]
    error = abs(found / coaxial_sheet_force(target, source) - 1)
    print(f"long solenoids: {error:.0e}")
    assert error < 1e-5


@pytest.mark.parametrize("gap", [0.1, 0.2, 0.5])
def test_a_tiny_coil_over_a_spiral_matches_its_bessel_integral(gap):
    target, source = winding(0.01, (1, 0, gap)), winding(1, width=1)
    force = np.insert(stacked(target, source)[:2], 1, 0)
    miss = cgl.geometry_vector(target, source)[:3] - force
    assert np.linalg.norm(miss) < 1e-5 * np.linalg.norm(force)


@pytest.mark.parametrize("radius", [0.999, 1.001])
def test_a_force_that_symmetry_cancels_is_zero_and_no_failure(radius):
    source = winding(1, height=500)
    centred = cgl.geometry_vector(winding(radius, height=2), source)
    at_the_end = cgl.geometry_vector(winding(radius, (0, 0, 250), height=2), source)
    assert abs(centred).max() < 1e-7 * abs(at_the_end[2])


def test_far_windings_act_as_dipoles_of_their_mean_area():
    target = winding(1, (3e3, 0, 4e3), (1, 2, 3), width=2, height=1)
    source = winding(2, width=3, height=0.5)
    g, dipoles = cgl.geometry_vector(target, source), cgl.Dipole()(target, source)
    assert relative_error(g, dipoles, target, source) < 1e-5


def test_windings_of_zero_size_give_the_value_of_filaments():
    center, axis = (2.00001, 0, 0), (0, 0.3, 1)
    target, source = cgl.Coil(1, 1, center, axis), cgl.Coil(1)
    g = cgl.geometry_vector(winding(1, center, axis), winding(1))
    assert relative_error(g, cgl.geometry_vector(target, source), target, source) < 1e-9


def test_filaments_do_not_trace_the_code_for_windings():
    def program(coil):
        return str(jax.make_jaxpr(cgl.geometry_vector)(coil, cgl.Coil(2)))

    assert "_sum_over_section" in program(cgl.Coil(1, width=0.1))
    assert "_sum_over_section" not in program(cgl.Coil(1, width=0.0))


@pytest.mark.slow
def test_float32_serves_any_scale_and_a_mixed_batch_under_vmap():
    """One element is a filament, one is far, one is close, and one overlaps."""
    scale = np.array([1, 1e6, 1e-9, 1])
    target, source = tilted_pair()
    center = np.array([target.center, (9, 5, 30), target.center, (0, 0, 0.1)])
    size = 0.2 * np.array([0, 1, 1, 1])

    def geometry(scale, center, size):
        sizes = {"width": size * scale, "height": size * scale}
        moved = cgl.Coil(scale, 1, center * scale, (0.3, 0, 1), **sizes)
        g = cgl.geometry_vector(moved, cgl.Coil(scale, **sizes))
        return g.at[3:].divide(scale)

    with jax.enable_x64(False):
        found = np.asarray(jax.jit(jax.vmap(geometry))(scale, center, size))
    assert found.dtype == np.float32
    assert np.isnan(found[3]).all()
    for g, place, side in zip(found[:3], center, size, strict=False):
        target = winding(1, place, (0.3, 0, 1), side, side)
        source = winding(1, width=side, height=side)
        error = relative_error(g, cgl.geometry_vector(target, source), target, source)
        print(f"float32: {error:.0e}")
        assert error < 1e-5


@pytest.mark.parametrize("name", ["apart", "shifted solenoids", "filament on a block"])
@pytest.mark.slow
def test_forward_derivative_of_g_matches_a_finite_difference(name):
    apart = winding(0.7, (0.5, 0.2, 1), (0.3, 0.2, 1), 0.2, 0.3), winding(1, **BLOCK)
    pair = apart if name == "apart" else close_pair(name)
    rng = np.random.default_rng(0)
    # Sizes of zero stay zero; everything else moves.
    direction = jax.tree.map(
        lambda x: rng.normal(size=x.shape) * (1 if x.shape else np.asarray(x)), pair
    )

    def moved(step):
        """With a rule fine enough for its differences to converge."""
        shifted = jax.tree.map(lambda x, d: x + step * d, pair, direction)
        return cgl.Exact(1e-11)(*shifted)

    rate = jax.jvp(cgl.geometry_vector, pair, direction)[1]
    assert relative_error(rate, (moved(1e-6) - moved(-1e-6)) / 2e-6, *pair) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shifted spirals", "shifted solenoids"])
def test_the_stiffness_is_right_a_ten_thousandth_of_a_radius_from_contact(name):
    """Rules that adapt to the value alone are several per cent out here."""
    target, source = close_pair(name)
    way = np.array([0.0, 0, 1] if "spirals" in name else [-1.0, 0, 0])
    nearer = jax.tree.map(np.zeros_like, (target, source))
    nearer = eqx.tree_at(lambda pair: pair[0].center, nearer, way)

    def pair(gap):
        return jax.tree.map(lambda x, d: x + (gap - 1e-3) * d, (target, source), nearer)

    ahead, behind = (CLOSE[name][0](*pair(gap))[:2] for gap in (1.01e-4, 0.99e-4))
    rate = jax.jvp(cgl.geometry_vector, pair(1e-4), nearer)[1][:3:2]
    truth = (ahead - behind) / 2e-6
    assert np.linalg.norm(rate - truth) < 1e-3 * np.linalg.norm(truth)


def test_biot_savart_honours_the_cross_section():
    target = cgl.Coil(0.6, 1, (0.9, 0.4, 0.9), (0.5, -0.3, 1), height=0.4)
    source = cgl.Coil(1, width=0.3, height=0.2)
    g = cgl.BiotSavart()(target, source)
    assert relative_error(g, bundle_geometry(target, source, 8), target, source) < 1e-6
    with pytest.raises(ValueError, match="overlap"):
        cgl.BiotSavart()(cgl.Coil(1, 1, (0.05, 0, 0.25), height=0.4), source)


@pytest.mark.parametrize(("wavenumber", "converges"), [(30.0, True), (3e4, False)])
def test_the_cubature_says_whether_it_converged(wavenumber, converges):
    mean, converged = adaptive_mean(
        lambda place: jnp.cos(wavenumber * place[:1]),
        jnp.array([True, False]),
        lambda mean: jnp.full(1, 1e-6),
        1,
    )
    assert converged == converges
    assert (abs(mean[0] - np.sin(wavenumber) / wavenumber) < 1e-9) == converges
