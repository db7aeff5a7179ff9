"""Training a model for a pair of coil shapes."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray
from tqdm.auto import tqdm

from .._geometry.checks import check_count, check_key
from .._geometry.coil import Coil
from .._geometry.vector import Vector, stack
from .._magnetics.devices import device_count, fetch, split_rows
from .._magnetics.error import relative_error
from .._magnetics.exact import Exact
from .._magnetics.model import Model
from .._magnetics.potential import (
    Bearing,
    Potential,
    scaled_wrench,
    strength,
    with_reaction,
)
from .._magnetics.wrench import geometry_vector
from .history import History
from .learned import Learned
from .least_squares import descend
from .network import Network
from .regions import Separation, as_separation
from .sampling import sample_pairs
from .shapes import Shapes

_EXACT = Exact()

# Small hidden weights keep the network analytic far from the real poses, which is what
# makes its certificate cheap. This is the paper's spectral penalty, put to use.
_HIDDEN_DECAY = 1e-9
_OUTPUT_DECAY = 3e-10
_LABEL_BATCH = 512

_Labelled = tuple[Coil, Coil, Float[Array, "count 6"]]


class _Samples(NamedTuple):
    """Poses, each with the map from a potential to its error: `design @ p − label`."""

    pose: Float[Array, "count 4"]  # s, u, v, w
    design: Float[Array, "count 4 4"]
    label: Float[Array, "count 4"]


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
    """Learn a fast model of a pair of coil shapes.

    It minimises the mean square of the relative error, with either coil as the target,
    on poses of which half are squeezed toward contact. The work is done in float64
    whatever the setting. On one machine, the same key gives the same model.

    Args:
        key: A JAX random key.
        target: A single coil, of which only the radius, width and height matter.
        source: The other coil. By default it is like `target`; with neither given,
            the pair is two equal filaments.
        separation: The range of r/2a to learn, `(lowest, highest)`, or one of the
            paper's regions, `"A"`, `"B"` or `"C"`. Here r/2a is the distance between
            the centres over the sum of the radii. The coils' bounding spheres must stay
            apart. By default it runs to infinity, from 1.0005 times the value at which
            the spheres touch for filaments, and from 1.02 times it for windings.
        width: Pairs of hidden units.
        samples: Poses to train on. A quarter as many again are held out.
        steps: Levenberg–Marquardt steps.
        teacher: The model that labels the poses.
        mesh: Devices to split the poses over. With several hosts, each makes this call.
        progress: Whether to show progress bars.

    Returns:
        The model, and the history of its losses and held-out errors.
    """
    check_key(key)
    check_count("width", width)
    check_count("samples", samples, least=4)
    check_count("steps", steps)
    shapes = Shapes.of(target, source)
    if separation is None:
        separation = shapes.contact * (1.02 if shapes.thick_sides else 1.0005), math.inf
    separation = as_separation(separation, shapes.contact)

    with jax.enable_x64(True):
        start_key, *keys = jax.random.split(key, 3)
        training, held_out = (
            _label(key, count, shapes, separation, teacher, mesh, progress)
            for key, count in zip(keys, (samples, samples // 4), strict=True)
        )
        model = Learned(Network(start_key, width, shapes), shapes, separation)
        model, records = _fit(model, training, held_out, steps, mesh, progress)
    # Weights that float32 can hold make it the same model under either precision.
    model = jax.tree.map(lambda x: jnp.asarray(x.astype(np.float32), float), model)
    return model, History._of(records)


def _label(
    key: PRNGKeyArray,
    count: int,
    shapes: Shapes,
    separation: Separation,
    teacher: Model,
    mesh: Mesh | None,
    progress: bool,
) -> _Labelled:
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


@jax.jit
@jax.vmap
def _as_samples(target: Coil, source: Coil, g: Float[Array, "6"]) -> _Samples:
    bearing = Bearing.of(target, source)
    e, _, _, distance = bearing

    def wrench(potential: Float[Array, "4"]) -> Float[Array, "9"]:
        return stack(*with_reaction(e, *scaled_wrench(bearing, Potential(*potential))))

    g = g / strength(target, source, distance)
    truth = stack(*with_reaction(e, Vector.of(g[:3]), Vector.of(g[3:] / distance)))
    squares = (truth.reshape(3, 3) ** 2).sum(1)
    size = jnp.sqrt(squares[0] + squares[1:].min())
    basis, design = jnp.linalg.qr(jax.jacfwd(wrench)(jnp.zeros(4)))
    pose = (target.reach + source.reach) / distance, *bearing.cosines()
    return _Samples(jnp.stack(pose), design / size, truth @ basis / size)


def _fit(
    model: Learned,
    training: _Labelled,
    held_out: _Labelled,
    steps: int,
    mesh: Mesh | None,
    progress: bool,
) -> tuple[Learned, list[tuple]]:
    start, rebuild = ravel_pytree(model)
    decay = jax.tree.map(lambda x: np.full(x.shape, _HIDDEN_DECAY), model)
    output = np.full(model._network.output.shape, _OUTPUT_DECAY)
    decay, _ = ravel_pytree(eqx.tree_at(lambda m: m._network.output, decay, output))

    def residual(weights: Array, sample: _Samples) -> Float[Array, "4"]:
        potential = rebuild(weights)._network.potential(model._shapes, *sample.pose)
        return sample.design @ jnp.stack(potential) - sample.label

    @jax.jit
    def measure(weights: Array, samples: _Samples, labelled: _Labelled) -> tuple:
        target, source, g = labelled
        rows = jax.vmap(residual, (None, 0))(weights, samples)
        estimate = jax.vmap(rebuild(weights).evaluate)(target, source)
        return (rows**2).sum(1), relative_error(estimate, g, target, source)

    samples, unseen = (_as_samples(*part) for part in (training, held_out))
    samples = split_rows(samples, mesh)
    descent = descend(residual, np.asarray(start), np.asarray(decay), samples, mesh)
    records = []
    with tqdm(range(1, steps + 1), "Training", disable=not progress) as bar:
        for step, (weights, loss) in zip(bar, descent, strict=False):
            losses, errors = jax.device_get(measure(weights, unseen, held_out))
            median, worst = np.median(errors), errors.max()
            records.append((step, loss, losses.mean(), median, worst))
            report = f"held-out error: median {median:.1e}, worst {worst:.1e}"
            bar.set_postfix_str(report, refresh=False)
    return jax.device_get(rebuild(weights)), records
