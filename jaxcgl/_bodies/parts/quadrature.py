"""Quadrature rules that turn a part's currents and magnetic charges into points.

A rule is accurate at a stated gap from the part and beyond, and has as few points as
that allows. Its numbers of nodes may be traced, so a point is found from its index.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..._arrays.gauss import HIGHEST_ORDER, gauss_table
from ..._arrays.host import constant, namespace

# A rule's error in a smooth potential falls as exp(−decay). A force has up to three
# more derivatives than that, so the decay must be well above −log of the error allowed.
# This one keeps a force within 0.1%.
DECAY = 13.5

# No count is ever above this, so that a product of three fits in a float32.
_MOST_NODES = 1e6


class Sources(NamedTuple):
    """Magnetic charges and current elements, both in A·m, for one ampere in a part.

    A part with no current gives its whole strength.

    Attributes:
        points: Where they are, in metres, in the body's frame.
        charges: The magnetic charge at each point. They add up to zero.
        elements: The current times the length of wire at each point, as a vector.
        arms: The part of each point's offset from the centre that makes the dipole
            moment. Scaling the arms by a factor must scale the moment by that factor.
    """

    points: Float[Any, "n 3"]
    charges: Float[Any, " n"]
    elements: Float[Any, "n 3"]
    arms: Float[Any, "n 3"]


class Rule(NamedTuple):
    """The number of points, as a float, and a function from indices to those points."""

    count: Float[Any, ""]
    sources: Callable[[Int[Any, " n"]], Sources]


def gauss_count(length: Any, gap: Any, decay: Any = DECAY) -> Float[Any, "..."]:
    """The Gauss–Legendre nodes for a length: at least two, so that it has a derivative.

    A singularity at the gap lies on the Bernstein ellipse `log ρ = asinh(2·gap/length)`
    or beyond it, and the error falls as `ρ⁻²ⁿ`.
    """
    xp, (length, gap, decay) = namespace(length, gap), constant((length, gap, decay))
    nodes = decay / (2 * xp.arcsinh(2 * gap / xp.maximum(length, 1e-9 * gap)))
    nodes = xp.clip(xp.ceil(nodes), 2, _MOST_NODES)
    # A long rule is cut into equal panels, whose order the table holds.
    panels = xp.ceil(nodes / HIGHEST_ORDER)
    return panels * xp.ceil(nodes / panels)


def gauss_nodes(count: Any, index: Int[Any, " n"]) -> tuple[Any, Any]:
    """Nodes from −1/2 to 1/2, and their weights, which add up to one."""
    xp = namespace(count, index)
    panels = xp.ceil(count / HIGHEST_ORDER)
    order = xp.round(count / panels).astype(int)
    nodes, weights = xp.asarray(gauss_table(), float)[:, order, index % order]
    return (index // order + (1 + nodes) / 2) / panels - 0.5, weights / panels


def circle_count(radius: Any, gap: Any, decay: Any = DECAY) -> Float[Any, "..."]:
    """The nodes for the trapezoidal rule round a circle.

    Its error falls as `(radius / (radius + gap))ⁿ`. The dipole field is itself of the
    first order in that ratio, which costs one more node.
    """
    xp, (radius, gap, decay) = namespace(radius, gap), constant((radius, gap, decay))
    return xp.clip(1 + xp.ceil(decay / xp.log1p(gap / radius)), 4, _MOST_NODES)


def circle_nodes(count: Any, index: Int[Any, " n"], frame: Any) -> tuple[Any, Any]:
    """Unit vectors outward and along a circle about the last row of the frame."""
    xp = namespace(count, index, frame)
    angle = (2 * np.pi * index / count)[:, None]
    cos, sin = xp.cos(angle), xp.sin(angle)
    return cos * frame[0] + sin * frame[1], cos * frame[1] - sin * frame[0]


def split_among(index: Int[Any, " n"], counts: Float[Any, " rules"]) -> tuple[Any, Any]:
    """For rules that lie end to end: the rule of each index, and its index in that."""
    ends = namespace(counts).cumsum(counts)
    which = (index[:, None] >= ends[None, :-1]).sum(1)
    return which, index - (ends - counts)[which].astype(int)


def both_rules(first: Rule, second: Rule) -> Rule:
    """The points of one rule, and then those of the other."""
    xp = namespace(first.count, second.count)
    counts = xp.stack([first.count, second.count])

    def sources(index: Int[Any, " n"]) -> Sources:
        which, within = split_among(index, counts)
        return jax.tree.map(
            lambda a, b: xp.where(which == 0, a.T, b.T).T,
            first.sources(within),
            second.sources(within),
        )

    return Rule(counts.sum(), sources)


def relief_of_thickness(width: Any, height: Any, gap: Any) -> Float[Any, ""]:
    """How much less decay a winding needs if it has both a width and a height.

    Only its layer that is nearest the gap adds to the error.
    """
    xp = namespace(width, height, gap)
    return xp.log1p(6 * xp.minimum(width, height) / gap)


def split_index(index: Int[Any, " n"], *counts: Any) -> list[Int[Any, " n"]]:
    """The indices along the axes of a product rule, of which the first runs fastest."""
    indices = []
    for count in counts:
        length = namespace(count).asarray(count).astype(int)
        indices.append(index % length)
        index = index // length
    return indices
