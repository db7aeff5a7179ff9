"""The wrench between two bodies, as a quadratic form in their currents."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arrays.batched import Batched
from .._arrays.checks import Values, broadcast_shapes, is_finite, nan_unless
from .._arrays.compilation import compiled
from .currents import as_currents, peak_load, unsaturated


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
            in sections along every core: `(..., sections, targets + sources + 1)`.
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

    def wrench(
        self, target_currents: Values, source_currents: Values
    ) -> Float[Array, "*batch 6"]:
        """`[force; torque]` on the target for steady currents, in N and N·m.

        It is in the world frame, with the torque about the target body's origin. The
        leading axes of the currents and of the coupling broadcast.

        Args:
            target_currents: One for each of the target's coils and rods, in amperes,
                shape `(..., targets)`. For a body of magnets alone, pass `[]`.
            source_currents: Likewise, shape `(..., sources)`.

        Raises:
            ValueError: If a current is not finite, or if a core saturates. Under a
                trace that element gives NaN instead.
        """
        target = as_currents("target_currents", target_currents, self.counts[0])
        source = as_currents("source_currents", source_currents, self.counts[1])
        shape = broadcast_shapes(
            coupling=self.shape,
            target_currents=target.shape[:-1],
            source_currents=source.shape[:-1],
        )
        return unsaturated(*steady_wrench(self, target, source, shape))


@compiled
def steady_wrench(
    coupling: Coupling, target: Array, source: Array, shape: tuple[int, ...]
) -> tuple[Float[Array, "*batch 6"], Float[Array, "*batch"] | None]:
    """The wrench, and the load of the core that is nearest to saturation."""
    t, s = (jnp.broadcast_to(x, shape + x.shape[-1:]) for x in (target, source))
    both = jnp.concatenate([t, s], -1)

    def quadratic(form: Array, left: Array, right: Array) -> Array:
        outer = left[..., None, :, None] * right[..., None, None, :]
        return jnp.sum(form * outer, (-2, -1))

    with jax.numpy_rank_promotion("allow"):
        matrix = coupling.matrix.reshape(*coupling.shape, 6, *coupling.counts[::-1])
        wrench = quadratic(matrix, s, t)
        if coupling.target_form is not None and coupling.source_form is not None:
            wrench += quadratic(coupling.target_form, t, t)
            wrench += quadratic(coupling.source_form, s, s)
        if coupling.magnet_matrix is not None and coupling.magnet_wrench is not None:
            wrench += jnp.sum(coupling.magnet_matrix * both[..., None, :], -1)
            wrench += coupling.magnet_wrench
    wrench = nan_unless(is_finite(both).all(-1), wrench)
    return wrench, peak_load(coupling.core_load, both)
