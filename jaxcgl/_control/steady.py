"""The least steady currents that make a wanted field and force."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays.batched import Batched
from .._arrays.batching import Entries
from .._arrays.checks import Values, broadcast_shapes, check, is_finite
from .._arrays.evaluate import evaluate
from .._arrays.reading import as_floats
from .amplitudes import unless_bad
from .least_squares import frobenius
from .reading import all_valid, as_limit

# Steps of the search for the least peak, and of that for the least currents under it.
_PEAK_STEPS, _NORM_STEPS = 60, 40


class SteadyAllocation(Batched):
    """What `allocate_steady` found.

    Attributes:
        currents: One for each coil, in amperes.
        achieved: `matrix @ currents`. It differs from what was wanted if that is out
            of reach.
        saturated: Whether the limit kept it from being met.
    """

    currents: Float[Array, "*batch coils"]
    achieved: Float[Array, "*batch rows"]
    saturated: Bool[Array, "*batch"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; `()` for one case."""
        return jnp.shape(self.saturated)


def allocate_steady(
    matrix: Values, wanted: Values, *, limit: Values | None = None
) -> SteadyAllocation:
    """Find the least steady currents for which `matrix @ currents` is `wanted`.

    What the matrix cannot make is met in least squares. For that, the field's and the
    force's rows of a matrix of six are scaled to equal norms; any other matrix has each
    row scaled. The arguments broadcast over leading axes.

    Args:
        matrix: Shape `(..., rows, coils)`, such as `actuation_matrix`, or its rows that
            you care about.
        wanted: Shape `(..., rows)`, in the rows' units.
        limit: The largest current in amperes, which broadcasts against `(..., coils)`.
            Effort first moves to the coils that have room. If that is not enough, the
            currents of least peak are scaled, so the result keeps its direction.

    Returns:
        The currents, what they achieve, and whether they saturated.

    Example:
        >>> found = cgl.allocate_steady([[2.0, 1.0]], [2.9], limit=1.0)
        >>> print(f"{found.currents[0]:.2f} A and {found.currents[1]:.2f} A")
        1.00 A and 0.90 A
    """
    matrix, wanted = as_floats("matrix", matrix), as_floats("wanted", wanted)
    if (
        matrix.ndim < 2
        or 0 in matrix.shape[-2:]
        or wanted.shape[-1:] != matrix.shape[-2:-1]
    ):
        raise ValueError(
            f"matrix has shape {matrix.shape}, and wanted {wanted.shape}: pass shapes "
            "(..., rows, coils) and (..., rows)."
        )
    flags = {
        "matrix": check("matrix", matrix, is_finite, "pass finite numbers").all(
            (-2, -1)
        ),
        "wanted": check("wanted", wanted, is_finite, "pass finite numbers").all(-1),
    }
    if limit is not None:
        limit, flags["limit"] = as_limit(limit, matrix.shape[-1])
    broadcast_shapes(**{name: flag.shape for name, flag in flags.items()})
    batches = Entries(matrix, 2), Entries(wanted, 1), Entries(limit, 1)
    return evaluate(_allocate, None, (*batches, all_valid(flags.values())))


@jax.default_matmul_precision("highest")
def _allocate(_: None, *entries: Entries) -> SteadyAllocation:
    *arguments, valid = (x.values for x in entries)
    matrix, wanted, limit = jax.tree.map(lambda x: jnp.where(valid, x, 0), arguments)
    currents, saturated = _find(matrix, wanted, limit)
    return unless_bad(valid, SteadyAllocation(currents, matrix @ currents, saturated))


