"""Force and torque, between coils and between bodies, under any model."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._geometry.checks import (
    Values,
    as_floats,
    broadcast_shapes,
    check,
    check_type,
    is_finite,
    nan_unless,
)
from .._geometry.coil import Coil
from .._geometry.pose import Pose
from .._geometry.vector import Vector, stack
from .exact import Exact
from .model import MU0_OVER_4PI, Model, apply_to_pairs

_EXACT = Exact()


def geometry_vector(
    target: Coil, source: Coil, *, model: Model = _EXACT
) -> Float[Array, "*batch 6"]:
    """The paper's geometry vector `g`, per turn and per ampere of each coil.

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
        ValueError: If wires touch, or the model cannot answer for a pair. Under a trace
            that pair gives NaN instead.
    """
    return apply_to_pairs(model, target, source)


def force_torque(
    target: Coil,
    source: Coil,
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
    """
    currents = {"target_current": target_current, "source_current": source_current}
    currents = {name: as_current(name, value) for name, value in currents.items()}
    check_type("target", target, Coil)
    check_type("source", source, Coil)
    coils = broadcast_shapes(target=target.shape, source=source.shape)
    broadcast_shapes(coils=coils, **{k: np.shape(v) for k, v in currents.items()})
    factors = target.turns, source.turns, *currents.values()
    return apply_to_pairs(model, target, source, jax.tree_util.Partial(_scale, factors))


def interaction_matrix(
    target_coils: Coil,
    target_pose: Pose,
    source_coils: Coil,
    source_pose: Pose,
    *,
    model: Model = _EXACT,
) -> Float[Array, "*batch 6 columns"]:
    """The matrix `G` that turns two bodies' currents into the wrench on the target.

    `G @ kron(source_currents, target_currents)` is `[force; torque]`, in newtons and
    newton-metres for currents in amperes, in the world frame, with the torque about the
    target body's origin. It is the paper's `G` times `μ0/4π · (turns · area)²`.

    Args:
        target_coils: The target body's coils in its own frame: one, or shape `(n,)`.
        target_pose: The target body's pose. Leading axes of the poses broadcast, with
            each other and with any further leading axes of the coils.
        source_coils: The source body's coils, in its own frame.
        source_pose: The source body's pose.
        model: Any model; `Exact()` by default.

    Returns:
        Shape `(..., 6, n_source * n_target)`: 6×9 for two triaxial bodies.

    Raises:
        ValueError: As `geometry_vector` does. Under a trace, the column of a bad pair
            of coils is NaN instead.
    """
    target, source = body_pairs(target_coils, target_pose, source_coils, source_pose)
    g = geometry_vector(target, source, model=model)
    return _assemble(g, target, source, target_pose)


def as_current(name: str, value: Values) -> Float[Array, "..."]:
    current = as_floats(name, value)
    check(name, current, is_finite, "pass a finite current in amperes")
    return current


def body_pairs(
    target_coils: Coil, target_pose: Pose, source_coils: Coil, source_pose: Pose
) -> tuple[Coil, Coil]:
    """Both bodies' coils in the world, broadcasting to `(..., n_source, n_target)`."""
    check_type("target_coils", target_coils, Coil)
    check_type("target_pose", target_pose, Pose)
    check_type("source_coils", source_coils, Coil)
    check_type("source_pose", source_pose, Pose)
    broadcast_shapes(
        target_coils=target_coils.shape[:-1],
        target_pose=target_pose.shape,
        source_coils=source_coils.shape[:-1],
        source_pose=source_pose.shape,
    )
    return _place_both(target_coils, target_pose, source_coils, source_pose)


@jax.jit
def _place_both(
    target_coils: Coil, target_pose: Pose, source_coils: Coil, source_pose: Pose
) -> tuple[Coil, Coil]:
    def place(coils: Coil, pose: Pose) -> Coil:
        axis = len(pose.shape)
        return jax.tree.map(lambda x: jnp.expand_dims(x, axis), pose).place(coils)

    target, source = place(target_coils, target_pose), place(source_coils, source_pose)
    return target[..., None, :], source[..., :, None]


def _scale(factors: tuple[Array, ...], g: Array) -> tuple[Array, Array]:
    with jax.numpy_rank_promotion("allow"):
        scale = MU0_OVER_4PI * (factors[0] * factors[2]) * (factors[1] * factors[3])
        wrench = g * nan_unless(is_finite(scale), scale)[..., None]
    return wrench[..., :3], wrench[..., 3:]


@eqx.filter_jit
def _assemble(g: Array, target: Coil, source: Coil, target_pose: Pose) -> Array:
    with jax.numpy_rank_promotion("allow"):
        arm = Vector.of(target.center - target_pose.position[..., None, None, :])
        force = Vector.of(g[..., :3])
        torque = Vector.of(g[..., 3:]) + arm.cross(force)
        scale = MU0_OVER_4PI * target.turns * source.turns
        columns = stack(force * scale, torque * scale)
    *batch, n_source, n_target, _ = columns.shape
    return columns.reshape(*batch, n_source * n_target, 6).swapaxes(-1, -2)
