"""From the driver's history to the fields of a `Run`."""

from collections.abc import Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.checks import is_traced, nan_unless
from .._arrays.vector import rotate
from .._magnetics.model import Model
from .._magnetics.wrench import interaction_matrix
from .coupling import Pairs
from .dynamics import Bodies, to_state
from .loop import History, Status
from .run import Run

AnyRun = TypeVar("AnyRun", bound=Run)


def common_fields(history: History, bodies: Bodies, pairs: Pairs) -> dict[str, Any]:
    """The fields of a `Run` that mean the same in every scenario."""
    motion, decision = history.motion, history.decision
    count = len(bodies.mass)
    sides = decision.leader, decision.follower
    widest = max(side.sine.shape[-1] for side in sides)

    def per_coil(values: list[Array]) -> Float[Array, "steps bodies coils"]:
        padded = (
            jnp.pad(x, ((0, 0), (0, 0), (0, widest - x.shape[-1]))) for x in values
        )
        return jax.vmap(lambda *sides: pairs.by_body(count, *sides))(*padded)

    power = per_coil([(side.sine**2 + side.cosine**2) / 2 for side in sides]).sum(-1)
    linear = bodies.mass[None, :, None] * motion.velocity
    return {
        "time": history.time,
        "state": jax.vmap(lambda now: to_state(bodies, now))(motion),
        "wrench": history.wrench,
        "current": per_coil([side.peak for side in sides]).max(-1),
        "energy": history.time[1] * power[:-1].sum(0),
        "linear_momentum": linear,
        "angular_momentum": jnp.cross(motion.position, linear) + motion.spin,
        "wheel_momentum": rotate(motion.pose.rotation, motion.wheels),
        "wheel_torque": history.wheel_torque,
        "memory": history.memory,
        "end_time": history.end_time,
        "collided": history.status == Status.COLLIDED,
        "out_of_range": history.status == Status.OUT_OF_RANGE,
        "failed": history.status == Status.FAILED,
    }


def pair_fields(history: History, pairs: Pairs) -> dict[str, Any]:
    """The fields of a `Run` that have an axis of pairs, after that of time."""
    decision = history.decision
    return {
        "position": jax.vmap(pairs.separation)(history.motion.position),
        "command": decision.wanted,
        "amplitudes": (decision.leader, decision.follower),
        "saturated": decision.saturated,
    }


def fail_unless(ok: Bool[Any, ""], run: AnyRun) -> AnyRun:
    """The run, or for bad input one that has failed and holds NaN."""

    def spoil(x: Array) -> Array:
        if x.dtype == bool:
            return x & ok
        return nan_unless(ok, x) if eqx.is_inexact_array(x) else x

    spoilt = jax.tree.map(spoil, run)
    kept = spoilt.failed | ~ok, run.time
    return eqx.tree_at(lambda r: (r.failed, r.time), spoilt, kept)


def explain_refusal(
    run: Run, pairs: Iterable[tuple[int, int]], coils: Any, model: Model
) -> None:
    """If a concrete run's model refused its very start, let the model say why.

    `coils[i]` are those that the controller believes body `i` to have.
    """
    if is_traced(run) or not run.out_of_range or run.end_time > 0:
        return
    poses = run.state[0].pose
    for i, j in pairs:
        interaction_matrix(coils[j], poses[j], coils[i], poses[i], model=model)
