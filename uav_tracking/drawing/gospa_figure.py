"""The figure of a run whose tracks are matched to the true targets by distance."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.drawing.scene_figure import mark_changes
from uav_tracking.drawing.style import legend_below, new_figure, save_figure

BINS = 50
SMOOTHED = f"Steps are averaged down to at most {BINS} points"
_MEANING = "GOSPA sums up position errors, missed targets and false tracks: lower is better"
_TITLES = ("GOSPA (m)", "missed targets", "false tracks", "switches of id, in all")
Line = tuple[np.ndarray, np.ndarray, dict[str, Any]]
"""x (n,), the four figures (4, n), and keywords for `plot`."""


def over_time(
    steps: np.ndarray, figures: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times and figures to plot, from means about `steps`. Switches add up along the run."""
    span = steps[1] - steps[0] if len(steps) > 1 else 1
    columns = np.vstack((steps * period, figures))
    bins = np.array_split(columns, min(BINS, len(steps)), axis=1)
    sums = np.array([np.nansum(part, axis=1) for part in bins]).T
    counts = np.array([(~np.isnan(part)).sum(axis=1) for part in bins]).T
    means = sums / np.where(counts, counts, np.nan)
    return means[0], np.vstack((means[1:4], span * sums[4].cumsum()))


def draw_gospa(
    lines: Sequence[Line],
    folder: Path,
    title: str,
    across: str = "time (s)",
    changes: Sequence[tuple[float, str]] = (),
) -> None:
    """Write `gospa.png`, unless the runs have no GOSPA."""
    if all(np.isnan(figures[0]).all() for _, figures, _ in lines):
        return
    figure, grid = new_figure(2, 2, size=(9, 6.2), sharex=True)
    for index, (axes, name) in enumerate(zip(grid.flat, _TITLES, strict=True)):
        for turn, (x, figures, look) in enumerate(lines):
            every = (turn / 40, 0.15) if len(x) > 12 else None
            axes.plot(x, figures[index], linewidth=1.2, markevery=every, **look)
        top = axes.dataLim.ymax
        axes.set(ylabel=name, ylim=np.array((-0.02, 1.08)) * (top if top > 0 else 1))
        mark_changes(axes, changes, named=not index)
    for axes in grid[-1]:
        axes.set_xlabel(across)
    figure.suptitle(f"{_MEANING}\n{title}", fontsize=11)
    if "label" in lines[0][2]:
        legend_below(figure, grid[0, 0])
    save_figure(figure, folder / "gospa.png")
