"""Carrying the bodies through one control period, with `diffrax.diffeqsolve`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix
from jaxtyping import Array, Bool, Float, Int

from ..._arrays.batched import batch_max
from ..._arrays.checks import is_finite
from ..._arrays.masking import mask_derivatives
from ..._arrays.norms import norm
from ..._arrays.vector import tree_where
from ..._bodies.quadratic_form import Coupling
from .collision import Envelope
from .dynamics import AbstractDynamics, Inputs
from .layout import FAULTS, IMPULSE, MOTION, as_motion, units_of
from .motion import Motion, to_kinematics, to_state
from .results import RESULTS, first_that_holds
from .solver import ThreeStage
from .state import State
from .sweep import LAST_STEP, SweptController, largest

# The default tolerances on what a step changes: relative, and absolute for each second.
_RTOL, _ATOL = 1e-4, 1e-8


class PlantState(NamedTuple):
    """The true system at one time.

    Attributes:
        time: That of a sample, or of a contact.
        rows: The `motion` as one array, which is quicker to compile than five.
        residue: What rounding has left out of `motion`. It is added to the next change,
            so that a slow drift far from the origin is not lost, even in float32.
        impulse: That of the wrench between the bodies, since the last sample.
        touched: Whether hulls or spheres have just met.
        fault: What else has ended the run, or `RESULTS.completed` if nothing has.
    """

    time: Float[Array, ""]
    rows: Float[Array, "bodies 16"]
    residue: Float[Array, "bodies 16"]
    impulse: Float[Array, "bodies 6"]
    touched: Bool[Array, ""]
    fault: Any

    @property
    def motion(self) -> Motion:
        return as_motion(self.rows)

    @property
    def running(self) -> Bool[Array, ""]:
        return ~self.touched & (self.fault == RESULTS.completed)


class Plant(eqx.Module):
    """The true system, and how it is integrated.

    A period is cut into slices no longer than `max_step`. Each is one `diffeqsolve`,
    whose steps adapt within it, and which stops at the first contact.
    """

    dynamics: AbstractDynamics
    envelope: Envelope
    disturbance: Callable[[Array, State], Float[Array, "bodies 6"]] | None
    solver: diffrax.AbstractSolver | None
    stepsize_controller: diffrax.AbstractStepSizeController | None
    period: float
    max_step: float

    @staticmethod
    def of(
        scenario: Any,
        dynamics: AbstractDynamics,
        disturbance: Callable | None,
        solver: diffrax.AbstractSolver | None,
        controller: diffrax.AbstractStepSizeController | None,
    ) -> "Plant":
        """With the scenario's envelope and clock."""
        clock = scenario.period, min(scenario.max_step, dynamics._longest_step)
        envelope = scenario._envelope()
        return Plant(dynamics, envelope, disturbance, solver, controller, *clock)

    def __check_init__(self) -> None:
        if not isinstance(self.solver, diffrax.AbstractSolver | None):
            raise TypeError(
                f"solver is {self.solver!r}: pass one of diffrax's, such as "
                "diffrax.Tsit5(), with the parentheses."
            )
        controller = self.stepsize_controller
        if not isinstance(controller, diffrax.AbstractStepSizeController | None):
            raise TypeError(
                f"stepsize_controller is {controller!r}: pass one of diffrax's, "
                "such as diffrax.PIDController(rtol=1e-6, atol=1e-10)."
            )

    def advance(
        self,
        index: Int[Array, ""],
        state: PlantState,
        inputs: Inputs,
        known: Coupling | None,
    ) -> PlantState:
        """Integrate the period of this index, or until a contact or a fault.

        `known` are the couplings at its start, if the controller has found them.
        """
        slices = count_steps(self.period, self.max_step)
        state = state._replace(impulse=jnp.zeros_like(state.impulse))

        @jax.checkpoint
        def next_slice(before: PlantState, count: Array) -> tuple[PlantState, None]:
            after = self._solve(index, count, before, inputs, known)
            return tree_where(before.running, after, before), None

        if slices == 1:
            return self._solve(index, 0, state, inputs, known)
        return jax.lax.scan(next_slice, state, jnp.arange(slices, dtype=index.dtype))[0]

    def _solve(
        self,
        index: Array,
        count: Any,
        before: PlantState,
        inputs: Inputs,
        known: Coupling | None,
    ) -> PlantState:
        """One slice. diffrax integrates the change, which keeps all of its digits."""
        slices, dtype = count_steps(self.period, self.max_step), before.time.dtype
        bodies = self.dynamics._bodies
        span, units = self.period / slices, units_of(bodies)
        eps = float(jnp.finfo(dtype).eps)
        sample, next_sample = (self.period * (index + k).astype(dtype) for k in (0, 1))
        offset = span * jnp.array(count, dtype)
        begin, end = (span * (index * slices + count + k).astype(dtype) for k in (0, 1))
        # A user's controller may hold times, so it gets the run's own clock.
        t0, t1 = (0.0, span) if self.stepsize_controller is None else (begin, end)
        base, residue = before.rows, before.residue

        def motion_at(y: Array) -> Motion:
            return as_motion(base + (residue + (y * units)[MOTION]))

        # diffrax traces its functions several times; a nested `jit` makes that once.
        @jax.jit
        def vector_field(t: Array, y: Array, _: None) -> Array:
            # Just within the slice, so that a jump at its edge falls on one side.
            margin = 4 * eps * end
            time = jnp.clip(begin + (t - t0), begin + margin, end - margin)
            rows = self._rates(
                time, sample, offset + (t - t0), motion_at(y), inputs, known
            )
            return jnp.where(before.running, rows, 0) / units

        # The root lies a few roundings within contact, so that the clearance of a run
        # that has collided never reads positive.
        depth = jax.lax.stop_gradient(16 * eps * self.envelope.reach.max())

        @jax.jit
        def clearance(t: Array, y: Array) -> Float[Array, ""]:
            now = motion_at(y)
            gap = self.envelope.separations(now.position, now.quaternion).min()
            return jnp.where(before.running & (t > t0), gap + depth, 1)

        solver = ThreeStage() if self.solver is None else self.solver
        chosen = self.disturbance, self.solver, self.stepsize_controller
        controller, graded = self.stepsize_controller, None
        if controller is None and isinstance(solver, diffrax.AbstractAdaptiveSolver):
            controller = diffrax.PIDController(_RTOL, _ATOL * span, norm=largest)
            graded = span
        solution: Any = diffrax.diffeqsolve(
            diffrax.ODETerm(vector_field),
            solver,
            t0,
            t1,
            dt0=t1 - t0,
            y0=jnp.zeros_like(units),
            stepsize_controller=SweptController(  # type: ignore[call-arg]
                controller=controller or diffrax.ConstantStepSize(),
                envelope=self.envelope,
                kinematics=jax.jit(lambda y: to_kinematics(bodies, motion_at(y))),
                span=graded,
            ),
            event=diffrax.Event(
                lambda t, y, args, **_: clearance(t, y),
                optimistix.Bisection(rtol=4 * eps, atol=4 * eps, flip=True),  # type: ignore[call-arg]
                direction=False,
            ),
            # The only adjoint that has forward mode, reverse mode and Hessians.
            adjoint=diffrax.DirectAdjoint(),
            max_steps=256 if all(x is None for x in chosen) else 4096,
            throw=False,
        )
        rows, touched = solution.ys[0] * units, solution.event_mask
        change = rows[MOTION] + residue
        # The barrier stops the compiler from simplifying the rounding away.
        total = jax.lax.optimization_barrier(base + change)
        motion = as_motion(total)
        gave_up = (solution.result != diffrax.RESULTS.successful) & ~touched
        return PlantState(
            time=jnp.where(touched, begin + (solution.ts[0] - t0), next_sample),
            rows=total,
            residue=jax.lax.stop_gradient(change - (total - base)),
            impulse=before.impulse + rows[IMPULSE],
            touched=touched,
            fault=self._fault(before, motion, rows[FAULTS][0], touched, gave_up),
        )

    def _rates(
        self,
        time: Array,
        sample: Array,
        elapsed: Array,
        now: Motion,
        inputs: Inputs,
        known: Coupling | None,
    ) -> Float[Array, "bodies 25"]:
        """The rate of the solver's state, `elapsed` seconds after a sample's time.

        It is finite even at a fault, and so are its derivatives. A NaN would make the
        solver give up, and would reach the gradient even from a rejected step. `time`
        is what the disturbance is told.
        """
        dynamics = self.dynamics

        def couple() -> Coupling:
            return dynamics._pairs.couplings(now.pose)

        def magnetic() -> tuple[tuple, Bool[Array, ""]]:
            if known is None or self.solver is not None:
                couplings = couple()
            else:  # This saves one of a period's four evaluations of the model.
                couplings = jax.lax.cond(batch_max(elapsed > 0), couple, lambda: known)
            wrench, ratio = dynamics._wrenches(sample, elapsed, now, inputs, couplings)
            answered = is_finite(wrench).all()
            # Bodies that have neither currents nor magnets need no model.
            idle = inputs.coasting & (couplings.magnet_wrench is None)
            return (jnp.where(answered, wrench, 0), ratio, answered | idle), answered

        # Without an answer the bodies coast, which shows if they are about to meet.
        wrench, ratio, answered = mask_derivatives(magnetic)

        def mechanical() -> tuple[tuple, Bool[Array, ""]]:
            total = wrench
            if self.disturbance is not None:
                total += self.disturbance(time, to_state(dynamics._bodies, now))
            rates = jnp.hstack(dynamics._rate(sample, elapsed, now, inputs, total))
            finite = is_finite(rates).all()
            return (jnp.where(is_finite(rates), rates, 0), finite), finite

        # Only a user's function can put a NaN among these partial derivatives.
        is_own = self.disturbance is None and dynamics._bodies.ambient is None
        rates, finite = mechanical()[0] if is_own else mask_derivatives(mechanical)
        faults = jnp.stack([~answered, ratio > 1, ~finite]).astype(rates.dtype)
        return jnp.hstack([rates, wrench, jnp.tile(faults, (len(rates), 1))])

    def _fault(
        self,
        before: PlantState,
        after: Motion,
        seconds: Array,
        touched: Array,
        gave_up: Array,
    ) -> Any:
        """A slice's fault. `seconds` has the time in each one that `_rates` flags."""
        unanswered, saturated, not_finite = abs(seconds)
        # A model may end at contact, so the last step is forgiven.
        speed = norm(self.envelope.across(after.velocity)).max()
        forgiven = touched & (unanswered * speed < LAST_STEP)
        return first_that_holds(
            (~before.running, before.fault),
            (gave_up, RESULTS.solver_gave_up),
            (not_finite > 0, RESULTS.not_finite),
            (self.envelope.wires_crossed(before.motion, after), RESULTS.collided),
            ((unanswered > 0) & ~forgiven, RESULTS.plant_has_no_answer),
            (saturated > 0, RESULTS.core_saturated),
        )


def count_steps(span: float, step: float) -> int:
    """How many steps cover a span, forgiving the rounding in 300 / 0.1."""
    return max(1, math.ceil(span / step * (1 - 1e-6)))
