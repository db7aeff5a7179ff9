"""The equations of motion of a formation."""

import dataclasses
import itertools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays.checks import Values, check_type
from ..._bodies.body import is_air
from ..._bodies.coupling import DEFAULT_MODEL
from ..._bodies.quadratic_form import Coupling, steady_wrench
from ..._control.amplitudes import Amplitudes, core_peak, mean_wrench
from ..plant.dynamics import AbstractDynamics, Inputs
from ..plant.motion import Motion
from ..scenario import as_scenario
from .graph import Edges
from .scenario import Scenario


class Actuation(eqx.Module):
    """What drives a formation's `Dynamics`.

    Attributes:
        leaders: The leaders' currents, on each pair's own frequency, of shape
            `(pairs, coils)`.
        followers: The followers'.
        wheel_torque: What the wheels exert on each body, in N·m and in its own axes,
            of shape `(bodies, 3)`. By default, nothing.
    """

    leaders: Amplitudes
    followers: Amplitudes
    wheel_torque: Values | None = None


class Dynamics(AbstractDynamics):
    """The vector field that `simulate` integrates; see `docking.Dynamics`.

    Bodies act on each other two at a time. Iron and magnets act between every two,
    paired or not, but what a third body's iron adds to that is left out.

    Args:
        scenario: It gives the bodies, their pairs, the orbit and the ambient field.
        model: The model of the wrench between two bodies.
        averaged: Whether bodies feel the mean wrench, in which different frequencies
            cancel, or else that of the real sinusoidal currents at each moment.
            Only those feel the ambient field.
    """

    _links: Edges = eqx.field(static=True)
    _frequencies: tuple[float, ...] | None = eqx.field(static=True)
    _only_links: bool = eqx.field(static=True)

    def __init__(
        self, scenario: Scenario, model: Any = DEFAULT_MODEL, *, averaged: bool = True
    ):
        scenario = as_scenario("scenario", scenario, Scenario)
        self._links = scenario.pairs
        self._frequencies = None if averaged else scenario.frequencies
        self._only_links = bool(averaged) and is_air(scenario._groups()["coils"])
        every = itertools.combinations(range(len(scenario.mass)), 2)
        edges = scenario.pairs if self._only_links else tuple(every)
        self._bodies = scenario._rigid_bodies(scenario)
        self._pairs = scenario._pairs(model, edges)
        self._valid = jnp.asarray(scenario._check())

    def _inputs(self, actuation: Actuation) -> Inputs:
        check_type("actuation", actuation, Actuation)
        shape = len(self._links), self._pairs.counts[0]
        return Inputs(
            self._amplitudes("leaders", actuation.leaders, shape),
            self._amplitudes("followers", actuation.followers, shape),
            self._per_body("wheel_torque", actuation.wheel_torque),
        )

    @property
    def _longest_step(self) -> float:
        # The wrench of real currents repeats twice in each cycle of the fastest.
        return (
            math.inf if self._frequencies is None else math.pi / max(self._frequencies)
        )

    def _pair_wrenches(
        self, sample: Array, elapsed: Array, couplings: Coupling, inputs: Inputs
    ) -> tuple[Float[Array, "pairs 6"], Float[Array, " pairs"]]:
        if self._only_links:
            return super()._pair_wrenches(sample, elapsed, couplings, inputs)
        sides = self._pairs.of_followers, self._pairs.of_leaders
        if self._frequencies is None:
            each = self._by_frequency(inputs)
            target, source = (jax.tree.map(side, each) for side in sides)
            return jax.vmap(_mean_of_frequencies)(couplings, target, source)
        currents = self._currents(sample, elapsed, inputs)
        return jax.vmap(steady_wrench)(couplings, *(side(currents) for side in sides))

    def _rate(
        self, sample: Array, elapsed: Array, now: Motion, inputs: Inputs, wrench: Array
    ) -> Motion:
        ambient = self._bodies.ambient
        if ambient is not None and self._frequencies is not None:
            currents, time = self._currents(sample, elapsed, inputs), sample + elapsed
            torque = ambient.torque_on_currents(time, now.pose.rotation, currents)
            wrench = wrench.at[:, 3:].add(torque)
        return super()._rate(sample, elapsed, now, inputs, wrench)

    def _by_frequency(self, inputs: Inputs) -> Amplitudes:
        """Each body's amplitudes, of shape `(bodies, frequencies, coils)`."""
        (leaders, followers), k = np.transpose(self._links), np.arange(len(self._links))

        def place(leader: Array, follower: Array) -> Array:
            empty = jnp.zeros((len(self._bodies.mass), *leader.shape))
            return empty.at[leaders, k].set(leader).at[followers, k].set(follower)

        return jax.tree.map(place, inputs.leader, inputs.follower)

    def _currents(
        self, sample: Array, elapsed: Array, inputs: Inputs
    ) -> Float[Array, "bodies coils"]:
        """The real currents at one time."""
        each = self._by_frequency(inputs)
        rates = jnp.array(self._frequencies)[None, :, None]
        phase = (rates * sample) % (2 * jnp.pi) + rates * elapsed
        return (each.sine * jnp.sin(phase) + each.cosine * jnp.cos(phase)).sum(1)


def _mean_of_frequencies(
    coupling: Coupling, target: Amplitudes, source: Amplitudes
) -> tuple[Float[Array, "6"], Float[Array, ""]]:
    """Each frequency adds its own mean wrench and peak load. Magnets count once."""
    driven = dataclasses.replace(coupling, magnet_wrench=None)  # type: ignore[call-arg]
    wrench = jax.vmap(mean_wrench, (None, 0, 0))(driven, target, source).sum(0)
    if coupling.magnet_wrench is not None:
        wrench += coupling.magnet_wrench
    if coupling.core_load is None:
        return wrench, jnp.zeros(())

    def of_section(row: Float[Array, " terms"]) -> Float[Array, ""]:
        one = dataclasses.replace(coupling, core_load=row.at[-1].set(0)[None])
        peaks = jax.vmap(core_peak, (None, 0, 0))(one, target, source)
        return peaks.sum() + abs(row[-1])

    return wrench, jax.vmap(of_section)(coupling.core_load).max()
