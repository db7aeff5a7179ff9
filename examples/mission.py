"""A Monte Carlo study of a docking, with the errors that a real mission has.

The spacecraft differ from what is believed on board, the sensors are noisy and late,
drag pulls the two apart, and the wheels have limits. A Kalman filter estimates the
rates and the disturbances. It prints a summary and saves `mission.png`.
"""

import argparse
import dataclasses
import functools
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from tqdm import tqdm

import jaxcgl as cgl
from jaxcgl import docking, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="two dockings, for 5 s")
parser.add_argument("--seed", type=int, default=0, help="of all that is random")
parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
options = parser.parse_args()
jax.config.update("jax_enable_x64", True)

# What is believed on board. Body 0 is the target, and body 1 the chaser.
MASS, INERTIA, RADIUS, TURNS = 20.0, 0.3, 0.15, 100.0
PERIOD, BANDWIDTH = 0.1, 0.05
BELIEF = docking.Scenario(
    target_coils=cgl.triaxial(RADIUS, TURNS),
    mass=MASS,
    inertia=INERTIA,
    allocation="both",
    wheel_torque_limit=1e-3,
    wheel_momentum_limit=0.02,
    period=PERIOD,
    duration=5.0 if options.quick else 300.0,
)

# What is true.
MASS_SPREAD, TURNS_SPREAD = 0.1, 0.03
NOISE = np.repeat([0.2e-3, 2e-3], 3)  # metres and radians, for each body and axis
DRAG = 2e-6  # newtons more on the chaser, against the direction of flight


def true_scenario(key):
    mass, inertia, turns = (
        jax.random.uniform(part, shape, minval=-1, maxval=1)
        for part, shape in zip(
            jax.random.split(key, 3), (2, (2, 3), (2, 3)), strict=True
        )
    )
    turns = TURNS * (1 + TURNS_SPREAD * turns)
    return dataclasses.replace(
        BELIEF,
        mass=MASS * (1 + MASS_SPREAD * mass),
        inertia=jax.vmap(jnp.diag)(INERTIA * (1 + MASS_SPREAD * inertia)),
        target_coils=cgl.triaxial(RADIUS, turns[0]),
        chaser_coils=cgl.triaxial(RADIUS, turns[1]),
    )


def drag(time, state):
    return jnp.zeros((2, 6)).at[1, 1].set(-DRAG)


def measure(state, key):
    pose = jnp.concatenate([state.position, state.attitude], axis=-1)
    return pose + NOISE * jax.random.normal(key, pose.shape)


# Each axis of each body has a filter of its own. Its state is the coordinate, its rate,
# and an unknown acceleration that wanders by DRIFT in a second.
TRANSITION = np.array([[1, PERIOD, PERIOD**2 / 2], [0, 1, PERIOD], [0, 0, 1]])
DRIFT = np.repeat([[2e-7, 3e-5], [2e-7, 3e-6]], 3, axis=1)  # m/s² and rad/s²
FIRST_DOUBT = NOISE[:, None] * [1, 0.1, 0.01]


class Memory(NamedTuple):
    in_transit: jax.Array  # (2, 6): measured, and due at the next sample
    mean: jax.Array  # (2, 6, 3)
    covariance: jax.Array  # (2, 6, 3, 3)
    acceleration: jax.Array  # (2, 6): expected until the next sample


def first_memory(start, key):
    both = jax.tree.map(lambda x: jnp.stack([0 * x, x]), start)
    first, second = (measure(both, part) for part in jax.random.split(key))
    mean = jnp.zeros((2, 6, 3)).at[..., 0].set(first)
    covariance = jax.vmap(jnp.diag)(FIRST_DOUBT**2)
    return Memory(second, mean, jnp.stack([covariance] * 2), jnp.zeros((2, 6)))


@functools.partial(jnp.vectorize, signature="(3),(3,3),(),(),(),()->(3),(3,3)")
def kalman(mean, covariance, measured, acceleration, noise, drift):
    """Correct the last sample's estimate with its measurement, and predict this one."""
    gain = covariance[0] / (covariance[0, 0] + noise**2)
    mean = mean + gain * (measured - mean[0])
    covariance = covariance - jnp.outer(gain, covariance[0])
    mean = TRANSITION @ mean + acceleration * jnp.array([PERIOD**2 / 2, PERIOD, 0])
    covariance = TRANSITION @ covariance @ TRANSITION.T
    return mean, covariance.at[2, 2].add(drift**2 * PERIOD)


