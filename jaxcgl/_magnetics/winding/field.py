"""The field of a whole winding: `loop_field`, summed over its cross-section.

Each side of the rectangle is cut where it passes closest to the point. Both parts are
mapped by `x = scale · sinh(t)`, which moves the singularity out to `t = ±iπ/2`, and are
covered by Gauss–Legendre panels of equal length in `t`. The inner sum runs along the
longer side, and gives the field of a current sheet. The outer sum stacks the sheets.

In units of μ0·I/4π, at the point `p` with `z = p·n`,

    B = spread · (p − z·n) + axial · n,        A = swirl · n × p.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._arrays.batched import batch_max
from ..._arrays.forward import by_forward_mode
from ..._arrays.gauss import gauss_node, gauss_order, gauss_rule
from ..._arrays.vector import tree_where
from ..filament.loop_field import loop_field
from ..filament.ring import Scalar
from .section import Section

# The longest panel, in t, and the factor by which each of its nodes cuts the error.
_PANEL_LENGTH = 2.5
_GAIN = 0.125
# The turns of a long solenoid nearly cancel outside it, and need shorter panels.
_SOLENOID_PANEL_LENGTH = 1.25


def field_order(error: float) -> int:
    """The nodes in a panel that reach a relative `error`."""
    return math.ceil(math.log(error) / math.log(_GAIN))


def filament_field(radius: Scalar, rho_squared: Scalar, z: Scalar) -> Float[Array, "3"]:
    """`(spread, axial, swirl)` of one loop, at a squared distance from its axis."""
    return jnp.stack(_loop(radius, rho_squared - radius**2, z))


def winding_field(
    section: Section, rho_squared: Scalar, z: Scalar, order: int
) -> Float[Array, "3"]:
    """`(spread, axial, swirl)`, inside the winding or outside it.

    `order` is the number of nodes in a panel; see `field_order`.
    """
    return by_forward_mode(
        lambda scalars, derivatives: _sum_over_section(
            *scalars, order + 2 * derivatives
        ),
        (section, rho_squared, z),
        in_turn=False,
    )


class _Side(NamedTuple):
    """A graded rule along one side, which runs from -1 to 1."""

    cut: Scalar
    beyond: Scalar  # from the cut to the point, as a length
    half: Scalar
    ends: tuple[Scalar, Scalar]  # in t, of the parts below and above the cut
    panels: tuple[Int[Array, ""], Int[Array, ""]]

    @property
    def total(self) -> Int[Array, ""]:
        return self.panels[0] + self.panels[1]

    def longest_panel(self) -> Scalar:
        parts = zip(self.ends, self.panels, strict=True)
        return jnp.maximum(
            *(end / jnp.maximum(count, 1).astype(end.dtype) for end, count in parts)
        )

    def nodes(self, panel: Int[Array, ""], points: Array, weights: Array) -> tuple:
        """For nodes of one panel: their distance from the middle, the point's distance
        from them, and their weights. A panel past the last has no weight."""
        used = panel < self.total
        panel = jnp.minimum(panel, self.total - 1)
        end, panels, index, length = tree_where(
            panel < self.panels[0],
            (self.ends[0], self.panels[0], panel, -1 - self.cut),
            (self.ends[1], self.panels[1], panel - self.panels[0], 1 - self.cut),
        )
        step = end / panels.astype(end.dtype)
        grown = jnp.expm1(step * (index.astype(end.dtype) + (1 + points) / 2))
        # sinh(t) and cosh(t), as fractions of sinh(end).
        share = 0.5 / (jnp.sinh(end) * (1 + grown))
        rise = grown * (2 + grown)
        shift = (self.half * length) * (rise * share)
        size = jnp.where(used, abs(length) * step / 2, 0.0)
        place = self.half * self.cut + shift
        return place, self.beyond - shift, size * (weights * (rise + 2) * share)


def _toward(
    x: Scalar, half: Scalar, across: Scalar, gap: Scalar, longest: Scalar | float
) -> _Side:
    """The rule for a singularity at `x ± i·across`, from the side's middle.

    The field jumps at a sheet, so while the point's `gap` from the winding is small
    the cut follows it under differentiation. Far away that would only lose digits.
    """
    follows = (gap < half) & (abs(x) < half)
    cut = x / jnp.where(follows, half, 1.0)
    unit = jnp.where(half > 0, half, 1.0)
    fixed = jax.lax.stop_gradient(jnp.clip(x / unit, -1, 1))
    end = jnp.where(x < 0, -1.0, 1.0)
    cut = jnp.where(follows, cut, jnp.where(across < 2 * half, fixed, end))
    beyond = jnp.where(follows, 0.0, x - half * cut)
    lengths, scale = jax.lax.stop_gradient(
        ((1 + cut, 1 - cut), jnp.sqrt(beyond**2 + across**2) / unit)
    )
    eps = float(jnp.finfo(scale.dtype).eps)
    scale = jnp.where(
        (half > 0) & jnp.isfinite(scale), jnp.clip(scale, eps, 1 / eps), 1 / eps
    )
    below, above = (jnp.arcsinh(length / scale) for length in lengths)
    first, second = (
        jnp.where(jnp.isfinite(end), jnp.ceil(end / longest), 0).astype(int)
        for end in (below, above)
    )
    return _Side(cut, beyond, half, (below, above), (first, second))


@functools.partial(jax.jit, static_argnames="order")
def _sum_over_section(
    section: Section, rho_squared: Scalar, z: Scalar, order: int
) -> Float[Array, "3"]:
    eps = float(jnp.finfo(z.dtype).eps)
    rho = jnp.sqrt(jax.lax.stop_gradient(rho_squared))
    gap = jax.lax.stop_gradient(section.distance(rho, z))
    # Near the axis, where ρ has no derivative, only its square is differentiated.
    off_axis = rho > gap
    rho = jnp.where(off_axis, jnp.sqrt(jnp.where(off_axis, rho_squared, 1.0)), rho)
    radial, axial = (rho - section.radius, section.half_width), (z, section.half_height)
    tall = section.half_height > section.half_width
    long, short = tree_where(tall, (axial, radial), (radial, axial))
    to_ends = abs(abs(long[0]) - long[1])
    # A sheet's field is singular only at its two edges, and there only as a logarithm.
    across = to_ends + eps**0.6 * short[1]
    sheets = _toward(short[0], short[1], across, gap, _PANEL_LENGTH)
    per_panel = gauss_order(jnp.pi / sheets.longest_panel(), _GAIN ** (order - 1))
    per_panel = jnp.where(short[1] == 0, 1, jnp.minimum(per_panel, order))
    is_long = section.half_height > section.outer
    longest = jnp.where(is_long, _SOLENOID_PANEL_LENGTH, _PANEL_LENGTH)

    def add_sheet(index: Int[Array, ""], totals: tuple) -> tuple:
        node = gauss_node(per_panel, index % per_panel)
        place, away, weight = sheets.nodes(index // per_panel, *node)
        loops = _toward(long[0], long[1], abs(away), gap, longest)

        def add_panel(panel: Int[Array, ""], totals: tuple) -> tuple:
            places, aways, weights = loops.nodes(panel, *gauss_rule(order))
            radius = section.radius + jnp.where(tall, place, places)
            outward, upward = tree_where(tall, (away, aways), (aways, away))
            level = outward * (outward + 2 * radius)
            level = jnp.where(off_axis, level, rho_squared - radius**2)
            terms = _loop(radius, level, upward)
            return tuple(
                a + weight * weights * b for a, b in zip(totals, terms, strict=True)
            )

        return jax.lax.fori_loop(0, batch_max(loops.total), add_panel, totals)

    zeros = (jnp.zeros(order, z.dtype),) * 3
    totals = jax.lax.fori_loop(0, batch_max(sheets.total * per_panel), add_sheet, zeros)
    return jnp.stack(totals).sum(-1)


def _loop(radius: Array, level: Array, z: Array) -> tuple[Array, Array, Array]:
    """`(spread, axial, swirl)` for `level = ρ² − radius²`, at any scale."""
    unit = jax.lax.stop_gradient(jax.lax.rsqrt(2 * radius**2 + level + z * z))
    level, z = level * unit * unit, z * unit
    h, f = loop_field(radius * unit, level + z * z, z)
    return h * z * unit * unit, (h * (z * z - level) + f) * unit / 2, f * unit
