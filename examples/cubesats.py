"""Dock two CubeSats that carry rectangular coils, under the exact and the dipole model.

It prints a table and saves `cubesats.png`.
"""

import argparse
from pathlib import Path

import jax
from docking import draw, fly_each, print_table

import jaxcgl as cgl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="two starts, for 5 s")
parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
options = parser.parse_args()

# Two units each, of 0.1 by 0.1 by 0.2 m. They dock end to end, with 3 cm between them.
scenario = cgl.docking.Scenario(
    target_coils=cgl.triaxial_box((0.2, 0.1, 0.1), turns=150),
    mass=2.6,
    inertia=(0.0043, 0.011, 0.011),
    current_limit=2.0,
    goal=(0.23, 0, 0),
    allocation="both",
    period=0.5,
    max_step=0.5,
    duration=5.0 if options.quick else 300.0,
)
keys = jax.random.split(jax.random.key(0), 2 if options.quick else 30)
models = {"exact": cgl.Exact(), "dipole": cgl.Dipole()}
campaigns = fly_each(models, scenario, keys)

print_table(campaigns)
options.output.mkdir(parents=True, exist_ok=True)
draw(campaigns, "exact").savefig(options.output / "cubesats.png")
print(f"Saved {options.output / 'cubesats.png'}")
