import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from jaxcgl import Amplitudes
from jaxcgl._arrays import rotations
from jaxcgl._control.amplitudes import balance, mean_products
from jaxcgl._control.feedback import Tracking, integrate
from jaxcgl._control.reference import cubic, setpoint

AXIS = np.array([2, -3, 6]) / 7


@jax.jit
def there_and_back(vector):
    quaternion = rotations.to_quaternion(vector)
    return rotations.to_matrix(quaternion), rotations.to_vector(-quaternion)


@given(st.floats(-12, 0.49))
def test_rotation_vectors_agree_with_scipy_at_any_angle(exponent):
    vector = 10**exponent * AXIS
    matrix, back = there_and_back(vector)
    np.testing.assert_allclose(
        matrix, Rotation.from_rotvec(vector).as_matrix(), atol=1e-15
    )
    np.testing.assert_allclose(back, vector, rtol=1e-14)


def test_rotations_have_the_right_gradient_at_the_identity():
    matrix, back = jax.jacrev(there_and_back)(jnp.zeros(3))
    np.testing.assert_allclose(back, np.eye(3))
    np.testing.assert_allclose(np.asarray(matrix) @ AXIS, np.cross(np.eye(3), AXIS))


@pytest.mark.parametrize("time", [0.0, 3.0, 12.0])
def test_a_cubics_setpoint_has_its_closed_form_rates(time):
    def path(t):
        position, turn = cubic(t, 10.0, (jnp.zeros(3), jnp.zeros(3)), (2 * AXIS, AXIS))
        return position, rotations.to_quaternion(turn)

    goal = jax.jit(lambda t: setpoint(path, t, 0.5))(time)
    s, middle = min(time / 10, 1), (time + 0.25) / 10
    both = np.concatenate([2 * AXIS, AXIS])
    np.testing.assert_allclose(goal.position, 2 * AXIS * (3 * s**2 - 2 * s**3))
    np.testing.assert_allclose(goal.velocity, both * 0.6 * s * (1 - s), atol=1e-15)
    mean = 0.06 * (1 - 2 * middle) * (time < 10)
    np.testing.assert_allclose(goal.acceleration, both * mean, atol=1e-15)


def test_saturation_lets_the_integral_shrink_but_not_grow():
    zero, integral = jnp.zeros(6), jnp.array([1.0, 1, -1, -1, 0, 0])
    error = jnp.array([1.0, -1, 1, -1, 1, 0])
    tracking = Tracking(0.0, zero[:3], zero, error, zero, integral, zero)
    np.testing.assert_allclose(integrate(tracking, 0.5, False), integral + error / 2)
    np.testing.assert_allclose(integrate(tracking, 0.5, True), [1, 0.5, -0.5, -1, 0, 0])


@pytest.mark.parametrize("limit", [10.0, 0.5])
def test_balancing_equalises_norms_and_keeps_the_wrench_until_it_saturates(limit):
    given_ = Amplitudes([8, 0], [0, 6]), Amplitudes([0.1, 0.3], [-0.2, 0])
    *pair, saturated = balance(*given_, limit, limit)
    np.testing.assert_allclose(*(np.linalg.norm(side.peak) for side in pair))
    peak = max(side.peak.max() for side in pair)
    before, after = mean_products(*given_), mean_products(*pair)
    ratio = after[0] / before[0]
    np.testing.assert_allclose(after, ratio * before)
    assert saturated == (limit == 0.5)
    np.testing.assert_allclose(peak / limit if saturated else ratio, 1)
