"""Force and torque, between coils and between bodies, under any model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.batched import broadcast_to
from .._arrays.blocks import is_local
from .._arrays.checks import Values, broadcast_shapes, check, is_finite, nan_unless
from .._arrays.compilation import compiled, on_any_mesh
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
) -> Float[Array, "*batch 6 columns"]:
    """`interaction_matrix`, for an array of coils of one kind on each body."""
    target, source = body_pairs(target_coils, target_pose, source_coils, source_pose)
    origins = body_origins(target_pose, source_pose)
    return _assemble(apply_to_pairs(model, target, source, origins), target, source)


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
    target_coils = as_coil("target_coils", target_coils)
    source_coils = as_coil("source_coils", source_coils)
    target_pose = as_pose("target_pose", target_pose)
    source_pose = as_pose("source_pose", source_pose)
    broadcast_shapes(
        target_coils=target_coils.shape[:-1],
        target_pose=target_pose.shape,
        source_coils=source_coils.shape[:-1],
        source_pose=source_pose.shape,
    )
    return _place_both(target_coils, target_pose, source_coils, source_pose)


def body_origins(target_pose: Pose, source_pose: Pose) -> tuple[Array, ...]:
    """The bodies' positions, with room for the two axes of `body_pairs`."""
    poses = as_pose("target_pose", target_pose), as_pose("source_pose", source_pose)
    return _with_two_axes(*(pose.position for pose in poses))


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


@compiled
def _with_two_axes(*positions: Float[Array, "... 3"]) -> tuple[Array, ...]:
    return tuple(position[..., None, None, :] for position in positions)


@compiled
def _place_both(
    target_coils: Any, target_pose: Pose, source_coils: Any, source_pose: Pose
) -> tuple[Any, Any]:
    def place(coils: AnyCoil, position: Array, rotation: Array) -> AnyCoil:
        position, rotation = position[..., None, :], rotation[..., None, :, :]
        shapes = coils.shape, position.shape[:-1], rotation.shape[:-2]
        shape = jnp.broadcast_shapes(*shapes)
        return broadcast_to(coils, shape)._moved(
            jnp.broadcast_to(rotation, (*shape, 3, 3)),
            jnp.broadcast_to(position, (*shape, 3)),
        )

    with jax.numpy_rank_promotion("allow"):
        apart = source_pose.position - target_pose.position
    # The barrier keeps the compiler from regrouping this difference with the offsets.
    apart = jax.lax.optimization_barrier(apart)
    target = place(target_coils, jnp.zeros(3), target_pose.rotation)
    source = place(source_coils, apart, source_pose.rotation)
    return target[..., None, :], source[..., :, None]


@compiled
def _assemble(g: Array, target: AbstractCoil, source: AbstractCoil) -> Array:
    """The paper's (4) and (5): each pair's wrench, about the target body's origin."""
    with jax.numpy_rank_promotion("allow"):
        force = Vector.of(g[..., :3])
        torque = Vector.of(g[..., 3:]) + Vector.of(target.center).cross(force)
        scale = MU0_OVER_4PI * target.turns * source.turns
        columns = stack(force * scale, torque * scale)
    *batch, n_source, n_target, _ = columns.shape
    return columns.reshape(*batch, n_source * n_target, 6).swapaxes(-1, -2)