def sensor(time, state, key, memory):
    """Only the estimate goes on board. The measurement made now is used next time."""
    known = memory.in_transit, memory.acceleration, NOISE, DRIFT
    mean, covariance = kalman(memory.mean, memory.covariance, *known)
    pose, rate = mean[..., 0], mean[..., 1]
    estimate = docking.State(pose[:, :3], pose[:, 3:], rate[:, :3], rate[:, 3:])
    return estimate, Memory(measure(state, key), mean, covariance, memory.acceleration)


def controller(tracking, memory):
    """PD, less the estimated disturbance. It tells the filter what to expect."""
    pose, rate, unknown = jnp.unstack(memory.mean, axis=-1)
    feedback = BANDWIDTH**2 * tracking.error + 2 * BANDWIDTH * tracking.error_rate
    relative = unknown[1].at[:3].add(-unknown[0, :3])
    push, turn = jnp.split(tracking.acceleration + feedback - relative, 2)

    n = BELIEF.orbit_rate
    tide = n**2 * pose[:, :3] * jnp.array([3, 0, -1])
    orbit = tide - 2 * jnp.cross(jnp.array([0, 0, n]), rate[:, :3])
    poles, most = 0.2 / PERIOD, BELIEF.wheel_torque_limit / INERTIA
    wheels = jnp.clip(-(poles**2) * pose[0, 3:] - 2 * poles * rate[0, 3:], -most, most)
    linear, angular = orbit + jnp.stack([-push, push]) / 2, jnp.stack([wheels, turn])

    wrench = jnp.concatenate([MASS / 2 * push, INERTIA * turn])
    return wrench, memory._replace(acceleration=jnp.hstack([linear, angular]))


def dock(key):
    """One docking, cut down to what the study keeps of it."""
    hardware_key, start_key, first_key, noise_key = jax.random.split(key, 4)
    start = docking.random_start(BELIEF, start_key)
    run = docking.simulate(
        true_scenario(hardware_key),
        start,
        model=cgl.pretrained(),
        belief=BELIEF,
        sensor=sensor,
        key=noise_key,
        controller=controller,
        memory=first_memory(start, first_key),
        disturbance=drag,
    )
    arrival = run.position[-1] @ run.state[-1, 0].pose.rotation - BELIEF.goal
    return {
        "docked": run.docked,
        "collided": run.collided,
        "arrival": 1e3 * arrival,
        "miss (mm)": 1e3 * run.position_error[-1],
        "angle (°)": jnp.degrees(run.attitude_error[-1]),
        "energy (A²·s)": run.energy.sum(),
        "peak current (A)": run.peak_current,
        "wheel torque (mN·m)": 1e3 * abs(run.wheel_torque).max(),
        "wheel momentum (mN·m·s)": 1e3 * abs(run.wheel_momentum).max(),
    }


def draw(results):
    figure, (scatter, energy) = plot.panels(1, 2)
    _, along, normal = results["arrival"].T
    scatter.scatter(along, normal, s=8)
    angle = np.linspace(0, 2 * np.pi, 100)
    scatter.plot(np.cos(angle), np.sin(angle), "k--", linewidth=1)
    scatter.set(xlabel="along the track (mm)", ylabel="normal to the orbit (mm)")
    scatter.set(title="arrivals, and the tolerance", aspect="equal")
    energy.hist(results["energy (A²·s)"], bins=25)
    energy.set(xlabel="both spacecraft's energy (A²·s)", ylabel="dockings")
    return figure


batches = jax.random.split(
    jax.random.key(options.seed), (1, 2) if options.quick else (8, 25)
)
fly = jax.jit(jax.vmap(dock))
parts = [jax.device_get(fly(keys)) for keys in tqdm(batches, "Docking", unit="batch")]
results = jax.tree.map(lambda *x: np.concatenate(x), *parts)

docked, collided = results["docked"].sum(), results["collided"].sum()
print(f"{docked} of {batches.size} docked, and {collided} collided\n")
print(f"{'':24}{'median':>9}{'95%':>9}{'worst':>9}")
for name, values in results.items():
    if "(" in name:
        figures = np.percentile(values, [50, 95, 100])
        print(f"{name:24}" + "".join(f"{x:9.3g}" for x in figures))

options.output.mkdir(parents=True, exist_ok=True)
draw(results).savefig(options.output / "mission.png")
print(f"Saved {options.output / 'mission.png'}")
