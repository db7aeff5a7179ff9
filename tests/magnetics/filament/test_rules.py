"""The choice between the periodic and the graded rule round a ring."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import adaptive_geometry, hard_pairs, relative_error

import jaxcgl as cgl
from jaxcgl._magnetics.filament.pair import Filaments, _plan

COUNT = 20_000


def any_pairs():
    """Apart, nested and linked, with radii up to ten times each other."""
    rng = np.random.default_rng(0)
    radius = 10 ** rng.uniform(-1, 1, COUNT)
    center, axis = rng.normal(size=(2, COUNT, 3))
    center *= np.maximum(radius, 1)[:, None]
    return cgl.Coil(radius, 1, center, axis), cgl.Coil(np.ones(COUNT))


@jax.jit(static_argnums=1)
def is_graded(pairs, rtol):
    return jax.vmap(lambda *x: _plan(Filaments.of(*x), rtol)[1].rule.declines)(*pairs)


@pytest.mark.parametrize("rtol", [2e-3, 1e-8])
def test_equal_loops_from_region_c_outward_need_no_graded_panel(rtol):
    assert not is_graded(hard_pairs(0, COUNT, 1.046, 100), rtol).any()


@pytest.mark.parametrize("rtol", [2e-3, 1e-8])
def test_the_pairs_that_the_periodic_rule_only_just_takes_are_within_rtol(rtol):
    pairs = any_pairs()
    served = np.flatnonzero(~is_graded(pairs, rtol))
    assert 0.5 * COUNT < len(served) < 0.95 * COUNT
    g = cgl.Exact(rtol)(*pairs)
    errors = np.asarray(relative_error(g, cgl.Exact(1e-12)(*pairs), *pairs))
    assert errors.max() < rtol
    for index in served[np.argsort(errors[served])[-5:]]:
        pair = [coil[index] for coil in pairs]
        assert relative_error(g[index], adaptive_geometry(*pair), *pair) < rtol


@pytest.mark.slow
def test_reverse_mode_runs_twice_through_a_scan():
    def moved(x):
        def step(x, _):
            target = cgl.Coil(1, center=(x, 0.1, 0.1))
            return x + 1e-3 * cgl.Exact(1e-6)(target, cgl.Coil(1))[0], None

        return jax.lax.scan(step, x, length=2)[0]

    both = jax.jit(jax.value_and_grad(jax.grad(moved)))
    differences = (both(2.2 + 1e-5)[0] - both(2.2 - 1e-5)[0]) / 2e-5
    np.testing.assert_allclose(both(2.2)[1], differences, rtol=1e-5)


@pytest.mark.slow
def test_second_derivatives_in_every_input_match_differences_under_either_rule():
    pairs = tuple(coil[:12] for coil in any_pairs())
    assert 0 < is_graded(pairs, 1e-10).sum() < 12
    rng = np.random.default_rng(1)
    way = jax.tree.map(lambda x: jnp.asarray(rng.normal(size=x.shape)), pairs)

    def g(step):
        return cgl.Exact(1e-10)(*jax.tree.map(lambda x, d: x + step * d, pairs, way))

    both = jax.jit(lambda step: jax.jvp(jax.jacfwd(g), (step,), (1.0,)))
    differences = (both(1e-6)[0] - both(-1e-6)[0]) / 2e-6
    assert relative_error(both(0.0)[1], differences, *pairs).max() < 1e-6
