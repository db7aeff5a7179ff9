"""Proving a bound on a learned model's error, over a range of separations."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from .._arrays.checks import check, check_untraced, is_positive
from .._arrays.compilation import outside_any_mesh
from .._arrays.devices import as_line
from .._arrays.reading import as_floats
from .._learning.bodies.charges import LearnedBodies
from .._learning.learned import Learned, fingerprint, parts
from .._learning.regions import Separation, as_separation
from .certificate import Certificate
from .cover import cover
from .shells import MARGIN, s_range, tabulate


def certify(
    model: Learned,
    separation: Separation | str = "C",
    *,
    tolerance: float = 0.01,
    max_work: float = 5e10,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> Certificate:
    """Prove a bound on a learned model's error at every pose in a range.

    The range is cut into cells. In each, the error is interpolated, and the remainder
    is bounded from the analytic continuations of the model and of the truth. The work
    is done in float64 whatever the setting, one cell at a time on each device.

    Args:
        model: A model from `train`, `load` or `pretrained`.
        separation: The range of r/2a, `(lowest, highest)`, or one of the paper's
            regions, `"A"`, `"B"` or `"C"`. It may run to infinity, and must lie within
            the model's own. The work grows steeply as it nears contact.
        tolerance: The relative error to aim for. If that cannot be proven, a warning
            says so, and the certificate holds the larger bound that could.
        max_work: Cells are not refined past about this many evaluations of a loop's
            field. A core does some 2e7 a second. The pairs of a model share it.
        mesh: Devices to split the cells over. With several hosts, each makes this call.
        progress: Whether to print the expected work, and show progress bars.

    Returns:
        The certificate, tied to these very weights.
    """
    check_untraced("certify", (model, separation, tolerance, max_work))
    separation = _checked_range(model, separation)
    digest, pairs = fingerprint(model), parts(model)
    with outside_any_mesh():
        with (
            jax.enable_x64(True),
            np.errstate(all="ignore"),
            jax.default_matmul_precision("highest"),
        ):
            tolerance = _positive("tolerance", tolerance, "pass a positive share")
            budget = _positive("max_work", max_work, "pass a positive count")
            budget, line, shells = budget / len(pairs), as_line(mesh), []
            for part in jax.tree.map(lambda x: np.asarray(x, np.float64), pairs):
                span = s_range(part.shapes, separation)
                proven = cover(part, span, tolerance, budget, line, progress)
                shells.append(tabulate(part.shapes, separation, proven))
        certificate = jax.tree.map(
            lambda x: jnp.asarray(np.asarray(x), float),
            Certificate(model, tuple(shells), digest, separation),
        )
    if not (reached := max(x.relative[:, 0].max() for x in shells)) <= tolerance:
        warnings.warn(
            f"Proved a relative error of {reached:.3g}, not the {tolerance:g} asked "
            "for. That bound holds. For a tighter one, train for longer, start the "
            "range further from contact, or raise max_work.",
            stacklevel=2,
        )
    return certificate


def _positive(name: str, value: Any, remedy: str) -> float:
    number = as_floats(name, value)
    check(name, number, is_positive, remedy)
    return float(number)


def _checked_range(model: Learned, separation: Any) -> Separation:
    if isinstance(model, LearnedBodies):
        raise TypeError(
            "model is of two whole bodies, whose error is sampled and not proven. "
            "Measure it with jaxcgl.spot_check."
        )
    if type(model) is not Learned:
        raise TypeError(
            f"model is a {type(model).__name__}, an architecture that the proof does "
            "not cover. Pass a model from jaxcgl.train, or use jaxcgl.spot_check, "
            "which makes a statistical statement about any model."
        )
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)):
        raise ValueError("model has weights that are not finite: train it again.")
    contact = max(part.shapes.contact for part in parts(model))
    low, high = as_separation(separation, contact * (1 + 2 * MARGIN))
    if low < model.separation[0] or high > model.separation[1]:
        raise ValueError(
            f"separation is {separation!r}, which reaches outside {model.separation}, "
            "the range that the model learned. Pass a range within that one."
        )
    return low, high
