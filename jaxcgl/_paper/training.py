"""Training the paper's network, by the paper's recipe."""

import itertools
import math
import numbers
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int, PRNGKeyArray
from tqdm.auto import tqdm

from .._arrays.checks import check_count, check_key
from .._arrays.compilation import drives_from_python
from .._learning.history import History
from .._magnetics.error import relative_error
from .frames import reduced_pair
from .loss import Loss, huber_loss, relative_loss, spectral_excess
from .network import Network, predict
from .samples import Region, Samples, as_regions, draw_samples
from .soap import scale_by_soap

# The first and last learning rate of pre-training, and of fine-tuning.
_RATES = ((1e-2, 1e-6), (1e-6, 1e-9))
_RECORDS = 30
_LOSSES: dict[str, Loss] = {"huber": huber_loss, "relative": relative_loss}
_OPTIMISERS = {"adam": optax.scale_by_adam(), "soap": scale_by_soap()}


class _Method(NamedTuple):
    """What a step of training is compiled for."""

    loss: Loss
    optimiser: optax.GradientTransformation
    batch_size: int
    sharding: NamedSharding | None


@drives_from_python("paper.train")
def train(
    key: PRNGKeyArray,
    *,
    separation: Region | Sequence[Region] = ("A", "B", "C"),
    widths: Sequence[int] = (256, 128),
    samples: int = 1_000_000,
    held_out: int = 30_000,
    steps: tuple[int, int] = (12_000, 1_000),
    batch_size: tuple[int, int] = (1024, 1024),
    spectral_penalty: float = 1e-3,
    spectral_limit: float = 2.0,
    loss: Literal["huber", "relative"] = "huber",
    aligned: float = 0.0,
    optimiser: Literal["adam", "soap"] = "adam",
    mesh: Mesh | None = None,
    progress: bool = True,
) -> tuple[Network, History]:
    """Train the paper's network on labels from `Exact`: Algorithm 1's offline phase.

    Adam minimises the Huber loss of the standardised `g`, plus
    `spectral_penalty · Σ max(0, σ(W) − spectral_limit)²` over the linear layers. Its
    rate falls along a cosine from 1e-2 to 1e-6 in pre-training, and along another to
    1e-9 in fine-tuning. The loss is absolute, so the relative error is largest far
    away, where `g` is small.

    The defaults take a few minutes on two cores. The paper's own sizes are
    `samples=11_000_000` and `batch_size=(131_072, 1024)`; it gives no step counts and
    no `spectral_limit`. `loss`, `aligned` and `optimiser` depart from the paper's
    recipe if changed, as they were for `pretrained`.

    Args:
        key: Seeds the poses, the weights and the batches. On one machine, the same key
            gives the same result.
        separation: Where to sample: a range `(lowest, highest)` of r/2a, the letter of
            one of the paper's regions, or a sequence of those that leaves no gap. Each
            gets an equal share of the poses, and the network serves them all.
        widths: The width of each hidden layer.
        samples: The number of training poses.
        held_out: The number of further poses on which the history is measured. Its
            training loss is measured on as many of the training poses.
        steps: The number of steps of pre-training, and of fine-tuning, which may be 0.
        batch_size: Poses per step in each stage, drawn with replacement.
        spectral_penalty: The paper's `λ_sn`; 0 turns the penalty off.
        spectral_limit: The paper's `w̄`, the largest singular value that costs nothing.
        loss: The paper's `"huber"`, or `"relative"`: the mean of `relative_error`,
            which weighs far poses as much as near ones.
        aligned: The share of the poses, from 0 to 1, to squeeze toward those of docked
            bodies, where the axes and the line of centres are parallel or at right
            angles. The paper has none.
        optimiser: The paper's `"adam"`, or `"soap"` (Vyas et al., arXiv 2409.11321),
            whose steps cost more and reach a much smaller error.
        mesh: Devices to split each batch over. It changes the result only by rounding,
            which many steps can amplify.
        progress: Whether to show a progress bar.

    Returns:
        The trained network, and its history.
    """
    check_key(key)
    regions = as_regions(separation)
    check_count("samples", samples, least=2)
    check_count("held_out", held_out)
    _check_stages("steps", steps, least=(1, 0))
    _check_stages("batch_size", batch_size, least=(1, 1))
    _check_weight("spectral_penalty", spectral_penalty)
    _check_weight("spectral_limit", spectral_limit)
    if not (isinstance(aligned, numbers.Real) and 0 <= float(aligned) <= 1):
        raise ValueError(f"aligned is {aligned!r}: pass a share from 0 to 1.")
    misfit = _chosen("loss", loss, _LOSSES)
    descent = _chosen("optimiser", optimiser, _OPTIMISERS)
    sharding = _batch_sharding(mesh, batch_size)

    weight_key, pose_key, batch_key = _off_mesh(jax.random.split(key, 3))
    span = regions[0][0], max(high for _, high in regions)
    network = Network(weight_key, span, widths)
    drawn = draw_samples(pose_key, regions, samples + held_out, aligned)
    training, unseen = _rows(drawn, slice(samples)), _rows(drawn, slice(samples, None))
    seen = _rows(training, slice(held_out))
    network = _standardise(network, training)

    rates = learning_rates(steps)
    penalty = jnp.array([spectral_penalty, spectral_limit], float)
    settings = training, batch_key, rates, penalty if spectral_penalty else None
    state = network, descent.init(network)
    marks = {0, steps[0], *np.linspace(0, sum(steps), _RECORDS + 1, dtype=int).tolist()}
    records = []
    with tqdm(total=sum(steps), desc="Training", disable=not progress) as bar:
        for start, stop in itertools.pairwise(sorted(marks)):
            size = int(batch_size[0 if start < steps[0] else 1])
            method = _Method(misfit, descent, size, sharding)
            state = _advance(state, start, stop, *settings, method)
            network = _off_mesh(state[0])
            held = _measure(network, unseen, misfit)
            records.append((stop, _measure(network, seen, misfit)[0], *held))
            bar.set_postfix(held_out_loss=f"{held[0]:.3g}", refresh=False)
            bar.update(stop - start)
    return network, History._of(records)


