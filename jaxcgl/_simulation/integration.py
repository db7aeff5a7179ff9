"""Carrying the bodies through one control period, with diffrax."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._control.norms import norm
from .._geometry.checks import is_finite
from .._geometry.vector import choose
from .._magnetics.exact import Exact
from .coupling import Pairs
from .dynamics import Bodies, Motion, rates

# The largest error estimate of one step: in radians, and in collision distances.
_TOLERANCE = 1e-4

# Where the fields of `Motion` end in a body's row; an impulse and a flag follow them.
_EDGES = (3, 6, 10, 13, 16, 22)


class Plant(NamedTuple):
    """The true system. `pairs` are those that interact, always by the exact model."""

    bodies: Bodies
    pairs: Pairs
    collision_distance: Float[Array, ""]


class Step(NamedTuple):
    """The outcome of a period, with the mean magnetic wrench on each body over it."""

    motion: Motion
    wrench: Float[Array, "bodies 6"]
    collided: Bool[Array, ""]
    touched: Bool[Array, ""]
    accurate: Bool[Array, ""]


def advance(
    plant: Plant,
    motion: Motion,
    products: Callable[[Array], Float[Array, "pairs columns"]],
    wheel_torque: Float[Array, "bodies 3"],
    period: float,
    substeps: int,
) -> Step:
    """Integrate over a period, given each pair's products of currents within it."""
    size = period / substeps

    def field(time: Any, rows: Array, _: None) -> Array:
        now = _unpack(rows)[0]
        matrices = plant.pairs.matrices(now.pose, Exact())
        wrench = jnp.sum(matrices * products(time)[:, None, :], axis=-1)
        # The exact model has no answer only where wires touch.
        touched = ~is_finite(matrices).all() & is_finite(rows).all()
        wrench = plant.pairs.totals(now.position, jnp.where(touched, 0, wrench))
        return _pack(rates(plant.bodies, now, wrench, wheel_torque), wrench, touched)

    with jax.core.eval_context():
        import diffrax  # Here, because it would double the time to import jaxcgl.

    # Third order, for four evaluations of the plant a step. Stepped by hand, it
    # switches currents at a step's very edge; "bounded" differentiates in both modes.
    solver = diffrax.Bosh3(scan_kind="bounded")
    term = diffrax.ODETerm(jax.checkpoint(field, prevent_cse=False))

    def substep(step: Step, start: Array) -> tuple[Step, None]:
        rows = _pack(step.motion, jnp.zeros_like(step.wrench), False)
        end = start + size
        # The solver's state is its last slope, which a fresh start leaves unread.
        fresh = jax.eval_shape(lambda: solver.init(term, start, end, rows, None))
        fresh = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), fresh)
        rows, error, *_ = solver.step(term, start, end, rows, None, fresh, True)
        moved, impulse, flag = _unpack(rows)
        moved = moved._replace(
            quaternion=moved.quaternion / norm(moved.quaternion)[:, None]
        )
        passing = _closest(step.motion.position, moved.position)
        touched = (flag > 0).any()
        after = Step(
            moved,
            step.wrench + impulse / period,
            touched | (passing < plant.collision_distance**2),
            touched,
            step.accurate & _is_accurate(plant, moved, error, size),
        )
        return choose(step.collided, step, after), None

    no, wrench = jnp.array(False), jnp.zeros((len(motion.position), 6))
    step = Step(motion, wrench, no, no, ~no)
    starts = size * jnp.arange(substeps, dtype=wrench.dtype)
    if substeps == 1:
        return substep(step, starts[0])[0]
    return jax.lax.scan(jax.checkpoint(substep), step, starts)[0]


def _pack(motion: Motion, impulse: Array, flag: Any) -> Float[Array, "bodies 23"]:
    flags = jnp.full((len(impulse), 1), flag, impulse.dtype)
    return jnp.concatenate([*motion, impulse, flags], axis=-1)


def _unpack(rows: Float[Array, "bodies 23"]) -> tuple[Motion, Array, Array]:
    *fields, impulse, flag = jnp.split(rows, _EDGES, axis=-1)
    return Motion(*fields), impulse, flag


def _is_accurate(plant: Plant, moved: Motion, error: Any, size: float) -> Array:
    slip = _unpack(error)[0]
    distance = abs(slip.position) + size * abs(slip.velocity)
    return (
        (distance.max() < _TOLERANCE * plant.collision_distance)
        & (2 * abs(slip.quaternion).max() < _TOLERANCE)
        & is_finite(jnp.concatenate(moved, axis=-1)).all()
    )


def _closest(
    before: Float[Array, "bodies 3"], after: Float[Array, "bodies 3"]
) -> Float[Array, ""]:
    """The least squared distance between any two bodies moving in straight lines."""
    before, after = jax.lax.stop_gradient((before, after))
    start, shift = (
        [x[:, None] - x[None] for x in p.T] for p in (before, after - before)
    )

    def dot(a: list[Array], b: list[Array]) -> Array:
        return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]

    travel = dot(shift, shift)
    when = jnp.clip(-dot(start, shift) / jnp.where(travel > 0, travel, 1), 0, 1)
    nearest = [a + when * b for a, b in zip(start, shift, strict=True)]
    same = np.eye(len(before), dtype=bool)
    return jnp.where(same, jnp.inf, dot(nearest, nearest)).min()
