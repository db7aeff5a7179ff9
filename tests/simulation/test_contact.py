"""First contact, and capture."""

import dataclasses

import chex
import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize

import jaxcgl as cgl
from jaxcgl import docking, formation, testbed

DIPOLE = cgl.Dipole()
CHEAP = {"model": DIPOLE, "plant": DIPOLE}
RESULTS = docking.RESULTS
COASTING = docking.Capture(2e-3, 0.02, 0.06, coast_gap=10)
COILS = cgl.triaxial(0.01, 1)
FREE = {"orbit_rate": 0, "allocation": "both", "mass": 2.0, "inertia": 0.01}


def no_model(target, source):
    return jnp.full(6, jnp.nan)


@jax.jit
@jax.vmap
def drift(start, length):
    """A bar coasts toward a cube of 10 cm, in one step of 2 s. No model answers."""
    bar = cgl.Box(jnp.stack([length, 0.1, 0.1]))
    scenario = docking.Scenario(
        target_coils=cgl.Body([COILS], cgl.Box(0.1)),
        chaser_coils=cgl.Body([COILS], bar),
        capture=COASTING,
        period=2.0,
        max_step=2.0,
        duration=4.0,
        **FREE,
    )
    return docking.simulate(scenario, start, model=no_model, plant=no_model)


@pytest.fixture(scope="module")
def runs():
    def closing(speed, y=0.0, turn=0.0):
        return docking.State((0.2, y, 0), (turn, 0, 0), (-speed, 0, 0)), 0.1

    cases = {
        "captured": closing(0.049, 1e-3, 0.01),
        "fast": closing(0.07),
        "aside": closing(0.049, y=3e-3),
        "turned": closing(0.049, turn=0.03),
        "through": closing(2.0, y=0.09),
        "short": closing(0.02),
        "boom": (docking.State((0, 0.3, 0), angular_velocity=(0, 0, 3.1)), 0.6),
        "overlapping": (docking.State((0.05, 0, 0)), 0.1),
    }
    stacked = jax.tree.map(lambda *x: np.stack(x), *cases.values())
    return dict(zip(cases, jax.device_get(drift(*stacked)), strict=True))


def test_the_run_is_frozen_at_the_instant_of_contact(runs):
    run = runs["captured"]
    found = run.contact.time, run.contact.offset, run.contact.angle, run.contact.speed
    chex.assert_trees_all_close(
        np.array(found), np.array([0.1 / 0.049, 1e-3, 0.01, 0.049])
    )
    chex.assert_trees_all_close(run.position[-1], np.array([0.1, 1e-3, 0]), atol=1e-12)
    assert run.end_time == run.contact.time
    assert -1e-12 < run.clearance[-1] <= 0
    assert not run.current.any()


def test_a_contact_within_the_limits_has_docked_and_has_its_own_result(runs):
    run = runs["captured"]
    assert run.result == RESULTS.captured
    assert (run.docked, run.collided, run.completed, run.failed) == (1, 0, 0, 0)
    assert "docked; met at 49 mm/s" in repr(run)


@pytest.mark.parametrize(
    ("name", "exceeded", "text"),
    [
        ("aside", [1, 0, 0], "max_offset"),
        ("turned", [0, 1, 0], "max_angle"),
        ("fast", [0, 0, 1], "max_speed"),
        ("through", [1, 0, 1], "max_offset and max_speed"),
    ],
)
def test_any_other_has_collided_and_says_why(runs, name, exceeded, text):
    run = runs[name]
    assert (run.docked, run.collided, run.failed) == (0, 1, 0)
    assert run.contact.exceeded.tolist() == exceeded
    assert f"collided (passed {text})" in repr(run)
    chex.assert_trees_all_close(run.contact.time * run.contact.speed, 0.1)


