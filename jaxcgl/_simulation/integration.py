"""Carrying the bodies through one control period."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matvec
from .._arrays.checks import is_finite
from .._arrays.norms import norm
from .._arrays.vector import tree_where
from .._magnetics.exact import Exact
from .collision import Envelope, collide
from .coupling import Pairs
from .dynamics import Bodies, Motion, rates
from .masking import kept

# Bogacki and Shampine's third-order method, and its second-order error estimate. Its
# last stage is at the step's end, where the next step begins. The slope jumps there
# with the currents, but the matrices do not, so a step needs only three new ones.
# diffrax's solvers can carry only a slope from step to step, and so are not used.
_TABLEAU = np.array(
    [[0, 0, 0, 0], [1 / 2, 0, 0, 0], [0, 3 / 4, 0, 0], [2 / 9, 1 / 3, 4 / 9, 0]]
)
_ERROR = _TABLEAU[-1] - [7 / 24, 1 / 4, 1 / 3, 1 / 8]

# The largest error estimate of one step: in radians, and in collision distances.
STEP_TOLERANCE = 1e-4

# Where the fields of `Motion` end in a body's row. The magnetic impulse follows them.
_EDGES = (3, 6, 10, 13, 16)

Matrices = Float[Array, "pairs 6 columns"]


class Plant(NamedTuple):
    """The true system. `pairs` are those that interact, always by the exact model."""

    bodies: Bodies
    pairs: Pairs
    envelope: Envelope


class Inputs(NamedTuple):
    """What acts on the bodies during a period, given the time elapsed in it."""

    products: Callable[[Array], Float[Array, "pairs columns"]]
    disturbance: Callable[[Array, Motion], Float[Array, "bodies 6"] | float]
    wheel_torque: Float[Array, "bodies 3"]


class Step(NamedTuple):
    """The motion and its matrices, with the magnetic impulse that led to them."""

    motion: Motion
    matrices: Matrices
    impulse: Float[Array, "bodies 6"]
    stopped: Bool[Array, ""]
    touched: Bool[Array, ""]
    accurate: Bool[Array, ""]


def advance(
    plant: Plant,
    motion: Motion,
    matrices: Matrices,
    inputs: Inputs,
    span: Float[Array, ""],
    substeps: int,
    running: Bool[Array, ""],
) -> Step:
    """Integrate over `span` seconds, or until a collision, from a motion's matrices."""
    size = span / substeps

    def substep(before: Step, start: Array) -> tuple[Step, None]:
        rows, error, matrices, touched = _runge_kutta(
            plant, before, inputs, start, size, keep=substeps == 1
        )
        moved, impulse = _unpack(rows)
        unit = moved.quaternion / norm(moved.quaternion)[:, None]
        moved = moved._replace(quaternion=unit)
        met = collide(plant.envelope, before.motion, moved, running & ~before.stopped)
        accurate = before.accurate & _is_accurate(plant, error, size)
        after = Step(moved, matrices, impulse, met | touched, touched, accurate)
        return (
            after if substeps == 1 else tree_where(before.stopped, before, after)
        ), None

    no, impulse = jnp.array(False), jnp.zeros((len(motion.position), 6))
    step = Step(motion, matrices, impulse, no, no, ~no)
    starts = size * jnp.arange(substeps, dtype=impulse.dtype)
    if substeps == 1:
        return substep(step, starts[0])[0]
    return jax.lax.scan(jax.checkpoint(substep), step, starts)[0]


def _runge_kutta(
    plant: Plant, before: Step, inputs: Inputs, start: Array, size: Array, keep: bool
) -> tuple[Array, Array, Matrices, Array]:
    """One step's result and error, the matrices at its end, and if wires touched.

    With `keep`, reverse mode stores each stage's matrices. It then has one copy less of
    the exact model to compile and run, but needs memory for every step.
    """
    first = _pack(before.motion, before.impulse)

    def combine(weights: Array, slopes: Array) -> Array:
        change = size * jnp.sum(weights[:, None, None] * slopes, axis=0)
        return jnp.where(size > 0, change, 0)  # even if a slope is not finite

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def matrices_at(rows: Array) -> Matrices:
        return plant.pairs.matrices(_unpack(rows)[0].pose, Exact())

    # A stage ends with the next one's matrices, so that its own derivative needs only
    # their derivative, and not their value.
    def stage(carry: tuple, index: Array) -> tuple[tuple, None]:
        rows, slopes, matrices, touched = carry
        now, elapsed = _unpack(rows)[0], start + size * tableau[index].sum()
        # The exact model has no answer only where wires touch.
        touching = ~is_finite(matrices).all() & is_finite(rows).all()
        wrench = matvec(jnp.where(touching, 0, matrices), inputs.products(elapsed))
        wrench = plant.pairs.totals(now.position, wrench)
        applied = wrench + inputs.disturbance(elapsed, now)
        slope = _pack(rates(plant.bodies, now, applied, inputs.wheel_torque), wrench)
        slopes = slopes.at[index].set(slope)
        rows = first + combine(tableau[jnp.minimum(index + 1, 3)], slopes)
        following = jax.lax.cond(index < 3, matrices_at, lambda _: matrices, rows)
        following = kept(following) if keep else following
        return (rows, slopes, following, touched | touching), None

    # As a loop, so that the exact model is traced and compiled once.
    tableau, error = (jnp.asarray(x, first.dtype) for x in (_TABLEAU, _ERROR))
    (last, slopes, matrices, touched), _ = jax.lax.scan(
        jax.checkpoint(stage, prevent_cse=False),
        (first, jnp.zeros((4, *first.shape)), before.matrices, before.touched),
        jnp.arange(4),
    )
    return last, combine(error, slopes), matrices, touched


def _pack(motion: Motion, impulse: Array) -> Float[Array, "bodies 22"]:
    return jnp.concatenate([*motion, impulse], axis=-1)


def _unpack(rows: Float[Array, "bodies 22"]) -> tuple[Motion, Array]:
    *fields, impulse = jnp.split(rows, _EDGES, axis=-1)
    return Motion(*fields), impulse


def _is_accurate(plant: Plant, error: Array, size: Array) -> Bool[Array, ""]:
    slip = _unpack(error)[0]
    distance = abs(slip.position) + size * abs(slip.velocity)
    return (distance.max() < STEP_TOLERANCE * plant.envelope.collision_distance) & (
        2 * abs(slip.quaternion).max() < STEP_TOLERANCE
    )
