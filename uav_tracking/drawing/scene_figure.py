"""The swarm's scene beside its error curve, in Matplotlib: as a picture, a window or a GIF."""

import io
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.path
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle

from uav_tracking.drawing.chart import Chart, RunPicture
from uav_tracking.drawing.labels import Label
from uav_tracking.drawing.layers import BLUE, LAYERS, RED, Layer, Scene
from uav_tracking.drawing.scene import STALE_AFTER, duration
from uav_tracking.drawing.search import outlines
from uav_tracking.drawing.style import literal, log_scale, style_axes
from uav_tracking.errors import RunError
from uav_tracking.simulation.source import RunInfo

SIZE = (10.0, 5.6)
MAP_BOX, CHART_BOX = (0.07, 0.09, 0.42, 0.82), (0.585, 0.09, 0.4, 0.57)
LABEL_FONT = 7
_MARKERS = {"dot": "o", "square": "s", "diamond": "D", "cross": "x"}


class MapView:
    """Draws scenes into one pair of axes, again and again."""

    def __init__(self, figure: Figure, box: tuple[float, float, float, float]) -> None:
        self._figure, self._share, axes = figure, box[2:], figure.add_axes(box)
        axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.spines[["right", "top"]].set_visible(False)
        self._lines = {
            name: axes.add_line(blank_line(layer))
            for name, layer in LAYERS.items()
            if layer.shape != "fill"
        }
        self.axes, self._limits, self._passing = axes, tuple[float, ...](), list[Any]()

    def draw(self, scene: Scene) -> None:
        for artist in self._passing:
            artist.remove()
        low, high = np.reshape(scene.bounds or (0, 0, 1, 1), (2, 2))
        low, high = (low, high) + (high - low).max() * np.array([[-0.02], [0.02]])
        if (limits := (*low, *high)) != self._limits:  # Otherwise the user's zoom stays.
            self.axes.set(xlim=limits[::2], ylim=limits[1::2])
            self._limits = limits
        for name, line in self._lines.items():
            size = LAYERS[name].size * scene.shrink(name)
            points = line_data(scene.shapes.get(name, np.empty((0, 2))))
            line.set(data=points, linewidth=size, markersize=size)
        font_size = font_in_metres(high - low, self._figure.get_size_inches() * self._share)
        self._passing = [
            *write_labels(self.axes, scene.labels_spread_out(font_size, limits)),
            *shade(self.axes, scene.shapes),
        ]


class RunView:
    """Draws a scene, its key and its chart into one figure, again and again."""

    def __init__(self, figure: Figure, run_info: RunInfo) -> None:
        figure.clear()
        self._bounds, self._map = run_info.bounds, MapView(figure, MAP_BOX)
        self._chart = style_axes(figure.add_axes(CHART_BOX, xlabel="time (s)"))
        (self._curve,) = self._chart.plot([], [], color=BLUE, linewidth=1.2)
        self._caption = figure.text(0.5, 0.95, "", ha="center", fontsize=12)
        self._figure, self._passing = figure, list[Any]()

    def draw(self, scene: Scene, chart: Chart, silence: float = 0.0) -> None:
        """After a `silence`, in s, the scene is veiled and says how old it is."""
        for artist in self._passing:
            artist.remove()
        self._map.draw(scene._replace(bounds=scene.bounds or self._bounds))
        self._caption.set(text=literal(scene.caption), color="black", bbox=None)
        self._curve.set_data(chart.time, chart.error)
        self._chart.set_ylabel(chart.title)
        self._chart.relim()
        if chart.logarithmic:
            log_scale(self._chart)
        else:
            self._chart.set_yscale("linear")
            self._chart.update_datalim([(0, 0)], updatex=False)
        self._chart.autoscale_view()
        keys = [blank_line(layer) for layer in scene.key()]
        look: dict[str, Any] = {"fontsize": 9, "labelspacing": 0.3} if len(keys) > 12 else {}
        self._passing = [
            self._figure.legend(
                handles=keys,
                loc="upper left",
                bbox_to_anchor=(0.56, 0.92),
                ncol=2,
                frameon=False,
                **look,
            ),
            *mark_changes(self._chart, chart.changes),
        ]
        if silence:
            axes, words = (
                self._map.axes,
                f"Nothing heard for {duration(silence)}: this picture is old",
            )
            veil = Rectangle(
                (0, 0), 1, 1, color="white", alpha=0.55, transform=axes.transAxes, zorder=6
            )
            self._passing.append(axes.add_artist(veil))
            self._caption.set(text=words, color="white", bbox={"color": RED, "pad": 6})


def blank_line(layer: Layer) -> Line2D:
    """A line in the look of a layer, with no points yet. For a fill it serves only in a key."""
    line = Line2D([], [], color=layer.colour, label=layer.label, linewidth=layer.size)
    if layer.shape in _MARKERS:
        line.set(linestyle="", marker=_MARKERS[layer.shape], markersize=layer.size)
    if layer.shape == "diamond":
        line.set(markerfacecolor="none", markeredgewidth=1.3)
    return line


