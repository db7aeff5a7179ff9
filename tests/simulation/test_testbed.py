import jax
import numpy as np
import pytest

import jaxcgl as cgl
from jaxcgl import testbed

pytestmark = pytest.mark.slow

CASES = {
    "default": {},
    "quiet": {"noise": (0, 0)},
    "no integral": {"noise": (0, 0), "position_gains": (5e-2, 0, 5.2e-1)},
    "starved": {"noise": (0, 0), "current_limit": 2.6, "approach_time": 1.0},
    "half turn": {"start": (0.28, 3.0), "goal": (0.2, 3.3)},
}


@pytest.fixture(scope="module")
def runs():
    scenarios = [testbed.Scenario(**case) for case in CASES.values()]
    stacked = jax.tree.map(lambda *x: np.stack(x), *scenarios)
    flown = jax.vmap(lambda s: testbed.simulate(s, jax.random.key(0)))(stacked)
    return {name: jax.device_get(flown)[k] for k, name in enumerate(CASES)}


def test_the_coils_give_the_papers_constant():
    coils = testbed.Scenario().coils
    moment = coils.turns * np.pi * coils.radius**2
    np.testing.assert_allclose(moment**2 * 4e-7 * np.pi / (8 * np.pi), 2.205e-7)


@pytest.mark.parametrize("name", ["default", "half turn"])
def test_it_settles_to_within_the_sensors_noise(runs, name):
    run = runs[name]
    assert run.completed
    np.testing.assert_allclose(run.time[1], 0.1875)
    assert 1e-5 < np.sqrt(np.mean(run.position_error[-300:] ** 2)) < 5e-4
    assert 1e-5 < np.sqrt(np.mean(run.attitude_error[-300:] ** 2)) < 3e-3


def test_the_slider_only_slides_and_the_rotor_only_turns(runs):
    state = runs["default"].state
    assert not state.position[:, 1].any()
    assert not state.position[:, 0, 1:].any()
    assert not state.attitude[:, 0].any()
    assert not state.attitude[:, 1, :2].any()


def test_the_integral_term_cancels_the_tilt(runs):
    weight = 1.0 * 9.80665 * 1e-4
    assert runs["quiet"].position_error[-1] < 1e-6
    np.testing.assert_allclose(runs["quiet"].wrench[-1, 0, 0], weight, rtol=1e-4)
    droop = runs["no integral"].position[-1, 0] - 0.17
    np.testing.assert_allclose(droop, weight / 5e-2, rtol=1e-4)


def test_both_bodies_carry_the_same_norm(runs):
    slider, rotor = runs["default"].amplitudes
    norms = [np.linalg.norm(side.peak, axis=-1) for side in (slider, rotor)]
    np.testing.assert_allclose(*norms, rtol=1e-6)


def test_the_integral_does_not_wind_up_while_saturated(runs):
    run = runs["starved"]
    assert run.peak_current <= 2.6
    samples = int(np.argmin(run.saturated[8:])) + 8
    assert samples > 40
    # Take the P and D terms from the command, to leave the integral's share.
    distance = run.position[:, 0]
    rate = np.zeros(samples)
    for k in range(1, samples):
        rate[k] = (0.5 * rate[k - 1] + distance[k] - distance[k - 1]) / (0.5 + 0.1875)
    pd = 5e-2 * (0.17 - distance[:samples]) - 5.2e-1 * rate
    assert np.ptp((run.command[:samples, 0] - pd)[8:]) < 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": (0.1, 0)}, "start has the bodies overlapping"),
        ({"goal": 0.2}, r"goal has shape \(\): pass \(distance, angle\)"),
        ({"noise": (-1, 0)}, r"noise\[0\] is -1"),
        ({"inertia": 0}, "inertia is 0"),
        ({"period": -1}, "period is -1"),
        ({"coils": cgl.Coil(0.075)}, "coils has shape"),
    ],
)
def test_a_bad_scenario_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        testbed.Scenario(**change)
