"""From a wanted wrench to one body's amplitudes, given the other's."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.algebra import matvec
from .._arrays.batched import Batched
from .._arrays.broadcasting import map_batch
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_finite,
    is_positive,
    nan_unless,
)
from .._arrays.compilation import compiled
from .._arrays.reading import as_floats
from .amplitudes import (
    Amplitudes,
    as_amplitudes,
    as_limit,
    as_matrix,
    headroom,
    scaled,
)
from .least_squares import solve


class Allocation(Batched):
    """What `allocate` found.

    Attributes:
        amplitudes: Currents for the body whose amplitudes were not given.
        wrench: The mean `[force; torque]` that they achieve according to `G`, on all
            six axes. It differs from the wanted one if that is out of reach.
        saturated: Whether the amplitudes were scaled down to meet the limit.
    """

    amplitudes: Amplitudes
    wrench: Float[Array, "*batch 6"]
    saturated: Bool[Array, "*batch"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one wrench."""
        return jnp.shape(self.saturated)


def allocate(
    G: Values,
    wrench: Values,
    *,
    source: Amplitudes | None = None,
    target: Amplitudes | None = None,
    limit: Values | None = None,
    axes: Sequence[int] | None = None,
    damping: Values = 0.0,
    length: Values | None = None,
) -> Allocation:
    """Find one body's amplitudes that make a mean wrench, given the other body's.

    Of the amplitudes that come closest to `wrench` in least squares, this returns the
    smallest. So it stays finite where the matrix is singular, as it is when the given
    sine and cosine are parallel. The arguments broadcast over leading axes.

    Args:
        G: The interaction matrix, shape `(..., 6, source coils * target coils)`.
        wrench: The wanted `[force; torque]` on the target, in newtons and
            newton-metres, in the frame of `G`, shape `(..., 6)`.
        source: The source's amplitudes, to find the target's.
        target: The target's amplitudes, to find the source's.
        limit: The largest peak current, in amperes, of the coils being solved for; it
            broadcasts against `(..., coils)`. Amplitudes that pass it are all scaled
            by one factor, so the wrench keeps its direction.
        axes: The components of the wrench to control, from 0 (force along x) to 5
            (torque about z); the others come out as they may. If they are fewer than
            six, `wrench` may hold just these, in this order.
            By default, all six.
        damping: Tikhonov damping, as a fraction of the weighted matrix's Frobenius
            norm. It gives up accuracy for smaller currents near a singular pose.
        length: The length, in metres, by which torques are divided to weigh them
            against forces. By default, the one that gives the force and torque rows of
            `G` equal norms. It matters only when the wrench is not met exactly.

    Returns:
        The amplitudes, the wrench that they achieve, and whether they saturated.
    """
    if (source is None) == (target is None):
        raise ValueError(
            f"source and target are both {'missing' if source is None else 'given'}: "
            "pass the amplitudes of exactly one, to get those of the other."
        )
    side = "target" if source is None else "source"
    given = as_amplitudes(side, target if source is None else source)
    matrix, ok = as_matrix(G)
    coils, spare = divmod(matrix.shape[-1], given.shape[-1])
    if spare:
        raise ValueError(
            f"{side} has {given.shape[-1]} coils, which does not divide the "
            f"{matrix.shape[-1]} columns of G: pass one amplitude per coil."
        )
    rows = _as_rows(axes)
    wanted = _as_wanted(wrench, rows)
    damping = as_floats("damping", damping)
    flags = {
        "G": ok,
        "wrench": check("wrench", wanted, is_finite, "pass a finite wrench").all(-1),
        "damping": check(
            "damping", damping, _is_damping, "pass a finite fraction, 0 or more"
        ),
    }
    if limit is not None:
        limit, flags["limit"] = as_limit(limit, coils)
    if length is not None:
        length = as_floats("length", length)
        flags["length"] = check("length", length, is_positive, "pass a positive length")
    shapes = {name: flag.shape for name, flag in flags.items()}
    batch = broadcast_shapes(**shapes, **{side: given.shape[:-1]})
    options = limit, damping, length, list(flags.values())
    return _allocate(matrix, wanted, given, *options, side, rows, batch)


@compiled
def _allocate(
    matrix: Float[Array, "... 6 n"],
    wanted: Float[Array, "... rows"],
    given: Amplitudes,
    limit: Float[Array, "... coils"] | None,
    damping: Float[Array, "..."],
    length: Float[Array, "..."] | None,
    flags: list[Bool[Array, "..."]],
    side: str,
    rows: tuple[int, ...],
    batch: tuple[int, ...],
) -> Allocation:
    def one(matrix: Array, vectors: tuple, scalars: tuple) -> Allocation:
        (wanted, given, limit), (damping, length, flags) = vectors, scalars
        response = _response(matrix, given, side)
        ok = jnp.stack(flags).all() & is_finite(response).all()
        # LAPACK must not meet a NaN: it may complain, or fail the whole batch.
        response, damping = jnp.where(ok, response, 0), jnp.where(ok, damping, 0)
        length = None if length is None else jnp.where(ok, length, 1)
        solution = nan_unless(
            ok, solve(matrix, response, wanted, rows, damping, length)
        )
        found = Amplitudes(*jnp.split(solution, 2))
        factor = jnp.ones(()) if limit is None else headroom(found, limit)
        achieved = matvec(response, solution * factor)
        return Allocation(scaled(found, factor), achieved, factor < 1)

    vectors, scalars = (wanted, given, limit), (damping, length, flags)
    return map_batch(one, batch, (matrix, 2), (vectors, 1), (scalars, 0))


def _response(
    matrix: Float[Array, "6 n"], given: Amplitudes, side: str
) -> Float[Array, "6 unknowns"]:
    """The matrix that takes the unknown `[sine; cosine]` to the mean wrench."""
    coils = given.sine.shape[0]
    if side == "source":
        blocks = matrix.reshape(6, coils, -1)
    else:
        blocks = matrix.reshape(6, -1, coils).swapaxes(1, 2)
    halves = [(blocks * x[None, :, None]).sum(1) for x in (given.sine, given.cosine)]
    return jnp.concatenate(halves, axis=1) / 2


def _is_damping(value: Any) -> Any:
    return (value >= 0) & is_finite(value)


def _as_rows(axes: Sequence[int] | None) -> tuple[int, ...]:
    rows = np.arange(6) if axes is None else np.asarray(axes)
    if (
        rows.ndim != 1
        or not np.issubdtype(rows.dtype, np.integer)
        or not 0 < len(rows) == len(set(rows.tolist()) & set(range(6)))
    ):
        raise ValueError(
            f"axes is {axes!r}: pass distinct integers from 0 (force along x) to 5 "
            "(torque about z), such as (0, 5)."
        )
    return tuple(rows.tolist())


def _as_wanted(wrench: Values, rows: tuple[int, ...]) -> Float[Any, "... rows"]:
    wanted = as_floats("wrench", wrench)
    if wanted.shape[-1:] == (6,):
        # Slices, because a gather would have to state its sharding on a mesh.
        stack = np.stack if isinstance(wanted, np.ndarray) else jnp.stack
        whole = rows == tuple(range(6))
        return wanted if whole else stack([wanted[..., k] for k in rows], axis=-1)
    if wanted.shape[-1:] != (len(rows),):
        raise ValueError(
            f"wrench has shape {wanted.shape}: pass [force; torque] with shape "
            "(..., 6), or one entry for each of axes."
        )
    return wanted
