"""From a real body's coils to a saved model, a certificate and a docking.

The body has three nested windings. The script saves `own_coils.cgl` and
`own_coils.png`, and shows what treating the windings as filaments gets wrong.
"""

import argparse
import math
import os
import time
from pathlib import Path

import jax
import numpy as np

import jaxcgl as cgl
from jaxcgl import docking, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a rough model, a short run")
parser.add_argument("--output", type=Path, default=Path(), help="folder for the files")
options = parser.parse_args()
options.output.mkdir(parents=True, exist_ok=True)
path, quick = options.output / "own_coils.cgl", options.quick
began = time.perf_counter()

jax.config.update("jax_enable_x64", True)
if not quick:  # A device for each core keeps them all busy.
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
mesh = jax.make_mesh((jax.device_count(),), ("batch",))

radii = 0.15 if quick else (0.15, 0.145, 0.14)
coils = cgl.Coil(radii, 100, axis=np.eye(3), width=0.004, height=0.01)

size = {"samples": 512, "steps": 20} if quick else {"samples": 4096, "steps": 60}
model, history = cgl.train(jax.random.key(0), coils, mesh=mesh, **size)
print(history)

# The proof's cost grows steeply toward contact, so sampling covers the last stretch.
proven = (300.0, 310.0) if quick else (2.0, math.inf)
certificate = cgl.certify(model, proven, tolerance=0.5 if quick else 0.01, mesh=mesh)
cgl.save(path, model, certificate)
model, certificate = cgl.load(path), cgl.load_certificate(path)
print(certificate)


def as_filaments(target, source):
    """The usual shortcut: all the current on the winding's centre line."""
    thin = [cgl.Coil(c.radius, 1, c.center, c.axis) for c in (target, source)]
    return cgl.Exact()(*thin)


models = {"learned": model, "filament": as_filaments}
span, samples = (model.separation[0], 10.0), 512 if quick else 10_000
checks = {}
for name, candidate in models.items():
    key = jax.random.key(1)
    checks[name] = cgl.spot_check(candidate, key, span, target=coils, samples=samples)
    print(f"{name}, from r/2a = {span[0]:.4f}: {checks[name]}")

# The thick plant is the costly part, so the loop is sampled twice a second.
timing = {"period": 0.5, "max_step": 0.5, "duration": 1.0 if quick else 300.0}
scenario = docking.Scenario(target_coils=coils, goal=(0.315, 0, 0), **timing)
start = docking.random_start(scenario, jax.random.key(2))
if quick:
    del models["filament"]
runs = {name: docking.simulate(scenario, start, model=m) for name, m in models.items()}
print(f"\n{'controller':12}{'docked':>8}{'final error':>14}")
for name, run in runs.items():
    miss = 1e3 * run.position_error[-1]
    print(f"{name:12}{bool(run.docked)!s:>8}{miss:11.4f} mm")

figure, (left, right) = plot.panels(1, 2)
plot.error_against_distance(checks, None if quick else certificate, ax=left)
plot.history(runs, "position_error", title="against the thick plant", ax=right)
figure.savefig(options.output / "own_coils.png")
print(f"Saved {path} and its figure, in {time.perf_counter() - began:.0f} s")
