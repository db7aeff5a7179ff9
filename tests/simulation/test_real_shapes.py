"""Hulls, ports, dead coils, and a target that is free to tumble."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxcgl as cgl
from jaxcgl import docking, formation

DIPOLE = cgl.Dipole()
CHEAP = {"model": DIPOLE, "plant": DIPOLE}
COARSE = {"allocation": "both", "period": 0.5, "max_step": 0.5}
HULL = cgl.Box((0.3, 0.1, 0.1))


def three_u(nose):
    coils = cgl.triaxial(0.04, 500, np.tile([nose, 0, 0], (3, 1)))
    return cgl.Body([coils], HULL)


def cubesats(**options):
    return docking.Scenario(
        target_coils=three_u(0.1),
        chaser_coils=three_u(-0.1),
        collision_distance=0.1,
        mass=4,
        inertia=(0.007, 0.033, 0.033),
        **COARSE | options,
    )


@pytest.mark.slow
def test_hulls_that_meet_on_a_straight_path_have_collided():
    scenario = cubesats(goal=(0.305, 0, 0))
    starts = docking.State([(0.15, 0.28, 0), (0.5, 0.03, 0)])
    cut, clear = jax.vmap(lambda x: docking.simulate(scenario, x, **CHEAP))(starts)
    assert cut.collided
    assert -1e-3 < cut.clearance[-1] <= 0
    assert clear.docked
    ends = np.array([cut.clearance[0], clear.clearance[-1]])
    chex.assert_trees_all_close(ends, np.array([0.18, 0.005]), atol=2e-4)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_clearance_of_a_formation_is_differentiable():
    goal = np.outer(np.arange(3), [0, 0.12, 0])
    scenario = formation.Scenario(goal, coils=three_u(0.0), duration=0.1)

    def clearance(shift):
        start = formation.State(goal + shift * np.outer([0, 0, -1.0], [0, 1, 0]))
        return formation.simulate(scenario, start, **CHEAP).clearance[0]

    found = jax.jvp(clearance, (0.005,), (1.0,))
    chex.assert_trees_all_close(jnp.stack(found), jnp.array([0.015, -1.0]))


def test_hulls_replace_the_sphere_and_must_not_overlap_at_the_start_or_goal():
    beside = cubesats(goal=(0, 0.101, 0))
    with pytest.raises(
        ValueError, match="goal has bodies 0 and 1 overlapping: their h"
    ):
        cubesats(goal=(0, 0.15, 0), goal_attitude=(0, 0, np.pi / 2))
    with pytest.raises(ValueError, match=r"start has bodies 0 and 1 .* by 0\.01 m"):
        docking.simulate(beside, docking.State((0.29, 0, 0)))


@pytest.fixture(scope="module")
def runs():
    """One program flies a port, a dead coil, and a free target about seven axes."""
    free = {"wheel_torque_limit": 0}
    spins = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)[1:], [[0.6, -0.48, 0.64]]])
    cases = [
        ({"goal_attitude": (0, 0, np.pi)}, spins[0]),
        ({"current_limit": ((0, 10, 10), (10, 10, 10)), "damping": 1e-4}, spins[0]),
        *((free, np.radians(spin)) for spin in spins),
    ]
    common = COARSE | {"current_limit": np.full((2, 3), 10)}
    scenarios = [docking.Scenario(**common | options) for options, _ in cases]

    def fly(scenario, spin):
        start = docking.random_start(scenario, jax.random.key(0))
        target = docking.State((0, 0, 0), angular_velocity=spin)
        return docking.simulate(scenario, start, target_start=target)

    stacked = jax.tree.map(lambda *x: np.stack(x), *scenarios)
    return jax.device_get(jax.vmap(fly)(stacked, np.array([x for _, x in cases])))


@pytest.mark.slow
def test_a_chaser_docks_face_to_face(runs):
    assert runs[0].docked
    end = Rotation.from_rotvec(np.array(runs[0].state.attitude[-1, 1])).as_matrix()
    chex.assert_trees_all_close(end, np.diag([-1.0, -1, 1]), atol=1e-3)


@pytest.mark.slow
def test_a_chaser_docks_with_a_target_that_has_a_dead_coil(runs):
    """Aligned bodies then lack one direction of wrench, which takes less damping."""
    assert runs[1].docked
    assert not runs[1].amplitudes[0].peak[:, 0].any()


@pytest.mark.slow
def test_a_free_target_is_docked_with_at_a_degree_a_second_about_any_axis(runs):
    assert runs[2:].docked.all()
    assert not runs[2:].wheel_torque.any()
