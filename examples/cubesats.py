"""Dock two kinds of 2U CubeSat, under the exact and the dipole model.

The first has three rectangles round its body. The second is the real board of
`drawing_to_flight.py`: two iron rods and an air coil. It prints a table for each, and
the board's volts and watts, and saves `cubesats.png` and `board.png`.
"""

import argparse
import dataclasses
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
from docking import draw, print_table
from drawing_to_flight import mission

import jaxcgl as cgl

MODELS = {"exact": cgl.Exact(), "dipole": cgl.Dipole()}
WIRE, FREQUENCY = 0.3e-3, 10.0  # the copper's diameter in metres, and hertz


def with_rectangles(board):
    rectangles = cgl.triaxial_box((0.2, 0.1, 0.1), turns=150)
    hardware = {"target_coils": rectangles, "chaser_coils": rectangles}
    changes = {"current_limit": 2.0, "period": 0.5, "max_step": 0.5}
    changes |= {"approach_time": 250, "duration": min(board.duration, 300)}
    return dataclasses.replace(board, **hardware, **changes, collision_distance=None)


def fly_starts(scenario, count, model):
    def fly(key):
        start = cgl.docking.random_start(scenario, key)
        return cgl.docking.simulate(scenario, start, model=model)

    # On a CPU, the rectangles fly twice as fast one after another as under `vmap`.
    keys = jax.random.split(jax.random.key(0), count)
    return jax.device_get(jax.lax.map(fly, keys))


def report(title, jobs, figure):
    campaigns = {name: job.result() for name, job in jobs.items()}
    print(f"\n{title}", end="")
    print_table(campaigns)
    draw(campaigns, "exact").savefig(figure)
    return campaigns


def print_circuits(body, runs):
    """The chaser's coils, each with what its own board induces in it."""
    air_coil, rods = body.parts
    lengths = np.concatenate([air_coil.wire_length, rods.winding.wire_length])
    resistance = 1.72e-8 * lengths / (np.pi * WIRE**2 / 4)
    inductance = np.asarray(cgl.inductance_matrix(body, bundle_radius=0.0035))
    currents = runs.amplitudes[1].cosine - 1j * runs.amplitudes[1].sine
    volts = currents @ (np.diag(resistance) + 2j * np.pi * FREQUENCY * inductance)
    watts = abs(currents) ** 2 / 2 * resistance
    print(f"\nThe chaser under the exact model, at {FREQUENCY:g} Hz")
    print(
        f"{'':9}{'Ω':>6}{'mH':>7}{'peak A':>8}{'peak V':>8}{'peak W':>8}{'mean W':>8}"
    )
    for k, name in enumerate(["air coil", "rod y", "rod z"]):
        print(
            f"{name:9}{resistance[k]:6.1f}{1e3 * inductance[k, k]:7.1f}"
            f"{abs(currents[..., k]).max():8.3f}{abs(volts[..., k]).max():8.2f}"
            f"{watts[..., k].max():8.2f}{watts[..., k].mean():8.3f}"
        )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="two starts, for 5 s")
parser.add_argument("--output", type=Path, default=Path(), help="figures' folder")
options = parser.parse_args()
options.output.mkdir(parents=True, exist_ok=True)
board = mission(duration=5.0 if options.quick else 700.0)

print("Compiling and flying four campaigns", flush=True)
with ThreadPoolExecutor() as pool:

    def submit(scenario, count):
        count = 2 if options.quick else count
        return {x: pool.submit(fly_starts, scenario, count, MODELS[x]) for x in MODELS}

    of_rectangles, of_board = submit(with_rectangles(board), 30), submit(board, 10)
    report("Three rectangles", of_rectangles, options.output / "cubesats.png")
    campaigns = report("The board", of_board, options.output / "board.png")

print(f"Under the exact model: {campaigns['exact']}")
print_circuits(board.chaser_coils, campaigns["exact"])
print(f"Saved cubesats.png and board.png in {options.output}")
