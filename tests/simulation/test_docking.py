import dataclasses

import chex
import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.io
from scipy.spatial.transform import Rotation

import jaxcgl as cgl
from jaxcgl import docking

COUNT = 6
INERTIA = [[0.3, 0.02, -0.03], [0.02, 0.4, 0.01], [-0.03, 0.01, 0.25]]
OFFSETS = [[0.02, 0.0, 0.0], [0.0, -0.015, 0.01], [0.01, 0.0, 0.015]]
TILTED = Rotation.from_rotvec([0.5, 0.6, 0.7]).as_matrix()
AT_REST = docking.State((0, 0, 0))
TRACES = []


class Believed(cgl.AbstractModel):
    """Exact or dipole, with no answer inside `nearest`: one program flies them all."""

    dipole: jax.Array
    nearest: jax.Array

    def evaluate(self, target, source):
        pair = target, source
        g = jnp.where(
            self.dipole, cgl.Dipole().evaluate(*pair), cgl.Exact().evaluate(*pair)
        )
        distance = jnp.linalg.norm(target.center - source.center)
        return jnp.where(distance > self.nearest, g, jnp.nan)


@jax.jit
def _fly(scenarios, starts, targets, model):
    def one(scenario, start, target):
        return docking.simulate(scenario, start, model=model, target_start=target)

    TRACES.append(None)
    return jax.vmap(one)(scenarios, starts, targets)


def stack(trees):
    return jax.tree.map(lambda *x: np.stack(x), *trees)


def draw(count=COUNT):
    keys = jax.random.split(jax.random.key(0), count)
    return jax.vmap(lambda key: docking.random_start(docking.Scenario(), key))(keys)


def fly(scenarios=None, starts=None, targets=None, dipole=False, nearest=0.0):
    cases = (
        scenarios or [docking.Scenario()] * COUNT,
        starts or list(draw()),
        targets or [AT_REST] * COUNT,
    )
    model = Believed(np.array(dipole), np.array(nearest))
    return jax.device_get(_fly(*map(stack, cases), model))


@pytest.fixture(scope="module")
def exact():
    return fly()


@pytest.fixture(scope="module")
def dipole():
    return fly(dipole=True)


@pytest.fixture(scope="module")
def varied():
    scenarios = [
        docking.Scenario(orbit_rate=0, inertia=INERTIA, mass=(30, 12)),
        docking.Scenario(orbit_rate=0, target_coils=cgl.triaxial(0.15, 100, OFFSETS)),
        docking.Scenario(current_limit=1.0),
        docking.Scenario(),
        eqx.tree_at(lambda s: s.mass, docking.Scenario(), jnp.array([20.0, -20.0])),
        docking.Scenario(),
    ]
    starts = list(draw())
    starts[3] = docking.State((0.6, 0, 0), angular_velocity=(0, 0, 2e4))
    starts[5] = docking.State((0.2, 0, 0))
    return fly(scenarios, starts)


@pytest.fixture(scope="module")
def unruly():
    """Targets that move or cannot hold still, and coils too large for the goal."""
    free = docking.Scenario(orbit_rate=0, inertia=INERTIA)
    large = cgl.triaxial(0.2, 100)
    cases = {
        "drifting": (free, docking.State((0, 0.05, 0), (0, 0.3, 0), (1e-3, 2e-3, 0))),
        "tumbling": (
            docking.Scenario(
                orbit_rate=0, inertia=[30 * np.eye(3), INERTIA], wheel_torque_limit=0
            ),
            docking.State((0, 0, 0), angular_velocity=(1e-3, 0, 3e-3)),
        ),
        "saturated": (
            dataclasses.replace(
                free, wheel_torque_limit=(1e-5, 2e-5, 3e-5), wheel_momentum_limit=5e-4
            ),
            docking.State((0, 0, 0), angular_velocity=(2e-3, -3e-3, 4e-3)),
        ),
        "ample": (
            docking.Scenario(wheel_torque_limit=1, wheel_momentum_limit=1),
            AT_REST,
        ),
        "weak": (docking.Scenario(wheel_torque_limit=1e-6), AT_REST),
        "large coils": (
            dataclasses.replace(
                docking.Scenario(), target_coils=large, chaser_coils=large
            ),
            AT_REST,
        ),
    }
    scenarios, targets = map(list, zip(*cases.values(), strict=True))
    starts = list(draw())
    starts[0] = dataclasses.replace(starts[0], velocity=targets[0].velocity)
    return dict(zip(cases, fly(scenarios, starts, targets), strict=True))


