import chex
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from jaxcgl._arrays.masking import mask_derivatives
from jaxcgl._simulation.plant import motion as dynamics
from jaxcgl.docking import State

INERTIA = np.array([[0.3, 0.02, -0.03], [0.02, 0.4, 0.01], [-0.03, 0.01, 0.25]])
TIGHT = {"rtol": 1e-11, "atol": 1e-13, "method": "DOP853"}


def unpack(row):
    return dynamics.Motion(*jnp.split(row[None], (3, 6, 10, 13), axis=-1))


@jax.jit
def slope(row, inertia, orbit_rate, wheel_torque):
    bodies = dynamics.Bodies(jnp.ones(1), inertia[None], orbit_rate)
    rates = dynamics.rates(
        bodies, 0.0, unpack(row), jnp.zeros((1, 6)), wheel_torque[None]
    )
    return jnp.concatenate(rates, axis=-1)[0]


def coast(state, duration, inertia, orbit_rate, wheel_torque=(0.0, 0.0, 0.0)):
    """One body's final state, by the library's equations and SciPy's integrator."""
    bodies = dynamics.Bodies(jnp.ones(1), jnp.array([inertia]), orbit_rate)
    first = jax.jit(dynamics.to_motion)(bodies, state[None], np.zeros((1, 3)))
    fixed = inertia, orbit_rate, np.array(wheel_torque)
    row = np.concatenate(first, axis=-1)[0]
    last = solve_ivp(lambda t, y: slope(y, *fixed), (0, duration), row, **TIGHT).y[
        :, -1
    ]
    return jax.tree.map(
        lambda x: x[0], jax.jit(dynamics.to_state)(bodies, unpack(last))
    )


def test_a_tumbling_body_with_wheels_obeys_eulers_equations():
    attitude, rate, torque = (
        [0.3, -0.5, 0.2],
        [0.1, 0.2, -0.3],
        np.array([1, -2, 3]) * 1e-3,
    )

    def euler(t, y):
        matrix, omega = y[:9].reshape(3, 3), y[9:]
        gyroscopic = np.cross(omega, INERTIA @ omega - torque * t)
        turning = matrix @ np.cross(np.eye(3), omega)
        return np.append(turning, np.linalg.solve(INERTIA, torque - gyroscopic))

    matrix = Rotation.from_rotvec(attitude).as_matrix()
    y = solve_ivp(euler, (0, 20), np.append(matrix, matrix.T @ rate), **TIGHT).y[:, -1]
    end = coast(
        State((0, 0, 0), attitude, angular_velocity=rate), 20, INERTIA, 0.0, torque
    )
    np.testing.assert_allclose(end.pose.rotation, y[:9].reshape(3, 3), atol=1e-8)
    np.testing.assert_allclose(
        end.angular_velocity, y[:9].reshape(3, 3) @ y[9:], atol=1e-8
    )


def test_pitch_librates_at_the_gravity_gradient_frequency():
    n, moments = 1e-3, np.array([0.2, 0.4, 0.5])
    half_cycle = np.pi / (n * np.sqrt(3 * (moments[1] - moments[0]) / moments[2]))
    end = coast(State((0, 0, 0), (0, 0, 1e-3)), half_cycle / 3, np.diag(moments), n)
    np.testing.assert_allclose(end.attitude, [0, 0, 0.5e-3], atol=1e-9)


def test_a_body_fixed_to_the_stars_turns_backwards_in_the_hill_frame():
    n, tilt = 1e-3, Rotation.from_rotvec([0.4, 0.1, 0])
    start = State((0, 0, 0), tilt, angular_velocity=(0, 0, -n))
    end = coast(start, 500, 0.3 * np.eye(3), n)
    expected = Rotation.from_rotvec([0, 0, -500 * n]) * tilt
    np.testing.assert_allclose(end.attitude, expected.as_rotvec(), atol=1e-9)


def test_the_drift_that_is_fed_forward_is_the_plants_own():
    bodies = dynamics.Bodies(jnp.ones(1), jnp.array([INERTIA]), 0.05)
    state = State([[1, 2, 3]], (0.3, -0.5, 0.2), (0.1, 0.2, 0.3), (0.1, 0.2, -0.3))
    drift = jax.jit(dynamics.drift)(bodies, 0.0, dynamics.Kinematics.of(state))
    after, before = (coast(state[0], time, INERTIA, 0.05) for time in (1e-4, -1e-4))
    change = jax.tree.map(lambda a, b: (a - b)[None] / 2e-4, after, before)
    np.testing.assert_allclose(
        drift, (change.velocity, change.angular_velocity), rtol=1e-6
    )


def test_a_discarded_nan_spoils_no_derivative():
    def total(x):
        value, sound = mask_derivatives(lambda: ((jnp.sqrt(x), x > 0), x > 0))
        return jnp.where(sound, value, 0) + x

    for derivative in (jax.grad, jax.jacfwd):
        slopes = jax.jit(jax.vmap(derivative(total)))(jnp.array([4.0, -4.0]))
        chex.assert_trees_all_close(slopes, jnp.array([1.25, 1.0]))


def test_a_masked_constant_can_be_mapped_and_then_differentiated():
    @jax.jit
    def total(x):
        root, constant = mask_derivatives(lambda: ((jnp.sqrt(x), jnp.ones(())), x > 0))
        return jnp.stack([jnp.where(x > 0, root, 0), constant]).sum()

    slopes = jax.grad(lambda x: jax.vmap(total)(x).sum())(jnp.array([4.0, -4.0]))
    chex.assert_trees_all_close(slopes, jnp.array([0.25, 0.0]))
