"""Adaptive cubature over boxes, by halving the worst box along its worst side."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._arrays.gauss import fixed_rule


class Boxes(NamedTuple):
    """Boxes by their middles and half sizes. Only the first `used` are in use."""

    middle: Float[Array, "boxes sides"]
    half: Float[Array, "boxes sides"]
    used: Int[Array, ""]


class Cubature(NamedTuple):
    """The integral, the boxes that it took, and its error over what was allowed."""

    total: Float[Array, " n"]
    boxes: Boxes
    excess: Float[Array, ""]


class _State(NamedTuple):
    """The boxes from `evaluated` on are new. `halved` is one more that must be
    evaluated again, or is negative. `total` is a running sum of the values."""

    boxes: Boxes
    total: Float[Array, " n"]
    value: Float[Array, "boxes n"]
    error: Float[Array, "boxes sides errors"]
    evaluated: Int[Array, ""]
    halved: Int[Array, ""]
    excess: Float[Array, ""]

    def has_work(self) -> Bool[Array, ""]:
        return (self.halved >= 0) | (self.evaluated < self.boxes.used)


def first_boxes(middles: np.ndarray, halves: np.ndarray, most: int) -> Boxes:
    """These boxes, with room for `most` in all."""
    spare = (0, most - len(middles)), (0, 0)
    middle, half = (
        jnp.asarray(np.pad(x, spare, mode="edge"), float) for x in (middles, halves)
    )
    return Boxes(middle, half, jnp.asarray(len(middles), int))


def integrate_adaptively(
    over_box: Callable[[Array, Array], tuple[Array, Array]],
    boxes: Boxes,
    allowance: Callable[[Float[Array, " n"]], Float[Array, " errors"]],
    sizes: tuple[int, int],
    combine: Callable[[Array], Array] = jnp.sum,
) -> Cubature:
    """Halve boxes until their errors are allowed, or until there is no room for more.

    Args:
        over_box: From a box's middle and half sizes, gives its integrals, and the
            estimates of their errors that are due to each of its sides.
        boxes: Those to begin with.
        allowance: Gives what each error is allowed to be, from the integrals so far.
        sizes: The numbers of integrals, and of errors for each side.
        combine: Gives the whole error from those of all the boxes and sides.
    """
    most, sides = boxes.middle.shape

    def evaluate_next(state: _State) -> _State:
        is_new = state.halved < 0
        index = jnp.where(is_new, state.evaluated, state.halved)
        value, error = over_box(state.boxes.middle[index], state.boxes.half[index])
        return state._replace(
            total=state.total + jax.lax.stop_gradient(value - state.value[index]),
            value=state.value.at[index].set(value),
            error=state.error.at[index].set(error),
            evaluated=state.evaluated + is_new.astype(int),
            halved=-jnp.ones_like(index),
        )

    def halve_worst(state: _State) -> _State:
        middle, half, count = state.boxes
        excesses = (state.error / allowance(state.total)[None, None]).max(-1)
        excess = combine(excesses)
        go_on = (excess > 1) & (count < most)
        worst, side = jnp.divmod(excesses.argmax(), sides)
        shift = jnp.where(go_on & (jnp.arange(sides) == side), half[worst] / 2, 0)
        both = jnp.stack([worst, count])
        boxes = Boxes(
            middle.at[both].set(middle[worst][None] + jnp.stack([-shift, shift])),
            half.at[both].set((half[worst] - shift)[None]),
            count + go_on.astype(int),
        )
        halved = jnp.where(go_on, worst, -1)
        return state._replace(boxes=boxes, halved=halved, excess=excess)

    def step(state: _State) -> _State:
        return halve_worst(jax.lax.while_loop(_State.has_work, evaluate_next, state))

    first = _State(
        boxes=boxes,
        total=jnp.zeros(sizes[0]),
        value=jnp.zeros((most, sizes[0])),
        error=jnp.zeros((most, sides, sizes[1])),
        evaluated=jnp.zeros((), int),
        halved=-jnp.ones((), int),
        excess=jnp.zeros(()),
    )
    last = jax.lax.while_loop(_State.has_work, step, first)
    return Cubature(last.value.sum(0), last.boxes, last.excess)


def top_modes(order: int) -> Float[Array, "order 2"]:
    """The two highest Legendre polynomials that a Gauss rule resolves, at its nodes.

    They have a mean square of one. A function's coefficients on them estimate the error
    of a rule of half the degree.
    """
    nodes, _ = fixed_rule(order)
    modes = np.polynomial.legendre.legvander(nodes, order - 1)
    return jnp.asarray((modes * np.sqrt(2 * np.arange(order) + 1))[:, -2:], float)