def test_the_exact_controller_docks_every_start(exact):
    chex.assert_shape(exact.position, (COUNT, 3001, 3))
    assert exact.docked.all()
    np.testing.assert_allclose(exact.time[0, [0, 1, -1]], [0, 0.1, 300])
    np.testing.assert_allclose(exact.position[:, 0], draw().position)
    np.testing.assert_allclose(
        exact.position[:, -1], [[0.306, 0, 0]] * COUNT, atol=1e-3
    )
    assert np.linalg.norm(exact.state.attitude[:, -1], axis=-1).max() < np.radians(0.5)
    assert repr(exact).startswith("Run(6 runs: 6 docked; final error")
    assert repr(exact[0]).startswith("Run(300 s: docked; final error")


@pytest.mark.slow
def test_the_learned_controller_docks_every_start_in_float32(float32):
    scenario, model = docking.Scenario(), cgl.pretrained()
    runs = jax.vmap(lambda start: docking.simulate(scenario, start, model=model))(
        draw()
    )
    assert runs.position.dtype == np.float32
    assert runs.docked.all()


def test_the_dipole_controller_mostly_fails_and_sometimes_collides(dipole):
    assert dipole.docked.mean() < 0.5
    assert dipole.collided.any()
    assert not (dipole.failed | dipole.out_of_range).any()
    closest = np.linalg.norm(dipole.position, axis=-1).min(-1)
    np.testing.assert_array_equal(dipole.collided, closest < 0.3)


def test_only_the_target_has_wheels_and_its_currents_follow_the_papers_law(exact):
    assert not exact.wheel_momentum[:, :, 1].any()
    assert abs(exact.wheel_momentum[:, :, 0]).max() > 1e-3
    assert abs(exact.state.attitude[:, :, 0]).max() < 1e-5
    distance = np.linalg.norm(exact.position[:, :-1], axis=-1, keepdims=True)
    scale, target = 3 * distance / distance[:, :1], exact.amplitudes[0]
    np.testing.assert_allclose(target.sine[:, :-1], scale * [0.1, 0.3, 0.7])
    np.testing.assert_allclose(target.cosine[:, :-1], scale * [0.9, 0.7, 0.3])


def test_energy_is_the_integral_of_the_squared_currents(exact):
    power = [(x.sine**2 + x.cosine**2).sum(-1)[:, :-1] / 2 for x in exact.amplitudes]
    np.testing.assert_allclose(exact.energy, 0.1 * np.sum(power, axis=-1).T)


def test_the_plant_is_exact_whatever_the_controller_believes(dipole):
    run, coils = dipole[0], cgl.triaxial(0.15, 100)
    poses = [run.state[1500:1502, k].pose for k in range(2)]
    target, chaser = jax.tree.map(lambda x: x[1500], run.amplitudes)
    for body, (own, other) in enumerate([(target, chaser), (chaser, target)]):
        G = cgl.interaction_matrix(coils, poses[body], coils, poses[1 - body])
        trapezoid = cgl.average_wrench(G, own, other).mean(0)
        np.testing.assert_allclose(run.wrench[1500, body], trapezoid, atol=1e-9)
    assert abs(run.wrench[1500, 1] - run.command[1500]).max() > 1e-6


def test_momentum_is_conserved_in_free_space(varied):
    assert varied.docked[:2].all()
    assert_momentum_is_conserved(varied[0], (30, 12), INERTIA)
    assert_momentum_is_conserved(varied[1], (20, 20), 0.3 * np.eye(3))


def assert_momentum_is_conserved(run, masses, inertia):
    mass = np.array(masses)[:, None]
    state, R = run.state, np.asarray(run.state.pose.rotation)
    spin = (R @ inertia @ R.swapaxes(-1, -2) @ state.angular_velocity[..., None])[
        ..., 0
    ]
    linear = mass * state.velocity
    angular = np.cross(state.position, linear) + spin + run.wheel_momentum
    np.testing.assert_allclose(run.angular_momentum, angular, atol=1e-14)
    for momentum in (linear, angular):
        assert abs((momentum - momentum[:1]).sum(1)).max() < 1e-8 * abs(momentum).max()


