"""Fit a board's turns, permeabilities and misalignments to readings from a bench.

The readings are synthetic: the library computes them for a board that differs from its
drawing, and noise is added. It saves `calibration.png`.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx

import jaxcgl as cgl
from jaxcgl import plot

PARTS = "the air coil", "rod 1", "rod 2"

# How a board may differ from its drawing, with the standard deviation that is expected
# of each before any reading. Turns and permeabilities differ by the logarithm of their
# ratio. A part tilts by radians toward each of the two axes across it.
DEVIATIONS = {
    **{f"turns of {part}": 0.03 for part in PARTS},
    **{f"permeability of {part}": 0.3 for part in PARTS[1:]},
    **{f"tilt {k} of {part}": 0.02 for part in PARTS for k in "ab"},
}
NAMES, PRIOR = list(DEVIATIONS), np.array(list(DEVIATIONS.values()))

# The magnetometer's noise in teslas, and the inductance meter's as a fraction.
FIELD_NOISE, INDUCTANCE_NOISE = 5e-8, 0.005
TEST_CURRENT = 0.1  # amperes, in one winding at a time

CENTERS = np.array([(0, 0, -0.035), (0, -0.035, 0), (0.01, 0.01, 0.03)])
# For each part: its axis on the drawing, and the two axes across it.
FRAMES = np.array([np.roll(np.eye(3), -k, axis=0) for k in (2, 0, 1)])


def board(x):
    """The board whose deviations are `x`, in units of the prior's."""
    turns, permeability, tilt = jnp.split(x * PRIOR, [3, 5])
    axes = FRAMES[:, 0] + jnp.einsum("pk,pkj->pj", tilt.reshape(3, 2), FRAMES[:, 1:])
    turns = np.array([400, 1500, 1500]) * jnp.exp(turns)
    air_coil = cgl.Coil(0.04, turns[0], CENTERS[0], axes[0], width=0.006, height=0.008)
    windings = cgl.Coil(0.0055, turns[1:], CENTERS[1:], axes[1:], 0.003, 0.06)
    rods = cgl.Rod(windings, 0.0035, 0.07, 800 * jnp.exp(permeability))
    return cgl.Body([air_coil, rods])


def magnetometer_positions(count=20):
    """On a spiral round a sphere of 12 cm."""
    height, angle = np.linspace(-0.95, 0.95, count), 2.4 * np.arange(count)
    across = np.sqrt(1 - height**2)
    return 0.12 * np.stack([across * np.cos(angle), across * np.sin(angle), height], 1)


def predict(x):
    """Every reading over its noise. The last three are the windings' inductances."""
    body, currents = board(x), TEST_CURRENT * np.eye(3)[:, None]
    field = cgl.magnetic_field(body, currents, magnetometer_positions())
    inductances = jnp.diag(cgl.inductance_matrix(body))
    return jnp.append(field / FIELD_NOISE, jnp.log(inductances) / INDUCTANCE_NOISE)


def residuals(x, readings):
    """The errors of the readings, and then of the prior, with their Jacobian.

    Written through the Jacobian, they let the solver return it for the covariance.
    Finding it again afterwards would compile the whole model a second time.
    """

    def errors(x):
        both = jnp.append(predict(x) - readings, x)
        return both, both

    here = jax.lax.stop_gradient(x)
    jacobian, values = jax.jacfwd(errors, has_aux=True)(here)
    return values + jacobian @ (x - here), jacobian


@jax.jit
def fit(readings):
    """The most probable deviations, their covariance, and the residuals' Jacobian."""
    solver, drawing = optx.GaussNewton(rtol=0, atol=0.5), jnp.zeros(len(PRIOR))
    found = optx.least_squares(residuals, solver, drawing, readings, has_aux=True)
    return found.value, jnp.linalg.inv(found.aux.T @ found.aux), found.aux


def synthetic_bench(seed):
    """A board drawn from the prior, and its noisy readings."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=len(PRIOR))
    exact = predict(truth)
    return truth, exact + rng.normal(size=exact.shape)


def wrench_error(x, truth):
    """Between two such boards 15 cm apart, over random currents."""
    poses = cgl.Pose([(0.15, 0.02, 0.01), (0, 0, 0)])
    pairs = (cgl.coupling(b, poses[0], b, poses[1]) for b in (board(x), board(truth)))
    currents = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 200, 3))
    # Torques count over the distance.
    weights = np.repeat([1, 1 / 0.15], 3)
    found, true = (weights * pair.wrench(*currents) for pair in pairs)
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    truth, readings = synthetic_bench(seed=0)
    print(f"The {len(readings)} readings are synthetic: no hardware was measured.")
    x, covariance, jacobian = fit(readings)
    spread = np.sqrt(np.diag(covariance))
    print(f"{'Deviation, in %':32}{'true':>8}{'fitted':>8}{'±':>7}")
    for name, *values in zip(
        NAMES, *(100 * PRIOR * np.array([truth, x, spread])), strict=True
    ):
        print("{:32}{:8.2f}{:8.2f}{:7.2f}".format(name, *values))
    before, after = (wrench_error(guess, truth) for guess in (0 * truth, x))
    print(f"The wrench is {before:.2%} off by the drawing, and {after:.2%} by the fit.")

    # Without the inductances and the prior, a rod's turns can stand in for its iron.
    of_field = np.asarray(jacobian[: len(readings) - 3])
    alone = np.linalg.inv(of_field.T @ of_field)
    pair = [NAMES.index(f"{name} of rod 1") for name in ("turns", "permeability")]
    for label, matrix in (("the field alone", alone), ("everything", covariance)):
        (turns, both), (_, iron) = np.asarray(matrix)[np.ix_(pair, pair)]
        print(
            f"From {label}, rod 1's turns and permeability correlate at "
            f"{both / np.sqrt(turns * iron):.4f}, and its permeability is known to "
            f"{np.sqrt(iron) * PRIOR[pair[1]]:.0%}."
        )

    figure, (ax,) = plot.panels(1, 1)
    ax.errorbar(x, NAMES, xerr=2 * spread, fmt="o", label="fitted, ± 2σ")
    ax.plot(truth, NAMES, "kx", label="true", zorder=3)
    ax.set(xlabel="deviation, over the prior's σ")
    ax.legend(fontsize="small")
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "calibration.png")
    print(f"Saved calibration.png in {options.output}")


if __name__ == "__main__":
    main()
