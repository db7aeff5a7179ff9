"""From a wanted wrench to one body's amplitudes, given the other's."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched
from .._arrays.batching import Entries
from .._arrays.blocks import is_local
from .._arrays.checks import (
    Values,
    broadcast_shapes,
    check,
    is_finite,
    is_positive,
)
from .._arrays.evaluate import evaluate
from .._arrays.host import namespace
from .._arrays.reading import as_floats
from .._bodies.currents import refuse_saturation
from .._bodies.quadratic_form import Coupling, matrix_shape
from .amplitudes import Amplitudes, as_amplitudes, core_peak, unless_bad
from .least_squares import ALL_ROWS
from .one_body import find_target
from .reading import all_valid, as_coupling, as_limit


class Allocation(Batched):
    """What `allocate` found.

    Attributes:
        amplitudes: Currents for the body whose amplitudes were not given.
        wrench: The mean `[force; torque]` that they achieve according to `G`, on all
            six axes. It differs from the wanted one if that is out of reach.
        saturated: Whether the limit kept the wrench from being met.
    """

    amplitudes: Amplitudes
    wrench: Float[Array, "*batch 6"]
    saturated: Bool[Array, "*batch"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one wrench."""
        return jnp.shape(self.saturated)


def allocate(
    G: Values | Coupling,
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

    This is the paper's (7), extended to any coils, to iron and to current limits.

    Of the amplitudes that come closest to `wrench` in least squares, this returns the
    smallest. So it stays finite where the matrix is singular, as it is when the given
    sine and cosine are parallel. The arguments broadcast over leading axes.

    With iron the wrench is quadratic in the amplitudes sought, and at close range it
    may be out of their reach, so compare the result's `wrench` with the wanted one.
    Amplitudes that would saturate a core are refused as bad input is.

    Args:
        G: A `Coupling`, or the interaction matrix of two bodies of air coils, of shape
            `(..., 6, source coils * target coils)`.
        wrench: The wanted `[force; torque]` on the target, in newtons and
            newton-metres, in the frame of `G`, shape `(..., 6)`.
        source: The source's amplitudes, to find the target's.
        target: The target's amplitudes, to find the source's.
        limit: The largest peak current, in amperes, of the coils being solved for; it
            broadcasts against `(..., coils)`. Amplitudes that pass it are all scaled
            by one factor, so the wrench of air coils keeps its direction. Where the
            limits differ, the weaker coils are spared or left out if that does better.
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

    Example:
        >>> coils = cgl.triaxial(0.15, turns=100)
        >>> here, there = cgl.Pose((0.5, 0.1, 0)), cgl.Pose((0, 0, 0))
        >>> G = cgl.interaction_matrix(coils, here, coils, there)
        >>> source = cgl.Amplitudes(sine=(0.3, 0.9, 2.1), cosine=(2.7, 2.1, 0.9))
        >>> found = cgl.allocate(G, [-2e-4, 0, 0, 0, 0, 0], source=source, limit=10)
        >>> print(f"{found.wrench[0]:.1e} N, saturated: {found.saturated}")
        -2.0e-04 N, saturated: False
    """
    if (source is None) == (target is None):
        raise ValueError(
            f"source and target are both {'missing' if source is None else 'given'}: "
            "pass the amplitudes of exactly one, to get those of the other."
        )
    side = "target" if source is None else "source"
    given = as_amplitudes(side, target if source is None else source)
    known = given.shape[-1]

    def count_coils(columns: int) -> tuple[int, int]:
        other = columns // known
        return (known, other) if source is None else (other, known)

    coupling, ok = as_coupling(G, count_coils)
    coils, expected = coupling.counts[:: -1 if source is None else 1]
    columns = matrix_shape(coupling)[-1]
    if known != expected or coils * known != columns:
        raise ValueError(
            f"{side} has {known} coils, which does not fit the {columns} columns of G: "
            "pass one amplitude per coil."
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
    broadcast_shapes(**shapes, **{side: given.shape[:-1]})
    vectors = (Entries(x, 1) for x in (wanted, given, limit))
    batches = coupling, *vectors, Entries(damping), Entries(length)
    found, ratio = evaluate(
        _allocate, (side, rows), (*batches, all_valid(flags.values()))
    )
    refuse_saturation(ratio, "pass a lower limit, or ask for less")
    return found


def _allocate(
    options: tuple[str, tuple[int, ...]], coupling: Coupling, *entries: Entries
) -> tuple[Allocation, Float[Array, ""]]:
    """One case's allocation, and the largest saturation ratio that it causes."""
    side, rows = options
    wanted, given, limit, damping, length, valid = (x.values for x in entries)
    ok = valid & is_finite(given.peak).all()
    # LAPACK must not meet a NaN: it may complain, or fail the whole batch.
    coupling, wanted, given, limit, damping = jax.tree.map(
        lambda x: jnp.where(ok, x, 0), (coupling, wanted, given, limit, damping)
    )
    length = None if length is None else jnp.where(ok, length, 1)
    facing = coupling if side == "source" else _swapped(coupling)
    found = allocate_one(facing, wanted, given, limit, rows, damping, length)
    pair = (found.amplitudes, given)[:: 1 if side == "source" else -1]
    ratio = core_peak(coupling, *pair)
    return unless_bad(ok & (ratio <= 1), found), ratio


def allocate_one(
    coupling: Coupling,
    wanted: Float[Array, " rows"],
    source: Amplitudes,
    limit: Float[Array, "..."] | None,
    rows: tuple[int, ...] = ALL_ROWS,
    damping: Float[Array, ""] | float = 0.0,
    length: Float[Array, ""] | None = None,
) -> Allocation:
    """The target's amplitudes in one sound case, whether or not a core saturates.

    `limit` is one current, or one for each coil, which takes longer to compile.
    """
    return Allocation(
        *find_target(coupling, wanted, source, limit, rows, damping, length)
    )


def _swapped(coupling: Coupling) -> Coupling:
    """The same mean wrench, with the source's currents in the place of the target's."""
    targets, sources = coupling.counts
    return Coupling(
        coupling.matrix.reshape(6, sources, targets).swapaxes(1, 2).reshape(6, -1),
        (sources, targets),
        coupling.source_form,
        coupling.target_form,
        magnet_wrench=coupling.magnet_wrench,
    )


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
        if rows == ALL_ROWS:
            return wanted
        wanted = np.asarray(wanted) if is_local(wanted) else wanted
        return namespace(wanted).stack([wanted[..., k] for k in rows], axis=-1)
    if wanted.shape[-1:] != (len(rows),):
        raise ValueError(
            f"wrench has shape {wanted.shape}: pass [force; torque] with shape "
            "(..., 6), or one entry for each of axes."
        )
    return wanted
