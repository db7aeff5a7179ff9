import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcgl as cgl
from jaxcgl import docking

SETTINGS = {
    "bandwidth": np.array([0.05, 0.04]),
    "radius": np.array(0.15),
    "turns": np.array(100.0),
    "offsets": np.array([[0.01, 0, 0], [0, -0.01, 0.005], [0.005, 0, 0.01]]),
    "amplitudes": np.array([[0.3, 0.9, 2.1], [2.7, 2.1, 0.9]]),
}
STEPS = 300

pytestmark = pytest.mark.slow


def cost(settings, velocity, nearest):
    def model(target, source):
        """Inside `nearest`, its derivatives are NaN as well as its value."""
        margin = jnp.linalg.norm(target.center - source.center) - nearest
        return cgl.Dipole().evaluate(target, source) * (1 + 1e-3 * jnp.sqrt(margin))

    scenario = docking.Scenario(
        target_coils=cgl.triaxial(
            settings["radius"], settings["turns"], settings["offsets"]
        ),
        bandwidth=settings["bandwidth"],
        target_amplitudes=cgl.Amplitudes(*settings["amplitudes"]),
        goal=(0.42, 0, 0),
        period=300 / STEPS,
        max_step=300 / STEPS,
    )
    start = docking.State((0.6, 0.05, -0.03), (0.1, -0.2, 0.1), velocity)
    run = docking.simulate(scenario, start, model=model)
    total = run.energy.sum() + 1e3 * (run.position_error + run.attitude_error).mean()
    return total, (run.completed, run.collided, run.out_of_range)


@pytest.fixture(scope="module")
def program():
    differentiated = jax.jit(jax.value_and_grad(cost, has_aux=True))
    return differentiated.lower(SETTINGS, np.zeros(3), 0.0).compile()


@pytest.mark.parametrize("name", SETTINGS)
def test_the_gradient_matches_finite_differences(program, name):
    (_, (completed, *_)), gradient = program(SETTINGS, np.zeros(3), 0.0)
    assert completed
    value = SETTINGS[name]
    step = 1e-5 * abs(value).max() * np.random.default_rng(0).normal(size=value.shape)
    above, below = (
        program(SETTINGS | {name: value + sign * step}, np.zeros(3), 0.0)[0][0]
        for sign in (1, -1)
    )
    expected = (above - below) / 2
    np.testing.assert_allclose(np.sum(gradient[name] * step), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("speed", "nearest", "ending"), [(0.02, 0.0, (0, 1, 0)), (0.0, 0.5, (0, 0, 1))]
)
def test_an_early_end_leaves_a_finite_gradient(program, speed, nearest, ending):
    (_, flags), gradient = program(SETTINGS, np.array([-speed, 0, 0]), nearest)
    assert tuple(map(int, flags)) == ending
    chex.assert_tree_all_finite(gradient)
    assert gradient["amplitudes"].all()


def test_reverse_mode_keeps_a_few_kilobytes_a_period(program):
    """A period's three exact evaluations have hundreds of kilobytes of temporaries."""
    assert program.memory_analysis().temp_size_in_bytes < 2e6 + 4e3 * STEPS
