"""The least currents in two bodies that make a wrench, by a fixed number of solves.

Stack the source's amplitudes on the target's, as `z` with a column for the sine and one
for the cosine. Each axis of the wrench is then a quadratic form, `tr(zᵀ D z) / 2`, and
the power is `|z|²`. Air coils fill only the blocks of `D` that join the two bodies, and
iron adds the blocks on its diagonal. Everything here is scaled so that the joining
blocks are orthonormal and the wanted wrench has length one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.batched import batch_max
from .._arrays.norms import norm
from .._arrays.vector import tree_where
from .least_squares import frobenius, unit

# A search takes this many steps toward less power, and then steps toward the wrench
# alone, which converge quadratically.
_DESCENTS, _CORRECTIONS = 14, 10
_STRIDE = 0.7

# No coil's power is weighed at less than this share of the dearest coil's.
_LEAST_WEIGHT = 1e-3

# A search under a limit aims this far below its square, so as to end within it; but
# never for less than this share of the largest squared peak, which would unsettle it.
_AIM, _BEST_RELIEF = 0.96, 0.65

# Along a path, the share of the full stride for each unit of change in the wrench.
_PACE = 2.0

# Added to a load, which is one at the limit, before its root or logarithm is taken.
_TINY = 1e-12


class Problem(NamedTuple):
    """`tr(zᵀ forms[k] z) / 2 = wanted[k]` for each axis `k`, and the source's rows."""

    forms: Float[Array, "6 coils coils"]
    wanted: Float[Array, "6"]
    sources: int
    has_iron: bool


class Start(NamedTuple):
    """Where a search begins, and the share of its full stride that it takes."""

    z: Float[Array, "coils 2"]
    pace: Float[Array, ""]


def fresh_start(problem: Problem) -> Start:
    """Split the least products that make the wrench by their two singular values.

    The leading eigenvectors of `[[0, X], [Xᵀ, 0]]` are the singular vectors of `X`.
    """
    products = jnp.tensordot(problem.wanted, problem.forms, 1)
    # Symmetric poses have equal eigenvalues, at which eigenvectors have no gradient,
    # and symmetric amplitudes, which a search never leaves.
    pattern = generic_pattern(len(products))
    tie_break = 0.03 * (pattern @ pattern.T + np.diag(pattern[:, 0]))
    values, vectors = jnp.linalg.eigh(products + tie_break.astype(products.dtype))
    # Nor could it leave a column of zeros.
    z = vectors[:, -2:] * jnp.sqrt(2 * jnp.hypot(values[None, -2:], 0.1))
    return Start(z, jnp.ones_like(values[0]))


def continued_start(problem: Problem, last: Float[Array, "coils 2"]) -> Start:
    """From the last amplitudes of a path; afresh if they make no wrench.

    The pace is in proportion to how far the problem has moved, so that where one
    minimum gives way to another the amplitudes pass over to it gradually.
    """
    last = unit(last)
    size = norm(_made(problem, last))
    usable = size > 1e-3
    z = jnp.where(usable, last, 1) / jnp.sqrt(jnp.where(usable, size, 1))
    source, target = map(frobenius, jnp.split(z, [problem.sources]))
    z *= _seesaw(problem, jnp.sqrt(target / source))[:, None]
    pace = jnp.minimum(_PACE * norm(problem.wanted - _made(problem, z)) + 1e-3, 1)
    # Parallel sines and cosines would stay so, and cannot make every wrench.
    z += 0.1 * pace * generic_pattern(len(z)).astype(z.dtype)
    return tree_where(usable, Start(z, pace), fresh_start(problem))


