"""Mapping a function of one case over leading axes that broadcast."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def map_batch(
    function: Callable, batch: tuple[int, ...], *arguments: tuple[Any, int]
) -> Any:
    """Each argument is a pytree, with the number of trailing axes of one case."""

    def spread(tree: Any, rank: int) -> Any:
        return jax.tree.map(
            lambda x: jnp.broadcast_to(x, batch + x.shape[x.ndim - rank :]), tree
        )

    for _ in batch:
        function = jax.vmap(function)
    return function(*(spread(*argument) for argument in arguments))
