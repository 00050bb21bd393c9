"""A map of a whole run's tracks, over the true paths where they are known."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from uav_tracking.drawing.labels import Label, spread_out
from uav_tracking.drawing.layers import BLUE, GREEN, LAYERS, RED
from uav_tracking.drawing.scene import MAX_LABELS, SceneBuilder, last_seen_labels
from uav_tracking.drawing.scene_figure import (
    blank_line,
    font_in_metres,
    line_data,
    shade,
    write_labels,
)
from uav_tracking.drawing.style import legend_below, literal, new_figure, save_figure
from uav_tracking.drawing.trajectories import MAX_PATHS, Trajectories
from uav_tracking.tracking.tracks import NONE_SEEN

MAX_PANELS, SHADING_ROWS = 6, 400
TRUTH_GREY = "#C8C8C8"
_COLOURS = (RED, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933", "#332288")


def draw_trajectories(runs: Mapping[str, tuple[Trajectories, SceneBuilder]], path: Path) -> None:
    """One map for each of the first runs, under its name and all to one scale."""
    shown = list(runs.items())[:MAX_PANELS]
    low, high = _limits(*shown[0][1])
    ratio = float(np.clip((high - low)[0] / (high - low)[1], 0.35, 3))
    columns = min(len(shown), max(1, round(math.sqrt(1.6 * len(shown) / ratio))))
    rows = math.ceil(len(shown) / columns)
    inches = np.array((ratio, 1)) * min(11 / ratio / columns, 8 / math.sqrt(rows))
    size = np.maximum(np.add(inches, (0.7, 0.9)) * (columns, rows) + (0, 0.6), (7.5, 3))
    figure, grid = new_figure(rows, columns, tuple(size))
    for axes in grid.flat[len(shown) :]:
        axes.remove()
    for axes, (name, (paths, scenes)) in zip(grid.flat, shown, strict=False):
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        _draw_search(axes, scenes.search(scenes.all_paths(), (*low, *high), SHADING_ROWS))
        _draw_map(axes, paths, scenes, font_in_metres(high - low, inches))
        some = f" (at most {MAX_PATHS} tracks at a time)" if paths.is_partial else ""
        axes.set(title=literal(name) + some, xlabel="x (m)", ylabel="y (m)", aspect="equal")
    legend_below(
        figure, grid[0, 0], 5 if len(grid[0, 0].get_legend_handles_labels()[1]) <= 5 else 4
    )
    save_figure(figure, path)


def _limits(paths: Trajectories, scenes: SceneBuilder) -> tuple[np.ndarray, np.ndarray]:
    """The run's area, widened to what is known for sure, and to all but the wildest estimates."""
    points = [np.reshape(scenes.run_info.bounds, (2, 2)), *paths.of("targets").values()]
    points.append(scenes.all_paths().reshape(-1, 2))
    if scenes.latest:
        points.append(scenes.latest.tracks.last_seen.position)
    if tracks := list(paths.of("tracks").values()):
        points.append(np.nanquantile(np.vstack(tracks), (0.005, 0.995), axis=0))
    low, high = np.nanmin(np.vstack(points), axis=0), np.nanmax(np.vstack(points), axis=0)
    margin = 0.03 * (high - low).max()
    return low - margin, high + margin


def _draw_search(axes: Axes, shapes: Mapping[str, np.ndarray]) -> None:
    shade(axes, shapes)
    for name, shape in shapes.items():
        line = axes.add_line(blank_line(LAYERS[name]))
        if LAYERS[name].shape != "fill":  # Lines lie under the tracks, and symbols over them.
            line.set(data=line_data(shape), markersize=6, zorder=0.9 if shape.ndim == 3 else 3)


def _draw_map(axes: Axes, paths: Trajectories, scenes: SceneBuilder, font_size: float) -> None:
    end, run_info = scenes.latest, scenes.run_info
    tracks, last = paths.of("tracks"), paths.last_tracks()
    if targets := list(paths.of("targets").values()):
        axes.add_collection(LineCollection(targets, colors=TRUTH_GREY, linewidths=3.5, zorder=1))
        axes.plot([], [], color=TRUTH_GREY, linewidth=3.5, label="true path")
        ends = np.array([path[-1] for path in targets])
        axes.plot(*ends.T, "x", color="black", markersize=5, zorder=4, label="end of a true path")
    colours = {track: _COLOURS[turn % len(_COLOURS)] for turn, track in enumerate(tracks)}
    lines = LineCollection(list(tracks.values()), colors=list(colours.values()), linewidths=0.9)
    axes.add_collection(lines)
    axes.plot([], [], color=RED, linewidth=0.9, label="track")
    ends = np.array(list(last.values())).reshape(-1, 2)
    fills = [colours[track] for track in last]
    axes.scatter(ends[:, 0], ends[:, 1], s=22, c=fills, edgecolors="black", zorder=3)
    axes.plot([], [], "o", color=RED, markeredgecolor="black", markersize=5, label="last estimate")
    if paths.sensors:
        sensors = np.array(list(paths.sensors.values()))
        axes.plot(*sensors.T, "^", color=BLUE, markersize=6, label="sensor, last heard")
    named = tracks if len(tracks) <= MAX_LABELS else last
    seen = end.tracks.last_seen if end else NONE_SEEN
    remembered = last_seen_labels(end, run_info, MAX_LABELS - len(last)) if end else []
    ids = [track for track in named if track not in seen.track]
    names = run_info.names_of(np.array(ids, int))
    labels = [Label(str(name), tracks[track][-1]) for name, track in zip(names, ids, strict=True)]
    symbols, view = np.vstack((ends, seen.position)), list(axes.viewLim.extents)
    write_labels(axes, spread_out(remembered + labels, font_size, symbols, view))
