"""Fly formations pair by pair, time a control step, and check the AC averaging.

Run `python examples/formation.py`. It prints three tables and saves `formation.png`.
"""

import argparse
import time
from pathlib import Path

import jax
import numpy as np

import jaxcgl as cgl
from jaxcgl import formation, plot

TRIANGLE = np.array([[0, 0, 0], [0.33, 0, 0], [0.165, 0.286, 0]])
SPREAD_OUT = np.array([[0, 0, 0], [0.5, -0.1, 0.1], [-0.1, 0.45, -0.1]])
ALL_THREE = [(0, 1), (0, 2), (1, 2)]


def scatter(positions):
    """Up to 4 cm and 0.3 rad off on each axis."""
    shift, turn = np.random.default_rng(0).uniform(-1, 1, (2, *positions.shape))
    return formation.State(positions + 0.04 * shift, 0.3 * turn)


def line(bodies, spacing, axis=0):
    return spacing * np.outer(np.arange(bodies), np.eye(3)[axis])


def drift(momentum):
    """The change in the total, over the largest change in any one body's.

    It is conserved only in free space.
    """
    change = np.asarray(momentum - momentum[:1])
    return abs(change.sum(1)).max() / abs(change).max()


def reconfigure(cases, model, **options):
    print(
        "formation    assembled  error (mm)  error (°)  peak (A)   "
        "drift in momentum: linear, angular"
    )
    runs = {}
    for name, (goal, start, settings) in cases.items():
        scenario = formation.Scenario(goal, **settings, **options)
        runs[name] = run = formation.simulate(scenario, scatter(start), model=model)
        print(
            f"{name:12} {bool(run.assembled)!s:>9} "
            f"{1e3 * run.position_error[-1].max():11.3f} "
            f"{np.degrees(run.attitude_error[-1].max()):10.4f} {run.peak_current:9.2f} "
            f"{drift(run.linear_momentum):27.0e} {drift(run.angular_momentum):8.0e}"
        )
    return runs


def time_steps(sizes, steps, model):
    """Milliseconds for one period of a chain: every pair's control, and the plant."""
    print("\nbodies  pairs  step (ms)  per pair (µs)")
    costs = []
    for bodies in sizes:
        scenario = formation.Scenario(line(bodies, 0.44), duration=0.1 * steps)
        start = formation.State(line(bodies, 0.45))
        times = []
        for _ in range(6):  # The first includes compilation.
            began = time.perf_counter()
            jax.block_until_ready(formation.simulate(scenario, start, model=model))
            times.append(1e3 * (time.perf_counter() - began) / steps)
        costs.append(min(times))
        per_pair = 1e3 * costs[-1] / (bodies - 1)
        print(f"{bodies:6} {bodies - 1:6} {costs[-1]:10.2f} {per_pair:14.0f}")
    return np.array(costs)


def check_averaging(cycles, duration, model):
    """How far runs with real sinusoidal currents stray from the averaged run."""
    start, period = scatter(SPREAD_OUT), 2.0

    def fly(count, averaged):
        frequencies = 2 * np.pi * count * np.array([1, 2, 3]) / period
        scenario = formation.Scenario(
            TRIANGLE,
            pairs=ALL_THREE,
            frequencies=frequencies,
            period=period,
            duration=duration,
        )
        return formation.simulate(scenario, start, model=model, averaged=averaged).state

    print("\nlowest frequency (Hz)  from the averaged run (µm)  (millidegrees)")
    mean, gaps = fly(1, averaged=True), []
    for count in cycles:
        real = fly(count, averaged=False)
        gaps.append(1e6 * abs(real.position - mean.position).max())
        twist = 1e3 * np.degrees(abs(real.attitude - mean.attitude).max())
        print(f"{count / period:21g} {gaps[-1]:27.3f} {twist:15.3f}")
    return np.array(cycles) / period, np.array(gaps)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a reduced size")
    parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
    options = parser.parse_args()
    quick = options.quick
    jax.config.update("jax_enable_x64", True)

    model = cgl.pretrained()
    cases = {"triangle": (TRIANGLE, SPREAD_OUT, {"pairs": ALL_THREE})}
    if not quick:
        for name, axis in {"radial": 0, "along track": 1}.items():
            ends = line(16, 0.33, axis), line(16, 0.45, axis)
            cases[name] = *ends, {"orbit_rate": 1.1e-3}
        cases["chain of 16"] = line(16, 0.33), line(16, 0.45), {}
    runs = reconfigure(cases, model, period=0.2 if quick else 0.1)
    sizes = np.array([8] if quick else [8, 32, 80])
    costs = time_steps(sizes, 10 if quick else 50, model)
    cycles = [1] if quick else [1, 3, 9]
    frequencies, gaps = check_averaging(cycles, 10.0 if quick else 40.0, model)

    figure, axes = plot.panels(2, 3, spatial=[0, 3])
    for ax, name in zip(axes[::3], ("triangle", list(runs)[-1]), strict=True):
        plot.spacecraft(runs[name], title=name, ax=ax)
    plot.history(runs, "position_error", title="each pair", ax=axes[1])
    plot.history(runs, "attitude_error", title="each body", ax=axes[2])
    series = {"measured": costs, "∝ pairs": costs[0] * (sizes - 1) / (sizes[0] - 1)}
    plot.curves(sizes, series, xlabel="bodies", ylabel="one period (ms)", ax=axes[4])
    series = {"sinusoidal run": gaps, "∝ 1 / frequency": gaps[0] / np.array(cycles)}
    labels = {"xlabel": "lowest frequency (Hz)", "ylabel": "from the averaged run (µm)"}
    plot.curves(frequencies, series, **labels, log="xy", ax=axes[5])
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "formation.png")
    print(f"Saved {options.output / 'formation.png'}")


if __name__ == "__main__":
    main()
