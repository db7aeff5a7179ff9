"""A user's sensor, memory, belief and disturbance, in each of the scenarios."""

import dataclasses

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcgl as cgl
from jaxcgl import docking, formation, testbed

pytestmark = pytest.mark.unoptimised

PERIOD, STEPS = 0.5, 4
START = docking.State((0.5, 0.05, -0.1), (0.1, -0.2, 0.3))
SCENARIO = docking.Scenario(
    period=PERIOD, max_step=PERIOD / 2, duration=STEPS * PERIOD, orbit_rate=0, damping=0
)
WANTED = 1e-5 * np.array([-3, 1, 2, 0.1, -0.2, 0.1])
# What the sensor adds to the target's and the chaser's position, and attitude.
BIAS = np.array([[[0, 0.01, 0], [0.02, 0, -0.01]], [[0, 0, 0.01], [0.03, 0, 0]]])


def sensor(time, state, key, memory):
    told = dataclasses.replace(
        state, position=state.position + BIAS[0], attitude=state.attitude + BIAS[1]
    )
    draw = jax.random.normal(key)
    return told, memory | {"told": told, "draw": draw, "calls": 2 * memory["calls"]}


def controller(tracking, memory):
    assert memory["label"] == "mine"
    memory = memory | {"tracking": tracking.position, "calls": memory["calls"] + 1}
    return memory["wanted"], memory


def disturbance(time, state):
    """A spring and a growing force on the target, and a damper on the chaser's spin."""
    force = -0.1 * state.position[0] + time * jnp.array([1e-3, 0, 0])
    torque = -0.01 * state.angular_velocity[1]
    return jnp.zeros((2, 6)).at[0, :3].set(force).at[1, 3:].set(torque)


def fly(scenario=SCENARIO, start=START, belief=SCENARIO, wanted=WANTED, spare=0.0):
    memory = {
        "told": docking.State(np.zeros((2, 3))),
        "tracking": np.zeros(3),
        "draw": 0.0,
        "spare": np.array(spare),
        "calls": 0,
        "key": jax.random.key(1),
        "label": "mine",
        "wanted": wanted,
    }
    return docking.simulate(
        scenario,
        start,
        memory=memory,
        sensor=sensor,
        key=jax.random.key(0),
        controller=controller,
        belief=belief,
        disturbance=disturbance,
    )


@pytest.fixture(scope="module")
def run():
    belief = dataclasses.replace(
        SCENARIO, inertia=0.4, chaser_coils=cgl.triaxial(0.14, 110)
    )
    return fly(belief=belief)


def test_the_memory_passes_from_sensor_to_controller_and_is_recorded(run):
    assert run.memory["calls"].tolist() == [0, 1, 3, 7, 15]
    assert len(set(run.memory["draw"].tolist())) == STEPS + 1
    np.testing.assert_allclose(
        run.memory["told"].position[1:], run.state.position[:-1] + BIAS[:1], atol=1e-15
    )
    arrays = run.to_dict()
    assert arrays["memory_told_attitude"].shape == (STEPS + 1, 2, 3)
    assert arrays["memory_key"].dtype == np.uint32


def test_what_is_sensed_and_believed_feeds_everything_on_board(run):
    told, (target, chaser) = run.memory["told"][1], (x[0] for x in run.amplitudes)
    apart = told.position[1] - told.position[0]
    np.testing.assert_allclose(run.memory["tracking"][1], apart)
    believed = (
        cgl.triaxial(0.14, 110),
        told[1].pose,
        cgl.triaxial(0.15, 100),
        told[0].pose,
    )
    G = cgl.interaction_matrix(*believed)
    np.testing.assert_allclose(cgl.average_wrench(G, chaser, target), WANTED, rtol=1e-7)
    assert abs(run.wrench[0, 1] - WANTED).max() > 1e-6

    reaction = -WANTED[3:] - np.cross(apart, WANTED[:3])
    torque = -0.4 * (0.2 / PERIOD) ** 2 * BIAS[1, 0] - reaction
    in_body = np.asarray(told[0].pose.rotation).T @ torque
    np.testing.assert_allclose(run.wheel_torque[0, 0], in_body, rtol=1e-7)


def test_a_disturbance_acts_within_the_steps():
    start = dataclasses.replace(START, angular_velocity=(0, 0, 0.1))
    run = fly(start=start, wanted=np.zeros(6))

    end, rate = run.state[-1], np.sqrt(0.1 / 20)
    found = np.array([end.position[0, 0], end.velocity[0, 0]])
    spring = 1e-2 * np.array([2 - np.sin(2 * rate) / rate, 1 - np.cos(2 * rate)])
    chex.assert_trees_all_close(found, spring, rtol=1e-5)
    spin = 0.1 * np.exp(-2 * 0.01 / 0.3)
    np.testing.assert_allclose(end.angular_velocity[1, 2], spin, rtol=1e-8)
    assert not run.wrench.any()


@pytest.mark.parametrize(
    ("speed", "rate", "docked"), [(0, 0, True), (0.02, 0, False), (0, 0.02, False)]
)
def test_passing_through_the_goal_is_not_docking(speed, rate, docked):
    start = docking.State(
        (0.306 + 2 * speed, 0, 0), (0, -2 * rate, 0), (-speed, 0, 0), (0, rate, 0)
    )
    run = fly(start=start, wanted=np.zeros(6))
    assert run.completed
    assert run.position_error[-1] < 1e-3
    assert run.attitude_error[-1] < np.radians(0.5)
    assert run.docked == docked


