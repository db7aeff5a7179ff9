"""Training a model of two bodies."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from tqdm.auto import tqdm

from ..._arrays.checks import (
    Values,
    check,
    check_count,
    check_key,
    is_positive,
)
from ..._arrays.compilation import drives_from_python
from ..._arrays.reading import as_floats
from ..._bodies.body import Body, as_body, bounding_radius
from ..._bodies.coupling import DEFAULT_MODEL, chosen_model, coupling
from ..._bodies.placement import Placement
from ..._bodies.quadratic_form import Coupling, symmetric_form
from ..._geometry.pose import Pose, as_pose, trusted_pose
from ..history import History
from ..least_squares import descend
from . import fit
from .charges import LearnedBodies, coupling_error
from .corridor import REGIONS, Corridor, draw_poses
from .latch import magnet_spacing
from .start import Start, first_guess

# The poses to train on from each of `REGIONS`, and those held out from each.
_DRAWN, _HELD_OUT = (256, 1024, 256), 128
_POSES = sum(_DRAWN)

# The far region begins at this many times the distance at which spheres round the two
# bodies touch. It begins sooner to join a short corridor, but not within the second.
_FAR, _LEAST_FAR = 2.0, 1.25

# At the goal the corridor's radius is at least this fraction of the goal's distance.
_LEAST_RADIUS = 0.05

# A model counts as accurate from a little beyond the widest gap at which a held-out
# pose has this error, since the worst poses are rarely among those.
_ACCURATE, _GAP_MARGIN = 0.02, 1.25

# The points on each body. A model costs as their square, so the few are tried first.
# They are kept if the first round brings the median and the worst held-out error in the
# corridor this low, and the other regions are accurate too. A corridor that reaches
# contact, or nearly so, is harder, and is allowed twice those errors.
_FEW_POINTS, _MANY_POINTS, _GOOD_START = 24, 44, (1e-3, 8e-3)

# Each round's share of the steps, and the poses in each step. The first ones are rough
# and cheap. With iron, each body's modes then take an eighth as many steps.
_ROUNDS = (0.6, 128), (0.3, 256), (0.1, _POSES // 2)


@drives_from_python("train_bodies")
def train_bodies(
    key: PRNGKeyArray,
    target: Body,
    source: Body,
    goal: Pose,
    *,
    gap: Values,
    cone: Values = 0.5,
    twist: Values = 0.6,
    reach: Values | None = None,
    teacher: Any = DEFAULT_MODEL,
    steps: int = 400,
    progress: bool = True,
) -> tuple[LearnedBodies, History]:
    """Learn the `Coupling` of two bodies with hulls, over a docking corridor.

    The corridor runs along the line from the source through the goal. The model also
    answers in any direction and at any attitude, from twice the distance at which
    spheres round the two bodies touch. It takes 1,920 poses from the teacher. The work
    is done in float64 whatever the setting.

    Args:
        key: A JAX random key.
        target: The body that feels the wrench: in a docking, the chaser.
        source: The other body.
        goal: The target's `Pose` when docked, in the source's frame.
        gap: The least distance between the hulls, in metres; zero to reach contact. Up
            to the goal the corridor's radius is 1.5 times that, and at least a
            twentieth of the goal's distance. Magnets cannot be learned within about ten
            of their radii of each other, and the model then refuses poses nearer than
            its `accurate_gap`: let a capture's `coast_gap` cover those.
        cone: The angle at which it widens beyond the goal, in radians.
        twist: The most that the attitude differs from the goal's, in radians.
        reach: How far out it runs, in metres; by default four times the goal's
            distance.
        teacher: The model that labels the poses. By default it is `Exact()`, or
            `PointSources()` if there are magnets.
        steps: Levenberg–Marquardt steps. With iron a quarter as many again are taken.
        progress: Whether to show a progress bar.

    Returns:
        The model, and the history of its held-out errors in the corridor, which are
        sampled and not proven. They are those of `spot_check`. The model's
        `sampled_errors` has the worst in each region, and its `accurate_gap` says how
        near it can be trusted.
    """
    check_key(key)
    check_count("steps", steps, least=10)
    given = _as_hulled("target", target), _as_hulled("source", source)
    goal = as_pose("goal", goal)
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        bodies, goal = _as_floats((given, goal))
        corridor = _corridor(*bodies, as_pose("goal", goal), gap, cone, twist, reach)
        teacher = chosen_model(teacher, *bodies)
        model, records = _train(key, bodies, corridor, teacher, steps, progress)
        model = jax.device_get(model)
    return _as_floats(model), History._of(records)


def _as_floats(tree: Any) -> Any:
    """In the precision in force."""
    return jax.tree.map(lambda x: jnp.asarray(x, float), tree)


def _as_hulled(name: str, value: Any) -> Body:
    body = as_body(name, value)
    if body.shape or body.hull is None:
        raise ValueError(
            f"{name} is not one body with a hull: pass Body(parts, hull=Box(size))."
        )
    return body


def _corridor(target: Any, source: Any, goal: Pose, *sizes: Any) -> Corridor:
    if goal.shape:
        raise ValueError(f"goal has shape {goal.shape}: pass one Pose.")
    distance = float(np.linalg.norm(goal.position))
    rules = {
        "gap": (lambda x: (x == 0) | is_positive(x), "pass zero or a length in metres"),
        "cone": (lambda x: (x >= 0) & (x < 1.5), "pass an angle from 0 to 1.5 rad"),
        "twist": (lambda x: (x > 0) & (x <= np.pi), "pass an angle above 0, up to π"),
        "reach": (lambda x: is_positive(x - distance), "pass a length beyond the goal"),
    }
    numbers = {}
    for (name, (test, remedy)), size in zip(rules.items(), sizes, strict=True):
        value = as_floats(name, 4 * distance if size is None else size)
        if value.shape:
            raise ValueError(f"{name} has shape {value.shape}: pass one number.")
        check(name, value, test, remedy)
        numbers[name] = jnp.asarray(value)
    spheres = bounding_radius(target) + bounding_radius(source)
    corridor = Corridor(
        goal.position,
        goal.rotation,
        **numbers,
        target_hull=target.hull,
        source_hull=source.hull,
        far=jnp.clip(numbers["reach"], _LEAST_FAR * spheres, _FAR * spheres),
        radius=jnp.maximum(1.5 * numbers["gap"], _LEAST_RADIUS * distance),
    )
    at_goal = jax.jit(Corridor.hull_gap)(corridor, goal.position, goal.rotation)
    if at_goal < corridor.least_gap:
        raise ValueError(
            f"gap is {corridor.gap:g} m, and at the goal the hulls are {at_goal:.3g} m "
            "apart: pass a smaller gap, or move the goal out."
        )
    return corridor


def _train(
    key: PRNGKeyArray,
    bodies: tuple[Body, Body],
    corridor: Corridor,
    teacher: Any,
    steps: int,
    progress: bool,
) -> tuple[LearnedBodies, list[tuple]]:
    pose_key, start_key = jax.random.split(key)
    rng = np.random.default_rng(np.asarray(jax.random.bits(start_key, (4,))))
    with tqdm(desc="Labelling", unit="step", disable=not progress) as bar:
        poses = _draw(corridor, pose_key)
        placements, truth = _label(bodies, poses, teacher)
        toward = -corridor.position @ corridor.rotation, corridor.position
        # Poses at which a latch cannot be fitted count for little, or else they would
        # spoil the fit everywhere. Their errors are still reported.
        spacing = magnet_spacing(*bodies, placements)
        emphasis, has_latch = np.minimum(spacing, 1) ** 6, spacing.min() < 2
        nears_contact = corridor.least_radius > 1.5 * corridor.gap
        good = np.multiply(_GOOD_START, 2 if nears_contact else 1)
        for points in (_MANY_POINTS,) if has_latch else (_FEW_POINTS, _MANY_POINTS):
            bar.set_description(f"Training {points} charges")
            sides = zip(bodies, toward, strict=True)
            starts = [
                first_guess(rng, *side, points, float(corridor.gap), has_latch)
                for side in sides
            ]
            rounds = _rounds(rng, starts, placements, truth, emphasis, steps, bar)
            results = [next(rounds)]
            worst = _held_out_errors(results[0][0], placements, truth).max()
            if np.less(results[0][1][-2:], good).all() and worst < _ACCURATE:
                break
        pairs, records = zip(*results, *rounds, strict=True)
    sections = None
    if truth.core_load is not None:
        kept = np.concatenate([start.sections for start in starts])
        # A teacher of the user's may check other sections, from which nothing is
        # learned.
        if truth.core_load.shape[1] == len(kept):
            sections = np.asarray(truth.core_load)[:, kept]
    own_loads = [start.loads for start in starts]
    pair = fit.with_loads(pairs[-1], own_loads, placements, sections)

    errors, held_out = _held_out_errors(pair, placements, truth), poses[_POSES:]
    gaps = jax.jit(jax.vmap(Corridor.hull_gap, (None, 0, 0)))(
        corridor, held_out.position, held_out.rotation
    )
    accurate_gap = jnp.where(
        errors <= _ACCURATE, corridor.gap, _GAP_MARGIN * gaps
    ).max()
    worst = errors.reshape(len(REGIONS), -1).max(1)
    if emphasis.min() < 1:
        # Near the latch it is wrong many times over, so it refuses to answer there.
        least = jnp.clip(
            accurate_gap, corridor.gap, corridor.gap + 3 * corridor.least_radius
        )
        corridor = dataclasses.replace(corridor, gap=least)
    return LearnedBodies(*pair, corridor, worst, accurate_gap), list(records)


def _draw(corridor: Corridor, key: PRNGKeyArray) -> Pose:
    """The poses to train on, and then those held out, region by region."""
    keys, most = jax.random.split(key, len(REGIONS)), max(_DRAWN) + _HELD_OUT
    each = [
        draw_poses(corridor, k, most, x) for k, x in zip(keys, REGIONS, strict=True)
    ]

    def arrange(*regions: Array) -> np.ndarray:
        trained = [np.asarray(x)[:n] for x, n in zip(regions, _DRAWN, strict=True)]
        return np.concatenate(
            [*trained, *(np.asarray(x)[-_HELD_OUT:] for x in regions)]
        )

    return jax.tree.map(arrange, *each)


def _rounds(
    rng: np.random.Generator,
    starts: list[Start],
    placements: Placement,
    truth: Coupling,
    emphasis: np.ndarray,
    steps: int,
    bar: tqdm,
) -> Iterator[tuple[fit.Pair, tuple]]:
    """The two bodies after each round, with a record for the `History`."""
    frames, modes = (starts[0].frame, starts[1].frame), [x.modes for x in starts]
    weights = np.concatenate([start.weights.T.ravel() for start in starts])
    stage = fit.DirectStage(frames, len(starts[0].weights))
    forms = jax.vmap(symmetric_form)(truth)
    irons = [side for side in (0, 1) if modes[side].size]
    counts = [round(share * steps) for share, _ in _ROUNDS]
    bar.reset(sum(count + len(irons) * (count // 8) for count in counts))

    def run(stage: Any, weights: Any, samples: Any, count: int, batch: int) -> Any:
        batches = _batches(rng, jax.device_get(samples), batch)
        descent = descend(stage, weights, 1e-13 + 0 * weights, batches, None, 0.003)
        loss = np.nan
        for weights, loss in itertools.islice(descent, count):  # noqa: B007
            bar.update()
        return weights, loss

    pair = _placed([start.blank for start in starts], stage, weights, modes)
    for count, taken, (_, batch) in zip(
        counts, np.cumsum(counts), _ROUNDS, strict=True
    ):
        samples = fit.direct_samples(pair, frames, placements, forms, emphasis)
        weights, loss = run(stage, weights, samples, count, batch)
        pair = _placed(list(pair), stage, weights, modes)
        for side in irons:
            exposed = fit.mode_samples(pair, frames, placements, forms, emphasis, side)
            mode_stage = fit.ModeStage(frames[side].half.max())
            modes[side], _ = run(
                mode_stage, modes[side], exposed, count // 8, _POSES // 2
            )
            pair = _placed(list(pair), stage, weights, modes)
        errors = np.asarray(_held_out_errors(pair, placements, truth))
        errors = errors.reshape(len(REGIONS), -1)[REGIONS.index("corridor")]
        median, worst = np.percentile(errors, (50, 100))
        bar.set_postfix_str(f"sampled error: median {median:.1e}, worst {worst:.1e}")
        yield pair, (int(taken), *map(float, (loss, np.mean(errors**2), median, worst)))


def _label(bodies: tuple, poses: Pose, teacher: Any) -> tuple[Placement, Coupling]:
    """The teacher's couplings, with the target at the origin of the world."""
    origin = Pose((0, 0, 0))
    placements = jax.jit(jax.vmap(Placement.of, (0, None)))(poses, origin)
    moved = trusted_pose(placements.shift, placements.rotation)
    return placements, coupling(bodies[0], origin, bodies[1], moved, model=teacher)


@jax.jit
def _placed(pair: Any, stage: fit.DirectStage, weights: Array, modes: list) -> Any:
    """The two bodies with these weights."""
    placed = []
    for body, frame, block, more in zip(
        pair, stage.frames, stage.split(weights), modes, strict=True
    ):
        points, charges = frame.decode(block)
        if more.size:
            charges = jnp.hstack(
                [charges, fit.ModeStage(frame.half.max()).modes(more, stage.points)]
            )
        placed.append(dataclasses.replace(body, points=points, charges=charges))
    return tuple(placed)


def _batches(rng: np.random.Generator, samples: Any, size: int) -> Iterator[Any]:
    while True:
        for rows in rng.permutation(_POSES).reshape(-1, size):
            yield jax.tree.map(lambda x, rows=rows: jnp.asarray(x[rows]), samples)


@jax.jit
def _held_out_errors(pair: fit.Pair, placements: Placement, truth: Coupling) -> Array:
    placements, truth = jax.tree.map(lambda x: x[_POSES:], (placements, truth))
    estimate = jax.vmap(fit.predict, (None, 0))(pair, placements)
    return coupling_error(estimate, truth, placements.shift)
