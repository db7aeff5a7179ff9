"""Dock 30 random starts under the exact, the learned and the dipole model.

Run `python examples/docking.py`. It prints a table and saves `docking.png`.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
from tqdm import tqdm

import jaxcgl as cgl
from jaxcgl import docking, plot


class OneOf(cgl.AbstractModel):
    """The model that an index picks, so that one compiled program flies them all."""

    models: list
    index: jax.Array

    def evaluate(self, target, source):
        branches = [model.evaluate for model in self.models]
        return jax.lax.switch(self.index, branches, target, source)


def fly_each(models, scenario, keys):
    """The same random starts under each model."""

    @jax.jit
    def fly(keys, index):
        model = OneOf(list(models.values()), index)
        starts = jax.vmap(lambda key: docking.random_start(scenario, key))(keys)
        return jax.vmap(lambda x: docking.simulate(scenario, x, model=model))(starts)

    print("Compiling", flush=True)
    program = fly.lower(keys, 0).compile()
    with ThreadPoolExecutor() as pool:
        runs = pool.map(lambda k: jax.device_get(program(keys, k)), range(len(models)))
        runs = tqdm(runs, f"Flying {len(keys)} starts", len(models), unit="model")
        return dict(zip(models, runs, strict=True))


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


def draw(campaigns, featured):
    """All starts, and then the one on which the dipole controller did worst."""
    dipole = campaigns["dipole"]
    worst = np.lexsort((-dipole.position_error[:, -1], dipole.end_time))[0]
    one = {name: runs[worst] for name, runs in campaigns.items()}
    figure, axes = plot.panels(2, 3, spatial=[0, 3])
    for ax, name in zip(axes[::3], (featured, "dipole"), strict=True):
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
    parser.add_argument("--paper", action="store_true", help="add the paper's network")
    parser.add_argument("--seed", type=int, default=0, help="of the random starts")
    parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
    options = parser.parse_args()

    scenario = docking.Scenario(duration=5.0 if options.quick else 300.0)
    keys = jax.random.split(jax.random.key(options.seed), 2 if options.quick else 30)
    models = {"exact": cgl.Exact(), "learned": cgl.pretrained(), "dipole": cgl.Dipole()}
    if options.paper:
        models["paper"] = cgl.paper.pretrained()
    campaigns = fly_each(models, scenario, keys)

    print_table(campaigns)
    options.output.mkdir(parents=True, exist_ok=True)
    figure = draw(campaigns, "paper" if options.paper else "learned")
    figure.savefig(options.output / "docking.png")
    print(f"Saved {options.output / 'docking.png'}")


if __name__ == "__main__":
    main()
