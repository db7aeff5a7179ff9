"""The public vector field, and the way that diffrax integrates it."""

import chex
import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxcgl as cgl
from jaxcgl import docking, formation, testbed
from jaxcgl._simulation.plant.solver import ThreeStage

DIPOLE = cgl.Dipole()
CHEAP = {"model": DIPOLE, "plant": DIPOLE}
START = docking.State(
    (0.5, 0.05, -0.1), (0.1, -0.2, 0.3), angular_velocity=(0, 0.02, 0)
)
LINE = np.outer(np.arange(3), [0.4, 0, 0])


def coast(tracking):
    return jnp.zeros(6)


def replay(dynamics, run, actuation, sample=1):
    """One period of a run again, by the public field and a solver of eighth order."""
    first = dynamics.motion(run.state[sample], run.wheel_momentum[sample])
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(dynamics),
        diffrax.Dopri8(),
        *run.time[sample : sample + 2],
        dt0=run.time[1] / 8,
        y0=first,
        args=actuation,
    )
    change, expected = (
        jax.tree.map(jnp.subtract, end, run.state[sample])
        for end in (dynamics.state(solution.ys)[0], run.state[sample + 1])
    )
    for found, wanted in zip(*map(jax.tree.leaves, (change, expected)), strict=True):
        chex.assert_trees_all_close(
            found, wanted, rtol=0, atol=1e-4 * abs(wanted).max()
        )
    assert abs(change.velocity).max() > 1e-8


@pytest.mark.unoptimised
def test_dynamics_is_the_field_that_a_docking_integrates():
    scenario = docking.Scenario(duration=0.3)
    run = docking.simulate(scenario, START, **CHEAP)
    actuation = docking.Actuation(*(x[1] for x in run.amplitudes), run.wheel_torque[1])
    replay(docking.Dynamics(scenario, DIPOLE), run, actuation)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("averaged", [True, False])
def test_dynamics_is_the_field_that_a_formation_integrates(averaged):
    scenario = formation.Scenario(LINE, duration=0.3, approach_time=20)
    start = formation.State(1.2 * LINE, (0.1, 0, 0))
    run = formation.simulate(scenario, start, averaged=averaged, **CHEAP)
    sides = (x[1] for x in run.amplitudes)
    dynamics = formation.Dynamics(scenario, DIPOLE, averaged=averaged)
    replay(dynamics, run, formation.Actuation(*sides, run.wheel_torque[1]))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_dynamics_is_the_field_that_the_testbed_integrates():
    scenario = testbed.Scenario(duration=0.5)
    run = testbed.simulate(scenario, jax.random.key(0), **CHEAP)
    actuation = testbed.Actuation(*(x[1] for x in run.amplitudes))
    replay(testbed.Dynamics(scenario, DIPOLE), run, actuation)


def test_bad_arguments_of_the_dynamics_are_named():
    dynamics, on = docking.Dynamics(docking.Scenario()), cgl.Amplitudes(np.ones(3), 0)
    motion = dynamics.motion(docking.State(LINE[:2]))
    with pytest.raises(ValueError, match=r"pass a State of shape \(2,\)"):
        dynamics.motion(START)
    with pytest.raises(TypeError, match=r"dynamics\.motion\(state\)"):
        dynamics(0, START, docking.Actuation(on, on))
    with pytest.raises(ValueError, match=r"actuation\.chaser has shape \(2,\)"):
        dynamics(0, motion, docking.Actuation(on, on[:2]))
    with pytest.raises(ValueError, match=r"wheel_torque has shape \(3,\)"):
        dynamics(0, motion, docking.Actuation(on, on, np.ones(3)))


def test_the_default_solver_converges_at_third_order():
    def pendulum(time, y, _=None):
        return jnp.array([y[1], jnp.cos(time) - jnp.sin(y[0])])

    first, term = jnp.array([1.0, 0.0]), diffrax.ODETerm(pendulum)
    truth = solve_ivp(
        jax.jit(pendulum), (0, 2), first, "DOP853", rtol=1e-12, atol=1e-14
    )
    steps = jnp.array([0.05, 0.025, 0.0125])
    ends = jax.vmap(lambda h: diffrax.diffeqsolve(term, ThreeStage(), 0, 2, h, first))
    errors = np.linalg.norm(ends(steps).ys[:, 0] - truth.y[None, :, -1], axis=-1)
    chex.assert_trees_all_close(-np.diff(np.log2(errors)), np.full(2, 3.0), atol=0.1)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_run_converges_at_the_order_of_the_users_solver():
    def error(max_step):
        run = docking.simulate(
            docking.Scenario(period=1.0, duration=1.0, max_step=max_step),
            docking.State((0.5, 0, 0), angular_velocity=(0, 0, 1.0)),
            controller=coast,
            solver=diffrax.Heun(),
            stepsize_controller=diffrax.ConstantStepSize(),
            **CHEAP,
        )
        return abs(run.state.attitude[-1, 1, 2] - 1)

    chex.assert_trees_all_close(np.log2(error(0.1) / error(0.05)), 2.0, atol=0.05)


