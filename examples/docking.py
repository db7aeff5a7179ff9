"""Dock 30 random starts under the exact, the learned and the dipole model.

Run `python examples/docking.py`. It prints a table and saves `docking.png`.
"""

import argparse
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
from tqdm import tqdm

import jaxcgl as cgl
from jaxcgl import docking, plot


@eqx.filter_jit
def fly(scenario, starts, model):
    return jax.vmap(lambda start: docking.simulate(scenario, start, model=model))(
        starts
    )


def print_table(campaigns):
    print(f"\n{'':47}{'final error':^24}")
    print(
        f"{'model':8} {'docked':>7} {'collided':>9} {'out of range':>13} {'failed':>7}"
        f"{'median':>11}{'worst':>11}{'worst':>9} {'peak current':>13}"
    )
    for name, runs in campaigns.items():
        miss = 1e3 * np.asarray(runs.position_error[:, -1])
        twist = np.degrees(runs.attitude_error[:, -1])
        print(
            f"{name:8} {f'{runs.docked.sum()}/{len(miss)}':>7} {runs.collided.sum():9} "
            f"{runs.out_of_range.sum():13} {runs.failed.sum():7}"
            f"{np.median(miss):8.3f} mm{miss.max():8.3f} mm{twist.max():8.3f}° "
            f"{runs.peak_current.max():11.2f} A"
        )


def draw(campaigns):
    """All starts, and then the one on which the dipole controller did worst."""
    dipole = campaigns["dipole"]
    worst = np.lexsort((-dipole.position_error[:, -1], dipole.end_time))[0]
    one = {name: runs[worst] for name, runs in campaigns.items()}
    figure, axes = plot.panels(2, 3, spatial=[0, 3])
    for ax, name in zip(axes[::3], ("learned", "dipole"), strict=True):
        run = one[name]
        ending = (
            "docked" if run.docked else "collided" if run.collided else "not docked"
        )
        title = f"{name} model: {ending} at {run.end_time:.0f} s"
        plot.spacecraft(run, title=title, ax=ax)
    plot.history(
        campaigns, "distance", title="all starts (× marks a collision)", ax=axes[1]
    )
    plot.history(campaigns, "position_error", title="all starts", ax=axes[2])
    for ax, quantity in zip(axes[4:], ("force", "torque"), strict=True):
        plot.history(one, quantity, title="on the chaser, from the start shown", ax=ax)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two starts, for 5 s")
    parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
    options = parser.parse_args()

    scenario = docking.Scenario(duration=5.0 if options.quick else 300.0)
    keys = jax.random.split(jax.random.key(0), 2 if options.quick else 30)
    starts = jax.vmap(lambda key: docking.random_start(scenario, key))(keys)
    models = {"exact": cgl.Exact(), "learned": cgl.pretrained(), "dipole": cgl.Dipole()}
    campaigns = {}
    for name, model in (progress := tqdm(models.items(), unit="model")):
        progress.set_description(f"flying {len(keys)} starts with the {name} model")
        campaigns[name] = jax.block_until_ready(fly(scenario, starts, model))

    print_table(campaigns)
    options.output.mkdir(parents=True, exist_ok=True)
    draw(campaigns).savefig(options.output / "docking.png")
    print(f"Saved {options.output / 'docking.png'}")


if __name__ == "__main__":
    main()
