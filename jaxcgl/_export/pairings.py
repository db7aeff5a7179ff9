"""How the C tells a model's pairs of shapes apart.

Its coils carry a radius and no cross-section. The ratio of two radii usually implies
the pair. Where it does not, as for the three equal pairs of a body of nested windings,
the radii must be those that the model was trained with.
"""

import math
from typing import NamedTuple

from .._learning.learned import Learned, parts
from .._learning.shapes import SIZE_TOLERANCE, Shape

ANY_SCALE, NO_SCALE = "ANY_SCALE", "NO_SCALE"


class Pairing(NamedTuple):
    """The struct of that name in `cgl_network.h`."""

    target: Shape
    source: Shape
    scale: float | str
    part: int
    swapped: bool


def pairings(model: Learned) -> list[Pairing]:
    """Every pair in each role, in the order in which `locate` tries them."""
    roles = [
        Pairing(
            part.shapes[swapped], part.shapes[1 - swapped], ANY_SCALE, index, swapped
        )
        for index, part in enumerate(parts(model))
        for swapped in ([False] if part.shapes.alike else [False, True])
    ]
    scales = [part.scales for part in parts(model)]
    if not any(scales):  # One pair: if its radii are equal, it keeps its trained roles.
        return [
            role._replace(scale=NO_SCALE) if _rivals(role, roles[:k]) else role
            for k, role in enumerate(roles)
        ]

    listed = []
    for role in roles:
        rivals = _rivals(role, roles)
        taken = [scale for rival in rivals for scale in scales[rival.part]]
        free = [x for x in scales[role.part] if not any(_close(x, y) for y in taken)]
        own: list = (free or [NO_SCALE]) if rivals else [ANY_SCALE]
        listed += [role._replace(scale=scale) for scale in own]
    return listed


def _rivals(role: Pairing, roles: list[Pairing]) -> list[Pairing]:
    """The others whose radii have the same ratio."""
    share = role.target.radius
    return [x for x in roles if x is not role and _close(x.target.radius, share)]


def _close(one: float, other: float) -> bool:
    """Whether one size could fit both."""
    return math.isclose(one, other, rel_tol=2 * SIZE_TOLERANCE)
