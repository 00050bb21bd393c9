"""The figures of `analyze` and `replay`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uav_tracking.config.parameters import Config
from uav_tracking.drawing.chart import chart_of
from uav_tracking.drawing.compare_figures import line_of, save_errors
from uav_tracking.drawing.gospa_figure import SMOOTHED, draw_gospa, over_time
from uav_tracking.drawing.layers import BLUE, LAYERS
from uav_tracking.drawing.scene import MAX_LABELS
from uav_tracking.drawing.scene_figure import mark_changes
from uav_tracking.drawing.style import (
    legend_below,
    legend_beside,
    literal,
    log_scale,
    new_figure,
    save_figure,
)
from uav_tracking.drawing.traffic import NO_NAME, Traffic
from uav_tracking.models.kinds import KINDS
from uav_tracking.models.measurements import BEARING, RANGE
from uav_tracking.results import Row
from uav_tracking.scoring.history import Curves, History
from uav_tracking.simulation.source import RunInfo

MAX_LINKS = 4


def draw_replay(
    rows: Sequence[Row], histories: Sequence[History], config: Config, path: Path
) -> None:
    figure, ((axes,),) = new_figure(size=(8.5, 4.6))
    curves, lines = [history.curves() for history in histories], []
    scored = not all(np.isnan(curve.mse).all() for curve in curves)
    for position, (row, curve) in enumerate(zip(rows, curves, strict=True)):
        line, every = line_of(row, position), max(len(curve.place) // 12, 1)
        marks = position * every // len(rows), every
        error = curve.mse if scored else curve.covariance_trace
        axes.plot(curve.place * config.step_period, error, markevery=marks, linewidth=1, **line)
        lines.append((*over_time(curve.place, curve.matched, config.step_period), line))
    name = _mse_name(config) if scored else "covariance trace (m²); no truth"
    axes.set(xlabel="time (s)", ylabel=name)
    save_errors(figure, axes, path)
    draw_gospa(lines, path.parent, SMOOTHED)


def draw_analysis(history: History, mse: np.ndarray, traffic: Traffic, out: Path) -> None:
    """`mse` has a value for each target."""
    config, curves = traffic.run_info.config, history.curves()
    changes = chart_of(history, config).changes
    _draw_errors(curves, changes, config, out / "errors.png")
    line = (*over_time(curves.place, curves.matched, config.step_period), {"color": BLUE})
    draw_gospa([line], out, SMOOTHED, changes=changes)
    _draw_links(traffic, out / "uplinks.png")
    _draw_targets(traffic, mse[: len(traffic.run_info.targets)], out / "targets.png")


def _draw_errors(
    curves: Curves, changes: Sequence[tuple[float, str]], config: Config, path: Path
) -> None:
    """A panel for each figure that is known. Without a truth that is only the covariance."""
    every = {_mse_name(config): curves.mse, "NEES": curves.nees}
    every["covariance trace (m²)"] = curves.covariance_trace
    if not (shown := {name: curve for name, curve in every.items() if not np.isnan(curve).all()}):
        return
    figure, grid = new_figure(len(shown), 1, size=(8, 1.6 + 1.8 * len(shown)), sharex=True)
    for axes, (name, curve) in zip(grid[:, 0], shown.items(), strict=True):
        axes.plot(curves.place * config.step_period, curve, color=BLUE, linewidth=1)
        axes.set_ylabel(name)
        if name == "NEES":
            ideal = config.dimensions
            axes.axhline(ideal, color="black", lw=0.8, linestyle="--", label=f"ideal: {ideal}")
            axes.legend(loc="upper right", frameon=False)
        log_scale(axes)
        mark_changes(axes, changes, named=axes is grid[0, 0])
    grid[-1, 0].set_xlabel("time (s)")
    if len(changes) == 1:
        grid[0, 0].set_title(literal(changes[0][1]))
    save_figure(figure, path)


def _draw_links(traffic: Traffic, path: Path) -> None:
    """Where no measurement was allowed or sent, as under `fused`, it shows only the bytes."""
    config = traffic.run_info.config
    links = [link.columns() for link in traffic.links[:MAX_LINKS]]
    if not any(link.size for link in links):
        return
    columns = 1 + any(link[1:3].any() for link in links)
    size = (4 + 3 * columns, 1 + 2 * len(links))
    figure, grid = new_figure(len(links), columns, size, sharex=True, sharey="col")
    kind = "packet" if config.link_rate else "serialized"
    limit: dict[str, Any] = {"where": "mid", "color": "black", "linewidth": 0.7, "label": "budget"}
    area: dict[str, Any] = {"step": "mid", "color": BLUE, "alpha": 0.4, "lw": 0, "label": "sent"}
    for leader, (link, row) in enumerate(zip(links, grid, strict=True)):
        place, budget, sent, length, allowed = link
        panels = (("measurements", sent, budget), (f"{kind} bytes", length, allowed))
        for axes, (name, used, most) in zip(row, panels[-columns:], strict=True):
            axes.fill_between(place * config.step_period, used, **area)
            axes.step(place * config.step_period, most, **limit)
            axes.set(title=f"leader_{leader}", ylabel=f"{name} a step")
    for axes in grid[-1]:
        axes.set(xlabel="time (s)", ylim=(0, None))
    legend_below(figure, grid[0, 0], 2)
    save_figure(figure, path)


def sent_kinds(traffic: Traffic) -> dict[int, str]:
    """The plural of each kind that was sent, by its code. Ranges and bearings are always there."""
    codes = sorted({RANGE, BEARING, *np.flatnonzero(traffic.selected.sum(axis=(0, 1))).tolist()})
    return {code: f"{KINDS[code].name}s" for code in codes}


def _draw_targets(traffic: Traffic, mse: np.ndarray, path: Path) -> None:
    """Each target's error if it is known, and what each sensor had sent, if anything was."""
    run_info, scored = traffic.run_info, not np.isnan(mse).all()
    sent = {
        name.replace("_", " "): counts
        for code, name in sent_kinds(traffic).items()
        if (counts := traffic.selected[:, :, code]).any()
    }
    by_sensor = traffic.subjects == (NO_NAME,)
    if not (panels := scored + (bool(sent) if by_sensor else len(sent))):
        return
    size = (3 + 3 * panels, max(5.5, 1 + 0.16 * len(mse) * (len(mse) <= MAX_LABELS)))
    figure, (row,) = new_figure(1, panels, size, sharey=traffic.subjects == run_info.targets)
    if scored:
        _draw_error_by_target(row[0], mse, run_info)
    others = list(row[scored:])
    if sent and by_sensor:
        _draw_sent_by_sensor(others[0], sent)
    elif sent:
        look = {"aspect": "auto", "cmap": "cividis", "vmin": 0, "vmax": traffic.selected.max()}
        for axes, (name, counts) in zip(others, sent.items(), strict=True):
            image = axes.imshow(counts.T, **look)
            axes.set_title(f"{name.capitalize()} sent")
            axes.grid(False)
            _name_ticks(axes, "y", traffic.subjects)
        figure.colorbar(image, ax=others, label="measurements")
    for axes in others:
        axes.set_xlabel("sensor")
        _name_ticks(axes, "x", run_info.sensors)
    save_figure(figure, path)