def test_the_limit_holds_for_both_spacecraft(varied):
    run = varied[2]
    assert run.saturated.any()
    for side in run.amplitudes:
        assert 0.999 < np.hypot(side.sine, side.cosine).max() <= 1


@pytest.mark.slow
def test_each_body_may_have_its_own_limit():
    run = docking.simulate(docking.Scenario(current_limit=(2, 0.7)), draw()[4])
    np.testing.assert_allclose(run.current.max(0), [2, 0.7], rtol=1e-12)


@pytest.mark.slow
def test_allocating_for_both_docks_on_a_fraction_of_the_energy(exact):
    scenario = docking.Scenario(allocation="both")
    runs = jax.vmap(lambda start: docking.simulate(scenario, start))(draw())
    assert runs.docked.all()
    assert runs.energy.sum() < 0.4 * exact.energy.sum()


def test_wheels_that_are_too_weak_let_the_target_turn(unruly):
    run = unruly["weak"]
    assert abs(run.wheel_torque).max() == 1e-6
    assert abs(run.state.attitude[:, 0]).max() > 1e-3


def test_a_drifting_target_is_brought_to_rest_and_docked_with(unruly):
    run = unruly["drifting"]
    assert run.docked
    np.testing.assert_allclose(run.state.attitude[0, 0], [0, 0.3, 0])
    np.testing.assert_allclose(run.state.attitude[-1, 0], 0, atol=1e-5)
    np.testing.assert_allclose(run.state.velocity[-1], 2 * [[1e-3, 2e-3, 0]], atol=1e-5)


def test_the_chaser_docks_at_the_port_of_a_tumbling_target(unruly):
    run = unruly["tumbling"]
    assert run.docked
    assert not run.wheel_momentum.any()
    target = Rotation.from_rotvec(np.array(run.state.attitude[-1, 0]))
    assert target.magnitude() > 0.5
    np.testing.assert_allclose(run.position[-1], target.apply([0.306, 0, 0]), atol=1e-3)


def test_saturated_wheels_keep_their_limits_and_conserve_momentum(unruly):
    run = unruly["saturated"]
    rotation = np.asarray(run.state[:, 0].pose.rotation)
    stored = (run.wheel_momentum[:, 0, None] @ rotation)[:, 0]
    np.testing.assert_allclose(abs(stored).max(0), 5e-4, rtol=1e-12)
    np.testing.assert_allclose(abs(run.wheel_torque[:, 0]).max(0), [1e-5, 2e-5, 3e-5])
    given = -0.1 * np.cumsum(run.wheel_torque[:-1, 0], axis=0)
    np.testing.assert_allclose(stored[1:], given, atol=1e-15)
    assert_momentum_is_conserved(run, (20, 20), INERTIA)


def test_wheel_limits_that_are_not_reached_change_nothing(unruly, exact):
    np.testing.assert_allclose(unruly["ample"].position, exact.position[3], atol=1e-12)


def test_cages_that_meet_have_collided_whatever_the_collision_distance(unruly):
    run = unruly["large coils"]
    assert run.collided
    assert not run.docked
    assert 0.38 < np.linalg.norm(run.position[-1]) < 0.402


def test_a_run_is_a_flat_dictionary_for_numpy_and_matlab(exact, tmp_path):
    arrays = exact[0].to_dict()
    np.savez(tmp_path / "run.npz", **arrays)
    scipy.io.savemat(tmp_path / "run.mat", arrays)
    for saved in (
        np.load(tmp_path / "run.npz"),
        scipy.io.loadmat(tmp_path / "run.mat"),
    ):
        assert set(arrays) <= set(saved)
        np.testing.assert_array_equal(saved["state_velocity"], exact.state.velocity[0])
        np.testing.assert_array_equal(
            saved["amplitudes_1_sine"], exact.amplitudes[1].sine[0]
        )
        assert saved["docked"].all()
        assert not any(saved[name].any() for name in ("result", "collided", "failed"))


