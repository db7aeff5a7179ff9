"""Simulate the paper's ground testbed under learned models and the dipole model.

This is a simulation, and uses none of the experiment's data. Run
`python examples/testbed.py`. It prints three tables and saves `testbed.png`.
"""

import argparse
import dataclasses
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
from tqdm import tqdm

import jaxcgl as cgl
from jaxcgl import plot, testbed

GOALS = (0.21, 0.17, 0.155)
STEADY = 60.0  # the last seconds of a run, over which errors count as steady


@eqx.filter_jit
def fly(scenario, keys, model):
    return jax.vmap(lambda key: testbed.simulate(scenario, key, model=model))(keys)


def with_iron_core(scenario):
    """The second coil on an iron core, as the paper's is. It gives no sizes, so these
    are ours, with the turns that keep its moment of 2.1 A·m² per ampere."""

    def rod(turns):
        winding = cgl.Coil(0.008, turns, axis=(0, 1, 0), width=0.004, height=0.1)
        # Nickel-iron saturates at 1.5 T, and is linear up to 0.8 of that.
        return cgl.Rod(winding, 0.006, 0.12, permeability=2000, saturation=1.2)

    turns = 2.1 / cgl.Body([rod(1)]).moment([1])[1]
    return dataclasses.replace(
        scenario, coils=cgl.Body([scenario.coils[0], rod(turns)])
    )


def fly_to_goals(title, scenario, keys, models):
    campaigns = {}
    for goal, name in tqdm([(goal, name) for goal in GOALS for name in models], title):
        varied = dataclasses.replace(scenario, goal=(goal, 0))
        campaigns[goal, name] = jax.device_get(fly(varied, keys, models[name]))
    print(
        f"\n{title}: a simulation; none of this is measured.\n"
        "goal (m) model     lasted  collided  steady (mm)  steady (°)  overshoot (mm)"
        "  peak (A)"
    )
    for (goal, name), runs in campaigns.items():
        print_row(goal, name, runs)
    return campaigns


def print_row(goal, name, runs):
    """Steady errors are root mean squares, over the runs that lasted."""
    lasted, steady = (
        np.asarray(runs.completed),
        runs.time[0] >= runs.time[0, -1] - STEADY,
    )
    errors = 1e3 * runs.position_error, np.degrees(runs.attitude_error)
    position, angle = (
        f"{np.sqrt(np.mean(np.asarray(x)[lasted][:, steady] ** 2)):.3f}"
        if lasted.any()
        else "-"
        for x in errors
    )
    overshoot = 1e3 * (goal - runs.position[..., 0].min(-1)).mean()
    print(
        f"{goal:8.3f} {name:8} {f'{lasted.sum()}/{len(lasted)}':>7} "
        f"{runs.collided.sum():9} {position:>12} {angle:>11} {overshoot:15.2f} "
        f"{runs.peak_current.max():9.2f}"
    )


def along_path(run, models):
    """The size of g's two halves, of each model's error in them, and of the bound.

    Each has shape (steps, 2): a root sum of squares over the four pairs of coils.
    """
    poses = run.state.pose
    slider, rotor = (
        cgl.Pose(poses.position[:, k, None], poses.rotation[:, k, None]).place(coils)
        for k, coils in enumerate(run.coils)
    )
    pairs = rotor[:, None, :], slider[:, :, None]

    def size(g):
        return np.sqrt((np.asarray(g).reshape(len(g), 4, 2, -1) ** 2).sum((1, 3)))

    exact = cgl.geometry_vector(*pairs)
    sizes = {"exact value": size(exact)}
    for name, model in models.items():
        sizes[f"{name} error"] = size(cgl.geometry_vector(*pairs, model=model) - exact)
    return sizes | {"certified bound": size(cgl.pretrained_certificate().bound(*pairs))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, for 3 s")
    parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    scenario = testbed.Scenario(duration=3.0 if options.quick else 240.0)
    keys = jax.random.split(jax.random.key(0), 1 if options.quick else 20)
    models = {
        "learned": cgl.pretrained(),
        "cgl": cgl.paper.pretrained(),
        "cgl SN": cgl.paper.pretrained(normalised=True),
        "dipole": cgl.Dipole(),
    }
    campaigns = fly_to_goals("Air coils", scenario, keys, models)
    for_iron = {"exact": cgl.Exact(), "dipole": cgl.Dipole()}
    fly_to_goals("With the iron core", with_iron_core(scenario), keys[:4], for_iron)

    shown = {name: campaigns[GOALS[1], name][0] for name in models}
    sizes = along_path(shown["learned"], models)
    print(f"\nLargest share of the exact g, along the path to {GOALS[1]} m")
    print(f"{'':16} {'force':>8} {'torque':>8}")
    for name, size in list(sizes.items())[1:]:
        force, torque = (size / sizes["exact value"]).max(0)
        print(f"{name:16} {force:8.3%} {torque:8.3%}")
    bound = sizes["certified bound"]
    covered, held = np.isfinite(bound).mean(), (sizes["learned error"] <= bound).all()
    verdict = "holds" if held else "FAILS"
    print(f"The certificate covers {covered:.0%} of the path, where it {verdict}.")

    figure, axes = plot.panels(2, 3)
    plot.history(shown, "distance", title="simulated testbed", ax=axes[0])
    plot.history(shown, "position_error", ax=axes[1])
    plot.history(shown, "attitude_error", ax=axes[2])
    plot.history(shown, "current", ax=axes[3])
    for half, ylabel in enumerate(("force half of g", "torque half of g (m)")):
        series = {name: size[:, half] for name, size in sizes.items()}
        labels = {"xlabel": "time (s)", "ylabel": ylabel, "title": "prediction error"}
        plot.curves(shown["learned"].time, series, **labels, log="y", ax=axes[4 + half])
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "testbed.png")
    print(f"Saved {options.output / 'testbed.png'}")


if __name__ == "__main__":
    main()
