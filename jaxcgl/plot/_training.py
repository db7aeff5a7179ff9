"""Training curves."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._arrays.checks import check_type
from .._learning.history import History
from ._axes import finish, flat_axes, style


def training_curves(
    history: History | Mapping[str, History], ax: Axes | None = None
) -> list[Line2D]:
    """Draw the loss against the step, and return the lines.

    Each run has a marker of its own, and two lines: solid for the held-out poses, then
    dotted for the training poses.

    Args:
        history: The history of one run, or several by their name in the legend.
        ax: Where to draw; by default a new figure.
    """
    runs = history if isinstance(history, Mapping) else {"": history}
    if not runs:
        raise ValueError(f"history is {history!r}: pass at least one History.")
    for run in runs.values():
        check_type("history", run, History)
    ax = flat_axes(ax)
    lines = []
    for index, (name, run) in enumerate(runs.items()):
        prefix = "" if name == "" else f"{name}, "
        look = style(index, markers=True)
        every = max(1, len(run.step) // 8)
        losses = ("held out", run.held_out_loss, "-"), ("training", run.loss, ":")
        for poses, loss, dashes in losses:
            look["linestyle"] = dashes
            lines += ax.plot(
                run.step, loss, label=prefix + poses, markevery=every, **look
            )
    ax.set_yscale("log")
    finish(ax, "optimiser step", "loss (no unit)", None)
    return lines
