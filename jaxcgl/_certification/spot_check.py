"""A statistical statement about any model's error. It is not a proof."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._geometry.checks import check, check_count, check_key
from .._geometry.coil import Coil
from .._learning.regions import Separation, as_separation
from .._learning.sampling import sample_pairs
from .._learning.shapes import Shapes
from .._magnetics.error import relative_error
from .._magnetics.exact import Exact
from .._magnetics.model import Model
from .._magnetics.wrench import geometry_vector


class SpotCheck(eqx.Module):
    """With `confidence`, at most a `share` of poses err by more than `worst_error`.

    The poses in question are those that `spot_check` draws. Nothing is said about how
    large the error is on that share: only a `Certificate` bounds every pose.

    Attributes:
        separations: r/2a of each sampled pose.
        errors: The relative error at each.
        confidence: The probability, over the sampling, that the statement is true.
    """

    separations: Float[Array, " samples"]
    errors: Float[Array, " samples"]
    confidence: float = eqx.field(static=True)

    @property
    def worst_error(self) -> float:
        """The largest sampled error."""
        return float(self.errors.max())

    @property
    def share(self) -> float:
        """`1 − (1 − confidence)^(1/samples)`: Wilks's one-sided tolerance limit."""
        return float(-np.expm1(np.log1p(-self.confidence) / len(self.errors)))

    def __repr__(self) -> str:
        return (
            f"SpotCheck(with confidence {self.confidence:g}, at most {self.share:.2g} "
            f"of poses err by more than {self.worst_error:.2g}; sampled, not proven)"
        )


def spot_check(
    model: Model,
    key: PRNGKeyArray,
    separation: Separation | str = "C",
    *,
    target: Coil | None = None,
    source: Coil | None = None,
    samples: int = 10_000,
    confidence: float = 0.99,
) -> SpotCheck:
    """Measure any model against `Exact` on random poses.

    The poses are independent. Half are spread evenly in the inverse of the distance and
    half crowd toward contact. Independently, half have random axes and half are
    squeezed, with both loop planes nearly containing the line of centres.

    Args:
        model: Any model.
        key: A JAX random key, other than the one that the model was trained with.
        separation: The range of r/2a, `(lowest, highest)`, or one of the paper's
            regions, `"A"`, `"B"` or `"C"`. No pose lies beyond 10⁴ times `lowest`.
        target: A single coil, of which only the radius, width and height matter.
        source: The other coil. By default it is like `target`; with neither given,
            the pair is two equal filaments of radius 1 m.
        samples: How many poses to draw.
        confidence: The probability with which the statement should hold.
    """
    check_key(key)
    check_count("samples", samples)
    remedy = "pass a probability between 0 and 1, such as 0.99"
    check(
        "confidence", np.asarray(float(confidence)), lambda p: (p > 0) & (p < 1), remedy
    )
    shapes = Shapes.of(target, source)
    pair = sample_pairs(key, samples, shapes, as_separation(separation, shapes.contact))
    separations = jnp.linalg.norm(pair[0].center, axis=-1)
    # Back to the coils' own size, for models that do not scale.
    given = [float(c.radius) for c in (target, source) if c is not None] or [1.0]
    unit = given[0] + given[-1]
    pair = [
        Coil(
            c.radius * unit, 1, c.center * unit, c.axis, c.width * unit, c.height * unit
        )
        for c in pair
    ]
    estimate, truth = (geometry_vector(*pair, model=m) for m in (model, Exact()))
    return SpotCheck(
        separations, relative_error(estimate, truth, *pair), float(confidence)
    )
