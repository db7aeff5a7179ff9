"""Dock two 2U CubeSats to a stand-off, against the pull of their latch magnets.

Each has a square air coil, two iron rods and two small magnets behind its docking face.
The controller and the plant both use the default model. It saves `latch.png`.
"""

import argparse
from pathlib import Path

import numpy as np

import jaxcgl as cgl
from jaxcgl import docking, plot

STAND_OFF = 0.02  # between the two docking faces, in metres


def cubesat(side):
    """A body whose docking face is at x = side·0.1 m."""
    square = 0.045 * np.array([(0, 1, 1), (0, -1, 1), (0, -1, -1), (0, 1, -1)])
    air_coil = cgl.Polygon(square + np.array([side * 0.085, 0, 0]), turns=400)
    centers = [(side * 0.07, 0, -0.03), (side * 0.05, 0.03, 0)]
    windings = cgl.Coil(0.0055, 1500, centers, np.eye(3)[1:], width=0.003, height=0.06)
    # Nickel-iron saturates at 1.5 T, and is linear up to 0.8 of that.
    rods = cgl.Rod(windings, 0.0035, 0.07, permeability=2000, saturation=1.2)
    # The magnets are 3 × 1 mm, and lie half a millimetre behind the face.
    corners = [(side * 0.099, 0.03, 0.03), (side * 0.099, -0.03, -0.03)]
    magnets = cgl.Magnet(0.0015, 0.001, remanence=1.3, center=corners, axis=(1, 0, 0))
    return cgl.Body([air_coil, rods, magnets], hull=cgl.Box((0.2, 0.1, 0.1)))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fly for 5 s")
parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
options = parser.parse_args()

target, chaser = cubesat(1), cubesat(-1)
scenario = docking.Scenario(
    target_coils=target,
    chaser_coils=chaser,
    mass=2.6,
    inertia=(0.0043, 0.011, 0.011),
    current_limit=0.5,
    goal=(0.2 + STAND_OFF, 0, 0),
    allocation="both",
    period=0.5,
    max_step=0.5,
    approach_time=600,
    duration=5.0 if options.quick else 700.0,
)
run = docking.simulate(scenario, docking.State((0.45, 0.04, -0.03), (0.1, -0.2, 0.3)))
print(run)

at_goal = cgl.coupling(chaser, cgl.Pose(scenario.goal), target, cgl.Pose((0, 0, 0)))
print(f"At the goal the magnets pull with {-1e3 * at_goal.magnet_wrench[0]:.2f} mN")

figure, (scene, errors, currents) = plot.panels(1, 3, spatial=[0])
plot.spacecraft(run, ax=scene)
plot.history(run, "position_error", ax=errors)
plot.history(run, "current", ax=currents)
options.output.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output / "latch.png")
print(f"Saved latch.png in {options.output}")