def test_numbers_put_in_by_tree_at_are_read_as_the_constructor_reads_them(run):
    patched = eqx.tree_at(lambda s: (s.mass, s.current_limit), SCENARIO, (25.0, 9))
    start = eqx.tree_at(lambda s: s.velocity, START, [0, 0, 0])
    built = dataclasses.replace(SCENARIO, mass=25, current_limit=9)
    np.testing.assert_array_equal(fly(patched, start).position, fly(built).position)


def test_a_controller_that_is_not_finite_fails_the_run():
    run = fly(wanted=np.full(6, np.nan))
    assert (run.failed, run.out_of_range, run.end_time) == (True, False, 0)
    assert run.result == docking.RESULTS.not_finite


def test_a_nan_in_the_memory_fails_the_run_and_an_infinity_does_not():
    assert fly(spare=np.nan).result == docking.RESULTS.not_finite
    assert fly(spare=np.inf).completed


@pytest.mark.slow
def test_a_formations_controller_with_a_memory_gets_all_pairs():
    goal = np.outer(np.arange(3), [0.4, 0, 0])
    scenario = formation.Scenario(
        goal,
        duration=0.3,
        damping=0,
        current_limit=(10, 10, 0.01),
        wheel_torque_limit=1e-7,
    )
    belief = dataclasses.replace(scenario, coils=cgl.triaxial(0.15, 200))
    run = formation.simulate(
        scenario,
        formation.State(1.1 * goal),
        memory=jnp.zeros((2, 3)),
        sensor=lambda time, state, key, memory: (state, memory),
        controller=lambda tracking, _: (np.tile(WANTED, (2, 1)), tracking.position),
        belief=belief,
        disturbance=lambda time, state: jnp.zeros((3, 6)).at[:, 2].set(1.0),
    )
    np.testing.assert_allclose(run.memory[1:], run.position[:-1])
    assert run.saturated[0].tolist() == [False, True]
    np.testing.assert_allclose(run.current[0, 2], 0.01)
    np.testing.assert_allclose(run.wrench[0, 0, :3], -WANTED[:3] / 4, rtol=1e-3)
    np.testing.assert_allclose(run.linear_momentum[-1].sum(0), [0, 0, 0.9], atol=1e-14)
    assert abs(run.wheel_torque).max() == 1e-7


@pytest.mark.slow
def test_the_testbed_keeps_its_noise_for_a_controller_with_a_memory():
    scenario = testbed.Scenario(duration=30.0, tilt=0)
    run = testbed.simulate(
        scenario,
        jax.random.key(0),
        memory=0.0,
        controller=lambda tracking, _: (jnp.zeros(6), tracking.position[0]),
        disturbance=lambda time, state: jnp.full((2, 6), -1e-5),
    )
    noise = run.memory[1:] - run.position[:-1, 0]
    np.testing.assert_allclose(noise.std(), 5e-4, rtol=0.2)
    np.testing.assert_allclose(
        run.state.velocity[-1], [[-3e-4, 0, 0], [0, 0, 0]], atol=1e-8
    )


@pytest.mark.slow
def test_an_allocator_stands_in_for_the_model_and_allocate():
    coils = SCENARIO.target_coils

    def allocator(chaser_pose, target_pose, wrench, target_amplitudes):
        G = cgl.interaction_matrix(
            coils, chaser_pose, coils, target_pose, model=cgl.Dipole()
        )
        return cgl.allocate(G, wrench, source=target_amplitudes)

    run = docking.simulate(SCENARIO, START, allocator=allocator)
    poses, (target, chaser) = run.state[2].pose, (x[2] for x in run.amplitudes)
    expected = allocator(poses[1], poses[0], run.command[2], target)
    np.testing.assert_allclose(chaser.sine, expected.amplitudes.sine)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensor": 3}, "sensor is 3"),
        ({"sensor": lambda t, state, key: state.position}, "sensor's result is a"),
        ({"sensor": lambda t, state, key: state[0]}, r"of shape \(2,\)"),
        ({"sensor": lambda t, state, key: jax.random.normal(key)}, "pass key="),
        ({"key": 0}, "key is 0"),
        ({"belief": testbed.Scenario()}, "testbed.Scenario: pass a jaxcgl.docking.Sc"),
        ({"memory": 0.0, "controller": lambda x, m: (x.error, 1j)}, "as complex"),
        ({"memory": False, "controller": lambda x, m: (x.error, 10)}, "given bool"),
        ({"belief": docking.Scenario(chaser_coils=cgl.Coil(0.1))}, "belief has chaser"),
        ({"target_start": START}, "bodies 0 and 1 overlapping"),
        ({"disturbance": lambda t, state: jnp.zeros(6)}, r"of shape \(2, 6\)"),
        ({"memory": 0, "controller": lambda x, m: x.error}, r"\(result, memory\)"),
        (
            {"memory": 0, "controller": lambda x, m: (x.error, x.time)},
            "0.0 for a float",
        ),
        (
            {"memory": 0, "controller": lambda x, m: (x.error, [m])},
            "form that it keeps",
        ),
    ],
)
def test_a_bad_part_of_the_loop_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        docking.simulate(SCENARIO, START, **options)
