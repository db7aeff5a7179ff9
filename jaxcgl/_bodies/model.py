"""The interface of a model of two whole bodies."""

import abc
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.batching import Entries
from .._arrays.checks import nan_unless, subscript
from .._arrays.evaluate import evaluate
from .._geometry.pose import Pose, unchecked_pose
from .body import Body, current_count, parts_of
from .quadratic_form import Coupling, matrix_shape
from .solution import check_parts

_CHUNK = 128  # poses at once


class AbstractCoupler(eqx.Module):
    """Two bodies under one model, with all that does not depend on their poses done."""

    @abc.abstractmethod
    def __call__(self, target_pose: Pose, source_pose: Pose) -> Coupling:
        """For poses that have been read, under the rule for bad input."""

    def for_traces(self) -> Self:
        """The same, with any set-up done that a call under a trace would repeat."""
        return self


class AbstractBodyModel(eqx.Module):
    """A map from two bodies and their poses to a `Coupling`: subclass it for your own.

    Pass an instance as `model` to `coupling`, `simulate`, `plan` or `Dynamics`, as a
    `plant`, or as the `teacher` of `train_bodies`. Those map it over leading axes, and
    apply the rule for bad input to what it returns. Its arrays can be differentiated.

    Example:
        The exact model, corrected by a measured gain.

        >>> class Calibrated(cgl.AbstractBodyModel):
        ...     gain: float
        ...
        ...     def couple(self, target, target_pose, source, source_pose):
        ...         G = cgl.interaction_matrix(target, target_pose, source, source_pose)
        ...         return cgl.Coupling(self.gain * G, counts=(1, 1))
        >>> coil, poses = cgl.Coil(0.1, 100), cgl.Pose([(0, 0, 0.1), (0, 0, 0)])
        >>> pair = cgl.coupling(coil, poses[0], coil, poses[1], model=Calibrated(1.02))
        >>> print(f"{pair.wrench([1], [1])[2]:.2e} N")
        -7.33e-03 N
    """

    @abc.abstractmethod
    def couple(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> Coupling:
        """The wrench on the target, for one pair of bodies and poses, which are traced.

        It is in newtons and newton-metres, in the world frame, about the target's
        origin. Return NaN in it where the model has no answer.
        """

    def explain(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> str:
        """Why `couple` gave NaN for these concrete arguments, and the remedy."""
        return "the model returned NaN or infinity. Try jaxcgl.Exact()"

    def margin(self, position: Array, rotation: Array) -> Float[Array, ""]:
        """How far within the model's range the target's pose is, in the source's frame.

        It is a smooth fraction of that range, and is negative outside it. `plan` steers
        by it. By default it is one everywhere.
        """
        return jnp.ones(())

    def _prepare(
        self, target: Body, source: Body, until_contact: bool
    ) -> AbstractCoupler:
        valid = [
            check_parts(parts_of(body), name, iron=False)
            for name, body in (("the target", target), ("the source", source))
        ]
        return _ModelCoupler(self, target, source, *valid)


def no_result(index: tuple[int, ...], reason: str) -> str:
    return f"No result for the pair{subscript(index)} of bodies: {reason}."


class _ModelCoupler(AbstractCoupler):
    model: AbstractBodyModel
    target: Body
    source: Body
    target_is_valid: Bool[Any, "..."]
    source_is_valid: Bool[Any, "..."]

    def __call__(self, target_pose: Pose, source_pose: Pose) -> Coupling:
        def explain(index: tuple[int, ...], *elements: Any) -> str:
            return no_result(index, self.model.explain(*elements[:4]))

        # A user's model must not be handed a pose that is exempt from checks.
        first, second = (
            unchecked_pose(x.position, x.rotation) for x in (target_pose, source_pose)
        )
        valid = Entries(self.target_is_valid), Entries(self.source_is_valid)
        batches = self.target, first, self.source, second, *valid
        return evaluate(_couple, self.model, batches, chunk=_CHUNK, explain=explain)


def _couple(
    model: AbstractBodyModel,
    target: Body,
    target_pose: Pose,
    source: Body,
    source_pose: Pose,
    *valid: Entries,
) -> Coupling:
    found = model.couple(target, target_pose, source, source_pose)
    counts = current_count(target), current_count(source)
    wanted = 6, counts[0] * counts[1]
    if not isinstance(found, Coupling):
        raise TypeError(
            f"The model's couple returned a {type(found).__name__}: return a "
            "jaxcgl.Coupling."
        )
    if found.counts != counts or matrix_shape(found) != wanted:
        raise ValueError(
            f"The model's couple returned counts {found.counts} and a matrix of shape "
            f"{matrix_shape(found)}: for these bodies return {counts} and {wanted}."
        )
    ok = valid[0].values & valid[1].values
    return jax.tree.map(lambda x: nan_unless(ok, jnp.asarray(x, float)), found)
