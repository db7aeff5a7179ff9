"""Making axes, and the styles that tell lines apart in greyscale."""

from collections.abc import Collection
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arrays.checks import check_count

_COLORS = ("#111111", "#1f77b4", "#e4572e", "#7a7a7a", "#2a9d5c")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = ("o", "s", "^", "D", "v")


def panels(
    rows: int, columns: int, *, spatial: Collection[int] = ()
) -> tuple[Figure, list[Axes]]:
    """A new figure, and its grid of axes as a flat list, row by row.

    Args:
        rows: Number of rows.
        columns: Number of columns.
        spatial: Which of the axes are 3D, by their index in the list.
    """
    check_count("rows", rows)
    check_count("columns", columns)
    count = rows * columns
    if not set(spatial) <= set(range(count)):
        raise ValueError(f"spatial is {spatial}: pass indices from 0 to {count - 1}.")
    figure = plt.figure(
        figsize=(4.4 * columns, 3.4 * rows), dpi=110, layout="constrained"
    )
    return figure, [
        figure.add_subplot(
            rows, columns, k + 1, projection="3d" if k in spatial else None
        )
        for k in range(count)
    ]


def flat_axes(ax: Axes | None) -> Axes:
    return panels(1, 1)[1][0] if ax is None else ax


def spatial_axes(ax: Axes | None) -> Any:
    if ax is None:
        return panels(1, 1, spatial=[0])[1][0]
    if getattr(ax, "name", None) != "3d":
        raise TypeError(f"ax is {ax!r}: pass axes made with projection='3d'.")
    return ax


def style(index: int, markers: bool = False) -> dict[str, Any]:
    """The colour, dashes and perhaps marker of the `index`th series."""
    line = {"color": _COLORS[index % 5], "linestyle": _DASHES[index % 4]}
    marker = {"marker": _MARKERS[index % 5], "markerfacecolor": "none"}
    return line | marker if markers else line


def finish(ax: Axes, xlabel: str, ylabel: str, title: str | None) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    if title is not None:
        ax.set_title(title, fontsize="medium")
    if len(ax.get_legend_handles_labels()[1]) > 1:
        ax.legend(fontsize="small")
