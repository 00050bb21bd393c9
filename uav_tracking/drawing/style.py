"""One look for every figure: colour-blind safe, and legible in greyscale print.

The look is set on each artist, because Matplotlib's global settings belong to the user.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

# Okabe and Ito's palette. The marker repeats what the colour says.
_POLICIES = {
    "random": ("#777777", "x"),
    "linearized": ("#E69F00", "s"),
    "quadratic": ("#0072B2", "o"),
    "curvature": ("#009E73", "^"),
    "innovation": ("#D55E00", "D"),
    "brightest": ("#D55E00", "D"),
    "fused": ("#7B3294", "*"),
    "all": ("#000000", "+"),
}
_OTHERS = (("#CC79A7", "v"), ("#56B4E9", "P"), ("#882255", "*"), ("#999933", "<"))
_CRITERIA = {"D": "--", "E": "-.", "T": ":"}


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.5, 4.5), **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure that needs no display, and its rows × columns array of axes."""
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        style_axes(axes)
    return figure, grid


def style_axes(axes: Axes) -> Axes:
    axes.grid(True, alpha=0.25)
    axes.spines[["right", "top"]].set_visible(False)
    return axes


def legend_below(figure: Figure, axes: Axes, columns: int = 0) -> None:
    """Before Matplotlib 3.7 a figure's legend gets no room, so an empty label holds its place."""
    handles, labels = axes.get_legend_handles_labels()
    room = 12 * figure.get_figwidth()  # In letters, of which an entry's line takes about eight.
    columns = columns or max(int(room / (max(map(len, labels)) + 8)), 1)
    figure.supxlabel("\n".join(" " * len(labels[::columns])), fontsize=14)
    figure.legend(handles, labels, loc="lower center", ncol=columns, frameon=False)


def legend_beside(axes: Axes) -> None:
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def save_figure(figure: Figure, path: Path) -> None:
    """Write `path` as PNG, and beside it as PDF for print."""
    figure.savefig(path.with_suffix(".png"), dpi=160)
    with rc_context({"pdf.fonttype": 42}):  # TrueType: publishers refuse the default, Type 3.
        figure.savefig(path.with_suffix(".pdf"))


def log_scale(axes: Axes) -> None:
    """Make y logarithmic, unless there is nothing positive to show."""
    if any((np.asarray(line.get_ydata(), float) > 0).any() for line in axes.lines):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(_PlainLog())
        axes.yaxis.set_minor_formatter(_PlainLog())


class _PlainLog(LogFormatter):
    """Labels the ticks that Matplotlib would, but as 0.2 and not as 2 × 10⁻¹."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def policy_style(policy: str, criterion: str | None, position: int = 0) -> dict[str, Any]:
    """Keywords for `plot`. `position` tells apart policies that have no colour of their own."""
    colour, marker = _POLICIES.get(policy, _OTHERS[position % len(_OTHERS)])
    dashes = _CRITERIA.get(criterion or "", "-")
    return {"color": colour, "marker": marker, "markersize": 4.5, "linestyle": dashes}


def setting_style(position: int) -> dict[str, Any]:
    """Keywords for `plot` that tell apart the values of a swept parameter."""
    colours = ("#0072B2", "#D55E00", "#009E73", *(colour for colour, _ in _OTHERS))
    return {"color": colours[position % len(colours)], "marker": "ox^sD*+v"[position % 8]}


def literal(text: str) -> str:
    """A user's text, escaped so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")