def test_runs_states_and_scenarios_behave_as_arrays(exact):
    assert (len(exact), exact[1:3].shape, exact[..., 0].shape) == (COUNT, (2,), ())
    assert [state.shape for state in exact[0].state[0]] == [(), ()]
    assert exact[0].amplitudes[0][5].shape == (3,)
    assert stack([docking.Scenario(mass=k) for k in (1, 2)])[1].mass.tolist() == [2, 2]
    for single in (exact[0], AT_REST, docking.Scenario()):
        with pytest.raises(TypeError, match="single"):
            list(single)
    with pytest.raises(IndexError):
        exact[COUNT]


def test_a_spin_too_fast_for_the_solver_is_reported_as_a_failure(varied):
    run = varied[3]
    assert (run.failed, run.collided, run.out_of_range, run.docked) == (1, 0, 0, 0)
    assert run.result == docking.RESULTS.solver_gave_up
    assert "max_step" in repr(run)
    assert "max_step" in docking.RESULTS[run.result]
    chex.assert_tree_all_finite(run)


def test_bad_input_under_a_trace_voids_its_own_run_only(varied):
    assert np.isnan(varied.position[4:]).all()
    assert varied.failed[4:].all()
    assert (varied[4:].result == docking.RESULTS.bad_input).all()
    assert not varied.docked[4:].any()
    chex.assert_tree_all_finite(varied[:4])


def test_leaving_the_models_range_freezes_the_run_and_retraces_nothing(exact):
    runs = fly(nearest=0.45)
    assert len(TRACES) == 1
    assert runs.out_of_range.all()
    assert not (runs.collided | runs.failed | runs.docked).any()
    chex.assert_tree_all_finite(runs)
    last = int(np.argmax(np.linalg.norm(exact.position[0], axis=-1) <= 0.45))
    np.testing.assert_allclose(runs.end_time[0], 0.1 * last)
    np.testing.assert_array_equal(runs.position[0, :last], exact.position[0, :last])
    assert (runs.position[0, last:] == exact.position[0, last]).all()
    assert not runs.current[0, last:].any()


@pytest.mark.slow
def test_a_users_controller_and_reference_fly_unequal_coils():
    """The controller coasts until 100 s, and then tracks a line by PID."""

    def reference(time, start):
        return start.position + time * jnp.array([1e-4, 0, 0]), jnp.array(
            [0, 0, 1e-4]
        ) * time

    def controller(tracking):
        pid = 3e-2 * tracking.error + 0.3 * tracking.error_rate
        pid += 1e-3 * tracking.error_integral
        return jnp.where(tracking.time > 100, np.repeat([10, 0.3], 3) * pid, 0)

    scenario = docking.Scenario(
        chaser_coils=cgl.Coil(0.12, 150, axis=[*np.eye(3), (1, 1, 1)]),
        period=0.5,
        max_step=0.25,
        current_limit=100,
    )
    start = docking.State((0.5, 0.05, -0.1))
    run = docking.simulate(scenario, start, controller=controller, reference=reference)
    angle, (x, y, z) = 100 * 1.1e-3, np.array([0.5, 0.05, -0.1])
    cos, sin = np.cos(angle), np.sin(angle)
    clohessy_wiltshire = [(4 - 3 * cos) * x, y + 6 * (sin - angle) * x, z * cos]
    np.testing.assert_allclose(run.position[200], clohessy_wiltshire, atol=1e-10)
    np.testing.assert_allclose(run.position[-1], [0.53, 0.05, -0.1], atol=1e-5)
    np.testing.assert_allclose(run.state.attitude[-1, 1], [0, 0, 0.03], atol=1e-5)

    through = docking.State((0.5, 0, 0), velocity=(-4, 0, 0))
    run = docking.simulate(
        scenario, through, controller=controller, reference=reference
    )
    assert run.collided, "both ends of the step are clear, but its middle is not"


def test_random_starts_follow_the_goal_and_its_attitude():
    scenario = docking.Scenario(
        target_coils=cgl.triaxial(0.05), goal=(0, 0.345, 0), goal_attitude=(0, 0, np.pi)
    )
    keys = jax.random.split(jax.random.key(0), 2000)
    starts = jax.vmap(lambda key: docking.random_start(scenario, key))(keys)
    assert np.linalg.norm(starts.position, axis=-1).min() > 1.5 * 0.345
    port = Rotation.from_rotvec([0, 0, np.pi])
    turns = (Rotation.from_rotvec(np.array(starts.attitude)) * port.inv()).magnitude()
    chex.assert_trees_all_close(turns.max(), 0.5, atol=0.01)


