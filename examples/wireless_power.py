"""Map the mutual inductance of a wireless-power pair against offset and tilt.

Run `python examples/wireless_power.py`. It prints a table and saves
`wireless_power.png`.
"""

import argparse
from pathlib import Path

import numpy as np

import jaxcgl as cgl
from jaxcgl import plot

HEIGHT = 0.02  # of the receiver's centre above the pad, in metres


def inductance(offset, tilt, thick):
    """Two flat spirals, or with `thick=False` one loop at the mean radius of each."""
    pad = cgl.Coil(radius=0.03, turns=20, width=0.03 * thick)
    receiver = cgl.Coil(
        radius=0.015,
        turns=15,
        center=[[x, 0, HEIGHT] for x in offset],
        axis=[[[np.sin(angle), 0, np.cos(angle)]] for angle in tilt],
        width=0.014 * thick,
    )
    return np.asarray(cgl.mutual_inductance(receiver, pad))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a coarse grid")
    parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
    options = parser.parse_args()

    fine = 1 if options.quick else 10
    offset = np.linspace(0, 0.06, 4 * fine + 1)
    tilt = np.radians(np.linspace(-45, 45, 4 * fine + 1))
    spirals, loops = inductance(offset, tilt, True), inductance(offset, tilt, False)

    print("Mutual inductance in µH, and in brackets with each spiral as a filament")
    print("offset " + "".join(f"{1e3 * x:13.0f} mm" for x in offset[::fine]))
    for row in range(0, len(tilt), fine):
        cells = 1e6 * np.stack([spirals, loops], axis=-1)[row, ::fine]
        text = "".join(f"{a:8.3f} ({b:5.2f})" for a, b in cells)
        print(f"{np.degrees(tilt[row]):+5.1f}° {text}")

    figure, (left, right) = plot.panels(1, 2)
    plot.inductance_map(offset, tilt, spirals, title="flat spirals", ax=left)
    plot.inductance_map(
        offset, tilt, loops - spirals, title="error of filaments", ax=right
    )
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "wireless_power.png")


if __name__ == "__main__":
    main()
