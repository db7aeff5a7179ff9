"""Where the fit of a body's charges begins."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._geometry.body import has_magnets, has_rods
from ..._geometry.numbering import to_numbers
from ..._magnetics.body.interaction import loads
from ..._magnetics.body.iron import part_moments, solve
from .charges import Charges
from .fit import Frame

_MODES = 6

# Of a rod's 49 cross-sections, those that the model checks for saturation.
_SECTIONS = slice(6, 43, 6)


class Start(NamedTuple):
    """One body before training."""

    blank: Charges  # It names the body, and has no points yet.
    frame: Frame
    weights: Float[np.ndarray, "points k"]
    modes: Float[np.ndarray, " n"]
    loads: Float[np.ndarray, "sections columns"]  # of the body by itself


def first_guess(
    rng: np.random.Generator, body: Any, toward: Float[Array, "3"], points: int
) -> Start:
    """Points at random, crowded toward the other body, with the least charges that
    give each column its dipole moment; and faint modes."""
    solved = solve(body)
    columns = slice(None) if has_magnets(body) else slice(-1)
    centers, moments = jax.device_get(jax.jit(part_moments)(solved))
    moments = moments[:, columns]
    low, high = (np.asarray(body.hull.center + x * body.hull.size / 2) for x in (-1, 1))
    low, high = np.vstack([low, centers]).min(0), np.vstack([high, centers]).max(0)
    half = (high - low) / 2 + 0.015 * (high - low).max()
    size = np.linalg.norm(moments, axis=-1).sum(0)
    frame = Frame((low + high) / 2, half, np.maximum(size, 1e-9 * size.max()))

    places = rng.uniform(-1, 1, (3 * points, 3))
    odds = np.exp(places @ np.asarray(toward / np.linalg.norm(toward)))
    places = 0.75 * rng.choice(places, points, replace=False, p=odds / odds.sum())
    arms = half[None] * (places - places.mean(0))
    charges = np.linalg.pinv(arms.T) @ moments.sum(0).T / frame.charge
    modes = 0.03 * rng.normal(size=points * _MODES * has_rods(body))

    rows = np.zeros((0, len(size)))
    if solved.cores is not None:
        rows = some_sections(loads(solved.cores, solved.cores.strengths))[:, columns]
    layout, numbers = to_numbers(body)
    patterns = jnp.zeros((0, len(size) + len(modes) // points))
    blank = Charges(patterns, patterns, patterns, numbers, layout)
    return Start(blank, frame, np.hstack([np.arcsin(places), charges]), modes, rows)


def some_sections(rows: Any) -> np.ndarray:
    width = rows.shape[-1]
    return np.reshape(rows, (-1, 49, width))[:, _SECTIONS].reshape(-1, width)
