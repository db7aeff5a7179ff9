import jax
import numpy as np
import pytest

import jaxcgl as cgl

pytestmark = pytest.mark.slow


def test_the_normalised_network_has_a_small_lipschitz_estimate():
    slopes = cgl.paper.estimate_network_lipschitz(cgl.paper.pretrained(normalised=True))
    assert np.linalg.norm(slopes, 2) < 200


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("region", "ABC")
def test_its_median_error_is_within_two_per_cent(region, normalised):
    network = cgl.paper.pretrained(normalised)
    check = cgl.spot_check(network, jax.random.key(1), region, samples=2000)
    assert np.median(check.errors) < 0.02


def test_it_docks_in_float32(float32):
    scenario, network = cgl.docking.Scenario(), cgl.paper.pretrained()

    def fly(key):
        start = cgl.docking.random_start(scenario, key)
        return cgl.docking.simulate(scenario, start, model=network)

    runs = jax.jit(jax.vmap(fly))(jax.random.split(jax.random.key(3), 6))
    assert runs.docked.all()
