"""Set the shipped model's proven bound beside its sampled error, and the dipole's.

It prints a table and saves `certificate.png`.
"""

import argparse
import math
from pathlib import Path

import jax
import numpy as np

import jaxcgl as cgl
from jaxcgl import plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer poses")
parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
options = parser.parse_args()
jax.config.update("jax_enable_x64", True)

model, certificate = cgl.pretrained(), cgl.pretrained_certificate()
samples = 2000 if options.quick else 500_000
key = jax.random.key(1)

print(f"{'':18}{f'sampled on {samples} poses':^30}{'proven':^20}")
print(
    f"{'r/2a':18}{'median':>10}{'99%':>10}{'worst':>10}{'float64':>10}{'float32':>10}"
)
for span in (
    (1.0005, 1.005),
    (1.005, 1.075),
    (1.4, 1.9),
    (1.046, 4.0),
    (4.0, math.inf),
):
    check = cgl.spot_check(model, key, span, samples=samples)
    figures = [
        *np.quantile(check.errors, [0.5, 0.99, 1]),
        certificate.relative_bound(span),
    ]
    with jax.enable_x64(False):
        figures.append(certificate.relative_bound(span))
    label = f"{span[0]:g} to {span[1]:g}"
    print(f"{label:18}" + "".join(f"{x:10.4%}" for x in figures))

checks = {
    name: cgl.spot_check(candidate, key, (1.0005, 20), samples=samples)
    for name, candidate in {"learned": model, "dipole": cgl.Dipole()}.items()
}
figure, (ax,) = plot.panels(1, 1)
plot.error_against_distance(checks, certificate, ax=ax)
options.output.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output / "certificate.png", dpi=160)
print(f"Saved {options.output / 'certificate.png'}")
