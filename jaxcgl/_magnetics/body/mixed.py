"""The `Coupling` of bodies with rods or magnets, from the form of their wrench."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._arrays.algebra import matmul
from ..._arrays.batching import map_batches_and_vmaps
from ..._arrays.blocks import map_in_blocks, serves_in_blocks
from ..._arrays.checks import nan_unless
from ..._arrays.compilation import compiled
from ..._geometry.body import current_count, has_magnets
from ..._geometry.coupling import Coupling
from ..._geometry.pose import Pose
from ..contact import FAR_FROM_ORIGIN, coils_apart
from .interaction import Placement, as_dipoles, gap_and_least, is_resolved, with_cores
from .iron import Solved, crowding, is_sound, obstacles, routing

Arguments = tuple[Solved, Pose, Solved, Pose]


def mixed_coupling(
    arguments: Arguments, direct: Float[Array, "*batch 6 pairs"] | None, dipoles: bool
) -> Coupling:
    """`direct` is the interaction matrix of the air parts, if both bodies have any."""
    # One pose at a time: each is by itself a large sum.
    if serves_in_blocks(arguments):
        rows = map_in_blocks(_at_poses, dipoles, arguments, 1)
    else:
        rows = _at_all_poses(dipoles, arguments)
    return _from_rows(rows, direct, arguments[0], arguments[2])


@compiled
def _at_all_poses(dipoles: bool, arguments: Arguments) -> Array:
    return map_batches_and_vmaps(_at_poses, dipoles, arguments, 1)


@compiled
def _from_rows(
    rows: Array, direct: Array | None, target: Solved, source: Solved
) -> Coupling:
    counts = current_count(target.body), current_count(source.body)
    size = sum(counts) + 2
    batch = rows.shape[:-2]
    form = rows[..., : 6 * size, :].reshape(*batch, 6, size, size)
    if direct is not None:
        own, other = routing(target.body)[1], routing(source.body)[1]
        direct = direct.reshape(*batch, 6, len(other), len(own))
        block = jnp.einsum(
            "...st,ta,sb->...ab", direct, own, other, precision="highest"
        )
        form = form.at[..., : counts[0] + 1, counts[0] + 1 :].add(block)
    return from_form(
        form,
        rows[..., 6 * size :, :],
        counts,
        iron=target.cores is not None or source.cores is not None,
        magnets=has_magnets(target.body) or has_magnets(source.body),
    )


def from_form(
    form: Float[Array, "*batch 6 columns columns"],
    loads: Float[Array, "*batch sections columns"],
    counts: tuple[int, int],
    iron: bool,
    magnets: bool,
) -> Coupling:
    """The columns are the target's currents, its magnets, and then the source's."""
    targets, sources = counts
    t, s = slice(0, targets), slice(targets + 1, -1)
    form = form + form.swapaxes(-1, -2)
    with_magnets = form[..., targets, :] + form[..., -1, :]
    steady = (loads[..., targets] + loads[..., -1])[..., None]
    return Coupling(
        form[..., s, t].reshape(*form.shape[:-2], sources * targets),
        counts,
        form[..., t, t] / 2 if iron else None,
        form[..., s, s] / 2 if iron else None,
        jnp.concatenate([with_magnets[..., t], with_magnets[..., s]], -1)
        if magnets
        else None,
        (with_magnets[..., targets] + with_magnets[..., -1]) / 2 if magnets else None,
        jnp.concatenate([loads[..., t], loads[..., s], steady], -1)
        if loads.shape[-2]
        else None,
    )


def to_world(form: Float[Array, "a b 6"], rotation: Array) -> Float[Array, "6 a b"]:
    halves = form.reshape(*form.shape[:2], 2, 3)
    return jnp.moveaxis(
        matmul(halves, rotation.T[None, None]).reshape(form.shape), -1, 0
    )


def explain_mixed(
    target: Solved, target_pose: Pose, source: Solved, source_pose: Pose
) -> str:
    """Why concrete bodies at concrete poses have no result."""
    if problem := crowding(target, "the target") or crowding(source, "the source"):
        return problem
    if target.cores is not None or source.cores is not None:
        gap, least = _gap(target, target_pose, source, source_pose)
        if gap <= least:
            where = f"is {gap:.3g} m from" if gap > 0 else "cuts"
            return (
                f"a rod {where} a part of the other body, and the model of iron serves "
                f"from {least / 0.99:.3g} m. Move the bodies apart"
            )
        if not is_resolved(gap, target_pose, source_pose):
            return f"rounding their positions could move it by 1%. {FAR_FROM_ORIGIN}"
    return "a magnet overlaps a part of the other body. Move the bodies apart"


@compiled
def _gap(target: Solved, target_pose: Pose, source: Solved, source_pose: Pose) -> Array:
    return gap_and_least(target, source, Placement.of(target_pose, source_pose))


def _at_poses(
    dipoles: bool, target: Solved, target_pose: Pose, source: Solved, source_pose: Pose
) -> Float[Array, "rows columns"]:
    """The rows of the form in the world's axes, and then those of the loads."""
    placement = Placement.of(target_pose, source_pose)
    size = current_count(target.body) + current_count(source.body) + 2
    ok = is_sound(target) & is_sound(source) & _magnets_apart(target, source, placement)
    if target.cores is None and source.cores is None:
        return nan_unless(ok, jnp.zeros((6 * size, size)))
    gap, least = gap_and_least(target, source, placement)
    ok &= (gap > (0 if dipoles else least)) & is_resolved(gap, target_pose, source_pose)
    form, loads = (as_dipoles if dipoles else with_cores)(target, source, placement)
    rows = to_world(form, target_pose.rotation).reshape(-1, size)
    return nan_unless(ok, jnp.concatenate([rows, loads]))


def _magnets_apart(
    target: Solved, source: Solved, placement: Placement
) -> Bool[Array, ""]:
    """A magnet's sheet of current would let another part lie wholly within it."""
    ok = jnp.array(True)
    if has_magnets(target.body) or has_magnets(source.body):
        each = jax.vmap(jax.vmap(coils_apart, (None, 0)), (0, None))
        for own in obstacles(target.body):
            for other in obstacles(source.body):
                ok &= each(own, placement.moved(other)).all()
    return ok
