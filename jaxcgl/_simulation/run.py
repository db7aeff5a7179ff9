"""The result of a simulation."""

from collections.abc import Iterable
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._control.amplitudes import Amplitudes
from .._geometry.checks import is_traced, nan_unless
from .._geometry.coil import Coil
from .._geometry.pose import rotate
from .._magnetics.model import Model
from .._magnetics.wrench import interaction_matrix
from .coupling import Pairs
from .dynamics import Bodies, to_state
from .loop import History, Status
from .state import State

R = TypeVar("R", bound="Run")

_ENDINGS = {
    "collided": "collided",
    "out_of_range": "left the model's range (fly a wider model, such as Exact())",
    "failed": "failed (lower max_step; check that inputs and controller are finite)",
}


class Run(eqx.Module):
    """The histories of a closed-loop simulation, and how it ended.

    Histories have a row for each control sample, from time zero to the end. Commands
    are those held from that sample to the next, and their last row repeats the one
    before. After an early end the state stays frozen and the currents are zero. Bad
    input under a trace gives a run that has `failed` and holds NaN.

    Runs from `vmap` have more leading axes, and `run[i]` picks one. Vectors are in the
    simulation's frame. The axis `pairs` is absent where there are just two bodies, in
    docking and on the testbed.

    Attributes:
        time: Seconds, shape `(steps,)`.
        position: Each follower's position minus its leader's (chaser minus target), in
            metres, `(steps, pairs, 3)`.
        position_error: Distance of `position` from its goal, in metres, `(steps,
            pairs)`.
        attitude_error: Angle from the goal attitude, in radians.
        state: Every body's `State`, of shape `(steps, bodies)`.
        command: The `[force; torque]` that the controller wanted on each follower, in
            newtons and newton-metres, `(steps, pairs, 6)`.
        wrench: The magnetic wrench that each body really felt, about its origin, as the
            mean over the period, `(steps, bodies, 6)`.
        amplitudes: The leaders' `Amplitudes` and the followers', as a tuple; each has
            shape `(steps, pairs, coils)`.
        saturated: Whether the current limit cut the command, `(steps, pairs)`.
        current: The largest peak current among each body's coils, adding up the
            frequencies on a coil, in amperes, `(steps, bodies)`.
        energy: Each body's `∫ Σ current² dt`, in A²·s, `(bodies,)`. Times a coil's
            resistance, it is the heat in joules.
        linear_momentum: In kg·m/s, `(steps, bodies, 3)`.
        angular_momentum: About the frame's origin, wheels included, in N·m·s,
            `(steps, bodies, 3)`. Both momenta count motion relative to the frame, but
            for each body's own spin; their sums are constant in free space.
        wheel_momentum: The reaction wheels' part of it, `(steps, bodies, 3)`.
        coils: `coils[i]` are those of body `i`, in its own frame.
        end_time: When the run stopped, in seconds.
        collided: Two centres came within the collision distance, or wires touched.
        out_of_range: The controller's model had no answer for a pose.
        failed: A step's error estimate passed 1e-4 (of a radian, or of the collision
            distance), or the controller gave a value that is not finite.
    """

    time: Float[Array, "*batch steps"]
    position: Float[Array, "... 3"]
    position_error: Float[Array, "..."]
    attitude_error: Float[Array, "..."]
    state: State
    command: Float[Array, "... 6"]
    wrench: Float[Array, "*batch steps bodies 6"]
    amplitudes: tuple[Amplitudes, Amplitudes]
    saturated: Bool[Array, "..."]
    current: Float[Array, "*batch steps bodies"]
    energy: Float[Array, "*batch bodies"]
    linear_momentum: Float[Array, "*batch steps bodies 3"]
    angular_momentum: Float[Array, "*batch steps bodies 3"]
    wheel_momentum: Float[Array, "*batch steps bodies 3"]
    coils: Coil | tuple[Coil, Coil]
    end_time: Float[Array, "*batch"]
    collided: Bool[Array, "*batch"]
    out_of_range: Bool[Array, "*batch"]
    failed: Bool[Array, "*batch"]

    @property
    def completed(self) -> Bool[Array, "*batch"]:
        """Whether the run lasted its whole duration."""
        return ~(self.collided | self.out_of_range | self.failed)

    @property
    def peak_current(self) -> Float[Array, "*batch"]:
        """The largest current in any coil at any time, in amperes."""
        return self.current.max((-2, -1))

    def __getitem__(self, index: Any) -> Self:
        if not self.end_time.ndim:
            raise TypeError("This is one run, so it has no index: index its fields.")
        if not is_traced(index):  # NumPy refuses an index past the end; JAX clamps it.
            np.broadcast_to(False, self.end_time.shape)[index]
        return jax.tree.map(lambda x: x[index], self)

    def __repr__(self) -> str:
        if is_traced(self) or not all(map(eqx.is_array, jax.tree.leaves(self))):
            return "Run(traced)"
        batch = self.end_time.shape
        counts = {text: np.sum(flags) for text, flags in self._outcomes().items()}
        told = [f"{n} {text}" if batch else text for text, n in counts.items() if n]
        span = f"{np.prod(batch)} runs" if batch else f"{self.end_time:g} s"
        position, attitude = (
            np.take(np.asarray(error), -1, len(batch)).max(initial=0)
            for error in (self.position_error, self.attitude_error)
        )
        return (
            f"Run({span}: {', '.join(told)}; final error {1e3 * position:.3g} mm and "
            f"{np.degrees(attitude):.3g}°{' at worst' if batch else ''}; "
            f"peak current {np.max(self.peak_current, initial=0):.3g} A)"
        )

    def _outcomes(self) -> dict[str, Any]:
        endings = {text: getattr(self, name) for name, text in _ENDINGS.items()}
        return {"completed": self.completed} | endings


