"""Rebuild the shipped model and its certificate.

The result is `pretrained.cgl`. To ship it, pass `--output jaxcgl/_storage`.
"""

import argparse
import math
import os
import time
from pathlib import Path

import jax

import jaxcgl as cgl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a small model, a far range")
parser.add_argument(
    "--prove-from", type=float, help="keep the shipped weights; prove from this r/2a"
)
parser.add_argument("--output", type=Path, default=Path())
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)
path = arguments.output / "pretrained.cgl"

jax.config.update("jax_enable_x64", True)
if not arguments.quick:  # A device for each core keeps them all busy.
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
mesh = jax.make_mesh((jax.device_count(),), ("batch",))

if arguments.quick:
    model, history = cgl.train(jax.random.key(0), samples=512, steps=20, mesh=mesh)
elif arguments.prove_from:
    model, history = cgl.pretrained(), "Loaded the shipped weights"
else:
    model, history = cgl.train(jax.random.key(0), samples=8192, steps=120, mesh=mesh)
cgl.save(path, model)
print(history)

# At contact the model's own error is past 0.1%, so `certify` warns that it proved less.
covered = (6.0, 8.0) if arguments.quick else (arguments.prove_from or 1.0005, math.inf)
tolerance = 0.01 if arguments.quick else 0.001
start = time.perf_counter()
certificate = cgl.certify(model, covered, tolerance=tolerance, mesh=mesh)
cgl.save(path, model, certificate)
print(f"{certificate}, in {time.perf_counter() - start:.0f} s")
print(f"Saved {path}: {path.stat().st_size} bytes")