def line_data(shape: np.ndarray) -> np.ndarray:
    """The x and y of one line that draws a layer's points, or its segments with gaps between.

    Segments that join have no gap, so that Matplotlib can simplify a long path.
    """
    if shape.ndim == 3:
        kept = np.ones((len(shape), 3), bool)
        kept[:-1, 1:] = (shape[:-1, 1] != shape[1:, 0]).any(axis=1, keepdims=True)
        shape = np.hstack((shape, np.full((len(shape), 1, 2), np.nan)))[kept]
    return shape.T


def shade(axes: Axes, shapes: Mapping[str, np.ndarray]) -> list[Any]:
    """Draw the fills among `shapes`. Each is one path, which leaves no seams in SVG or PDF."""
    look: dict[str, Any] = {"linewidth": 0, "antialiased": False, "zorder": 0.4}
    joined = matplotlib.path.Path.make_compound_path_from_polys
    return [
        axes.add_artist(PathPatch(joined(outlines(shapes[name])), facecolor=layer.colour, **look))
        for name, layer in LAYERS.items()
        if layer.shape == "fill" and len(shapes.get(name, ()))
    ]


def font_in_metres(metres: np.ndarray, inches: np.ndarray) -> float:
    """The room that a label's letters take, on a map of `metres` that fits into `inches`."""
    return 1.15 * LABEL_FONT / 72 * float((metres / inches).max())


def write_labels(axes: Axes, labels: Sequence[Label]) -> list[Any]:
    look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": LABEL_FONT}
    look |= {"zorder": 5, "bbox": {"color": "white", "alpha": 0.6, "pad": 0, "linewidth": 0}}
    return [
        axes.annotate(literal(text), tuple(at), annotation_clip=True, **look) for text, at in labels
    ]


def mark_changes(axes: Axes, changes: Sequence[tuple[float, str]], named: bool = True) -> list[Any]:
    """A line where the policy or budget changed. Of changes close together, the last is named."""
    artists: list[Any] = []
    low, high = axes.get_xlim()
    for (begin, name), (following, _) in zip(changes, [*changes[1:], (np.inf, "")], strict=False):
        if len(changes) > 1:
            artists.append(axes.axvline(begin, color="#777777", linestyle=":", linewidth=1))
            if named and following - begin > 0.03 * (high - low):
                label = axes.annotate(
                    literal(name),
                    (begin, 0),
                    (3, 3),
                    xycoords=("data", "axes fraction"),
                    textcoords="offset points",
                    rotation=90,
                    fontsize=8,
                    bbox={"color": "white", "alpha": 0.8, "pad": 1},
                )
                # The error starts at the top of the chart, and later leaves the top free.
                if begin != changes[0][0]:
                    label.xy = begin, 1
                    label.set(position=(3, -3), verticalalignment="top")
                artists.append(label)
    return artists


def save_run(picture: RunPicture, path: Path) -> None:
    figure = Figure(figsize=SIZE)
    RunView(figure, picture.run_info).draw(picture.scene, picture.chart)
    figure.savefig(path, dpi=130)


def save_animation(
    scenes: Iterable[tuple[float, Scene]], run_info: RunInfo, chart: Chart, path: Path
) -> None:
    """A GIF of `scenes`, each given with the share of `chart` that has passed."""
    from PIL import Image

    figure, frames = Figure(figsize=SIZE), []
    view = RunView(figure, run_info)
    for share, scene in scenes:
        view.draw(scene, chart.until(share))
        figure.savefig(buffer := io.BytesIO(), format="rgba", dpi=80)
        size = (round(SIZE[0] * 80), round(SIZE[1] * 80))
        picture = Image.frombytes("RGBA", size, buffer.getvalue()).convert("RGB")
        frames.append(picture.quantize(128, method=2))  # Fast octree, in any Pillow.
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=100, loop=0)


def require_display() -> None:
    from matplotlib import pyplot

    try:
        figure = pyplot.figure()
    except Exception as error:  # Each toolkit fails in its own way.
        raise RunError(f"--view cannot open a window: {error}") from None
    toolkit = figure.canvas.required_interactive_framework  # Closing takes the canvas away.
    pyplot.close(figure)
    if not toolkit:
        raise RunError(
            "--view needs a display, and Tk or Qt; without them, --out DIR saves a picture"
        )


class Window:
    def __init__(self, on_close: Callable[[], None]) -> None:
        from matplotlib import pyplot

        self._figure = pyplot.figure("uav_tracking", figsize=SIZE)
        self._figure.canvas.mpl_connect("close_event", lambda _: on_close())
        self._view: tuple[RunInfo, RunView] | None = None
        pyplot.show(block=False)

    def show(self, picture: RunPicture | None) -> None:
        """Draw one frame, then rest for as long as that took, to leave the cores to the swarm."""
        start = time.monotonic()
        if picture:
            if not self._view or self._view[0].config != picture.run_info.config:
                self._view = picture.run_info, RunView(self._figure, picture.run_info)
            silence = start - picture.scene.heard
            is_stale = silence > STALE_AFTER + picture.run_info.config.pace
            self._view[1].draw(picture.scene, picture.chart, silence if is_stale else 0)
            self._figure.canvas.draw()
        self._figure.canvas.flush_events()
        time.sleep(max(0.05, time.monotonic() - start))
