"""The wrench between two bodies, as a quadratic form in their currents.

Everywhere in the library, and in the C, the form acts on

    x = [target's currents; source's currents; 1],

whose last entry stands for the magnets of both bodies. The wrench is `xᵀ·form·x`.
"""

import functools
from dataclasses import InitVar
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.batched import Batched
from .._arrays.batching import Entries
from .._arrays.checks import Values, broadcast_shapes, is_finite, nan_unless
from .._arrays.evaluate import evaluate
from .._arrays.host import namespace
from .._arrays.reading import as_floats
from .currents import as_currents, refuse_saturation, saturation_ratio


class Coupling(Batched):
    """What `coupling` returns: the wrench on the target, for any currents.

    For steady currents `t` in the target and `s` in the source, and `x = [t; s]`,

        wrench = matrix @ kron(s, t) + tᵀ target_form t + sᵀ source_form s
                 + magnet_matrix @ x + magnet_wrench.

    It is `[force; torque]` in newtons and newton-metres, in the world frame, about the
    target body's origin. A term that the bodies lack is None: air coils have only the
    first. Indexing a `Coupling` indexes its leading axes, and `dataclasses.replace`
    changes a term.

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

    # Air coils store only `matrix` here. Other bodies store the whole form, in which
    # each of the terms is one block, and the other blocks are zero.
    _form: Float[Array, "..."]
    counts: tuple[int, int] = eqx.field(static=True)
    core_load: Float[Array, "*batch sections terms"] | None
    _has_iron: bool = eqx.field(static=True, init=False)
    _has_magnets: bool = eqx.field(static=True, init=False)
    # These make `dataclasses.replace` pass the constructor the properties so named.
    if not TYPE_CHECKING:
        matrix: InitVar[Array]
        target_form: InitVar[Array]
        source_form: InitVar[Array]
        magnet_matrix: InitVar[Array]
        magnet_wrench: InitVar[Array]

    def __init__(
        self,
        matrix: Any,
        counts: tuple[int, int],
        target_form: Any = None,
        source_form: Any = None,
        magnet_matrix: Any = None,
        magnet_wrench: Any = None,
        core_load: Any = None,
        *,
        _form: Any = None,  # `dataclasses.replace` passes this too, and it is not used.
    ):
        self.counts, self.core_load = (counts[0], counts[1]), core_load
        self._has_iron = target_form is not None or source_form is not None
        self._has_magnets = magnet_matrix is not None or magnet_wrench is not None
        if self._has_iron or self._has_magnets:
            terms = matrix, target_form, source_form, magnet_matrix, magnet_wrench
            self._form = _assemble(*self.counts, *terms)
        else:
            self._form = matrix

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one pair of poses."""
        return jnp.shape(self._form)[: -2 if self._is_air else -3]

    @property
    def matrix(self) -> Float[Array, "*batch 6 columns"]:
        if self._is_air:
            return self._form
        targets, sources = self.counts
        block = self._form[..., targets:-1, :targets]
        return block.reshape(*self.shape, 6, sources * targets)

    @property
    def target_form(self) -> Float[Array, "*batch 6 targets targets"] | None:
        targets = slice(self.counts[0])
        return self._form[..., targets, targets] if self._has_iron else None

    @property
    def source_form(self) -> Float[Array, "*batch 6 sources sources"] | None:
        sources = slice(self.counts[0], -1)
        return self._form[..., sources, sources] if self._has_iron else None

    @property
    def magnet_matrix(self) -> Float[Array, "*batch 6 currents"] | None:
        return self._form[..., -1, :-1] if self._has_magnets else None

    @property
    def magnet_wrench(self) -> Float[Array, "*batch 6"] | None:
        return self._form[..., -1, -1] if self._has_magnets else None

    @property
    def _is_air(self) -> bool:
        return not (self._has_iron or self._has_magnets)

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
        broadcast_shapes(
            coupling=self.shape,
            target_currents=target.shape[:-1],
            source_currents=source.shape[:-1],
        )
        batches = self, Entries(target, 1), Entries(source, 1)
        wrench, ratio = evaluate(_checked_wrench, None, batches)
        refuse_saturation(ratio, "lower the currents, or move the sources away")
        return wrench


