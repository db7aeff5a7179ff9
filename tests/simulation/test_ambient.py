"""The ambient field, and the Earth's."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import board
from scipy.spatial.transform import Rotation

import jaxcgl as cgl
from jaxcgl import docking, formation

DIPOLE = cgl.Dipole()
FIELD = np.array([2e-5, -1e-5, 3e-5])
TURN = Rotation.from_rotvec([0.4, -0.7, 0.2])
APART = docking.State([(0, 0, 0), (1e3, 0, 0)], TURN)
OFF = cgl.Amplitudes(np.zeros(3), 0)


def test_the_earths_field_is_that_of_a_dipole_that_points_south():
    rate, inclination, phase, time = 1.1e-3, 0.9, 0.4, 700.0
    radius = (3.986004418e14 / rate**2) ** (1 / 3)
    hill = Rotation.from_euler("XZ", [inclination, phase + rate * time])
    up, south = hill.apply([1, 0, 0]), np.array([0, 0, -1])
    field = 7.69e15 * (3 * (south @ up) * up - south) / radius**3
    found = cgl.earth_field(rate, inclination, phase)(np.array([0, time]))
    chex.assert_trees_all_close(found[1], hill.inv().apply(field), rtol=1e-12)


def torque(body, field, time=0.0, **options):
    """On each of two such bodies, which are too far apart to feel each other."""
    scenario = docking.Scenario(
        target_coils=body, orbit_rate=0, ambient_field=field, **options
    )
    dynamics = docking.Dynamics(scenario, DIPOLE)
    return dynamics(time, dynamics.motion(APART), docking.Actuation(OFF, OFF)).spin


@pytest.mark.unoptimised
def test_it_turns_magnets_and_residual_moments_at_the_time_given():
    magnet = cgl.BlockMagnet((0.002, 0.003, 0.004), (0, 1.2, 0), (0.05, 0, 0))
    body, residual = cgl.Body([cgl.triaxial(0.02), magnet]), np.eye(3)[::2] * 0.01
    found = torque(body, lambda t: t * FIELD, 2.0, residual_moment=residual)
    moments = residual + np.array([[0, 1.2 * 24e-9 / (4e-7 * np.pi), 0]])
    chex.assert_trees_all_close(found, np.cross(TURN.apply(moments), 2 * FIELD))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_it_turns_and_saturates_iron_as_the_field_of_a_large_coil_does():
    ring = cgl.Coil(20.0, axis=FIELD)
    current = np.linalg.norm(FIELD) * 40 / (4e-7 * np.pi)
    pair = cgl.coupling(board(1), cgl.Pose((0, 0, 0), TURN), ring, cgl.Pose((0, 0, 0)))
    expected = pair.wrench(np.zeros(3), [current])[3:]
    found = torque(board(1), lambda _: FIELD)[0]
    chex.assert_trees_all_close(found, expected, atol=2e-3 * np.linalg.norm(expected))

    ratio = current * abs(pair.core_load[:, 3]).max()
    with pytest.raises(ValueError, match=r"to 1\.5 times its saturation"):
        torque(board(1), lambda _: 1.5 * FIELD / ratio)


@pytest.mark.unoptimised
def test_alternating_currents_feel_it_only_if_they_are_not_averaged():
    scenario = formation.Scenario(APART.position, ambient_field=lambda _: FIELD)
    on, time = cgl.Amplitudes([[1.0, 2, 3]], 0), 0.01
    actuation = formation.Actuation(OFF[None], on)
    moment = np.array([1, 2, 3]) * 100 * np.pi * 0.15**2 * np.sin(20 * np.pi * time)
    for averaged, felt in ((True, 0), (False, 1)):
        dynamics = formation.Dynamics(scenario, DIPOLE, averaged=averaged)
        found = dynamics(time, dynamics.motion(APART), actuation).spin[1]
        chex.assert_trees_all_close(found, felt * np.cross(TURN.apply(moment), FIELD))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [docking, formation], ids=["docking", "formation"])
def test_the_controllers_feed_forward_the_torque_that_they_believe_in(kind):
    options = {"ambient_field": cgl.earth_field(1.1e-3, 0.9), "period": 0.5}
    options |= {"residual_moment": (0.3, 0.2, -0.1), "max_step": 0.5}
    if kind is docking:
        truth, start = docking.Scenario(**options), docking.State((0.5, 0, 0))
    else:
        line = np.outer(np.arange(2), [0.4, 0, 0])
        truth, start = formation.Scenario(line, **options), formation.State(1.2 * line)

    def error(belief):
        run = kind.simulate(truth, start, model=DIPOLE, plant=DIPOLE, belief=belief)
        # The wheels settle quickly, and later feel the momentum that they have stored.
        return np.linalg.norm(run.state.attitude[(20, -1), (0, 1)], axis=-1)

    informed = error(truth)
    blind = error(dataclasses.replace(truth, residual_moment=np.zeros(3)))
    # A steady torque leaves a PD law an error of that torque over its stiffness.
    steady = np.cross([0.3, 0.2, -0.1], truth.ambient_field(truth.duration - 67))
    chex.assert_trees_all_close(
        blind[1], np.linalg.norm(steady) / 0.3 / 0.03**2, rtol=0.05
    )
    assert (informed < np.array([0.05, 0.01]) * blind).all()


def test_a_scenario_with_a_field_is_a_pytree_of_arrays():
    def strength(scenario):
        return scenario.ambient_field(0.0)[2]

    steady = docking.Scenario(ambient_field=lambda _: jnp.array(FIELD))
    chex.assert_trees_all_close(jax.jit(strength)(steady), FIELD[2])
    assert "ambient_field=<lambda>" in repr(steady)
    fields = jax.vmap(lambda x: cgl.earth_field(1.1e-3, x)(0.0))(jnp.array([0.0, 52.0]))
    assert np.isfinite(fields).all(1).tolist() == [True, False]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"inclination is 51\.6"):
        cgl.earth_field(1.1e-3, 51.6)
    with pytest.raises(ValueError, match="orbit_rate is 0"):
        cgl.earth_field(0, 1)
    with pytest.raises(TypeError, match="a function from the time"):
        docking.Scenario(ambient_field=FIELD)
    with pytest.raises(ValueError, match="residual_moment has shape"):
        docking.Scenario(residual_moment=0.01)
    with pytest.raises(ValueError, match=r"ambient_field gave shape \(\)"):
        torque(cgl.triaxial(0.1), lambda _: 3e-5)
