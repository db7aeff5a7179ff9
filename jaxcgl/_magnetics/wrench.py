"""Force and torque, between coils and between bodies, under any model."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.batched import Batched, broadcast_to
from .._arrays.batching import Entries
from .._arrays.blocks import is_local
from .._arrays.checks import Values, broadcast_shapes, check, is_finite, nan_unless
from .._arrays.compilation import on_any_mesh
from .._arrays.evaluate import evaluate
from .._arrays.reading import as_floats
from .._arrays.vector import Vector, stack
from .._geometry.abstract_coil import AbstractCoil, AnyCoil, as_coil
from .._geometry.pose import Pose, as_pose
from .exact import Exact
from .model import MU0_OVER_4PI, Model, apply_to_pairs

_EXACT = Exact()


def geometry_vector(
    target: AbstractCoil, source: AbstractCoil, *, model: Model = _EXACT
) -> Float[Array, "*batch 6"]:
    """The geometry vector `g` of the paper's (3), per turn and per ampere of each coil.

    `[force; torque] = μ0/4π · (turns·current)_target · (turns·current)_source · g`. The
    coils' leading axes broadcast, and are worked through in bounded memory. If they are
    sharded along the first axis, each device works on its own part.

    Args:
        target: The coils that feel the force.
        source: The coils that make the field.
        model: Any model; `Exact()` by default.

    Returns:
        `g`, in the frame of the coils. Its force half has no unit. Its torque half,
        about the target's centre, is in metres.

    Raises:
        ValueError: If wires touch, if the model cannot answer for a pair, or if the
            coils are so far from the origin that rounding their positions could move
            the result by 1%. Under a trace that pair gives NaN instead.
    """
    return apply_to_pairs(model, target, source)


def force_torque(
    target: AbstractCoil,
    source: AbstractCoil,
    target_current: Values,
    source_current: Values,
    *,
    model: Model = _EXACT,
) -> tuple[Float[Array, "*batch 3"], Float[Array, "*batch 3"]]:
    """The force and torque on the target. All four arguments broadcast.

    Args:
        target: The coils that feel the force.
        source: The coils that make the field.
        target_current: Current in each turn of the target, in amperes.
        source_current: Current in each turn of the source, in amperes.
        model: Any model; `Exact()` by default.

    Returns:
        The force in newtons, and the torque about the target's centre in newton-metres,
        both in the frame of the coils.

    Raises:
        ValueError: As `geometry_vector` does, or if a current is not finite.

    Example:
        >>> above = cgl.Coil(0.15, turns=100, center=(0, 0, 0.1))
        >>> force, torque = cgl.force_torque(above, cgl.Coil(0.15, turns=100), 3, 3)
        >>> print(f"{force[2]:.4f} N")
        -0.1251 N
    """
    given = {"target_current": target_current, "source_current": source_current}
    currents = {name: as_current(name, value) for name, value in given.items()}
    target, source = as_coil("target", target), as_coil("source", source)
    coils = broadcast_shapes(target=target.shape, source=source.shape)
    broadcast_shapes(coils=coils, **{k: np.shape(v) for k, v in currents.items()})
    g = apply_to_pairs(model, target, source)
    return scale_wrench(g, (target.turns, source.turns), tuple(currents.values()))


def coil_interaction(
    target_coils: AbstractCoil,
    target_pose: Pose,
    source_coils: AbstractCoil,
    source_pose: Pose,
    *,
    model: Model = _EXACT,
) -> Float[Array, "*batch 6 sources targets"]:
    """`interaction_matrix`, for an array of coils of one kind on each body."""
    target, source, origins = _placed(
        target_coils, target_pose, source_coils, source_pose
    )
    g = apply_to_pairs(model, target, source, origins)
    batches = Entries(g, 3), _Grouped(target, 2), _Grouped(source, 2)
    return evaluate(_assemble, None, batches)


def as_current(name: str, value: Values) -> Float[Array, "..."]:
    current = as_floats(name, value)
    check(name, current, is_finite, "pass a finite current in amperes")
    return current


def body_pairs(
    target_coils: Any, target_pose: Pose, source_coils: Any, source_pose: Pose
) -> tuple[Any, Any]:
    """Both bodies' coils, broadcasting to `(..., n_source, n_target)`.

    They have the world's axes, and the target body's origin as theirs. The bodies'
    positions are subtracted first, so that bodies far away lose no digits of an offset.
    """
    return _placed(target_coils, target_pose, source_coils, source_pose)[:2]


def scale_wrench(
    g: Float[Array, "... 6"], turns: tuple[Array, ...], currents: tuple[Array, ...]
) -> tuple[Float[Array, "... 3"], Float[Array, "... 3"]]:
    """Force and torque, from `g` and the target's and source's turns and currents."""
    if (g.ndim > 1 or any(map(np.ndim, currents))) and is_local((g, turns, currents)):
        # NumPy compiles nothing for a new size of batch.
        first, second = (
            np.asarray(n) * np.asarray(i) for n, i in zip(turns, currents, strict=True)
        )
        scale, halves = (MU0_OVER_4PI * first * second)[..., None], np.asarray(g)
        return jax.device_put((halves[..., :3] * scale, halves[..., 3:] * scale))
    return _scale_wrench(g, turns, currents)


# `jax.jit` is quicker to call than `compiled`, and serves where all is arrays.
@jax.jit
@on_any_mesh
def _scale_wrench(g: Array, turns: tuple, currents: tuple) -> tuple[Array, Array]:
    with jax.numpy_rank_promotion("allow"):
        scale = MU0_OVER_4PI * (turns[0] * currents[0]) * (turns[1] * currents[1])
        wrench = g * nan_unless(is_finite(scale), scale)[..., None]
    return wrench[..., :3], wrench[..., 3:]


class _Grouped(Batched):
    """An array of coils as a batch of groups, which are its last `rank` axes."""

    coils: Any
    rank: int = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.coils.shape[: max(len(self.coils.shape) - self.rank, 0)]


def _placed(
    target_coils: Any, target_pose: Pose, source_coils: Any, source_pose: Pose
) -> tuple[Any, Any, tuple[Array, Array]]:
    """The results of `body_pairs`, and the bodies' positions with its two axes."""
    batches = {
        "target_coils": _Grouped(as_coil("target_coils", target_coils), 1),
        "target_pose": as_pose("target_pose", target_pose),
        "source_coils": _Grouped(as_coil("source_coils", source_coils), 1),
        "source_pose": as_pose("source_pose", source_pose),
    }
    broadcast_shapes(**{name: batch.shape for name, batch in batches.items()})
    return evaluate(_place_both, None, tuple(batches.values()))


