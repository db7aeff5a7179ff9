"""Train the paper's network with and without its spectral penalty.

Prints losses and Lipschitz constants beside the paper's, errors beside those of the
shipped models, and the paper's error estimate beside a real error. Saves the training
curves as paper_network.png.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxcgl as cgl
from jaxcgl import paper, plot

RADIUS = 0.3
REGIONS = {"A": (1.0005, 1.075), "B": (1.4, 1.9), "C": (1.046, 4.0)}
PENALTIES = {"no penalty": 0.0, "penalty": 1e-3}
QUICK = {"samples": 8192, "held_out": 1024, "steps": (100, 20), "widths": (32, 16)}

# Training loss, test loss and Lipschitz product, from section V-A of the paper.
PUBLISHED = {
    "no penalty": (3.01e-3, 4.11e-3, 1.17e7),
    "penalty": (5.34e-3, 5.29e-3, 44.79),
}


def random_poses(region, count):
    """Rows of x, z, azimuth and polar angle, spread evenly over one of the regions."""
    low, high = REGIONS[region]
    area, elevation, azimuth, polar = np.random.default_rng(0).random((4, count))
    distance = 2 * RADIUS * np.sqrt(low**2 + area * (high**2 - low**2))
    x, z = (distance * side(elevation * np.pi / 2) for side in (np.cos, np.sin))
    return np.stack([x, z, np.pi * (2 * azimuth - 1), np.pi * polar], axis=-1)


@jax.jit
def coils(pose):
    """The target and the source of one pose."""
    x, z, azimuth, polar = pose
    sin, cos = jnp.sin, jnp.cos
    axis = sin(polar) * cos(azimuth), sin(polar) * sin(azimuth), cos(polar)
    return cgl.Coil(RADIUS, center=(x, 0.0, z), axis=axis), cgl.Coil(RADIUS)


def lipschitz_product(network):
    """The single figure that the paper quotes: all the spectral norms, multiplied."""
    norms = [np.linalg.norm(layer.weight, 2) for layer in network.layers]
    scales = network.output_scale.max() / network.input_scale.min()
    return scales * 1.129 ** len(network.widths) * np.prod(norms)


@jax.jit
def jacobians(network, poses):
    return jax.vmap(jax.jacfwd(lambda pose: network(*coils(pose))))(poses)


def show(title, columns, rows):
    print(f"\n{title:<34}" + "".join(f"{column:>19}" for column in columns))
    for label, values in rows.items():
        cells = ("" if value is None else f"{value:.3g}" for value in values)
        print(f"{label:<34}" + "".join(f"{cell:>19}" for cell in cells))


def compare_with_paper(networks, histories, poses):
    columns = {}
    for label, network in networks.items():
        blocks = paper.estimate_network_lipschitz(network)
        slopes = np.linalg.norm(jacobians(network, poses), 2, axis=(1, 2))
        columns[label] = (
            histories[label].loss[-1],
            histories[label].held_out_loss[-1],
            lipschitz_product(network),
            np.linalg.norm(blocks, 2),
            slopes.max(),
        )
        columns[f"paper, {label}"] = (*PUBLISHED[label], None, None)
    names = [
        "training loss",
        "held-out loss",
        "Lipschitz product",
        "the same, block by block",
        "steepest slope sampled in A",
    ]
    rows = zip(*columns.values(), strict=True)
    show("Training", columns, dict(zip(names, rows, strict=True)))


def compare_errors(models, count):
    rows = {}
    for region in REGIONS:
        pair = jax.vmap(coils)(random_poses(region, count))
        truth = cgl.Exact()(*pair)
        errors = [cgl.relative_error(m(*pair), truth, *pair) for m in models.values()]
        for name, level in {"median": 50, "99th percentile": 99, "worst": 100}.items():
            rows[f"region {region}, {name}"] = 100 * np.percentile(
                errors, level, axis=1
            )
    show(f"Relative error, %, {count} poses", models, rows)


def compare_estimate(networks, key, count):
    """Region A's estimate, against the error for coplanar coils that nearly touch."""
    pair = coils(np.array([2 * RADIUS * REGIONS["A"][0], 0, 0, 0]))
    rows = {"estimated largest": [], "found at the coplanar pose": []}
    for network in networks.values():
        estimate = paper.estimate_error(network, key, separation="A", samples=count)
        error = network(*pair) - cgl.Exact()(*pair)
        rows["estimated largest"].append(estimate.total[0])
        rows["found at the coplanar pose"].append(np.linalg.norm(error[:3]))
    show("Error of g_force in region A", networks, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="run at a reduced size")
    parser.add_argument("--output", type=Path, default=".", help="folder for the PNG")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    sizes, count = (QUICK, 512) if arguments.quick else ({}, 20_000)
    train_key, estimate_key = jax.random.split(jax.random.key(0))

    models = {
        "paper.pretrained()": paper.pretrained(),
        "cgl.pretrained()": cgl.pretrained(),
        "cgl.Dipole()": cgl.Dipole(),
    }
    networks, histories = {}, {}
    for label, penalty in PENALTIES.items():
        result = paper.train(train_key, spectral_penalty=penalty, **sizes)
        networks[label], histories[label] = result

    compare_with_paper(networks, histories, random_poses("A", count))
    compare_errors(networks | models, count)
    compare_estimate(networks, estimate_key, 4096 if arguments.quick else 1_000_000)

    path = arguments.output / "paper_network.png"
    figure, (ax,) = plot.panels(1, 1)
    plot.training_curves(histories, ax)
    figure.savefig(path, dpi=150)
    print(f"\nSaved {path}")


if __name__ == "__main__":
    main()
