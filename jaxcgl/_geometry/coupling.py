"""The wrench between two bodies at two poses, as a quadratic form in their currents."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.batched import Batched


class Coupling(Batched):
    """What `coupling` returns: the wrench on the target, for any currents.

    For steady currents `t` in the target and `s` in the source, and `x = [t; s]`,

        wrench = matrix @ kron(s, t) + tᵀ target_form t + sᵀ source_form s
                 + magnet_matrix @ x + magnet_wrench.

    It is `[force; torque]` in newtons and newton-metres, in the world frame, about the
    target body's origin. A term that the bodies lack is None: air coils have only the
    first. Indexing a `Coupling` indexes its leading axes.

    Attributes:
        matrix: The interaction matrix `G`, shape `(..., 6, sources * targets)`.
        counts: The numbers of currents, `(targets, sources)`.
        target_form: What the target's currents do by magnetising iron. It is symmetric,
            of shape `(..., 6, targets, targets)`.
        source_form: The same for the source's currents. Both are given, or neither.
        magnet_matrix: Currents against magnets, `(..., 6, targets + sources)`.
        magnet_wrench: What the magnets do with no current, `(..., 6)`. Both of these
            are given, or neither.
        core_load: `core_load @ [x; 1]` is the flux density over its saturation value,
            in cross-sections along every core: `(..., sections, targets + sources + 1)`.
    """

    matrix: Float[Array, "*batch 6 columns"]
    counts: tuple[int, int] = eqx.field(static=True)
    target_form: Float[Array, "*batch 6 targets targets"] | None = None
    source_form: Float[Array, "*batch 6 sources sources"] | None = None
    magnet_matrix: Float[Array, "*batch 6 currents"] | None = None
    magnet_wrench: Float[Array, "*batch 6"] | None = None
    core_load: Float[Array, "*batch sections terms"] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one pair of poses."""
        return jnp.shape(self.matrix)[:-2]
