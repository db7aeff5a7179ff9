"""Mutual inductance over a grid of poses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet

from .._arrays.checks import Values
from .._arrays.reading import as_floats
from ._axes import finish, flat_axes

_UNITS = {"H": 1.0, "mH": 1e-3, "µH": 1e-6, "nH": 1e-9, "pH": 1e-12}


def inductance_map(
    offset: Values,
    tilt: Values,
    inductance: Values,
    *,
    title: str | None = None,
    ax: Axes | None = None,
) -> QuadContourSet:
    """Draw labelled contours of mutual inductance against offset and tilt.

    Stronger coupling is lighter, and negative contours are dashed. A pose whose value
    is NaN, as for overlapping windings under `jit`, is left blank.

    Args:
        offset: Displacements in metres, shape `(n,)`.
        tilt: Angles in radians, shape `(m,)`. They are shown in degrees.
        inductance: In henries, shape `(m, n)`.
        title: Text above the axes.
        ax: The axes to draw on; by default a new figure.

    Returns:
        The filled contours, in the unit that the colour bar names.
    """
    given = {"offset": offset, "tilt": tilt, "inductance": inductance}
    x, y, henries = (np.asarray(as_floats(*item)) for item in given.items())
    if (x.ndim, y.ndim) != (1, 1) or henries.shape != (len(y), len(x)):
        raise ValueError(
            f"offset, tilt and inductance have shapes {x.shape}, {y.shape} and "
            f"{henries.shape}: pass shapes (n,), (m,) and (m, n)."
        )
    if min(henries.shape) < 2 or not np.isfinite(henries).any():
        raise ValueError(
            f"inductance is {henries}: pass a grid of at least 2×2 finite values."
        )
    largest = abs(henries[np.isfinite(henries)]).max()
    unit = next((name for name, size in _UNITS.items() if largest >= size), "pH")
    grid = x, np.degrees(y), henries / _UNITS[unit]

    ax = flat_axes(ax)
    filled = ax.contourf(*grid, levels=10, cmap="cividis", alpha=0.7)
    lines = ax.contour(*grid, levels=filled.levels, colors="black", linewidths=0.6)
    ax.clabel(lines, fontsize="x-small")
    ax.figure.colorbar(filled, ax=ax, label=f"mutual inductance ({unit})")
    finish(ax, "offset (m)", "tilt (°)", title)
    return filled