def learning_rates(steps: tuple[int, int]) -> Float[Array, " steps"]:
    """The rate at each step of both stages."""
    stages = [
        optax.cosine_decay_schedule(first, count, alpha=last / first)(
            jnp.arange(count, dtype=float)
        )
        for (first, last), count in zip(_RATES, steps, strict=True)
        if count
    ]
    return jnp.concatenate(stages)


@jax.jit(static_argnames="method")
@jax.default_matmul_precision("highest")
def _advance(
    state: tuple[Network, Any],
    start: int,
    stop: int,
    training: Samples,
    key: PRNGKeyArray,
    rates: Float[Array, " steps"],
    penalty: Float[Array, "2"] | None,
    method: _Method,
) -> tuple[Network, Any]:
    def objective(network: Network, batch: Samples) -> Float[Array, ""]:
        fixed = jax.lax.stop_gradient(_statistics(network))
        network = eqx.tree_at(_statistics, network, fixed)
        estimate = jax.vmap(predict, (None, 0))(network, batch.poses)
        loss = method.loss(network, estimate, batch)
        if penalty is None:
            return loss
        return loss + penalty[0] * spectral_excess(network, penalty[1])

    def step(index: Int[Array, ""], state: tuple[Network, Any]) -> tuple[Network, Any]:
        network, moments = state
        count, size = len(training.poses), method.batch_size
        rows = jax.random.randint(jax.random.fold_in(key, index), (size,), 0, count)
        batch = _rows(training, rows)
        if method.sharding is not None:
            batch = jax.lax.with_sharding_constraint(batch, method.sharding)
        gradient = jax.grad(objective)(network, batch)
        # Optax raises a float to its count of steps, which is an integer.
        with jax.numpy_dtype_promotion("standard"):
            direction, moments = method.optimiser.update(gradient, moments)
        return optax.tree.add_scale(network, -rates[index], direction), moments

    return jax.lax.fori_loop(start, stop, step, state)


@jax.jit(static_argnames="loss")
def _measure(network: Network, samples: Samples, loss: Loss) -> tuple[Array, ...]:
    """The loss, and the median and worst relative error."""
    g = jax.lax.map(lambda pose: predict(network, pose), samples.poses, batch_size=512)
    error = relative_error(g, samples.labels, *reduced_pair(samples.poses))
    return loss(network, g, samples), jnp.median(error), error.max()


def _statistics(network: Network) -> tuple[Array, ...]:
    n = network
    return n.input_mean, n.input_scale, n.output_mean, n.output_scale


@jax.jit
def _standardise(network: Network, training: Samples) -> Network:
    poses, labels = training
    statistics = poses.mean(0), poses.std(0), labels.mean(0), labels.std(0)
    return eqx.tree_at(_statistics, network, statistics)


def _rows(samples: Samples, rows: slice | Int[Array, " n"]) -> Samples:
    return Samples(samples.poses[rows], samples.labels[rows])


def _off_mesh(tree: Any) -> Any:
    """The same arrays, tied to no devices, by way of the host."""
    return jax.device_put(jax.device_get(tree))


def _batch_sharding(mesh: Any, batch_size: tuple[int, int]) -> NamedSharding | None:
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh):
        raise TypeError(f"mesh is {mesh!r}: pass a jax.sharding.Mesh, or None.")
    if any(size % mesh.size for size in batch_size):
        raise ValueError(
            f"batch_size is {batch_size}: pass multiples of the mesh's {mesh.size} "
            "devices."
        )
    return NamedSharding(Mesh(mesh.devices.ravel(), "batch"), PartitionSpec("batch"))


def _chosen(name: str, value: Any, choices: dict[str, Any]) -> Any:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} is {value!r}: pass {' or '.join(map(repr, choices))}."
        )
    return choices[value]


def _check_stages(name: str, value: Any, least: tuple[int, int]) -> None:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(
            f"{name} is {value!r}: pass two integers, for pre-training and fine-tuning."
        )
    for index in range(2):
        check_count(f"{name}[{index}]", value[index], least[index])


def _check_weight(name: str, value: Any) -> None:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
        raise ValueError(f"{name} is {value!r}: pass a finite number, 0 or more.")