def least_power(
    problem: Problem, start: Start, scale: Float[Array, " coils"] | None
) -> Float[Array, "coils 2"]:
    """The least `z` near the start, keeping `scale * |z[i]|²` within one if it can.

    If it cannot, the largest of those is made small instead.
    """
    if scale is None:
        return _search(problem, start, jnp.zeros_like(start.z[:, 0]))

    def loads(z: Array) -> tuple[Array, Array]:
        """The largest in the source, and in the target."""
        each = scale * jnp.sum(z**2, axis=1) + _TINY
        return each[: problem.sources].max(), each[problem.sources :].max()

    def overload(z: Array) -> Array:
        """What remains when the two bodies share it equally."""
        source, target = map(jnp.sqrt, loads(z))
        return source * target

    def stage(z: Array, limited: Array) -> tuple[Array, Array]:
        (source, target), excess = loads(z), jnp.maximum(overload(z), 1)
        aim = jnp.maximum(jnp.maximum(_AIM, 1 / excess), _BEST_RELIEF * excess)
        even = scale * _seesaw(problem, jnp.sqrt(target / source)) / aim
        begin = Start(z, jnp.where(limited, 1, start.pace))
        z = jax.lax.cond(
            ~limited | batch_max(excess > 1),
            lambda: _search(problem, begin, jnp.where(limited, even, 0)),
            lambda: z,
        )
        return z, z

    # First without the limit and then with it: as a loop, to compile the search once.
    _, stages = jax.lax.scan(stage, start.z, jnp.array([False, True]))
    free, shared = stages

    def meets(z: Array) -> Array:
        misses = [abs(problem.wanted - _made(problem, x)).max() for x in (z, free)]
        return misses[0] < 2 * misses[1] + _rounding(free)

    relieved = overload(free) > jnp.maximum(overload(shared), 1)
    z = jnp.where(meets(shared) & relieved, shared, free)

    # A body that is still over its limit passes to the other as much as it must.
    (source, target), level = loads(z), jnp.maximum(overload(z), 1 - _rounding(z))
    if problem.has_iron:
        level = jnp.maximum(overload(z), _AIM)
    shift = jnp.minimum(level / source, 1) / jnp.minimum(level / target, 1)
    passed = z * _seesaw(problem, jnp.sqrt(shift))[:, None]
    if not problem.has_iron:
        return passed

    # That changes what the iron does, so the wrench must be corrected once more.
    def corrected() -> Array:
        new = _search(problem, Start(passed, start.pace), jnp.zeros_like(scale), 0)
        before, after = jnp.maximum(source, target), jnp.maximum(*loads(new))
        return jnp.where(meets(new) & (before > jnp.maximum(after, 1)), new, z)

    return jax.lax.cond(
        batch_max(jnp.maximum(source, target) > 1), corrected, lambda: z
    )


def generic_pattern(coils: int) -> Float[np.ndarray, "coils 2"]:
    """Fixed amplitudes that share no symmetry with any body."""
    index = np.arange(coils)
    angle = 0.1 - 2.4 * index
    return np.stack([np.cos(angle), np.sin(angle) / 2], -1) / (1 + index[:, None])


def _search(
    problem: Problem,
    start: Start,
    scale: Float[Array, " coils"],
    descents: int = _DESCENTS,
) -> Float[Array, "coils 2"]:
    """Sequential quadratic programming on `Σ weight[i] |z[i]|²`.

    Each step shrinks `z` by its stride, and adds the least change that then meets the
    linearised wrench. A coil's weight grows while it is over its limit, and falls back
    to one while it is under, as in Lawson's iteration for a least maximum.
    """

    def step(carry: tuple[Array, Array], stride: Array) -> tuple[tuple, None]:
        z, log_weight = carry
        load = scale * jnp.sum(z**2, axis=1)
        log_weight = jnp.maximum(log_weight + stride * jnp.log(load + _TINY), 0)
        weight = jnp.maximum(jnp.exp(log_weight - log_weight.max()), _LEAST_WEIGHT)

        slopes = _slopes(problem, z)
        made = jnp.sum(slopes * z[None], axis=(1, 2)) / 2
        miss = problem.wanted - made
        directions = slopes / weight[None, :, None]
        normal = jnp.sum(slopes[:, None] * directions[None], axis=(2, 3))
        # Levenberg–Marquardt: short steps while the wrench is far from met.
        ridge = 0.3 * jnp.sum(miss**2) + 1e-3 * stride + _rounding(z) / weight.min()
        normal += ridge * jnp.eye(6, dtype=z.dtype)
        multipliers = _solve(normal, miss + 2 * stride * made)
        change = jnp.sum(multipliers[:, None, None] * directions, axis=0)
        return ((1 - stride) * z + change, log_weight), None

    strides = np.repeat([_STRIDE, 0], [descents, _CORRECTIONS]).astype(scale.dtype)
    first = start.z, jnp.zeros_like(scale)
    return jax.lax.scan(step, first, start.pace * strides)[0][0]


def _seesaw(problem: Problem, factor: Float[Array, ""]) -> Float[Array, " coils"]:
    """`factor` for the source and its inverse for the target.

    Amplitudes that are multiplied by these make the same wrench, but for the iron's.
    """
    is_source = np.arange(problem.forms.shape[-1]) < problem.sources
    return jnp.where(is_source, factor, 1 / factor)


def _slopes(problem: Problem, z: Float[Array, "coils 2"]) -> Float[Array, "6 coils 2"]:
    return jnp.sum(problem.forms[..., None] * z[None, None], axis=2)


def _made(problem: Problem, z: Float[Array, "coils 2"]) -> Float[Array, "6"]:
    return jnp.sum(_slopes(problem, z) * z[None], axis=(1, 2)) / 2


def _rounding(z: Array) -> float:
    return 30 * float(jnp.finfo(z.dtype).eps)


def _solve(
    matrix: Float[Array, "n n"], vector: Float[Array, " n"]
) -> Float[Array, " n"]:
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(matrix), True), vector)
