"""Rebuild the two networks of `jaxcgl.paper.pretrained`, in float32.

The results are `paper.cgl` and, with the spectral penalty, `paper_normalised.cgl`.
To ship them, pass `--output jaxcgl/_storage`.
"""

import argparse
from pathlib import Path

import jax

import jaxcgl as cgl

NETWORKS = {
    "plain": ("paper.cgl", {"spectral_penalty": 0, "steps": (90_000, 0)}),
    "normalised": (
        "paper_normalised.cgl",
        {"spectral_penalty": 1e-3, "steps": (45_000, 0)},
    ),
}
COMMON = {
    # Three quarters of the poses are as near as a docking is.
    "separation": ("A", (1.01, 1.2), (1.046, 2.0), "C"),
    "aligned": 0.5,
    "loss": "relative",
    "optimiser": "soap",
    "samples": 2_000_000,
}
QUICK = {"samples": 3072, "held_out": 1024, "steps": (60, 0), "widths": (32, 16)}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", choices=NETWORKS, help="rebuild just this network")
parser.add_argument("--quick", action="store_true", help="small networks, few steps")
parser.add_argument("--output", type=Path, default=Path(), help="folder for the files")
options = parser.parse_args()
options.output.mkdir(parents=True, exist_ok=True)

for name in [options.only] if options.only else NETWORKS:
    file, recipe = NETWORKS[name]
    settings = COMMON | recipe | (QUICK if options.quick else {})
    network, history = cgl.paper.train(jax.random.key(0), **settings)
    path = options.output / file
    cgl.save(path, network)
    print(f"{history}\nSaved {path}: {path.stat().st_size} bytes")
