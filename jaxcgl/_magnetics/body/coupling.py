"""The coupling of two bodies, whatever they are made of."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ..._arrays.batched import element
from ..._arrays.batching import map_batches_and_vmaps
from ..._arrays.blocks import map_in_blocks, serves_in_blocks
from ..._arrays.checks import (
    broadcast_shapes,
    first_false,
    is_traced,
    on_host,
    require,
    subscript,
)
from ..._arrays.compilation import compiled
from ..._geometry.abstract_coil import AbstractCoil
from ..._geometry.body import (
    Body,
    Part,
    as_body,
    current_count,
    has_rods,
    is_air,
    windings,
)
from ..._geometry.coupling import Coupling
from ..._geometry.pose import Pose, as_pose
from ..dipole import Dipole
from ..exact import Exact
from ..model import Model, check_model
from ..wrench import coil_interaction
from .iron import Solved, air_parts, solve
from .mixed import explain_mixed, mixed_coupling
from .model import AbstractBodyModel

_EXACT = Exact()
_CHUNK = 128  # poses of a learned model at once


def coupling(
    target: Body | Part,
    target_pose: Pose,
    source: Body | Part,
    source_pose: Pose,
    *,
    model: Model | AbstractBodyModel = _EXACT,
) -> Coupling:
    """The wrench between two bodies at two poses, for any currents in them.

    All cores magnetise each other, on one body and across the two. With iron the result
    is within 1% at a gap of a core's diameter, 3% at a half and 5% at a quarter.

    Args:
        target: The body that feels the wrench, in its own frame: a `Body`, or parts of
            one kind along the last axis of an array.
        target_pose: Its pose. The leading axes of the poses and bodies broadcast.
        source: The other body.
        source_pose: Its pose.
        model: `Exact()` by default. `Dipole()` takes each part for a dipole, which the
            other body does not magnetise. What `train_bodies` returns serves its own
            two bodies. Any other model serves the pairs of air coils and magnets.

    Raises:
        ValueError: If parts touch, if a rod is nearer to any part than a quarter of its
            core's diameter, or as `geometry_vector` does. Under a trace that element is
            NaN instead.

    Example:
        A coil attracts a rod that carries no current.

        >>> winding = cgl.Coil(0.0041, turns=2000, width=0.001, height=0.06)
        >>> rod = cgl.Rod(winding, radius=0.0035, length=0.07, permeability=2000)
        >>> above, origin = cgl.Pose((0, 0, 0.06)), cgl.Pose((0, 0, 0))
        >>> pair = cgl.coupling(rod, above, cgl.Coil(0.04, turns=200), origin)
        >>> print(f"{pair.wrench([0.0], [1.0])[2]:.1e} N")
        -1.8e-03 N
    """
    bodies = prepare(as_body("target", target), as_body("source", source), model)
    poses = as_pose("target_pose", target_pose), as_pose("source_pose", source_pose)
    return couple(bodies, *poses, model)


def interaction_matrix(
    target_coils: AbstractCoil | Body,
    target_pose: Pose,
    source_coils: AbstractCoil | Body,
    source_pose: Pose,
    *,
    model: Model = _EXACT,
) -> Float[Array, "*batch 6 columns"]:
    """The matrix `G` that turns two bodies' currents into the wrench on the target.

    `G @ kron(source_currents, target_currents)` is `[force; torque]`, in newtons and
    newton-metres for currents in amperes, in the world frame, with the torque about the
    target body's origin. It is the paper's `G` of (6), times `μ0/4π · (turns · area)²`.

    Args:
        target_coils: The target body's coils in its own frame: one, shape `(n,)`, or a
            `Body` of air coils.
        target_pose: The target body's pose. Leading axes of the poses broadcast, with
            each other and with any further leading axes of the coils.
        source_coils: The source body's coils, in its own frame.
        source_pose: The source body's pose.
        model: Any model; `Exact()` by default.

    Returns:
        Shape `(..., 6, n_source * n_target)`: 6×9 for two triaxial bodies.

    Raises:
        ValueError: For a body with rods or magnets, which needs `coupling`; or as
            `geometry_vector` does. Under a trace a bad pair's column is NaN instead.

    Example:
        >>> coils = cgl.triaxial(0.15, turns=100)
        >>> here, there = cgl.Pose((0.5, 0, 0)), cgl.Pose((0, 0, 0))
        >>> G = cgl.interaction_matrix(coils, here, coils, there)
        >>> print(G.shape, f"{G[0, 0]:.2e} N/A²")
        (6, 9) -3.25e-04 N/A²
    """
    target = as_body("target_coils", target_coils)
    source = as_body("source_coils", source_coils)
    if not (is_air(target) and is_air(source)):
        raise ValueError(
            "A body has rods or magnets, so its wrench is not a matrix times products "
            "of currents: call jaxcgl.coupling, with the same arguments."
        )
    if isinstance(model, AbstractBodyModel):
        return coupling(target, target_pose, source, source_pose, model=model).matrix
    return _direct(windings(target), target_pose, windings(source), source_pose, model)


def prepare(target: Body, source: Body, model: Any) -> tuple[Solved, Solved]:
    """All that `couple` needs of each body by itself, to be computed only once."""
    if isinstance(model, AbstractBodyModel):
        return Solved(target, None), Solved(source, None)
    check_model(model)
    solved = solve(target)
    return solved, solved if source is target else solve(source)


def couple(
    bodies: tuple[Solved, Solved], target_pose: Pose, source_pose: Pose, model: Any
) -> Coupling:
    """`coupling`, for bodies that are prepared and poses that are read."""
    target, source = (solved.body for solved in bodies)
    shape = broadcast_shapes(
        target=target.shape,
        target_pose=target_pose.shape,
        source=source.shape,
        source_pose=source_pose.shape,
    )
    if isinstance(model, AbstractBodyModel):
        arguments: tuple = target, target_pose, source, source_pose
        if serves_in_blocks(arguments, model):
            found = map_in_blocks(type(model).couple, model, arguments, _CHUNK)
            return _checked(jax.device_put(found), model.explain, arguments)
        return _checked(_mapped(model, arguments, shape), model.explain, arguments)
    coils = air_parts(target), air_parts(source)
    as_dipoles = type(model) is Dipole and (has_rods(target) or has_rods(source))
    matrix = None
    if all(coils) and not as_dipoles:
        matrix = _direct(coils[0], target_pose, coils[1], source_pose, model)
    if matrix is not None and is_air(target) and is_air(source):
        return Coupling(matrix, (current_count(target), current_count(source)))
    arguments = bodies[0], target_pose, bodies[1], source_pose
    return _checked(
        mixed_coupling(arguments, matrix, as_dipoles), explain_mixed, arguments
    )


def _direct(
    targets: Sequence[AbstractCoil],
    target_pose: Pose,
    sources: Sequence[AbstractCoil],
    source_pose: Pose,
    model: Model,
) -> Float[Array, "*batch 6 columns"]:
    """The interaction matrix of two bodies that each have several arrays of coils."""
    blocks = [
        [
            coil_interaction(target, target_pose, source, source_pose, model=model)
            for target in targets
        ]
        for source in sources
    ]
    if len(targets) == len(sources) == 1:
        return blocks[0][0]
    return _join(blocks, tuple(source.shape[-1] for source in sources))


@compiled
def _join(blocks: list[list[Array]], sources: tuple[int, ...]) -> Array:
    rows = [
        jnp.concatenate([x.reshape(*x.shape[:-1], count, -1) for x in row], -1)
        for row, count in zip(blocks, sources, strict=True)
    ]
    whole = jnp.concatenate(rows, -2)
    return whole.reshape(*whole.shape[:-2], -1)


@compiled
def _mapped(
    model: AbstractBodyModel, arguments: tuple, shape: tuple[int, ...]
) -> Coupling:
    # The arrays of each result are laid end to end, since a batch is mapped to one.
    one = jax.eval_shape(model.couple, *(x[(0,) * len(x.shape)] for x in arguments))
    rows = map_batches_and_vmaps(_flat_coupling, model, arguments, _CHUNK)
    leaves, structure = jax.tree.flatten(one)
    pieces = jnp.split(rows, np.cumsum([leaf.size for leaf in leaves])[:-1], axis=-1)
    each = zip(pieces, leaves, strict=True)
    return jax.tree.unflatten(structure, [x.reshape(shape + y.shape) for x, y in each])


def _flat_coupling(model: AbstractBodyModel, *arguments: Any) -> Float[Array, " n"]:
    return ravel_pytree(model.couple(*arguments))[0]


def _checked(
    result: Coupling, explain: Callable[..., str], arguments: tuple
) -> Coupling:
    """Raise for the first pair of poses that has no result, if that is known yet."""
    if is_traced(result):
        return result
    shape = result.shape
    finite = [
        np.isfinite(leaf).all(tuple(range(len(shape), leaf.ndim)))
        for leaf in map(on_host, jax.tree.leaves(result))
    ]
    ok = np.all(finite, 0)

    def message() -> str:
        index = first_false(ok)
        reason = explain(*(element(x, shape, index) for x in arguments))
        return f"No result for the pair{subscript(index)} of bodies: {reason}."

    require(ok, message)
    return result
