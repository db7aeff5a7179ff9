"""Dock two CubeSats with hulls from all round, on planned paths and on straight ones.

It prints a table and saves `approach.png`. With `--energy` it instead compares the
energy of the three ways to fly the default spacecraft.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from docking import print_table
from jax.scipy.spatial.transform import Rotation
from tqdm import tqdm

import jaxcgl as cgl
from jaxcgl import docking, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="one start, with dipoles")
parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
parser.add_argument("--energy", action="store_true", help="of the default starts")
options = parser.parse_args()


def plan_each(scenario, starts, model):
    """One at a time, since a mapped batch would wait for its slowest search."""
    plans = [docking.plan(scenario, x, model=model) for x in tqdm(starts, "Planning")]
    plans = jax.tree.map(lambda *each: jnp.stack(each), *plans)
    print(plans)
    return plans


def fly_each(scenario, starts, plans, model):
    def fly(start, plan):
        return docking.simulate(
            scenario, start, model=model, plant=model, reference=plan
        )

    return jax.vmap(fly)(starts, plans)


def compare_energy():
    fixed, both = docking.Scenario(), docking.Scenario(allocation="both")
    keys = jax.random.split(jax.random.key(0), 30)
    starts = jax.vmap(lambda key: docking.random_start(fixed, key))(keys)
    plans = plan_each(both, starts, cgl.Exact())
    ways = {"chaser": (fixed, None), "both": (both, None), "planned": (both, plans)}
    for name, (scenario, reference) in ways.items():
        runs = fly_each(scenario, starts, reference, cgl.Exact())
        print(f"{name:8} mean energy {runs.energy.sum(1).mean():6.0f} A²·s; {runs}")
    miss = abs(plans.energy / runs.energy.sum(1) - 1).max()
    print(f"The plans predict their runs' energy to {miss:.1%}.")


if options.energy:
    compare_energy()
    raise SystemExit

# A 3U CubeSat with three coils in its nose. Two of them dock face to face, 2 cm apart.
coils = cgl.triaxial(0.045, turns=600, offsets=np.tile([0.1, 0, 0], (3, 1)))
cubesat = cgl.Body([coils], hull=cgl.Box((0.3, 0.1, 0.1)))
scenario = docking.Scenario(
    target_coils=cubesat,
    mass=4,
    inertia=(0.007, 0.033, 0.033),
    current_limit=3,
    goal=(0.32, 0, 0),
    goal_attitude=(0, 0, np.pi),
    allocation="both",
    period=1.0,
    max_step=1.0,
    approach_time=500,
    duration=600,
)
model = cgl.Dipole() if options.quick else cgl.Exact()


def draw_start(key):
    """Half a metre away in any direction, and at any attitude."""
    direction, quaternion = jnp.split(jax.random.normal(key, (7,)), [3])
    attitude = Rotation.from_quat(quaternion).as_rotvec()
    return docking.State(0.5 * direction / jnp.linalg.norm(direction), attitude)


keys = jax.random.split(jax.random.key(0), 1 if options.quick else 30)
starts = jax.vmap(draw_start)(keys)
campaigns = {
    "planned": fly_each(scenario, starts, plan_each(scenario, starts, model), model),
    "straight": fly_each(scenario, starts, None, model),
}
print_table(campaigns)

figure, axes = plot.panels(1, 2, spatial=[0, 1])
figure.set_size_inches(10, 5)
for ax, (name, runs) in zip(axes, campaigns.items(), strict=True):
    for path, end, hit in zip(
        runs.position, runs.position[:, -1], runs.collided, strict=True
    ):
        ax.plot(*path.T, color="#b3121b" if hit else "#1f77b4", linewidth=0.8)
        ax.plot(*end[:, None], "kx" if hit else "k.", markersize=5)
    plot.coils(cubesat, title=f"{name}: {runs.collided.sum()} collide (×)", ax=ax)
options.output.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output / "approach.png")
print(f"Saved {options.output / 'approach.png'}")
