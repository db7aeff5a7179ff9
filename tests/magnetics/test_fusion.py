import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import hard_pairs

import jaxcgl as cgl
from jaxcgl._magnetics.fusion import fused, fused_sum


def mixed(vector, scale, weights):
    """Every kind of operation that unrolls, and results of several types."""
    x, y, z = vector
    length = jnp.sqrt((vector * vector).sum())
    table = jnp.stack([vector, vector[:1] * vector], 1).T.reshape(6) * weights
    bent = jnp.where(x > y, jnp.exp(-(z**2)), jnp.log(1 + abs(z))) / length
    steady = jax.lax.stop_gradient(jnp.maximum(x, y)) * length**-3
    return {"table": table * scale, "number": bent - steady, "flag": (vector > 0).all()}


def arguments(*shape):
    rng = np.random.default_rng(0)
    return [jnp.asarray(rng.normal(size=x)) for x in ((*shape, 3), shape, (6,))]


def total(function):
    def summed(*values):
        results = function(*values)
        return (results["table"] ** 2).sum() + jnp.sin(results["number"]).sum()

    return summed


def over_batch(function):
    return jax.vmap(function, (0, 0, None))


def is_fused(function, *values):
    return "fused[" in str(jax.make_jaxpr(function)(*values))


@pytest.mark.parametrize("count", [0, 1, 5, 37, 160])
def test_a_fused_function_and_its_gradient_are_the_plain_ones(count):
    def both(function):
        gradient = jax.grad(total(over_batch(function)), (0, 1, 2))
        return jax.jit(lambda *x: (over_batch(function)(*x), gradient(*x)))

    assert is_fused(both(fused(mixed)), *arguments(count))
    got, wanted = (both(f)(*arguments(count)) for f in (fused(mixed), mixed))
    chex.assert_trees_all_close(got, wanted, rtol=1e-11)
    chex.assert_trees_all_equal_shapes_and_dtypes(got, wanted)


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: jax.jacfwd(total(f), (0, 1, 2)),
        lambda f: jax.hessian(total(f)),
        lambda f: jax.jacrev(jax.grad(jax.checkpoint(total(f)), 2)),
        lambda f: lambda *x: f(*x)["flag"],
    ],
)
def test_transformations_compose_over_a_broadcast_batch(transform):
    def grid(function):
        inner = jax.vmap(transform(function), (None, 0, None))
        return jax.jit(jax.vmap(inner, (0, None, None)))

    got, wanted = (grid(f)(*arguments(6)) for f in (fused(mixed), mixed))
    chex.assert_trees_all_close(got, wanted, rtol=1e-11)


@pytest.mark.parametrize("count", [1, 16, 17, 80])
def test_a_fused_sum_integrates_in_closed_form(count):
    """∫ exp(kx) dx from 0 to 1, its derivative in k, and that in a node's weight."""
    points, weights = np.polynomial.legendre.leggauss(12)
    term = fused_sum(lambda node, k: node[1] * jnp.exp(k * node[0]))

    def integral(k, weights):
        return term(((1 + points) / 2, weights / 2), k)

    k = np.linspace(0.5, 2, count)
    both = jax.vmap(jax.value_and_grad(integral, (0, 1)), (0, None))
    value, (slope, by_weight) = jax.jit(both)(k, weights)
    np.testing.assert_allclose(value, np.expm1(k) / k, rtol=1e-13)
    np.testing.assert_allclose(slope, np.exp(k) / k - np.expm1(k) / k**2, rtol=1e-13)
    np.testing.assert_allclose(by_weight, np.exp(np.outer(k, 1 + points) / 2) / 2)


def test_a_derivative_too_long_for_one_loop_is_worked_through_in_blocks():
    rates = np.linspace(1, 2, 500)
    function = fused(lambda x: (1 / (1 + rates * x * x)).sum())
    assert is_fused(function, jnp.ones(()))
    x = np.linspace(0, 1, 5000)
    gradient = jax.jit(jax.vmap(jax.grad(function))).lower(x).compile()
    wanted = (-2 * np.outer(x, rates) / (1 + np.outer(x * x, rates)) ** 2).sum(1)
    np.testing.assert_allclose(gradient(x), wanted, rtol=1e-12)
    assert "while" in gradient.as_text()


@pytest.mark.parametrize(
    "function",
    [jnp.sin, lambda x: (x * np.arange(5000.0)).sum(), lambda x: abs(x * (1 + 1j))],
)
def test_what_does_not_unroll_is_left_as_it_is(function):
    x = jnp.asarray(0.3)
    assert not is_fused(fused(function), x)
    np.testing.assert_allclose(fused(function)(x), function(x), rtol=1e-14)


def test_results_may_differ_in_precision():
    def narrowed(x):
        return x.astype("float32") * 2, x * 2

    x = jnp.linspace(0, 1, 32)
    got, wanted = (jax.jit(jax.vmap(f))(x) for f in (fused(narrowed), narrowed))
    chex.assert_trees_all_equal(got, wanted, strict=True)


def test_a_fused_function_may_close_over_a_tracer():
    def scaled(k):
        return fused(lambda x: k * x)(jnp.asarray(3.0))

    assert jax.jit(jax.value_and_grad(scaled))(2.0) == (6, 3)


@pytest.mark.parametrize("model", [cgl.pretrained(), cgl.Dipole()])
def test_a_cheap_model_and_its_gradient_store_nothing_for_each_unit(model):
    """Each is one loop, which needs room only for what goes in and comes out."""
    pairs = hard_pairs(0, 4096, 1.05, 4)
    gradient = jax.value_and_grad(lambda *pair: (model(*pair) ** 2).sum(), (0, 1))
    compiled = jax.jit(gradient).lower(*pairs).compile()
    assert compiled.as_text().count(" fusion(") < 25
    assert compiled.memory_analysis().temp_size_in_bytes < 4096 * 8 * 30


def test_accelerators_get_the_plain_program():
    def g(center):
        pair = cgl.Coil(1, center=center), cgl.Coil(1)
        return cgl.Exact()(*pair), cgl.pretrained()(*pair)

    traced = jax.jit(g).trace(np.full((64, 3), 3.0))
    cpu, gpu = (
        traced.lower(lowering_platforms=(x,)).as_text() for x in ("cpu", "cuda")
    )
    assert "reduce_precision" in cpu
    assert "reduce_precision" not in gpu
