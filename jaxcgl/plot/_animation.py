"""A run as a moving picture."""

import itertools

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from .._arrays.checks import check_count
from .._simulation.run import Run
from ._axes import spatial_axes
from ._bodies import frame, sample_at, scene, spacecraft


def animation(run: Run, *, frames: int = 100, ax: Axes | None = None) -> FuncAnimation:
    """Animate a run's bodies from its start to its end, at 20 frames a second.

    Args:
        run: One run; pick it from a batch with `runs[i]`.
        frames: Number of frames, evenly spaced in time.
        ax: Axes with `projection="3d"`; by default a new figure.

    Returns:
        The animation. Keep it while it plays, or call its `save("docking.gif")`.
    """
    check_count("frames", frames, 2)
    samples = np.linspace(0, sample_at(run, None), frames).round().astype(int)
    scenes = [list(itertools.chain(*scene(run, index))) for index in samples]
    axes = spatial_axes(ax)
    lines: list = spacecraft(run, 0.0, ax=axes)
    corners = [[x.min(0), x.max(0)] for points in scenes for x in points]
    frame(axes, None, np.concatenate(corners))

    def show(number: int) -> list:
        for line, points in zip(lines, scenes[number], strict=True):
            line.set_data_3d(*points.T)
        axes.set_title(f"{run.time[samples[number]]:.0f} s", fontsize="medium")
        return lines

    return FuncAnimation(axes.get_figure(), show, frames, interval=50)