@pytest.mark.slow
def test_a_torque_in_time_with_the_samples_does_not_alias():
    def hum(time, state):
        return jnp.zeros((2, 6)).at[1, 5].set(6e-4 * jnp.cos(2 * jnp.pi * 10 * time))

    scenario = docking.Scenario()
    start = docking.random_start(scenario, jax.random.key(0))
    run = docking.simulate(scenario, start, disturbance=hum)
    assert run.docked
    assert np.degrees(run.attitude_error[-1]) < 0.002


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_short_push_is_delivered_whenever_it_starts():
    def impulse(begin):
        def push(time, state):
            on = (time >= begin) & (time < begin + 0.02)
            return jnp.zeros((2, 6)).at[1, 1].set(jnp.where(on, 0.1, 0))

        edges = jnp.stack([begin, begin + 0.02])
        run = docking.simulate(
            docking.Scenario(duration=0.4, orbit_rate=0),
            START,
            controller=coast,
            disturbance=push,
            stepsize_controller=diffrax.PIDController(1e-6, 1e-10, jump_ts=edges),
            **CHEAP,
        )
        return run.linear_momentum[-1, 1, 1]

    impulses = jax.vmap(impulse)(jnp.array([0.0, 0.08, 0.1, 0.113, 0.19, 0.28, 0.3]))
    chex.assert_trees_all_close(impulses, jnp.full(7, 2e-3), rtol=1e-5)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_float32_keeps_a_slow_drift_far_from_the_origin(float32):
    def parted(speed):
        run = docking.simulate(
            docking.Scenario(orbit_rate=0),
            docking.State((100.6, 0, 0), velocity=speed * jnp.array([1.0, 0, 0])),
            target_start=docking.State((100, 0, 0)),
            controller=coast,
            **CHEAP,
        )
        return run.position[-1, 0] - run.position[0, 0]

    speeds = jnp.array([1e-4, 3e-5, 1e-6])
    chex.assert_trees_all_close(jax.vmap(parted)(speeds), 300 * speeds, atol=1e-5)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_linearising_at_zero_command_gives_the_reduced_mass_in_every_mode():
    scenario = docking.Scenario(duration=0.1, allocation="both", damping=0)

    def velocity(wanted):
        run = docking.simulate(scenario, START, controller=lambda _: wanted, **CHEAP)
        return run.state.velocity[-1, 1] - run.state.velocity[-1, 0]

    for derivative in (jax.jacfwd, jax.jacrev):
        slopes = derivative(velocity)(jnp.zeros(6))[:, :3]
        chex.assert_trees_all_close(slopes, 0.01 * np.eye(3), atol=3e-5)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_run_has_a_second_derivative():
    def miss(bandwidth):
        scenario = docking.Scenario(bandwidth=bandwidth, period=0.2, duration=1.0)
        return docking.simulate(scenario, START, **CHEAP).state.attitude[-1, 1, 1]

    both = jax.jit(lambda x: jax.jvp(jax.grad(miss), (x,), (1.0,)))
    (below, _), (_, curvature), (above, _) = map(both, (0.02999, 0.03, 0.03001))
    chex.assert_trees_all_close(curvature, (above - below) / 2e-5, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_plant_with_no_answer_is_told_from_a_collision():
    def plant(target, source):
        far = jnp.linalg.norm(target.center - source.center) > 0.45
        return jnp.where(far, DIPOLE.evaluate(target, source), jnp.nan)

    scenario = docking.Scenario(duration=1.0)
    options = {"controller": coast, "model": DIPOLE, "plant": plant}
    closing = docking.State((0.5, 0, 0), velocity=(-0.1, 0, 0))
    run = docking.simulate(scenario, closing, **options)
    assert run.result == docking.RESULTS.plant_has_no_answer
    assert (run.failed, run.collided, run.out_of_range) == (True, False, False)
    assert 0.39 < run.end_time < 0.51
    with pytest.raises(ValueError, match="the model returned NaN"):
        docking.simulate(scenario, docking.State((0.4, 0, 0)), **options)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_windings_that_overlap_have_collided_before_their_centre_lines_meet():
    scenario = docking.Scenario(
        target_coils=cgl.Coil([0.1], width=0.02, height=0.04),
        target_amplitudes=cgl.Amplitudes([1.0], 0),
        collision_distance=0.01,
        duration=2.0,
    )
    closing = docking.State((0, 0, 0.0505), velocity=(0, 0, -0.01))
    run = docking.simulate(scenario, closing, controller=coast, **CHEAP)
    assert run.collided
    assert 0.039 < run.position[-1, 2] < 0.041
