"""The model of any two bodies as point sources."""

import equinox as eqx
import numpy as np

from ..._arrays.checks import Values, check, is_positive, is_traced
from ..._arrays.reading import as_floats
from ..._geometry.pose import Pose, as_pose
from ..body import Body, as_body
from ..model import AbstractBodyModel, AbstractCoupler
from ..quadratic_form import Coupling
from .coupler import PointCoupler
from .levels import Range


class PointSources(AbstractBodyModel):
    """Any two bodies as current elements and magnetic charges.

    The spacing of the points follows the gap between the bodies. One kernel takes every
    kind of part, so it is quick to compile.

    Without iron it is within 0.1%, or in float32 within 1% for a distant polygon that
    is not flat. With iron it is what `Exact()` uses: within 1% at a gap of a core's
    diameter, 3% at a half and 5% at a quarter. No part may be nearer to a rod.

    Concrete poses get the points that they need. Under a trace, the points are fixed
    beforehand, and nearer poses give NaN. By default the valid range is:

    - down to half a core's diameter from a rod;
    - down to an eighth of a magnet's diameter, and a thirteenth of its length;
    - down to an eighth of a block's longest edge;
    - down to a thirteenth of a coil's radius;
    - between bodies with hulls, down to contact, where that leaves 0.5 mm between their
      parts, and half a diameter to a rod.

    Args:
        gap: The least distance between parts of the two bodies that it must answer for
            under a trace, in metres, in place of the default. A smaller one takes more
            points, but only at the poses that need them.

    Example:
        >>> magnet, origin = cgl.Magnet(0.0015, 0.001, 1.3), cgl.Pose((0, 0, 0))
        >>> @jax.jit
        ... def pull(height):
        ...     above, model = cgl.Pose((0, 0, height)), cgl.PointSources(gap=2e-4)
        ...     pair = cgl.coupling(magnet, above, magnet, origin, model=model)
        ...     return pair.wrench([], [])[2]
        >>> print(f"{pull(0.0012):.2f} N")
        -1.44 N
    """

    gap: float | None = eqx.field(static=True)

    def __init__(self, gap: Values | None = None):
        if gap is None:
            self.gap = None
            return
        if is_traced(gap):
            raise TypeError(
                "gap is traced, but it sets the number of points: pass a Python number."
            )
        if as_floats("gap", gap).shape:
            raise ValueError(f"gap is {gap}: pass one number.")
        self.gap = float(np.asarray(gap))
        check(
            "gap", np.float64(self.gap), is_positive, "pass a positive length in metres"
        )

    def couple(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> Coupling:
        """The same as `jaxcgl.coupling` with this model."""
        coupler = self._coupler(as_body("target", target), as_body("source", source))
        return coupler(
            as_pose("target_pose", target_pose), as_pose("source_pose", source_pose)
        )

    def explain(
        self, target: Body, target_pose: Pose, source: Body, source_pose: Pose
    ) -> str:
        """Why `couple` gave NaN under a trace, for the same arguments made concrete."""
        bodies = as_body("target", target), as_body("source", source)
        return self._coupler(*bodies).explain(
            bodies[0], target_pose, bodies[1], source_pose
        )

    def _prepare(
        self, target: Body, source: Body, until_contact: bool
    ) -> AbstractCoupler:
        if type(self).couple is not PointSources.couple:  # A subclass has its own.
            return super()._prepare(target, source, until_contact)
        return self._coupler(target, source, until_contact)

    def _coupler(
        self, target: Body, source: Body, until_contact: bool = False
    ) -> PointCoupler:
        return PointCoupler.of(target, source, Range(self.gap, until_contact), air=True)
