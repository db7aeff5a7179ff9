"""Map the workspace of eight cored electromagnets round a small magnet.

At each point of a plane it finds the currents that hold the magnet against its weight,
in a field of 10 mT along z. It prints a summary and saves `workspace.png`.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

import jaxcgl as cgl
from jaxcgl import plot

LIMIT = 6.0  # amperes

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a coarse grid")
parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
options = parser.parse_args()

# Two rings of four, 45° apart, point at the origin from 7 cm. The upper ring is
# steeper.
azimuth = np.radians(45 * np.arange(8))
polar = np.radians(np.resize([45, 100], 8))
axes = np.stack(
    [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], 1
)
windings = cgl.Coil(0.02, 700, 0.13 * axes, axes, width=0.01, height=0.11)
# Mild steel saturates at 2 T, and is linear up to 0.8 of that.
source = cgl.Body([cgl.Rod(windings, 0.015, 0.12, permeability=3000, saturation=1.6)])

# A cylinder of neodymium, 1 mm across and 1 mm long, lies along the field.
magnet = cgl.Magnet(0.0005, 0.001, remanence=1.3)
weight = 7500 * np.pi * 0.0005**2 * 0.001 * 9.81
grid = np.linspace(-0.03, 0.03, 3 if options.quick else 41)
points = np.array([(x, 0, z) for z, x in itertools.product(grid, grid)])
matrix = cgl.actuation_matrix(source, points, cgl.Body([magnet]).moment([]))

wanted = [0, 0, 0.01, 0, 0, weight]
least = cgl.allocate_steady(matrix, wanted)
found = cgl.allocate_steady(matrix, wanted, limit=LIMIT)
source.moment(found.currents)  # This raises if any of those currents saturates a core.
peak = abs(least.currents).max(-1)
print(
    f"Within {LIMIT:g} A the magnet is held at {np.mean(~found.saturated):.0%} of the "
    f"points. The currents of least power alone serve {np.mean(peak <= LIMIT):.0%}."
)

figure, (scene, ax) = plot.panels(1, 2, spatial=[0])
plot.coils(source, ax=scene)
held = np.where(found.saturated, np.nan, abs(found.currents).max(-1))
image = ax.pcolormesh(1e3 * grid, 1e3 * grid, held.reshape(len(grid), -1))
ax.set(xlabel="x (mm)", ylabel="z (mm)", aspect=1, title="white: out of reach")
figure.colorbar(image, label="largest current (A)")
options.output.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output / "workspace.png")
print(f"Saved {options.output / 'workspace.png'}")
