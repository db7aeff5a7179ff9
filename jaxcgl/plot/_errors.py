"""A model's error: against distance, and against what it costs."""

import itertools
from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from .._arrays.checks import Values, check_type
from .._certification.certificate import Certificate
from .._certification.spot_check import SpotCheck
from ._axes import finish, flat_axes, style

_BINS = 30


def error_against_distance(
    checks: Mapping[str, SpotCheck],
    certificate: Certificate | None = None,
    *,
    ax: Axes | None = None,
) -> list[Artist]:
    """Draw each model's largest sampled error in bins of r/2a, and a proven bound.

    Args:
        checks: Results of `spot_check`, by their name in the legend.
        certificate: If given, its relative bound is drawn where it has one.
        ax: Where to draw; by default a new figure.

    Returns:
        A line for each check, and then the steps of the bound.
    """
    if not isinstance(checks, Mapping) or not checks:
        raise TypeError("checks must name some results: pass {name: spot_check(...)}.")
    for check in checks.values():
        check_type("checks", check, SpotCheck)
    # The axis is logarithmic in r/2a − 1, which opens up the approach to contact.
    gaps = {name: np.asarray(check.separations) - 1 for name, check in checks.items()}
    every = np.concatenate(list(gaps.values()))
    edges = np.geomspace(every.min(), every.max(), _BINS + 1)
    ax = flat_axes(ax)
    drawn: list[Artist] = []
    for index, (name, check) in enumerate(checks.items(), start=1):
        worst = np.full(_BINS, np.nan)
        np.fmax.at(
            worst, np.digitize(gaps[name], edges[1:-1]), np.asarray(check.errors)
        )
        middles, label = np.sqrt(edges[1:] * edges[:-1]), f"{name}, largest sampled"
        drawn += ax.plot(
            middles, worst, label=label, markersize=4, **style(index, True)
        )
    if certificate is not None:
        check_type("certificate", certificate, Certificate)
        ends = np.unique(np.clip(1 + edges, *certificate.separation))
        bounds = [certificate.relative_bound(span) for span in itertools.pairwise(ends)]
        look = {"baseline": None, "linewidth": 2, **style(0)}
        drawn.append(ax.stairs(bounds, ends - 1, label="proven bound", **look))
    ax.set(xscale="log", yscale="log")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{1 + gap:g}"))
    finish(
        ax, "distance over diameter, r/2a (no unit)", "relative error (no unit)", None
    )
    return drawn


def error_against_time(
    series: Mapping[str, tuple[Values, Values]], *, ax: Axes | None = None
) -> list[Line2D]:
    """Draw how each method trades accuracy for time, and return the lines.

    Args:
        series: By each method's name, its seconds per pair and its relative errors,
            with one entry for each setting.
        ax: Where to draw; by default a new figure.
    """
    ax = flat_axes(ax)
    lines = []
    for index, (name, (seconds, errors)) in enumerate(series.items()):
        look = style(index, markers=True)
        if index >= 5:  # The markers have come round again: fill them this time.
            look["markerfacecolor"] = look["color"]
        lines += ax.plot(1e6 * np.asarray(seconds), errors, label=name, **look)
    ax.set(xscale="log", yscale="log")
    finish(ax, "time per pair (µs)", "worst relative error (no unit)", None)
    return lines
