"""The coupling of two bodies, whatever they are made of."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays.batched import broadcast_to, element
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
from ..._geometry.body import Body, Part, as_body, current_count, is_air, windings
from ..._geometry.coupling import Coupling
from ..._geometry.pose import Pose, as_pose
from ..exact import Exact
from ..model import Model
from ..wrench import interaction_matrix
from .model import AbstractBodyModel

_EXACT = Exact()


def coupling(
    target: Body | Part,
    target_pose: Pose,
    source: Body | Part,
    source_pose: Pose,
    *,
    model: Model | AbstractBodyModel = _EXACT,
) -> Coupling:
    """The wrench between two bodies, for any currents in them."""
    target, source = as_body("target", target), as_body("source", source)
    target_pose = as_pose("target_pose", target_pose)
    source_pose = as_pose("source_pose", source_pose)
    arguments = target, target_pose, source, source_pose
    shape = broadcast_shapes(
        target=target.shape,
        target_pose=target_pose.shape,
        source=source.shape,
        source_pose=source_pose.shape,
    )
    if isinstance(model, AbstractBodyModel):
        return _checked(_mapped(model, arguments, shape), model.explain, arguments)
    if not (is_air(target) and is_air(source)):
        raise NotImplementedError("Rods and magnets have no coupling yet.")
    matrix = _direct(
        windings(target), target_pose, windings(source), source_pose, model
    )
    return Coupling(matrix, (current_count(target), current_count(source)))


def prepare(target: Any, source: Any, model: Any = _EXACT) -> Any:
    """The body, with all that `coupling` needs of it alone computed once."""
    return target, source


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
            interaction_matrix(target, target_pose, source, source_pose, model=model)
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
    # An argument with no leading axes is shared, and is not copied out for each pose.
    axes = [0 if x.shape else None for x in arguments]
    couple: Callable = lambda *one: model.couple(*one)  # noqa: E731
    for _ in shape:
        couple = jax.vmap(couple, axes)
    return couple(*(broadcast_to(x, shape) if x.shape else x for x in arguments))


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
