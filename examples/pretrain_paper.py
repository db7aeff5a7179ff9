"""Rebuild `jaxcgl.paper.pretrained()`, in float32.

The result is `paper.cgl`. To ship it, pass `--output jaxcgl/_storage`.
"""

import argparse
from pathlib import Path

import jax

import jaxcgl as cgl

FULL = {"samples": 2_000_000, "steps": (90_000, 0)}
QUICK = {"samples": 3072, "held_out": 1024, "steps": (60, 0), "widths": (32, 16)}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a small network, few steps")
parser.add_argument("--output", type=Path, default=Path(), help="folder for the file")
options = parser.parse_args()
options.output.mkdir(parents=True, exist_ok=True)
path = options.output / "paper.cgl"

network, history = cgl.paper.train(
    jax.random.key(0),
    # Three quarters of the poses are as near as a docking is.
    separation=("A", (1.01, 1.2), (1.046, 2.0), "C"),
    aligned=0.5,
    loss="relative",
    spectral_penalty=0,
    optimiser="soap",
    **(QUICK if options.quick else FULL),
)
cgl.save(path, network)
print(f"{history}\nSaved {path}: {path.stat().st_size} bytes")
