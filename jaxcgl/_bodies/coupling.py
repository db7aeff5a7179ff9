"""The coupling of two bodies, whatever they are made of, under any model."""

from typing import Any

import jax
from jaxtyping import Array, Float

from .._arrays.batched import element, spread
from .._arrays.checks import broadcast_shapes, is_traced
from .._geometry.abstract_coil import AbstractCoil
from .._geometry.pose import Pose, as_pose
from .._magnetics.dipole import Dipole
from .._magnetics.exact import Exact
from .._magnetics.model import Model, check_model
from .body import Body, Part, as_body, has_iron, has_magnets, is_air
from .dipoles import DipoleCoupler
from .model import AbstractBodyModel, AbstractCoupler
from .pairwise import PairwiseCoupler
from .points.concrete import TooNearError
from .points.coupler import PointCoupler
from .points.levels import Range
from .points.model import PointSources
from .quadratic_form import Coupling

# The default of every `model`, `plant` and `teacher`. See `chosen_model`.
DEFAULT_MODEL = Exact()


def coupling(
    target: Body | Part,
    target_pose: Pose,
    source: Body | Part,
    source_pose: Pose,
    *,
    model: Model | AbstractBodyModel = DEFAULT_MODEL,
) -> Coupling:
    """The wrench between two bodies at two poses, for any currents in them.

    All cores magnetise each other, on one body and across the two. With iron the result
    is within 1% at a gap of a core's diameter, 3% at a half and 5% at a quarter. Under
    a trace it answers down to a half, unless `PointSources(gap)` asks for less.

    Args:
        target: The body that feels the wrench, in its own frame: a `Body`, or parts of
            one kind along the last axis of an array.
        target_pose: Its pose. The leading axes of the poses and bodies broadcast.
        source: The other body.
        source_pose: Its pose.
        model: `Exact()` by default, which is `PointSources()` if either body has iron.
            `Dipole()` takes each part for a dipole, which the other body does not
            magnetise. An `AbstractBodyModel` takes the two bodies as wholes. Any other
            model takes the pairs of air coils and magnets.

    Raises:
        ValueError: If parts touch, if a rod is nearer to any part than a quarter of its
            core's diameter, or as `geometry_vector` does. Under a trace that element is
            NaN instead.

    Example:
        A coil attracts a rod that carries no current.

        >>> winding = cgl.Coil(0.0041, turns=2000, width=0.001, height=0.06)
        >>> rod = cgl.Rod(winding, radius=0.0035, length=0.07, permeability=2000)
        >>> above, origin = cgl.Pose((0, 0, 0.06)), cgl.Pose((0, 0, 0))
        >>> pair = cgl.coupling(rod, above, cgl.Coil(0.04, turns=200), origin)
        >>> print(f"{pair.wrench([0.0], [1.0])[2]:.1e} N")
        -1.8e-03 N
    """
    first = as_body("target", target)
    second = first if source is target else as_body("source", source)
    poses = as_pose("target_pose", target_pose), as_pose("source_pose", source_pose)
    shape = broadcast_shapes(
        target=first.shape,
        target_pose=poses[0].shape,
        source=second.shape,
        source_pose=poses[1].shape,
    )
    if first.shape or second.shape:
        # `prepare` may drop the axes of alike bodies, so a pose carries them.
        poses = spread(poses[0], shape), poses[1]
    try:
        return prepare(first, second, model)(*poses)
    except TooNearError as error:
        if not (error.is_air and type(model) is Exact):
            raise ValueError(str(error)) from None
    # The kernels for pairs of coils are valid right down to contact.
    return PairwiseCoupler.of(model, first, second, Range())(*poses)


def interaction_matrix(
    target_coils: AbstractCoil | Body,
    target_pose: Pose,
    source_coils: AbstractCoil | Body,
    source_pose: Pose,
    *,
    model: Model = DEFAULT_MODEL,
) -> Float[Array, "*batch 6 columns"]:
    """The matrix `G` that turns two bodies' currents into the wrench on the target.

    `G @ kron(source_currents, target_currents)` is `[force; torque]`, in newtons and
    newton-metres for currents in amperes, in the world frame, with the torque about the
    target body's origin. It is the paper's `G` of (6), times `μ0/4π · (turns · area)²`.

    Args:
        target_coils: The target body's coils in its own frame: one, shape `(n,)`, or a
            `Body` of air coils.
        target_pose: The target body's pose. Leading axes of the poses broadcast, with
            each other and with any further leading axes of the coils.
        source_coils: The source body's coils, in its own frame.
        source_pose: The source body's pose.
        model: Any model; `Exact()` by default.

    Returns:
        Shape `(..., 6, n_source * n_target)`: 6×9 for two triaxial bodies.

    Raises:
        ValueError: For a body with rods or magnets, which needs `coupling`; or as
            `geometry_vector` does. Under a trace a bad pair's column is NaN instead.

    Example:
        >>> coils = cgl.triaxial(0.15, turns=100)
        >>> here, there = cgl.Pose((0.5, 0, 0)), cgl.Pose((0, 0, 0))
        >>> G = cgl.interaction_matrix(coils, here, coils, there)
        >>> print(G.shape, f"{G[0, 0]:.2e} N/A²")
        (6, 9) -3.25e-04 N/A²
    """
    target = as_body("target_coils", target_coils)
    source = as_body("source_coils", source_coils)
    if not (is_air(target) and is_air(source)):
        raise ValueError(
            "A body has rods or magnets, so its wrench is not a matrix times products "
            "of currents: call jaxcgl.coupling, with the same arguments."
        )
    return coupling(target, target_pose, source, source_pose, model=model).matrix


def prepare(
    target: Body, source: Body, model: Any, *, until_contact: bool = False
) -> AbstractCoupler:
    """Two bodies under a model. An array of alike bodies may become a single one.

    `until_contact` says that the result is not asked for once their hulls overlap.
    """
    first = _single_if_alike(target)
    second = first if source is target else _single_if_alike(source)
    if isinstance(model, AbstractBodyModel):
        return model._prepare(first, second, until_contact)
    check_model(model)
    iron = has_iron(first) or has_iron(second)
    if iron and type(model) is Exact:
        needed = Range(until_contact=until_contact, refine_air=False)
        return PointCoupler.of(first, second, needed, air=True)
    if iron and type(model) is Dipole:
        return DipoleCoupler.of(first, second)
    return PairwiseCoupler.of(model, first, second, Range(until_contact=until_contact))


def chosen_model(model: Any, target: Body, source: Body) -> Any:
    """The model of a flight or of a training, where the user may have left the default.

    Magnets would add the slow kernel of thick windings to a closed loop. Hulls bound
    how near they come, so point sources can couple them instead.
    """
    magnets = has_magnets(target) or has_magnets(source)
    hulls = target.hull is not None and source.hull is not None
    iron = has_iron(target) or has_iron(source)
    is_default = model is DEFAULT_MODEL
    return PointSources() if is_default and magnets and hulls and not iron else model


def _single_if_alike(body: Body) -> Body:
    if not body.shape or 0 in body.shape or is_traced(body):
        return body
    first = (0,) * len(body.shape)
    leaves = jax.device_get(jax.tree.leaves(body))
    alike = all((leaf == leaf[first]).all() for leaf in leaves)
    return element(body, body.shape, first) if alike else body
