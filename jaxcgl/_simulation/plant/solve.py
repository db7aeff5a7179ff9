"""Carrying the bodies through one control period, with `diffrax.diffeqsolve`."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.batched import batch_max
from ..._arrays.checks import is_finite
from ..._arrays.vector import tree_where
from ..._bodies.quadratic_form import Coupling
from .collision import Envelope, collide
from .dynamics import AbstractDynamics, Drive, vector_field
from .motion import Bodies, Motion
from .solver import ThreeStage

# The default tolerances on what a step changes: relative, and absolute for each second.
_RTOL, _ATOL = 1e-4, 1e-8

# Where the fields of `Motion` end in a body's row. After them come the magnetic impulse
# and the three `Faults`.
_EDGES = (3, 6, 10, 13, 16, 22)

# A fault is integrated at this rate, which no error estimate notices. The vector field
# is zero meanwhile, since a NaN would only make the solver shrink its step in vain.
_FAULT_RATE = 1e-20


class Integrator(eqx.Module):
    """The user's choice of diffrax's solver and controller; None for the defaults."""

    solver: diffrax.AbstractSolver | None
    controller: diffrax.AbstractStepSizeController | None

    def __check_init__(self) -> None:
        if not isinstance(self.solver, diffrax.AbstractSolver | None):
            raise TypeError(
                f"solver is {self.solver!r}: pass one of diffrax's, such as "
                "diffrax.Tsit5(), with the parentheses."
            )
        if not isinstance(self.controller, diffrax.AbstractStepSizeController | None):
            raise TypeError(
                f"stepsize_controller is {self.controller!r}: pass one of diffrax's, "
                "such as diffrax.PIDController(rtol=1e-6, atol=1e-10)."
            )


class Faults(NamedTuple):
    """What went wrong at any stage of a step."""

    no_answer: Bool[Array, ""]
    saturated: Bool[Array, ""]
    not_finite: Bool[Array, ""]


class Step(NamedTuple):
    """Where a period has got to.

    `residue` is what rounding has left out of `motion`. It is added to the next change,
    so that a slow drift far from the origin is not lost, even in float32.
    """

    motion: Motion
    residue: Motion
    impulse: Float[Array, "bodies 6"]
    faults: Faults
    gave_up: Bool[Array, ""]
    collided: Bool[Array, ""]

    @property
    def failed(self) -> Bool[Array, ""]:
        return jnp.stack([*self.faults, self.gave_up]).any()


class Plant(NamedTuple):
    """The true system, and how it is integrated.

    A period is cut into slices no longer than `max_step`. Each is one `diffeqsolve`,
    whose steps adapt within it, and is followed by a test for collisions.
    """

    dynamics: AbstractDynamics
    envelope: Envelope
    disturbance: Callable[[Array, Motion], Float[Array, "bodies 6"]] | None
    integrator: Integrator
    period: float
    max_step: float

    def advance(
        self,
        index: Int[Array, ""],
        start: tuple[Motion, Motion],
        drive: Drive,
        known: Coupling | None,
        running: Bool[Array, ""],
    ) -> Step:
        """Integrate one period from a motion and its residue, or until it goes wrong.

        `known` are the couplings at the start, if the controller has found them.
        """
        slices, no = count_steps(self.period, self.max_step), jnp.array(False)
        impulse = jnp.zeros((len(start[0].position), 6))
        first = Step(*start, impulse, Faults(no, no, no), no, no)
        if slices == 1:
            return self._slice(first, index, 0, drive, known, running)

        @jax.checkpoint
        def next_slice(before: Step, count: Array) -> tuple[Step, None]:
            goes_on = running & ~before.failed & ~before.collided
            after = self._slice(before, index, count, drive, known, goes_on)
            return tree_where(goes_on, after, before), None

        return jax.lax.scan(next_slice, first, jnp.arange(slices, dtype=index.dtype))[0]

    def _slice(
        self,
        before: Step,
        index: Array,
        count: Any,
        drive: Drive,
        known: Coupling | None,
        running: Array,
    ) -> Step:
        """diffrax integrates the change from `before`, which keeps all its digits."""
        slices, dtype = count_steps(self.period, self.max_step), before.impulse.dtype
        span, units = self.period / slices, _units(self.dynamics._bodies)
        begin, end = (span * (index * slices + count + k).astype(dtype) for k in (0, 1))
        solver, controller = self.integrator.solver, self.integrator.controller
        # A user's controller may hold times, so it gets the run's own clock.
        clock = (0.0, span) if controller is None else (begin, end)
        base, residue = (jnp.concatenate(x, -1) for x in before[:2])

        # diffrax traces its vector field several times; a nested `jit` makes that once.
        @jax.jit
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def field(time: Array, change: Array, _: None) -> Array:
            elapsed = time - clock[0]
            now = _motion(base + (residue + (change * units)[:, : _EDGES[-2]]))

            def couple() -> Coupling:
                return self.dynamics._pairs.couplings(now.pose)

            if known is None or solver is not None:
                couplings = couple()
            else:  # This saves one of a period's four evaluations of the model.
                moved = batch_max((elapsed > 0) | (count > 0))
                couplings = jax.lax.cond(moved, couple, lambda: known)
            outside: Any = 0.0
            if self.disturbance is not None:
                # Just within the slice, so that a jump at its edge falls on one side.
                margin = 4 * jnp.finfo(dtype).eps * end
                inside = jnp.clip(begin + elapsed, begin + margin, end - margin)
                outside = self.disturbance(inside, now)
            held = span * jnp.asarray(count, dtype) + elapsed
            results = vector_field(self.dynamics, held, now, drive, couplings, outside)
            return _guarded(*results, running) / units

        is_plain = self.disturbance is None and solver is None and controller is None
        method = ThreeStage() if solver is None else solver
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            method,
            *clock,
            dt0=clock[1] - clock[0],
            y0=jnp.zeros_like(units),
            stepsize_controller=controller or _default_controller(method, span),
            # The only adjoint that has forward mode, reverse mode and Hessians.
            adjoint=diffrax.DirectAdjoint(),
            max_steps=256 if is_plain else 4096,
            throw=False,
        )
        gave_up = solution.result != diffrax.RESULTS.successful
        rows: Any = solution.ys
        change, impulse, faults = jnp.split(rows[0] * units, _EDGES[-2:], axis=-1)
        change += residue
        # The barrier stops the compiler from simplifying the rounding away.
        total = jax.lax.optimization_barrier(base + change)
        motion = _motion(total)
        return Step(
            motion,
            _motion(jax.lax.stop_gradient(change - (total - base))),
            before.impulse + impulse,
            Faults(*(faults[0] != 0) & ~gave_up),
            gave_up,
            collide(self.envelope, before.motion, motion, running) & ~gave_up,
        )


def count_steps(span: float, step: float) -> int:
    """How many steps cover a span, forgiving the rounding in 300 / 0.1."""
    return max(1, math.ceil(span / step * (1 - 1e-6)))


def _default_controller(
    solver: diffrax.AbstractSolver, span: float
) -> diffrax.AbstractStepSizeController:
    if not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        return diffrax.ConstantStepSize()
    return diffrax.PIDController(_RTOL, _ATOL * span, norm=_largest)


def _largest(rows: Float[Array, "bodies n"]) -> Float[Array, ""]:
    return abs(rows).max()


def _guarded(
    rate: Motion, wrench: Array, load: Array, running: Array
) -> Float[Array, "bodies 25"]:
    """The rows' rate of change, with a fault in the place of any NaN."""
    rows = jnp.concatenate([*rate, wrench], -1)
    answered, finite = is_finite(wrench).all(), is_finite(rows).all()
    faults = jnp.stack([~answered, load > 1, answered & ~finite]) & running
    # Without an answer the bodies coast, which shows whether they are about to meet.
    rows = jnp.where(running & is_finite(rows), rows, 0)
    faults = jnp.broadcast_to(faults.astype(rows.dtype), (len(rows), 3))
    return jnp.concatenate([rows, _FAULT_RATE * faults], -1)


def _units(bodies: Bodies) -> Float[Array, "bodies 25"]:
    """Momenta are integrated over mass or inertia, so that one tolerance fits all."""
    inertia = jnp.trace(bodies.inertia, axis1=1, axis2=2) / 3
    one = jnp.ones_like(inertia)
    columns = 10 * [one] + 6 * [inertia] + 3 * [bodies.mass] + 3 * [inertia] + 3 * [one]
    units = jax.lax.stop_gradient(jnp.stack(columns, -1))
    return jnp.where(is_finite(units) & (units > 0), units, 1)


def _motion(rows: Float[Array, "bodies 16"]) -> Motion:
    return Motion(*jnp.split(rows, _EDGES[:-2], axis=-1))