def test_random_starts_fill_their_box_at_rest():
    starts = draw(2000)
    shift = np.asarray(starts.position) - [0.6, 0, 0]
    np.testing.assert_allclose([shift.min(0), -shift.max(0)], -0.1, atol=1e-3)
    angle = np.linalg.norm(starts.attitude, axis=-1)
    np.testing.assert_allclose([angle.mean(), angle.max()], [0.25, 0.5], atol=0.01)
    assert not starts.velocity.any()
    assert not starts.angular_velocity.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mass": 0}, r"mass\[0\] is 0"),
        ({"mass": (1, 2, 3)}, "mass has shape"),
        ({"inertia": (0.3, -0.1, 0.3)}, "(?s)inertia.*positive definite"),
        (
            {"inertia": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]},
            "(?s)inertia.*positive definite",
        ),
        ({"inertia": [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]}, "(?s)inertia.*symmetric"),
        ({"inertia": (0.1, 0.1, 5)}, "(?s)inertia.*sum of the other two"),
        ({"inertia": TILTED @ np.diag([1, 1, 2.1]) @ TILTED.T}, "sum of the other two"),
        ({"allocation": "target"}, "allocation is 'target'"),
        ({"current_limit": (1, 2, 3)}, "current_limit has shape"),
        ({"current_limit": ((1, 2), 3)}, r"current_limit\[0\] has shape"),
        ({"current_limit": ((1, 2, -1), 3)}, r"current_limit\[0, 2\] is -1"),
        ({"goal_attitude": (0, 0, 0, 1)}, "looks like a quaternion"),
        ({"wheel_torque_limit": (1, 2)}, "wheel_torque_limit has shape"),
        ({"wheel_momentum_limit": np.nan}, r"wheel_momentum_limit\[0\] is nan"),
        ({"speed_tolerance": -1}, "speed_tolerance is -1"),
        ({"period": 0}, "period is 0"),
        ({"duration": np.nan}, "duration is nan"),
        ({"current_limit": -1}, "current_limit is -1"),
        ({"bandwidth": -0.1}, r"bandwidth\[0\] is -0.1"),
        ({"goal": (0.29, 0, 0)}, "goal has bodies 0 and 1 overlapping"),
        ({"target_coils": cgl.Coil(0.1)}, "target_amplitudes has shape"),
    ],
)
def test_a_bad_scenario_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(docking.Scenario(), **change)


def test_a_flat_plate_is_a_body():
    docking.Scenario(inertia=(0.0333, 0.0333, 0.0667))


def test_float32_refuses_bodies_that_it_cannot_follow(float32):
    start, target = docking.State((7e3 + 0.6, 0, 0)), docking.State((7e3, 0, 0))
    with pytest.raises(ValueError, match=r"float64.*nearer origin"):
        docking.simulate(docking.Scenario(), start, target_start=target)


def test_bad_arguments_of_a_flight_are_named():
    scenario, start = docking.Scenario(), docking.State((0.6, 0, 0))
    with pytest.raises(ValueError, match="start has bodies 0 and 1 overlapping"):
        docking.simulate(scenario, docking.State((0.1, 0.2, 0)))
    with pytest.raises(ValueError, match=r"jax\.vmap"):
        docking.simulate(scenario, draw())
    with pytest.raises(ValueError, match="looks like a quaternion"):
        docking.State((1, 0, 0), (0, 0, 0, 1))
    with pytest.raises(TypeError, match="key is 0"):
        docking.random_start(scenario, 0)
    with pytest.raises(TypeError, match="with the parentheses"):
        docking.simulate(scenario, start, solver=diffrax.Tsit5)
    with pytest.raises(TypeError, match="controller is 3"):
        docking.simulate(scenario, start, controller=3)
    with pytest.raises(ValueError, match=r"controller returned shape \(3,\)"):
        docking.simulate(scenario, start, controller=lambda tracking: tracking.position)
    with pytest.raises(ValueError, match=r"return \(position, attitude\)"):
        docking.simulate(scenario, start, reference=lambda time, start: start.position)
