"""The example's control step, in the loop and on the emulated board."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from export.harness import require
from helpers import board_scenario, board_starts, unit
from scipy.spatial.transform import Rotation

from jaxcgl import docking

EXAMPLE = Path(__file__).parents[2] / "examples" / "flight_computer.py"


@pytest.fixture(scope="module")
def example():
    require("cc")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(EXAMPLE.parent)
        return SimpleNamespace(**runpy.run_path(str(EXAMPLE)))


@pytest.mark.slow
def test_thirty_starts_dock_with_the_c_in_the_loop(example, shipped):
    scenario = docking.Scenario()
    keys = jax.random.split(jax.random.key(17), 30)
    starts = jax.vmap(lambda key: docking.random_start(scenario, key))(keys)
    control_steps = example.build_for_host(shipped, example.COILS)
    assert example.fly(scenario, starts, example.COILS, control_steps).docked.all()


@pytest.mark.slow
def test_the_boards_dock_with_the_c_in_the_loop_and_it_fits(example, learned_board):
    require("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
    control_steps, log = example.build_for_host(learned_board, example.BODIES), []

    def logged(inputs):
        log.append(np.array(inputs))
        return control_steps(inputs)

    with jax.enable_x64(False):
        scenario = board_scenario()
        runs = example.fly(scenario, board_starts(scenario, 3), example.BODIES, logged)
    assert runs.docked.all()

    inputs = np.concatenate(log[::10])
    inputs[::2, 24:30] *= 100  # Wrenches that saturate take the longest.
    report, outputs = example.measure_on_board(learned_board, example.BODIES, inputs)
    assert (report["self-test failures"], report["steps refused"]) == (0, 0)
    assert 50_000 < report["most instructions"] <= 600_000
    assert report["bytes of code and constants"] <= 48 * 1024
    assert 200 < report["most bytes of stack"] <= 4 * 1024
    np.testing.assert_array_equal(outputs, control_steps(inputs))


def test_a_control_step_fits_a_cortex_m4f(example, shipped):
    require("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
    rng, count = np.random.default_rng(0), 300
    offsets = unit(rng.normal(size=(count, 3))) * rng.uniform(0.302, 0.8, (count, 1))
    first, second = Rotation.random(2 * count, 0).as_matrix().reshape(2, count, 9)
    wrench, currents = rng.normal(size=(2, count, 6))
    inputs = np.hstack([offsets, first, 0 * offsets, second, 1e-3 * wrench, currents])

    report, outputs = example.measure_on_board(shipped, example.COILS, inputs)
    assert (report["self-test failures"], report["steps refused"]) == (0, 0)
    # Nine networks of 24 pairs of units cannot take under 10,000.
    assert 10_000 < report["most instructions"] <= 50_000
    assert report["bytes of code and constants"] <= 24 * 1024
    assert 200 < report["most bytes of stack"] <= 2 * 1024
    # Without fused multiply-adds, IEEE 754 leaves the two machines no freedom.
    on_host = example.build_for_host(shipped, example.COILS)(inputs)
    np.testing.assert_array_equal(outputs, on_host)