def _place_both(
    _: None, target: _Grouped, target_pose: Pose, source: _Grouped, source_pose: Pose
) -> tuple[Any, Any, tuple[Array, ...]]:
    def place(coils: AnyCoil, position: Array, rotation: Array) -> AnyCoil:
        shape = coils.shape or (1,)
        return broadcast_to(coils, shape)._moved(
            jnp.broadcast_to(rotation, (*shape, 3, 3)),
            jnp.broadcast_to(position, (*shape, 3)),
        )

    # The barrier keeps the compiler from regrouping this difference with the offsets.
    apart = jax.lax.optimization_barrier(source_pose.position - target_pose.position)
    return (
        place(target.coils, jnp.zeros(3), target_pose.rotation)[None],
        place(source.coils, apart, source_pose.rotation)[:, None],
        tuple(pose.position[None, None] for pose in (target_pose, source_pose)),
    )


def _assemble(
    _: None, g: Entries, target: _Grouped, source: _Grouped
) -> Float[Array, "6 sources targets"]:
    """The paper's (4) and (5): each pair's wrench, about the target body's origin."""
    force = Vector.of(g.values[..., :3])
    torque = Vector.of(g.values[..., 3:]) + Vector.of(target.coils.center).cross(force)
    scale = MU0_OVER_4PI * target.coils.turns * source.coils.turns
    return jnp.moveaxis(stack(force * scale, torque * scale), -1, 0)
