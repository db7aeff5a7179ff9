"""The interface of a model of two whole bodies."""

import abc

import equinox as eqx
from jaxtyping import Array, Float

from ..._geometry.body import Body
from ..._geometry.coupling import Coupling
from ..._geometry.pose import Pose


class AbstractBodyModel(eqx.Module):
    """A map from two bodies and their poses to a `Coupling`.

    `coupling` hands such a model the bodies as they are, maps it over their leading
    axes, and applies the rule for bad input to what it returns.
    """

    @abc.abstractmethod
    def couple(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> Coupling:
        """For one pair of bodies and poses; NaN where the model has no answer."""

    @abc.abstractmethod
    def explain(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> str:
        """Why `couple` gave NaN for these concrete arguments, and what to do."""

    @abc.abstractmethod
    def margin(self, position: Array, rotation: Array) -> Float[Array, ""]:
        """How far within the model's range the target's pose is, in the source's frame,
        as a smooth share of that range. It is negative outside. Planners steer by
        it."""
