"""Flying bodies with rods and magnets, and how often the loop asks their model."""

import chex
import jax
import pytest
from helpers import (
    HULL,
    board,
    board_scenario,
    latch_magnets,
    real_board,
    rectangle,
    wrench_error,
)

import jaxcgl as cgl
from jaxcgl import docking, formation, testbed

START = ((0.45, 0.04, -0.03), (0.1, -0.2, 0.3))


@pytest.mark.slow
def test_boards_with_latch_magnets_dock_to_a_stand_off(float32):
    scenario = board_scenario(target_coils=board(1, True), chaser_coils=board(-1, True))
    run = docking.simulate(scenario, docking.State(*START))
    assert run.docked
    # At rest the coils must cancel the pull of the magnets, whose moments are 7.3 mA·m²
    # and which are 32 mm apart. They could not do so without current.
    pull = 2 * 6e-7 * 7.31e-3**2 / 0.032**4
    assert abs(run.wrench[-1, 1, 0]) < 0.2 * pull
    assert run.current[-1].max() > 0.01


@pytest.mark.slow
def test_a_board_of_every_kind_of_part_docks(float32):
    scenario = board_scenario(target_coils=real_board(1), chaser_coils=real_board(-1))
    assert docking.simulate(scenario, docking.State(*START)).docked


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("kind", ["formation", "testbed"])
def test_in_the_other_scenarios_such_a_board_feels_the_wrench_of_its_coupling(kind):
    frame, _, *magnets = real_board(1).parts
    across = rectangle(0.1, 0.06)[:, [(0, 2, 1), (0, 1, 2)]].swapaxes(0, 1)
    across = cgl.Polygon(across, 300, width=0.004, height=0.005)
    body = cgl.Body([frame, across, *magnets], HULL)
    common = {"coils": body, "current_limit": 0.5, "duration": 0.5, "period": 0.25}
    if kind == "formation":
        scenario = formation.Scenario([(0, 0, 0), (0.25, 0, 0)], **common)
        run = formation.simulate(scenario, formation.State([(0, 0, 0), (0.3, 0.02, 0)]))
    else:
        scenario = testbed.Scenario(start=(0.3, 0.1), goal=(0.25, 0), **common)
        run = testbed.simulate(scenario, jax.random.key(0))
    poses = run.state[1].pose
    pair = cgl.coupling(body, poses[1], body, poses[0], model=cgl.PointSources())
    wrench = cgl.average_wrench(pair, run.amplitudes[1][1], run.amplitudes[0][1])
    assert run.current[1].max() > 0
    assert wrench_error(run.wrench[1, 1], wrench, 0.3) < 1e-3


def test_bodies_with_magnets_and_hulls_default_to_point_sources():
    target, chaser = (
        cgl.Body([cgl.triaxial(0.04, 100), latch_magnets(side)], HULL)
        for side in (1, -1)
    )
    scenario = board_scenario(target_coils=target, chaser_coils=chaser)
    currents = cgl.Amplitudes((0.1, 0.2, 0.3), (0.2, 0, 0.1))
    state = docking.State([(0, 0, 0), (0.2001, 0.001, 0)])

    def rate(*model):
        dynamics = docking.Dynamics(scenario, *model)
        return dynamics(0.0, dynamics.motion(state), docking.Actuation(*2 * [currents]))

    chex.assert_trees_all_equal(rate(), rate(cgl.PointSources()))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_plant_reuses_the_couplings_of_a_controller_that_shares_its_model():
    calls = []

    class Counted(cgl.AbstractBodyModel):
        def couple(self, target, target_pose, source, source_pose):
            jax.debug.callback(calls.append, target_pose.position)
            bodies = target, target_pose, source, source_pose
            return cgl.coupling(*bodies, model=cgl.Dipole())

    periods, model = 5, Counted()
    scenario = docking.Scenario(duration=0.1 * periods)
    run = docking.simulate(scenario, docking.State(*START), model=model, plant=model)
    jax.block_until_ready(run), jax.effects_barrier()
    assert run.result == docking.RESULTS.completed
    # The controller asks once a period, and the solver at two of its three stages.
    assert len(calls) == 3 * periods
