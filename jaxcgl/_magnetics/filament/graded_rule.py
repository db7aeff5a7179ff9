"""A rule round a ring for any pair of filaments, however close.

The ring is cut at the real parts of its two roots and halfway between them. Each of the
four arcs is mapped by `tan(Δθ/4) = scale · sinh(t)`, which moves its root out to
`t = ±iπ/2` and needs no sine or cosine. It is covered by Gauss–Legendre panels of equal
length in `y = 2·sinh(t/27)`: that is nearly `t` to scale, and `sinh(t)` is a polynomial
in it.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..._arrays.gauss import unit_rule
from ..._arrays.vector import tree_where
from .loop_field import series
from .ring import Place, Root, Scalar, squared

# The longest panel, in y, and enough of them for the closest wires that count as apart.
_PANEL_LENGTH = 2 * math.sinh(4.5 / 27)
MOST_PANELS = 8

# By the nodes in a panel: twice the worst error found on hard poses, or more.
_ERRORS = {6: 1e-2, 8: 3e-4, 10: 3e-5, 12: 1e-6, 14: 1e-7, 16: 1e-8, 18: 1e-9}
_ERRORS |= {20: 1e-10, 22: 1e-11, 24: 1e-12}

_SINH = [1 / math.factorial(2 * k + 1) for k in range(9)]


class Node(NamedTuple):
    """A Gauss–Legendre node of a panel, on one of the four arcs."""

    first_root: Any
    short_arc: Any
    place: Any  # from 0 to 1
    weight: Any


class Panel(NamedTuple):
    """A panel of each arc. Its `start` is in units of its signed length in `y`."""

    roots: tuple[Root, Root]
    lengths: tuple[tuple, tuple]  # of the short and the long arc from each root
    start: Scalar
    counts: Scalar  # one, or zero for a panel past the last

    def at(self, node: Node) -> tuple[Place, Array]:
        """The node's place and weight."""
        cos, sin, scale = tree_where(node.first_root, *self.roots)
        short, long = tree_where(node.first_root, *self.lengths)
        length = jnp.where(node.short_arc, short, long)
        stretched, rate = _stretch(length * (self.start + node.place))
        # Two doublings of the angle lead from tan(Δθ/4) to Δθ.
        tangent = stretched * (scale / 2)
        share = 2 / (1 + tangent * tangent)
        half_cos, half_sin = share - 1, share * tangent
        place = Place(cos, sin, 2 * half_sin * half_sin, 2 * half_sin * half_cos)
        weight = node.weight * self.counts * abs(length) * scale
        return place, weight * rate * share


def panel_nodes(rtol: float, derivatives: int, dtype: np.dtype) -> Node:
    """Enough nodes for `rtol` on each long arc, and as good a rule on each short one.

    A short arc ends further from the poles of the map, so its rule converges faster.
    In a derivative the terms cancel, by a power of the gap, so it gets all the digits.
    """
    order = min(order for order, error in _ERRORS.items() if error <= rtol)
    short = min(order, 2 * math.ceil(order / 4) + 4)
    if derivatives:
        order = short = 2 * derivatives + (28 if dtype == np.float64 else 14)
    rules = np.concatenate([unit_rule(short), unit_rule(order)], 1)
    places, weights = np.repeat(rules, 2, 1).astype(dtype)
    index = np.arange(len(places))
    return Node(index % 2 == 0, index < 2 * short, places, weights)


def graded_panel(
    roots: tuple[Root, Root], wanted: Bool[Array, ""], index: Scalar
) -> tuple[Panel, Bool[Array, ""]]:
    """One panel of the rule, and whether more follow. Unless `wanted`, it has none."""
    one, other = roots
    # tan(Δ/4) and tan(Δ/8), where Δ in [0, π] is the angle between the roots.
    chord = jnp.sqrt(squared((one.cos - other.cos, one.sin - other.sin)))
    across = jnp.sqrt(squared((one.cos + other.cos, one.sin + other.sin)))
    between = chord / (2 + across)
    short = chord / (2 + across + jnp.sqrt(8 + 4 * across))
    # A shallow root next door sets the scale as much as the arc's own does.
    least = max(float(jnp.finfo(chord.dtype).eps), 1e-12)
    first, second = (
        jnp.maximum(jnp.minimum(a.scale, jnp.maximum(b.scale, between)), least)
        for a, b in (roots, roots[::-1])
    )
    is_short = np.array([True, False, True, False])
    scale = jnp.where(np.array([True, True, False, False]), first, second)
    ratio = jnp.where(is_short, short * (1 + short), 1 - short) / (scale * (1 + short))
    small = jnp.log(ratio + jnp.sqrt(1 + ratio**2)) / 27
    ends = 2 * small * series(_SINH, small * small)
    # Of the two arcs from a root, the long one is the longer in y too.
    panels = jnp.ceil(jnp.maximum(ends[1], ends[3]) / _PANEL_LENGTH)
    panels = jnp.where(panels > 1, jnp.minimum(panels, MOST_PANELS), 1.0)
    turn = jnp.where(one.cos * other.sin < one.sin * other.cos, -1.0, 1.0) / panels
    roots = one._replace(scale=first), other._replace(scale=second)
    lengths = jnp.unstack(ends * turn * np.array([1, -1, -1, 1], ends.dtype))
    last = jnp.where(wanted, panels - 1, -1.0)
    place = jnp.minimum(index, panels - 1), jnp.where(index <= last, 1.0, 0.0)
    return Panel(roots, (lengths[:2], lengths[2:]), *place), index < last


def _stretch(y: Scalar) -> tuple[Scalar, Scalar]:
    """`2·sinh(t)` and its derivative in `y = 2·sinh(t/27)`, by tripling the angle."""
    rate: Any = 27.0
    for _ in range(3):
        y, rate = y * (y * y + 3), rate * (y * y + 1)
    return y, rate
