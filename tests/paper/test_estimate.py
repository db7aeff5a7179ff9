import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import adaptive_geometry
from hypothesis import given
from hypothesis import strategies as st
from scipy import spatial, special

import jaxcgl as cgl
from jaxcgl import paper
from jaxcgl._paper.network import predict
from jaxcgl._paper.samples import draw_samples

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def network():
    rng = np.random.default_rng(0)
    shapes = eqx.filter_eval_shape(paper.Network, KEY, "C", (12, 8))
    return jax.tree.map(lambda x: jnp.asarray(rng.normal(size=x.shape)), shapes)


def coplanar(distance):
    return adaptive_geometry(cgl.Coil(0.3, center=(distance, 0, 0)), cgl.Coil(0.3))


@pytest.mark.parametrize(
    ("region", "samples", "printed"),
    [
        ("A", 1e9, (0.66, 14.10)),
        ("B", 2e8, (3.24, 21.08)),
        ("C", 2.5e7, (16.38, 35.45)),
    ],
)
def test_covering_radii_are_those_of_table_one(region, samples, printed):
    radii = 1e3 * paper.estimate_covering_radii(region, samples)
    chex.assert_trees_all_close(radii, np.array(printed), atol=0.005, rtol=0)


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_the_centre_distance_gives_the_papers_constant_for_region_a(transform):
    matrix = transform(paper.estimate_truth_lipschitz)(0.6003)
    assert np.linalg.norm(matrix, 2) == pytest.approx(40.47, abs=0.005)


@given(distance=st.floats(1e-3, 10), radius=st.floats(1e-3, 10))
def test_the_truths_matrix_is_that_of_the_papers_appendix(distance, radius):
    a, r = radius, distance
    terms = [
        [2 / r**3, 2 * a / r**3 + 1 / r**2],
        [2 * a / r**3, 2 * a / r**2 + 2 * a**2 / r**3],
    ]
    expected = (2 * np.pi * a) ** 2 * np.array(terms)
    chex.assert_trees_all_close(paper.estimate_truth_lipschitz(r, a), expected)


def test_the_true_slope_lies_between_the_centre_and_the_wire_gap_readings():
    slope = np.linalg.norm(coplanar(0.600301) - coplanar(0.600299)) / 2e-6
    assert slope == pytest.approx(3.3e5, rel=0.02)
    assert paper.estimate_truth_lipschitz(0.6003)[0, 0] < slope / 1000
    assert paper.estimate_truth_lipschitz(0.0003)[0, 0] > slope


def test_over_a_third_of_poses_lie_outside_the_covering_radii_of_every_sample():
    poses = np.asarray(draw_samples(KEY, ((1.4, 1.9),), 20_000).poses)
    poses = poses / np.asarray(paper.estimate_covering_radii("B", 10_000)).repeat(2)
    samples, probes = np.split(poses, 2)
    near = spatial.KDTree(samples).query_ball_point(probes, 2**0.5)
    covered = [
        (np.linalg.norm((samples[rows] - probe).reshape(-1, 2, 2), axis=2) <= 1)
        .all(1)
        .any()
        for probe, rows in zip(probes, near, strict=True)
    ]
    # Each probe expects one sample within reach, so by Poisson's law 1/e have none.
    assert 1 / np.e < 1 - np.mean(covered) < 0.5


def test_the_networks_matrix_is_the_papers_product_of_spectral_norms(network):
    n = jax.device_get(network)
    first, middle, last = (layer.weight for layer in n.layers)
    inverse, scale = np.linalg.inv(np.diag(n.input_scale)), np.diag(n.output_scale)
    x = np.linspace(-5, 5, 10_001)
    gelu = np.gradient(x * special.ndtr(x), x).max().round(3)

    def sigma(matrix):
        return np.linalg.svd(matrix, compute_uv=False)[0]

    expected = [
        [
            sigma(rows @ last) * sigma(first @ columns)
            for columns in np.hsplit(inverse, 2)
        ]
        for rows in np.vsplit(scale, 2)
    ]
    chex.assert_trees_all_close(
        paper.estimate_network_lipschitz(network),
        gelu**2 * sigma(middle) * np.array(expected),
    )


def test_layer_normalisation_lets_true_slopes_exceed_the_product(network):
    def hidden(n):
        return n.layers[:-1]

    shrunk = eqx.tree_at(
        hidden, network, jax.tree.map(lambda x: x / 50, hidden(network))
    )
    poses = draw_samples(KEY, ((1.4, 1.9),), 100).poses
    jacobians = jax.jit(jax.vmap(jax.jacfwd(predict, 1), (None, 0)))(shrunk, poses)
    slope = np.linalg.norm(np.asarray(jacobians)[:, :3, :2], 2, axis=(1, 2)).max()
    assert slope > paper.estimate_network_lipschitz(shrunk)[0, 0]


def test_the_estimate_adds_slopes_times_radii_to_the_sampled_error(network):
    def outputs(n):
        return n.output_mean, n.output_scale

    def estimate(network, **options):
        return paper.estimate_error(
            network, KEY, separation="B", samples=8192, **options
        )

    found = estimate(network)
    slopes = paper.estimate_truth_lipschitz(0.84) + paper.estimate_network_lipschitz(
        network
    )
    between = slopes @ paper.estimate_covering_radii("B", 8192)
    chex.assert_trees_all_close(found.total, found.sampled + between)
    chex.assert_trees_all_close(
        estimate(network, radius=0.075).total, found.total * np.array([1, 0.25])
    )
    assert "not a bound" in repr(found)

    # A network that returns one huge vector is wrong by that vector everywhere.
    constant = 1e9 * jnp.array([3.0, 0, 4, 0, 12, 5]), jnp.zeros(6)
    found = estimate(eqx.tree_at(outputs, network, constant))
    chex.assert_trees_all_close(found.sampled, np.array([5e9, 13e9]))

    # One that returns zero is wrong by the force, which peaks for coplanar coils.
    found = estimate(eqx.tree_at(outputs, network, (jnp.zeros(6), jnp.zeros(6))))
    assert 0.5 < found.sampled[0] / np.linalg.norm(coplanar(0.84)) < 1.1


def test_a_traced_bad_value_gives_nan_in_its_own_row():
    matrices = jax.vmap(paper.estimate_truth_lipschitz)(jnp.array([0.7, -0.7]))
    assert np.isfinite(matrices[0]).all()
    assert np.isnan(matrices[1]).all()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda n: paper.estimate_error(cgl.Exact(), KEY), TypeError, "network is a"),
        (lambda n: paper.estimate_error(n, KEY, separation="A"), ValueError, "learned"),
        (lambda n: paper.estimate_error(n, KEY, radius=0), ValueError, "radius is 0"),
        (lambda n: paper.estimate_error(n, 3), TypeError, "key is 3"),
        (lambda n: paper.estimate_covering_radii("A", 0), ValueError, "samples is 0"),
        (lambda n: paper.estimate_truth_lipschitz([1, 2]), ValueError, "distance has"),
    ],
)
def test_bad_arguments_are_named(network, call, error, message):
    with pytest.raises(error, match=message):
        call(network)