def _draw_error_by_target(axes: Axes, mse: np.ndarray, run_info: RunInfo) -> None:
    axes.plot(mse, np.arange(len(mse)), "o", color=BLUE, markersize=5 if len(mse) < 100 else 1.5)
    first = " of the first step" * bool(run_info.config.target_lifetime)
    axes.set(title=f"Error of each target{first}", xlabel=_mse_name(run_info.config))
    axes.set_ylabel("target")
    if (mse > 0).any() and np.nanmax(mse) > 30 * np.nanmin(mse):
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0)
        axes.locator_params("x", nbins=4)
    _name_ticks(axes, "y", run_info.targets)


def _draw_sent_by_sensor(axes: Axes, sent: Mapping[str, np.ndarray]) -> None:
    """`sent` has, for each kind, counts (sensors, 1)."""
    below = np.zeros(len(next(iter(sent.values()))))
    for name, counts in sent.items():
        colour = LAYERS[name].colour if name in LAYERS else None
        axes.bar(np.arange(len(below)), counts[:, 0], bottom=below, color=colour, label=name)
        below = below + counts[:, 0]
    axes.set(title="Measurements sent", ylabel="measurements")
    legend_beside(axes)


def _mse_name(config: Config) -> str:
    return "MSE of matched tracks (m²)" if config.associates else "MSE (m²)"


def _name_ticks(axes: Axes, which: str, names: Sequence[str]) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    if len(names) > MAX_LABELS:
        axis.set_major_locator(MaxNLocator(integer=True))
        return
    labels = [literal(name[:24]) for name in names]
    axis.set_ticks(range(len(names)), labels, rotation=90 if which == "x" else 0)