def _find(matrix: Array, wanted: Array, limit: Array | None) -> tuple[Array, Array]:
    groups = matrix.reshape(2 if len(matrix) == 6 else len(matrix), -1)
    sizes = jnp.repeat(jax.vmap(frobenius)(groups), len(matrix) // len(groups))
    # Rows that symmetry makes zero hold only rounding, which must not be scaled up.
    real = sizes > 1e3 * jnp.finfo(sizes.dtype).eps ** 1.5 * sizes.max()
    weights = jnp.where(real, 1, 0) / jnp.where(real, sizes, 1)
    matrix, wanted = matrix * weights[:, None], wanted * weights
    free = _least(matrix, wanted)
    if limit is None:
        return free, jnp.array(False)

    limit = jnp.broadcast_to(limit, free.shape)
    alive = limit > 0
    start = _least(jnp.where(alive[None], matrix, 0), wanted)
    bent = frobenius(matrix @ (start - free)) > _noise(matrix) ** 0.5 * frobenius(
        wanted
    )
    # An absent limit is as good as one far above the currents, and keeps the digits.
    limit = jnp.minimum(limit, jnp.maximum(1e3 * abs(start).max(), limit.min()))
    currents, cut = _within(jnp.where(alive[None], matrix, 0), start, limit)
    return currents, cut | bent


def _within(matrix: Array, start: Array, limit: Array) -> tuple[Array, Array]:
    """Currents that do what `start` does, within the limit or else scaled to it."""
    alive, eye = limit > 0, jnp.eye(len(start))
    bound = jnp.where(alive, limit, 1)
    spare = eye - jnp.linalg.pinv(matrix, rtol=_noise(matrix)) @ matrix
    spare = jnp.where(alive[:, None] & alive[None], spare, 0)

    def peak(currents: Array) -> Array:
        return (abs(currents) / bound).max()

    def newton(currents: Array, slope: Array, curvature: Array) -> Array:
        """The step to a quadratic's least value, among those that change nothing."""
        scale = curvature.max()
        system = spare @ (curvature[:, None] / scale * spare) + eye - spare
        system += 10 * jnp.finfo(scale.dtype).eps * eye
        return -spare @ jnp.linalg.solve(system, spare @ slope / scale)

    def flatten(currents: Array, power: Array) -> tuple[Array, None]:
        """A Newton step on a high power of the loads, whose least is nearly level."""
        load = currents / bound / jnp.maximum(peak(currents), 1e-30)
        weight = (load**2 + 1e-12) ** (power / 2 - 1) + _noise(matrix)
        step = newton(currents, weight * currents / bound**2, weight / bound**2)
        trials = currents[None] + step[None] * 2.0 ** -jnp.arange(12.0)[:, None]
        sizes = (trials / bound[None] / jnp.maximum(peak(currents), 1e-30)).clip(
            -1.1, 1.1
        )
        return trials[jnp.argmin(jnp.sum(abs(sizes) ** power, axis=1))], None

    def shrink(currents: Array, barrier: Array) -> tuple[Array, None]:
        """A Newton step on the power plus a barrier at the limits, kept inside them."""
        above, below = bound - currents, bound + currents
        push = barrier * jnp.sum(start**2)
        slope = currents + push * (1 / above - 1 / below)
        step = newton(currents, slope, 1 + push * (1 / above**2 + 1 / below**2))
        overshoot = jnp.maximum(step / above, -step / below).max()
        return currents + step * 0.9 / jnp.maximum(overshoot, 0.9), None

    level = jax.lax.scan(flatten, start, jnp.geomspace(4.0, 400.0, _PEAK_STEPS))[0]
    fits = peak(level) < 0.9999
    inside = jnp.where(fits, level, 0)
    barriers = jnp.geomspace(1e-2, 10 * _noise(matrix), _NORM_STEPS)
    least = jax.lax.scan(shrink, inside, barriers)[0]
    margin = 1 - 4 * jnp.finfo(start.dtype).eps
    scaled = level * jnp.minimum(margin / jnp.maximum(peak(level), 0.5), 1)
    needs_help = peak(start) > 1
    found = jnp.where(needs_help, jnp.where(fits, least, scaled), start)
    return jnp.where(alive, found, 0), needs_help & (peak(level) > 1)


def _least(matrix: Array, wanted: Array) -> Array:
    inverse = jnp.linalg.pinv(matrix, rtol=_noise(matrix))
    currents = inverse @ wanted
    return currents + inverse @ (wanted - matrix @ currents)


def _noise(matrix: Array) -> float:
    return max(1e-9, 8 * float(jnp.finfo(matrix.dtype).eps))
