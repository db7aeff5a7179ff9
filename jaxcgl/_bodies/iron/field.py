"""The field of the charges on a body's cores."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays.batched import Batched
from ..._arrays.checks import nan_unless
from ..._arrays.evaluate import evaluate
from ..._arrays.host import constant, numpy_semantics
from ..._geometry.solids import Solids, cylinders, signed_distance
from ..._magnetics.contact import FAR_FROM_ORIGIN, needed_gap, position_rounding
from ..coulomb import stretch_factor
from ..parts.abstract import MU0
from .grid import resolved_gap
from .magnetisation import Iron
from .resolution import LEAST_GAP, SLACK
from .surface import Surface


class CoreCharges(Batched):
    """Each core's points on the finest grid, with their charges for each excitation.

    `arms` are from the core's centre, and `least_gaps` are how near they are accurate.
    """

    solids: Solids
    least_gaps: Float[Array, "*batch cores"]
    arms: Float[Array, "*batch cores 3 points"]
    charges: Float[Array, "*batch cores points excitations"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.least_gaps.shape[:-1]


def core_charges(iron: Iron) -> CoreCharges:
    return evaluate(_core_charges, None, (iron,), chunk=1)


def core_field(
    cores: CoreCharges, point: Float[Array, "3"]
) -> Float[Array, "3 excitations"]:
    """The flux density in teslas; NaN if the point is too near a core."""
    gaps, is_far_enough, is_resolved = _checks(cores, point)
    stretch = stretch_factor(gaps, constant(cores.solids.half_height))[:, None, None]
    offsets = (point - cores.solids.center)[..., None] - stretch * cores.arms
    inverse = jax.lax.rsqrt((offsets**2).sum(1, keepdims=True))
    field = (offsets * inverse**3 / stretch @ cores.charges).sum(0)
    return nan_unless(is_far_enough & is_resolved, MU0 / (4 * np.pi) * field)


@numpy_semantics()
def explain_core_field(cores: CoreCharges, point: Float[Array, "3"]) -> str | None:
    """What is wrong with a concrete point, if anything is."""
    _, is_far_enough, is_resolved = _checks(cores, point)
    if not is_far_enough:
        return (
            "lies within a quarter of a diameter of a core, where its field is not "
            "given. Move it away from the core"
        )
    return None if is_resolved else f"is blurred by rounding. {FAR_FROM_ORIGIN}"


def _checks(cores: CoreCharges, point: Any) -> tuple[Array, Array, Array]:
    """Return (the gap to each core, all are wide enough, rounding is harmless)."""
    solids, point = constant((cores.solids, point))
    gaps = signed_distance(solids, point)
    rounding = position_rounding(point, solids.center)
    is_resolved = gaps > needed_gap(rounding, solids.outer_radius)
    return gaps, (gaps >= SLACK * cores.least_gaps).all(), is_resolved.all()


@numpy_semantics()
def _core_charges(_: None, iron: Iron) -> CoreCharges:
    cores, surface = iron.cores, Surface.of(iron.cores, iron.grid)
    count, sizes = len(cores.radius), constant(cores)
    resolved = resolved_gap(iron.grid, sizes.length / (2 * sizes.radius))
    charges = surface.charges_to_points(iron.charges)
    return CoreCharges(
        solids=cylinders(cores.center, cores.axis, sizes.length, 0.0, sizes.radius),
        least_gaps=sizes.radius * jnp.maximum(resolved, LEAST_GAP),
        arms=surface.arms.reshape(3, count, -1).swapaxes(0, 1),
        charges=charges.reshape(count, iron.grid.size, -1),
    )