def test_a_boom_that_turns_a_revolution_within_a_step_still_hits(runs):
    def height(angle):
        """Of the boom's side, over the nearest edge of the target."""
        return 0.25 * np.cos(angle) - 0.05 * np.sin(angle) - 0.05

    angle = optimize.brentq(height, 0, np.pi / 2)
    assert runs["boom"].collided
    chex.assert_trees_all_close(runs["boom"].contact.time, angle / 3.1, rtol=1e-4)


def test_without_a_contact_its_numbers_are_nan_and_nothing_has_docked(runs):
    for run in (runs["short"], runs["overlapping"]):
        arrays = run.to_dict()
        assert np.isnan(
            [run.contact.time, run.contact.speed, arrays["contact_angle"]]
        ).all()
        assert not any([run.docked, run.contact.met, *run.contact.exceeded])
    assert runs["short"].completed
    assert "docked" not in repr(runs["short"])
    chex.assert_tree_all_finite(runs["short"])


def latch(remanence=1.3, **options):
    """Cubes of 2 cm, with a magnet of 3 × 1 mm half a millimetre behind each face."""

    def cube(side):
        magnet = cgl.Magnet(0.0015, 0.001, remanence, (side * 0.009, 0, 0), (1, 0, 0))
        return cgl.Body([cgl.triaxial(0.002, 1), magnet], cgl.Box(0.02))

    hardware = {"target_coils": cube(1), "chaser_coils": cube(-1), "capture": COASTING}
    return docking.Scenario(**hardware | FREE | options)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("x64", "period", "max_step"), [(True, 0.1, 0.05), (False, 5.0, 5.0)]
)
def test_two_magnets_snap_together_as_the_conservation_of_energy_says(
    x64, period, max_step
):
    # Each magnet is the current round its side, and their energy is −M·I².
    current = 1.3 * 0.001 / (4e-7 * np.pi)
    gaps = 0.01 * (1 - np.linspace(0, 1, 401) ** 2)
    centers = np.outer(gaps + 0.002, [0, 0, 1])
    sides = (cgl.Coil(0.0015, 1, x, height=0.001) for x in (centers, (0, 0, 0)))
    mutual = np.asarray(cgl.mutual_inductance(*sides))
    speeds = np.sqrt(2 * current**2 * (mutual - mutual[0]))  # The reduced mass is 1 kg.
    pace = 0.02 * np.linspace(0, 1, 401)[1:] / speeds[1:]
    time = integrate.trapezoid(np.append(pace[0], pace), dx=1 / 400)

    with jax.enable_x64(x64):
        scenario = latch(period=period, max_step=max_step, duration=10.0)
        run = jax.device_get(docking.simulate(scenario, docking.State((0.03, 0, 0))))
    found = np.array([run.contact.time, run.contact.speed], float)
    chex.assert_trees_all_close(found, np.array([time, speeds[-1]]), rtol=2e-3)
    assert -1e-7 < run.clearance[-1] <= 0


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_latch_can_be_tuned_by_gradient():
    class Pull(cgl.AbstractBodyModel):
        """Two dipoles on one axis, 1 mm behind each face."""

        strength: jax.Array

        def couple(self, target, target_pose, source, source_pose):
            apart = target_pose.position[0] - source_pose.position[0] - 0.018
            pull = 3.2e-11 * self.strength**2 / apart**4
            # Past contact its value and its derivatives are NaN.
            pull *= 1 + 0 * jnp.sqrt(apart - 0.00199)
            wrench = jnp.zeros(6).at[0].set(-pull)
            return cgl.Coupling(jnp.zeros((6, 9)), (3, 3), magnet_wrench=wrench)

    def contact(strength, gap):
        start = docking.State((0.02 + gap) * jnp.array([1.0, 0, 0]))
        found = docking.simulate(scenario, start, plant=Pull(strength), model=Pull(1.0))
        return 2 * (jnp.stack([found.contact.time, found.contact.speed]),)

    scenario = latch(period=2.0, max_step=2.0, duration=4.0)
    differentiate = jax.jit(jax.jacrev(contact, (0, 1), has_aux=True))
    slopes, values = differentiate(1.0, 0.01)
    # Speeds go as the strength, and times inversely. A longer fall adds its work.
    chex.assert_trees_all_close(slopes[0] / values, jnp.array([-1.0, 1]), rtol=1e-3)
    chex.assert_trees_all_close(slopes[1][1], 3.2e-11 / 0.012**4 / values[1], rtol=0.01)
    # The same holds if the magnets meet just before a sample, or just after it.
    for time in (1.99, 1.999, 2.0001, 2.001, 2.003, 2.01):
        strength = float(values[0]) / time
        slopes, found = differentiate(strength, 0.01)
        powers = strength * slopes[0] / found
        chex.assert_trees_all_close(powers, jnp.array([-1.0, 1]), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_spheres_that_touch_within_a_step_and_part_again_have_collided():
    def brake(time, state):
        return jnp.zeros((3, 6)).at[2, 0].set(20 * 0.1)

    goal = np.outer(np.arange(3), [0.4, 0, 0])
    scenario = formation.Scenario(goal, period=4.0, max_step=4.0, duration=4.0)
    start = formation.State(goal, velocity=np.outer([0, 0, 1], [-0.15, 0, 0]))
    options = {"controller": lambda _: jnp.zeros(6), "disturbance": brake}
    options |= {
        "solver": diffrax.Tsit5(),
        "stepsize_controller": diffrax.ConstantStepSize(),
    }
    run = formation.simulate(scenario, start, **CHEAP | options)
    assert run.collided
    assert run.contact.bodies.tolist() == [1, 2]
    found = jnp.stack([run.contact.time, run.contact.speed, run.contact.offset])
    chex.assert_trees_all_close(found, jnp.array([1, 0.05, 0.1]))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_slider_of_a_tilted_testbed_falls_onto_the_rotor():
    scenario = testbed.Scenario(tilt=-0.01, duration=3.0, current_limit=1e-6)
    run = testbed.simulate(scenario, jax.random.key(0), **CHEAP)
    pull = 9.80665 * np.sin(0.01)
    found = jnp.stack([run.contact.time, run.contact.speed])
    chex.assert_trees_all_close(found, np.sqrt(2 * 0.13 * np.array([1 / pull, pull])))


@pytest.mark.slow
def test_the_default_reference_arrives_at_the_closing_speed(float32):
    def fly(capture):
        scenario = docking.Scenario(capture=capture, period=0.5, max_step=0.5)
        return docking.simulate(scenario, docking.State((0.6, 0.05, 0), (0.1, 0, 0.2)))

    for closing, coast_gap in ((None, 0), (3e-3, 0.01)):
        run = fly(docking.Capture(1e-3, 0.01, 5e-3, closing, coast_gap))
        assert run.docked
        chex.assert_trees_all_close(run.contact.speed, closing or 5e-4, rtol=0.03)
        chex.assert_trees_all_close(run.contact.time, 250, atol=0.5)
        chex.assert_trees_all_equal(run.current.any(1), run.clearance > coast_gap)
        assert (np.diff(run.clearance) <= 1e-7).all()


def test_a_goal_at_contact_needs_a_capture_and_must_not_lie_deeper():
    with pytest.raises(ValueError, match=r"by 0 m.*needs a capture"):
        latch(goal=(0.02, 0, 0), capture=None)
    with pytest.raises(ValueError, match=r"hulls meet, by 0\.001 m"):
        latch(goal=(0.019, 0, 0))
    turned = latch(goal_attitude=(0, 0, np.pi / 4))
    chex.assert_trees_all_close(turned.goal[0], 0.01 + 0.01 * 2**0.5)
    with pytest.raises(TypeError, match="capture is a tuple"):
        latch(capture=(1, 1, 1))
    for name in ("max_offset", "max_angle", "max_speed", "closing_speed", "coast_gap"):
        with pytest.raises(ValueError, match=f"{name} is -1"):
            dataclasses.replace(COASTING, **{name: -1})
