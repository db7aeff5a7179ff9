"""Training a model for a pair of coil shapes, or for every pair on a body."""

import itertools
import math
import warnings
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray
from tqdm.auto import tqdm

from .._arrays.checks import check_count, check_key, check_untraced
from .._arrays.compilation import outside_any_mesh
from .._arrays.devices import device_count, fetch, split_rows
from .._geometry.coil import Coil
from .._magnetics.exact import Exact
from .._magnetics.model import Model
from .._magnetics.wrench import geometry_vector
from .fit import Labelled, Step, fit
from .history import History
from .learned import Learned, range_of
from .network import Network
from .regions import Separation, as_separation
from .sampling import sample_pairs
from .shapes import Shapes, shapes_among

_EXACT = Exact()
_LABEL_BATCH = 512


def train(
    key: PRNGKeyArray,
    target: Coil | None = None,
    source: Coil | None = None,
    *,
    separation: Separation | str | None = None,
    width: int = 24,
    samples: int = 8192,
    steps: int = 100,
    teacher: Model = _EXACT,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> tuple[Learned, History]:
    """Learn a fast model of a pair of coil shapes, or of every pair on two bodies.

    It minimises the mean square of the relative error, with either coil as the target,
    on poses of which half are squeezed toward contact. The work is done in float64
    whatever the setting. On one machine, the same key gives the same model.

    Each distinct pair of shapes gets a network of its own, with the sizes below, so the
    time grows with their number: four for three nested filaments, six for windings.

    Args:
        key: A JAX random key.
        target: A coil, or a body's coils of shape `(n,)`. Only the radius, width and
            height matter.
        source: The other coil, or the other body's. By default it is like `target`;
            with neither given, the pair is two equal filaments.
        separation: The range of r/2a to learn, `(lowest, highest)`, or one of the
            paper's regions, `"A"`, `"B"` or `"C"`. Here r/2a is the distance between
            the centres over the sum of the radii. The coils' bounding spheres must stay
            apart. By default it runs to infinity, from 1.0005 times the value at which
            the spheres touch for filaments, and from 1.02 times it for windings.
            Where that value differs among the pairs, the range is that of the pair with
            the largest, and the others start lower in proportion.
        width: Pairs of hidden units.
        samples: Poses to train on. A quarter as many again are held out.
        steps: Levenberg–Marquardt steps.
        teacher: The model that labels the poses.
        mesh: Devices to split the poses over. With several hosts, each makes this call.
        progress: Whether to show progress bars.

    Returns:
        The model, and the history of its losses and held-out errors, over all pairs.
    """
    check_untraced("train", (key, target, source, separation, teacher))
    check_key(key)
    check_count("width", width)
    check_count("samples", samples, least=4)
    check_count("steps", steps)
    scales = shapes_among(target, source)
    pairs = tuple(scales)
    contact = max(shapes.contact for shapes in pairs)
    if separation is None:
        thick = any(shapes.thick_sides for shapes in pairs)
        separation = contact * (1.02 if thick else 1.0005), math.inf
    separation = as_separation(separation, contact)

    runs = []
    with (
        outside_any_mesh(),
        jax.enable_x64(True),
        jax.default_matmul_precision("highest"),
    ):
        start_key, *keys = jax.random.split(key, 3)
        for number, shapes in enumerate(pairs, start=1):
            span = range_of(shapes, pairs, separation)
            training, held_out = (
                _label(key, count, shapes, span, teacher, mesh, progress)
                for key, count in zip(keys, (samples, samples // 4), strict=True)
            )
            start = Network(start_key, width, shapes)
            descent = fit(start, shapes, training, held_out, mesh)
            title = f"Training {number} of {len(pairs)}" if pairs[1:] else "Training"
            runs.append(_descend(descent, steps, title, progress))
    # Weights that float32 can hold make it the same model under either precision.
    networks = tuple(run[-1].network for run in runs)
    sizes = tuple(scales.values()) if pairs[1:] else ((),)
    with outside_any_mesh():
        networks = jax.tree.map(lambda x: jnp.asarray(np.float32(x), float), networks)
        return Learned(networks, pairs, separation, sizes), _history(runs)


def _label(
    key: PRNGKeyArray,
    count: int,
    shapes: Shapes,
    separation: Separation,
    teacher: Model,
    mesh: Mesh | None,
    progress: bool,
) -> Labelled:
    devices = device_count(mesh)
    batch = -(-min(count, _LABEL_BATCH) // devices) * devices
    parts = []
    for index in tqdm(range(-(-count // batch)), "Labelling", disable=not progress):
        pairs = sample_pairs(jax.random.fold_in(key, index), batch, shapes, separation)
        target, source = split_rows(pairs, mesh)
        g = geometry_vector(target, source, model=teacher)
        parts.append(fetch((target, source, g), mesh))
    kept = -(-count // devices) * devices
    return jax.tree.map(lambda *x: np.concatenate(x)[:kept], *parts)


def _descend(
    descent: Iterator[Step], count: int, title: str, progress: bool
) -> list[Step]:
    steps = []
    with tqdm(total=count, desc=title, disable=not progress) as bar:
        for step in itertools.islice(descent, count):
            steps.append(step)
            median, worst = np.percentile(step.held_out_errors, (50, 100))
            report = f"held-out error: median {median:.1e}, worst {worst:.1e}"
            bar.set_postfix_str(report, refresh=False)
            bar.update()
    if not steps:
        raise ValueError(
            "No step lowers the loss from its start: check that the teacher gives "
            "finite values that are not all zero."
        )
    if len(steps) < count:
        warnings.warn(
            f"Training stopped after {len(steps)} of {count} steps, as no step lowers "
            "the loss any further. For a smaller error, raise width and samples.",
            stacklevel=3,
        )
    return steps


def _history(runs: list[list[Step]]) -> History:
    """Each record pools the networks, as they were after that many steps each."""
    records = []
    for count in range(1, max(map(len, runs)) + 1):
        steps = [run[min(count, len(run)) - 1] for run in runs]
        _, losses, held_out_losses, errors = zip(*steps, strict=True)
        means = np.mean(losses), np.mean(held_out_losses)
        records.append((count, *means, np.median(errors), np.max(errors)))
    return History._of(records)
