"""Keeping a solver from stepping over a contact.

A `diffrax.Event` sees only the ends of a step, between which one body could pass
through another. So each step is swept, and one in which bodies overlap is tried again,
cut short at the overlap. The event then finds the contact within a very short step,
and no accepted step asks the model about bodies that are deep inside each other.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.norms import norm
from ..._arrays.rotations import compose, to_quaternion, turn_between
from ..._arrays.vector import tree_where
from .collision import Envelope
from .layout import FAULTS
from .motion import Kinematics

# The sweep looks at poses that are at least this far apart, in metres, and at no more
# than so many in one step. A shallower graze may be missed.
RESOLUTION, _MOST_POSES = 1e-5, 1024

# The step that makes contact moves the bodies by no more than this, in metres.
LAST_STEP = 4 * RESOLUTION

# Bodies close fast if they would meet within so many steps like the last one. Within
# the second number, steps are graded.
_CLOSING_STEPS, _GRADED_STEPS = 100, 25

# The two ends of a step show how a hull turned only if that is well under half a turn.
_MOST_RADIANS = 1.5


class SweptController(diffrax.AbstractAdaptiveStepSizeController):
    """Another step-size controller, whose steps also end at the first overlap.

    `kinematics` reads the solver's state. The time spent in faults does not count
    toward a step's error. `span` is the length of a solve that begins at time zero, or
    None if the steps are not to be graded toward its ends.
    """

    controller: diffrax.AbstractStepSizeController
    envelope: Envelope
    kinematics: Callable[[Array], Kinematics]
    span: float | None

    # An implicit solver takes its tolerances from these, unless it has its own.
    rtol = property(lambda self: getattr(self.controller, "rtol", 1e-6))  # type: ignore[assignment]
    atol = property(lambda self: getattr(self.controller, "atol", 1e-10))  # type: ignore[assignment]
    norm = property(lambda self: getattr(self.controller, "norm", largest))  # type: ignore[assignment]

    def wrap(self, direction: Any) -> "SweptController":
        return eqx.tree_at(
            lambda x: x.controller, self, self.controller.wrap(direction)
        )

    def init(self, *arguments: Any) -> Any:  # type: ignore[override]
        return self.controller.init(*arguments)

    def adapt_step_size(  # type: ignore[override]
        self, t0: Any, t1: Any, y0: Any, y1: Any, args: Any, error: Any, *more: Any
    ) -> tuple:
        order, state = more
        error = None if error is None else error.at[FAULTS].set(0)
        keep, start, end, jumped, next_state, result = self.controller.adapt_step_size(
            t0, t1, y0, y1, args, error, order, state
        )
        # A step that the error rejects may be wild, so it is swept as one of no length.
        ends = self.kinematics(y0), self.kinematics(jnp.where(keep, y1, y0))
        step = jnp.where(keep, t1 - t0, 0)
        shapes = self.envelope._replace(wires=None, holds_parts=None)  # type: ignore[arg-type]
        clear, travel, time_left = sweep(*jax.lax.stop_gradient((shapes, *ends, step)))
        if self.span is not None:
            end = _graded(start, end, self.span, time_left)
        # A stage may stray from the path, so a first fault counts only in a short step.
        had_fault, has_fault = (y[FAULTS].any() for y in (y0, y1))
        clear = jnp.where(has_fault & ~had_fault, jnp.minimum(clear, 0.5), clear)
        clear = jnp.where(travel > LAST_STEP, clear, 1)
        again = t0, t0 + clear * (t1 - t0), state
        start, end, next_state = tree_where(clear < 1, again, (start, end, next_state))
        end = _follow_gap(start, end, shapes, ends, jnp.where(clear < 1, 0, step))
        return keep & (clear == 1), start, end, jumped, next_state, result


def _graded(start: Any, end: Any, span: float, time_left: Array) -> Array:
    """`end`, or an earlier one if bodies are about to meet near an end of the solve.

    Those two times cannot follow the gap, so the steps beside them stretch as a contact
    comes sooner or later. Such a step is kept short, and so is the change of its error.
    """
    step, left = end - start, span - start
    most = jnp.minimum(start, jnp.where(left > step / 6, left * 7 / 8, step))
    is_closing = (step < span) & (time_left < _GRADED_STEPS * step)
    return jnp.where(is_closing, start + jnp.clip(most, step / 8, step), end)


@jax.custom_jvp
def _follow_gap(
    start: Array, end: Array, envelope: Envelope, ends: tuple, step: Array
) -> Array:
    """`end`, with a derivative that holds the gap there fixed if bodies close fast.

    A change of parameters mostly makes bodies snap together sooner or later. If the
    steps stayed at their times, the solver's own error would change with that delay,
    and could outweigh the true derivative of the speed. So the steps move along.
    `ends` are those of the last step, and `step` is its length, or zero if rejected.
    """
    return end


@_follow_gap.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    _, end, envelope, (before, after), step = primals

    def gap(envelope: Envelope, now: Kinematics) -> Array:
        return envelope.separations(now.position, now.quaternion).min()

    left, change = jax.jvp(gap, (envelope, after), (tangents[2], tangents[3][1]))
    closed = gap(envelope, before) - left
    is_closing = (step > 0) & (left > 0) & (left < _CLOSING_STEPS * closed)
    pace = jnp.where(is_closing, step / jnp.where(is_closing, closed, 1), 0)
    return end, tangents[0] + jax.lax.stop_gradient(pace) * change


@jax.jit  # diffrax calls this three times, and it is then traced only once.
def sweep(
    envelope: Envelope, before: Kinematics, after: Kinematics, step: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""], Float[Array, ""]]:
    """The fraction of a step before the first overlap, or else one; a bound on how far
    any two bodies move against each other in the step, in metres; and the seconds that
    the gaps at its end must last, at the speeds there.

    Each body follows the cubic that has its poses and rates at both ends. The method is
    conservative advancement: it moves on by as long as the present gaps must last.
    """
    turn = jax.vmap(turn_between)(before.quaternion, after.quaternion)
    shift = after.position - before.position
    moves = _slopes(step * before.velocity, shift, step * after.velocity)
    turns = _slopes(step * before.angular_velocity, turn, step * after.angular_velocity)
    travel, limit = norm(envelope.across(moves)).max(1), jnp.ones_like(step)
    if envelope.hulls is not None:
        angles = norm(turns).max(1)
        travel += (angles * envelope.reach)[envelope.pairs].sum(1)
        limit = jnp.where(angles.max() > _MOST_RADIANS, 1 / angles.max(), limit)
    travel = jnp.maximum(travel, RESOLUTION)
    least = jnp.maximum(RESOLUTION / travel.max(), 1 / _MOST_POSES)

    def look(carry: tuple) -> tuple:
        done = jnp.minimum(carry[0], 1)
        turned = jax.vmap(to_quaternion)(_along(turns, done))
        gaps = envelope.separations(
            before.position + _along(moves, done),
            jax.vmap(compose)(turned, before.quaternion),
        )
        overlap = (gaps.min() < 0) & (done > 0)
        onward = jnp.maximum((gaps / travel).min(), least)
        return jnp.where(overlap, done, done + onward), overlap, gaps

    done, overlap, gaps = jax.lax.while_loop(
        lambda x: (x[0] < 1 + least) & ~x[1], look, (0 * step, jnp.array(False), travel)
    )
    time_left = (gaps / norm(envelope.across(after.velocity))).min()
    # A long step stops just short of the overlap, and leaves the contact to the next.
    cut = jnp.where(done > 3 * least, done - 1.5 * least, done)
    return jnp.where(overlap & (limit == 1), cut, limit), travel.max(), time_left


def largest(values: Float[Array, "..."]) -> Float[Array, ""]:
    return abs(values).max()


def _slopes(first: Array, change: Array, last: Array) -> Float[Array, "bodies 3 3"]:
    """The Bézier control points of a cubic's derivative. They bound its length."""
    return jnp.stack([first, 3 * change - first - last, last], axis=1)


def _along(slopes: Float[Array, "bodies 3 3"], x: Array) -> Float[Array, "bodies 3"]:
    """The change along those cubics, from zero to `x`."""
    first, middle, last = slopes.swapaxes(0, 1)
    return x * (first + x * (middle - first + x * (first - 2 * middle + last) / 3))