def from_form(
    form: Float[Array, "6 terms terms"],
    counts: tuple[int, int],
    core_load: Float[Array, "sections terms"] | None,
    *,
    iron: bool,
    magnets: bool,
) -> Coupling:
    """The `Coupling` whose wrench is `xᵀ·form·x`. The form need not be symmetric."""
    targets, sources = counts
    symmetric = form + form.swapaxes(-1, -2)
    if not (iron or magnets):
        return Coupling(symmetric[:, targets:-1, :targets].reshape(6, -1), counts)
    # A block on the diagonal keeps half of the symmetric form. Of two blocks that
    # mirror each other, the lower one takes it all.
    block = np.repeat([0, 1, 2], [targets, sources, 1])
    weights = (1 + np.sign(block[:, None] - block[None])) / 2
    leaves = [symmetric * weights[None].astype(form.dtype), core_load]
    structure = _structure(counts, iron, magnets, core_load is not None)
    return jax.tree.unflatten(structure, jax.tree.leaves(leaves))


def matrix_shape(coupling: Coupling) -> tuple[int, ...]:
    """That of `coupling.matrix`, which would compile a slice for each size of batch."""
    if coupling._is_air:
        return jnp.shape(coupling.matrix)
    return (*coupling.shape, 6, coupling.counts[0] * coupling.counts[1])


def form_of(coupling: Coupling) -> Float[Array, "6 terms terms"]:
    """The whole form of one coupling, for air coils too."""
    if coupling._is_air:
        return jnp.asarray(_assemble(*coupling.counts, coupling.matrix))
    return coupling._form


def symmetric_form(coupling: Coupling) -> Float[Array, "6 terms terms"]:
    """`V`, such that the wrench is `xᵀ·V·x/2`. This is what the C stores."""
    form = form_of(coupling)
    return form + form.swapaxes(-1, -2)


def term_selectors(targets: int, sources: int) -> tuple[np.ndarray, np.ndarray]:
    """For the target and the source, the matrix from `x` to its `[currents; 1]`."""
    eye = np.eye(targets + sources + 1)
    return np.vstack([eye[:targets], eye[-1:]]), eye[targets:]


def steady_wrench(
    coupling: Coupling, target: Float[Array, " targets"], source: Float[Array, " n"]
) -> tuple[Float[Array, "6"], Float[Array, ""]]:
    """The wrench for one set of currents, and the largest saturation ratio."""
    x = jnp.concatenate([target, source, jnp.ones(1, target.dtype)])
    wrench = jnp.sum(form_of(coupling) * jnp.outer(x, x)[None], (1, 2))
    return wrench, saturation_ratio(coupling.core_load, x)


def _checked_wrench(
    _: None, coupling: Coupling, target: Entries, source: Entries
) -> tuple[Float[Array, "6"], Float[Array, ""]]:
    wrench, ratio = steady_wrench(coupling, target.values, source.values)
    finite = is_finite(target.values).all() & is_finite(source.values).all()
    return nan_unless(finite & ~(ratio > 1), wrench), ratio


def _assemble(
    targets: int,
    sources: int,
    matrix: Any,
    target_form: Any = None,
    source_form: Any = None,
    magnet_matrix: Any = None,
    magnet_wrench: Any = None,
) -> Float[Array, "*batch 6 terms terms"]:
    """The whole form, from its blocks. Those that are None are zero."""
    # Each term's value and shape, and then the first corner and the shape of its block.
    currents = targets + sources
    terms = {
        "matrix": (matrix, (sources * targets,), (targets, 0), (sources, targets)),
        "target_form": (target_form, (targets,) * 2, (0, 0), (targets,) * 2),
        "source_form": (source_form, (sources,) * 2, (targets,) * 2, (sources,) * 2),
        "magnet_matrix": (magnet_matrix, (currents,), (currents, 0), (1, currents)),
        "magnet_wrench": (magnet_wrench, (), (currents,) * 2, (1, 1)),
    }
    blocks = []
    for name, (value, own_shape, corner, block_shape) in terms.items():
        if value is not None:
            array = as_floats(name, value, (6, *own_shape))
            leading = array.shape[: array.ndim - len(own_shape)]
            ends = zip(corner, block_shape, strict=True)
            widths = [(start, currents + 1 - start - size) for start, size in ends]
            block = array.reshape(leading + block_shape)
            blocks.append(namespace(block).pad(block, [(0, 0)] * len(leading) + widths))
    with jax.numpy_rank_promotion("allow"):
        return sum(blocks[1:], blocks[0])


@functools.cache
def _structure(counts: tuple[int, int], iron: bool, magnets: bool, ratios: bool) -> Any:
    targets, sources = counts
    example = Coupling(
        np.zeros((6, sources * targets)),
        counts,
        target_form=np.zeros((6, targets, targets)) if iron else None,
        magnet_wrench=np.zeros(6) if magnets else None,
        core_load=np.zeros((1, targets + sources + 1)) if ratios else None,
    )
    return jax.tree.structure(example)