def common_fields(history: History, bodies: Bodies, pairs: Pairs) -> dict[str, Any]:
    """The fields of a `Run` that mean the same in every scenario."""
    motion, command = history.motion, history.command
    count = len(bodies.mass)
    sides = command.leader, command.follower
    widest = max(side.sine.shape[-1] for side in sides)

    def per_coil(values: list[Array]) -> Float[Array, "steps bodies coils"]:
        padded = (
            jnp.pad(x, ((0, 0), (0, 0), (0, widest - x.shape[-1]))) for x in values
        )
        return jax.vmap(lambda *sides: pairs.by_body(count, *sides))(*padded)

    power = per_coil([(side.sine**2 + side.cosine**2) / 2 for side in sides]).sum(-1)
    linear = bodies.mass[None, :, None] * motion.velocity
    return {
        "time": history.time,
        "state": jax.vmap(lambda now: to_state(bodies, now))(motion),
        "wrench": history.wrench,
        "current": per_coil([side.peak for side in sides]).max(-1),
        "energy": history.time[1] * power[:-1].sum(0),
        "linear_momentum": linear,
        "angular_momentum": jnp.cross(motion.position, linear) + motion.spin,
        "wheel_momentum": rotate(motion.pose.rotation, motion.wheels),
        "end_time": history.end_time,
        "collided": history.status == Status.COLLIDED,
        "out_of_range": history.status == Status.OUT_OF_RANGE,
        "failed": history.status == Status.FAILED,
    }


def pair_fields(history: History, pairs: Pairs) -> dict[str, Any]:
    """The fields of a `Run` that have an axis of pairs, after that of time."""
    command = history.command
    return {
        "position": jax.vmap(pairs.separation)(history.motion.position),
        "command": command.wrench,
        "amplitudes": (command.leader, command.follower),
        "saturated": command.saturated,
    }


def void_unless(ok: Bool[Any, ""], run: R) -> R:
    """The run, or for bad input one that has failed and holds NaN."""

    def void(x: Array) -> Array:
        return x & ok if x.dtype == bool else nan_unless(jnp.asarray(ok), x)

    voided = jax.tree.map(void, run)
    kept = voided.failed | ~jnp.asarray(ok), run.time
    return eqx.tree_at(lambda r: (r.failed, r.time), voided, kept)


def explain_refusal(run: Run, pairs: Iterable[tuple[int, int]], model: Model) -> None:
    """If a concrete run's model refused its very start, let the model say why."""
    if is_traced(run) or run.end_time.ndim or not run.out_of_range or run.end_time > 0:
        return
    poses = jax.tree.map(lambda x: x[0], run.state).pose
    for i, j in pairs:
        leader, follower = (jax.tree.map(lambda x, k=k: x[k], poses) for k in (i, j))
        interaction_matrix(run.coils[j], follower, run.coils[i], leader, model=model)
