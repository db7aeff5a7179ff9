"""Tune a docking by gradient descent through the closed loop, and sweep its gain.

Run `python examples/tuning.py`. It prints three tables and saves `tuning.png`.
"""

import argparse
import dataclasses
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from tqdm import tqdm

import jaxcgl as cgl
from jaxcgl import docking, plot

OFFSETS = [[0.02, 0.0, 0.0], [0.0, -0.015, 0.01], [0.01, 0.0, 0.015]]


def draw_starts(scenario, seed, count):
    keys = jax.random.split(jax.random.key(seed), count)
    return jax.vmap(lambda key: docking.random_start(scenario, key))(keys)


@eqx.filter_jit
def fly(scenario, starts, model):
    return jax.vmap(lambda start: docking.simulate(scenario, start, model=model))(
        starts
    )


def configure(scenario, settings):
    """Only software changes: the target's currents, the gains and the reference."""
    return dataclasses.replace(
        scenario,
        target_amplitudes=cgl.Amplitudes(*3 * settings["amplitudes"]),
        bandwidth=scenario.bandwidth * jnp.exp(settings["bandwidth"]),
        approach_time=scenario.approach_time * jnp.exp(settings["approach"] / 5),
    )


def tune(scenario, steps, batch):
    """Descend on both energies, each as a share of its untuned value."""

    def cost(settings, starts):
        runs = fly(configure(scenario, settings), starts, cgl.Exact())
        # A tenth of the docking tolerances costs little, and the whole of them a lot.
        miss = (runs.position_error[:, -1] / scenario.position_tolerance) ** 2
        miss += (runs.attitude_error[:, -1] / scenario.attitude_tolerance) ** 2
        return runs.energy.mean(0), jnp.log1p(miss).mean()

    @jax.jit
    def step(settings, state, baseline, starts):
        def loss(settings):
            energy, miss = cost(settings, starts)
            share = energy / jnp.where(
                baseline > 0, baseline, jax.lax.stop_gradient(energy)
            )
            return jnp.sum(share**2) + miss, energy

        gradient, energy = jax.grad(loss, has_aux=True)(settings)
        updates, state = optimiser.update(gradient, state)
        return optax.apply_updates(settings, updates), state, energy

    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.adam(optax.cosine_decay_schedule(0.05, steps), b1=0.8),
    )
    given = scenario.target_amplitudes
    settings = {
        "amplitudes": jnp.stack([given.sine, given.cosine]) / 3,
        "bandwidth": jnp.zeros(2),
        "approach": jnp.zeros(()),
    }
    starts = draw_starts(scenario, 1, batch)
    state, energies = optimiser.init(settings), []
    for _ in tqdm(range(steps), "tuning"):
        baseline = energies[0] if energies else jnp.zeros(2)
        settings, state, energy = step(settings, state, baseline, starts)
        energies.append(jax.block_until_ready(energy))
    return settings, np.array(energies)


def report(name, runs):
    target, chaser = runs.energy.mean(0)
    print(
        f"{name:8} {runs.docked.sum():3}/{len(runs.docked):<3} {target:8.0f} "
        f"{chaser:8.0f} {target + chaser:8.0f} {runs.peak_current.max():9.2f}"
    )
    return np.array([target, chaser, target + chaser])


def sweep(scenario, starts, gains):
    """How many starts each model docks at each bandwidth."""
    models = {"exact": cgl.Exact(), "learned": cgl.pretrained(), "dipole": cgl.Dipole()}
    docked = {name: [] for name in models}
    for gain in tqdm(gains, "gain sweep"):
        varied = dataclasses.replace(scenario, bandwidth=gain)
        for name, model in models.items():
            docked[name].append(int(fly(varied, starts, model).docked.sum()))
    print(f"\nDocked, of {starts.shape[0]} starts")
    print(f"{'rad/s':8}" + "".join(f"{gain:6g}" for gain in gains))
    for name, counts in docked.items():
        print(f"{name:8}" + "".join(f"{count:6}" for count in counts))
    return docked


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a reduced size")
    parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
    options = parser.parse_args()
    quick = options.quick
    jax.config.update("jax_enable_x64", True)

    # Gradients come from a loop sampled once a second, for a tenth of the cost.
    coarse = docking.Scenario(period=1.0, max_step=1.0)
    scenario = coarse if quick else docking.Scenario()
    settings, energies = tune(coarse, *((3, 2) if quick else (40, 12)))
    tuned = configure(scenario, settings)
    unseen = draw_starts(scenario, 2, 2 if quick else 30)
    print(
        f"\n{'':8} {'docked':7} {'target':>8} {'chaser':>8} {'both':>8} {'peak (A)':>9}"
    )
    before = report("default", fly(scenario, unseen, cgl.Exact()))
    after = report("tuned", fly(tuned, unseen, cgl.Exact()))
    print(f"{'saved':16}" + "".join(f"{x:9.0%}" for x in 1 - after / before))
    print(
        "Energies are the mean ∫ current² dt in A²·s, on starts that tuning never saw."
    )
    with np.printoptions(precision=3):
        amplitudes = tuned.target_amplitudes
        print(f"Tuned: sine {amplitudes.sine} A, cosine {amplitudes.cosine} A,")
        print(
            f"  bandwidth {tuned.bandwidth} rad/s, approach {tuned.approach_time:.0f} s"
        )

    gains = (0.03, 0.1) if quick else (0.02, 0.03, 0.05, 0.1)
    docked = sweep(scenario, unseen, gains)

    offset = docking.Scenario(
        target_coils=cgl.triaxial(0.15, 100, OFFSETS),
        period=scenario.period,
        max_step=scenario.max_step,
    )
    run = fly(offset, draw_starts(offset, 3, unseen.shape[0]), cgl.pretrained())
    print(f"\nOffset coils, learned model, goal at {offset.goal[0]:.3f} m:\n{run}")

    figure, (descent, success, scene) = plot.panels(1, 3, spatial=[2])
    shares = dict(
        zip(("target", "chaser"), 100 * (energies / energies[0]).T, strict=True)
    )
    labels = {"xlabel": "optimiser step", "ylabel": "energy (% of untuned)"}
    plot.curves(np.arange(len(energies)), shares, **labels, ax=descent)
    labels = {"xlabel": "bandwidth (rad/s)", "ylabel": "starts docked"}
    plot.curves(gains, docked, **labels, ax=success)
    title = f"{'docked' if run.docked[0] else 'not docked'} with offset coils"
    plot.spacecraft(run[0], title=title, ax=scene)
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "tuning.png")
    print(f"Saved {options.output / 'tuning.png'}")


if __name__ == "__main__":
    main()
