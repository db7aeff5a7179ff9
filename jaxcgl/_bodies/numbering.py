"""A body as a list of its parts' kinds and one vector of numbers.

Two bodies of the same parts get the same ones, however the parts were grouped.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.batched import spread
from .._geometry.box import Box
from .body import Body, concatenate, joined, parts_of
from .parts.abstract import AbstractPart

# Each part's kind, and how many numbers it has. The hull's boxes come last.
Layout = tuple[tuple[str, int], ...]

_BOX = "Box"


def to_numbers(body: Body) -> tuple[Layout, Float[Array, " n"]]:
    tables = [(x._kind, jax.vmap(type(x)._numbers)(x)) for x in parts_of(body)]
    if body.hull is not None:
        tables.append((_BOX, jnp.hstack([body.hull.size, body.hull.center])))
    layout = [
        (kind, table.shape[1]) for kind, table in tables for _ in range(len(table))
    ]
    return tuple(layout), jnp.concatenate([table.ravel() for _, table in tables])


def from_numbers(layout: Layout, numbers: Any) -> Body:
    """The inverse, for concrete numbers."""
    rows = np.split(np.asarray(numbers), np.cumsum([size for _, size in layout])[:-1])
    parts, boxes = [], []
    for (kind, _), row in zip(layout, rows, strict=True):
        if kind == _BOX:
            boxes.append(Box(row[None, :3], row[None, 3:]))
        else:
            parts.append(spread(_kinds()[kind]._from_numbers(row)._public(), (1,)))
    return Body(joined(parts), concatenate(boxes) if boxes else None)


def count_parts(layout: Layout) -> tuple[int, int]:
    """The numbers of parts that have a current, and of those that have none."""
    flags = [_kinds()[kind]._has_current for kind, _ in layout if kind != _BOX]
    return sum(flags), len(flags) - sum(flags)


def _kinds() -> dict[str, type[AbstractPart]]:
    """Every class of part that names a kind of its own."""

    def descendants(parent: Any) -> Iterator[Any]:
        for child in parent.__subclasses__():
            yield child
            yield from descendants(child)

    return {x._kind: x for x in descendants(AbstractPart) if "_kind" in vars(x)}
