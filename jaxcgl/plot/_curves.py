"""Named series against one variable."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._arrays.checks import Values
from ._axes import finish, flat_axes, style

# Series this short are sweeps, whose points are worth marking.
_MOST_MARKERS = 20
_MOST_TICKS = 6


def curves(
    x: Values,
    series: Mapping[str, Values],
    *,
    xlabel: str,
    ylabel: str,
    log: str = "",
    title: str | None = None,
    ax: Axes | None = None,
) -> list[Line2D]:
    """Draw each series against `x`, with a legend, and return the lines.

    Args:
        x: Shape `(n,)`.
        series: Values of shape `(n,)`, by their name in the legend.
        xlabel: What `x` is, with its unit.
        ylabel: What the series are, with their unit.
        log: Which axes are logarithmic: `""`, `"x"`, `"y"` or `"xy"`.
        title: Text above the axes.
        ax: Where to draw; by default a new figure.
    """
    if log not in ("", "x", "y", "xy"):
        raise ValueError(f'log is {log!r}: pass "", "x", "y" or "xy".')
    if not isinstance(series, Mapping):
        raise TypeError(f"series is a {type(series).__name__}: pass {{name: values}}.")
    points = np.asarray(x)
    for name, values in series.items():
        if points.ndim != 1 or np.asarray(values).shape != points.shape:
            raise ValueError(
                f"series {name!r} has shape {np.asarray(values).shape}, and x "
                f"{points.shape}: pass one-dimensional arrays of one length."
            )
    ax = flat_axes(ax)
    markers = len(points) <= _MOST_MARKERS
    lines = [
        ax.plot(points, np.asarray(values), label=name, **style(k, markers))[0]
        for k, (name, values) in enumerate(series.items())
    ]
    ax.set(**{f"{axis}scale": "log" for axis in log})
    if "x" in log and len(points) <= _MOST_TICKS:
        ax.set_xticks(points, [f"{point:g}" for point in points])
        ax.set_xticks([], minor=True)
    finish(ax, xlabel, ylabel, title)
    return lines
