import dataclasses
import re

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxcgl as cgl
from jaxcgl import paper

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def network():
    """Random in every leaf, the standardisation included."""
    rng = np.random.default_rng(0)
    shapes = eqx.filter_eval_shape(paper.Network, KEY, "B", (12, 8))
    return jax.tree.map(lambda x: jnp.asarray(rng.normal(size=x.shape)), shapes)


def pair(separation=1.5, radius=0.3, **target):
    target = {"radius": radius, "axis": (1, 2, 3), **target}
    center = 2 * radius * separation * np.array([2, -1, -2]) / 3
    return cgl.Coil(center=center, **target), cgl.Coil(radius)


def by_hand(network, pose):
    n = jax.device_get(network)
    x = (pose - n.input_mean) / n.input_scale
    for layer, norm in zip(n.layers[:-1], n.norms, strict=True):
        x = layer.weight @ x + layer.bias
        x = (x - x.mean()) / np.sqrt(x.var() + 1e-5) * norm.weight + norm.bias
        x = x * special.ndtr(x)
    x = n.layers[-1].weight @ x + n.layers[-1].bias
    return x * n.output_scale + n.output_mean


def test_the_default_is_the_papers_architecture_and_all_its_leaves_are_floats():
    shapes = eqx.filter_eval_shape(paper.Network, KEY, separation=[1.1, 2])
    assert [x.weight.shape for x in shapes.layers] == [(256, 4), (128, 256), (6, 128)]
    assert (shapes.separation, shapes.widths) == ((1.1, 2.0), (256, 128))
    assert {leaf.dtype for leaf in jax.tree.leaves(shapes)} == {np.dtype(float)}
    assert repr(shapes) == "Network(4 → 256 → 128 → 6; r/2a from 1.1 to 2.0)"


def test_in_the_reduced_frame_it_is_a_plain_perceptron(network):
    axis = np.sin(1) * np.cos(-2), np.sin(1) * np.sin(-2), np.cos(1)
    target = cgl.Coil(0.3, center=(0.6, 0, 0.8), axis=axis)
    g = network(target, cgl.Coil(0.3))
    chex.assert_trees_all_close(g, by_hand(network, [0.6, 0.8, -2, 1]), rtol=1e-11)


@pytest.mark.parametrize("scale", [1e-8, 0.25, 1e7])
def test_at_another_radius_the_force_stays_and_the_torque_scales(network, scale):
    expected = network(*pair()) * np.repeat([1, scale], 3)
    chex.assert_trees_all_close(
        network(*pair(radius=0.3 * scale)), expected, rtol=1e-10
    )


def test_gradients_match_differences_and_are_finite_for_coaxial_coils(network):
    def g(x):
        return network(cgl.Coil(0.3, 1, x[:3], x[3:]), cgl.Coil(0.3)).sum()

    both = jax.jit(jax.value_and_grad(g))
    x = np.array([0.6, -0.3, -0.6, 1, 2, 3])
    differences = [(both(x + h)[0] - both(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(6)]
    chex.assert_trees_all_close(both(x)[1], np.array(differences), atol=1e-6)
    chex.assert_tree_all_finite(both(np.array([0, 0, 1.0, 0, 0, 1])))


def check_edges(network):
    for radius in (1e-9, 0.075, 0.15, 0.7):
        chex.assert_tree_all_finite([network(*pair(r, radius)) for r in (1.4, 1.9)])


def test_both_ends_of_the_range_are_included(network):
    check_edges(network)


def test_float32_agrees_with_float64(network):
    expected = np.asarray(network(*pair()))
    with jax.enable_x64(False):
        single = jax.tree.map(lambda x: jnp.asarray(np.float32(x)), network)
        g = np.asarray(single(*pair()))
        check_edges(single)
    assert g.dtype == np.float32
    assert np.linalg.norm(g - expected) < 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"separation": 1.399999}, "r/2a is 1.399999, but .* from 1.4 to 1.9"),
        ({"separation": 1.900001}, "r/2a is 1.900001"),
        ({"separation": 0}, "r/2a is 0"),
    ],
)
def test_what_it_did_not_learn_is_refused(network, change, message):
    with pytest.raises(ValueError, match=f"{message}.*Exact"):
        network(*pair(**change))


def test_other_shapes_are_refused(network):
    assert re.search(
        r"target has width 0.01.*Exact", network.explain(*pair(width=0.01))
    )
    with pytest.raises(ValueError, match=r"radii are 0.3 and 0.301.*Exact"):
        network(pair()[0], cgl.Coil(0.301))


def test_a_polygon_is_refused(network):
    square = cgl.triaxial_box(0.6)[0]
    for call in (network, jax.jit(network)):
        with pytest.raises(TypeError, match=r"source is a Polygon.*Exact"):
            call(pair()[0], square)


def test_its_fields_can_be_replaced(network):
    wider = dataclasses.replace(network, separation="C")
    assert wider.separation == (1.046, 4.0)
    chex.assert_trees_all_equal(wider(*pair()), network(*pair()))

    replaced = dataclasses.replace(network, output_scale=2.0)
    edited = eqx.tree_at(lambda n: n.output_scale, network, 2.0)
    assert replaced.output_scale.tolist() == [2] * 6
    for use in (lambda n: n(*pair()), paper.estimate_network_lipschitz):
        chex.assert_trees_all_close(use(replaced), use(edited))
    with pytest.raises(ValueError, match=r"widths is \(12, 9\), but"):
        dataclasses.replace(network, widths=(12, 9))


def test_valid_poses_raise_no_alarm_when_debugging(network):
    coaxial = cgl.Coil(0.3, center=(0, 0, 1)), cgl.Coil(0.3)
    with jax.disable_jit(), jax.debug_nans(True), jax.debug_infs(True):
        chex.assert_tree_all_finite(network(*coaxial))


def test_under_a_trace_only_the_bad_rows_are_nan(network):
    def g(distance, radius, height):
        source = cgl.Coil(radius, height=height)
        return network(
            cgl.Coil(0.3, center=distance * jnp.array([0.6, 0, 0.8])), source
        )

    rows = np.array([(1, 0.3, 0), (2, 0.3, 0), (1, 0.31, 0), (1, 0.3, 0.01)])
    result = np.asarray(jax.jit(jax.vmap(g))(*rows.T))
    chex.assert_trees_all_close(result[0], by_hand(network, [0.6, 0.8, 0, 0]))
    assert np.isnan(result[1:]).all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"key": 0}, TypeError, "key is 0"),
        ({"widths": 256}, ValueError, "widths is 256"),
        ({"widths": (8, 1)}, ValueError, r"widths\[1\] is 1"),
        ({"separation": (2, 1.5)}, ValueError, "empty range"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        paper.Network(**{"key": KEY, **arguments})
