"""The page that RViz shows: the scene, with its key and its error curve drawn on the same ground.

RViz has no overlays, so all is given in metres. It is laid out in pixels of the view that
`rviz_layout` opens, and therefore looks the same over a room and over a sea.
"""

import math
from typing import NamedTuple

import numpy as np
import yaml

from uav_tracking.config.shipped import shipped
from uav_tracking.drawing.chart import Chart
from uav_tracking.drawing.geometry import segments
from uav_tracking.drawing.labels import Label, text_width
from uav_tracking.drawing.layers import BLUE, LAYERS, RED, Layer, Scene
from uav_tracking.simulation.source import Bounds

PAGE_HEIGHT, MAP_SIZE = 710, (690, 600)
FIELD_OF_VIEW = math.radians(45)
"""Of RViz's camera, from top to bottom."""
GAP, PANEL_WIDTH, CHART_HEIGHT = 80, 420, 340
CAPTION_FONT, FONT, SMALL_FONT = 21, 16, 13
PIXELS_PER_POINT = 1.4
MAX_CURVE_POINTS, MARKED_CHANGES = 400, 8
_KEY_SAMPLES = {"line": np.array([[(-12, 0), (12, 0)]]), "fill": np.array([[(-12, -7), (12, 7)]])}
_CHART_LAYERS = {
    "grid": Layer("", "#DDDDDD", "line", 0.8),
    "frame": Layer("", "#777777", "line", 1.0),
    "curve": Layer("", BLUE, "line", 1.4),
}
_STEM, _TOP = Layer("", RED, "line", 0.7), Layer("estimate at its height", RED, "dot", 4)
Axis = tuple[np.ndarray, tuple[float, float], dict[float, float]]
"""The heights of some values, the span of heights to draw, and the value at each ruled height."""


class Shape(NamedTuple):
    layer: Layer  # Its size is in metres.
    points: np.ndarray  # (n, 2), or (n, 2, 2) for a line or a fill. A third column is z.
    height: float  # Over the ground. Seen from above, the higher covers the lower.


class Text(NamedTuple):
    label: Label
    size: float  # The font's, in metres.
    height: float = 0.0


class Page:
    def __init__(self, bounds: Bounds) -> None:
        self._bounds = bounds
        low, high = np.array(bounds, float).reshape(2, 2)
        self.pixel = float(((high - low) / MAP_SIZE).max())
        """In metres."""
        self._corner = np.array((high[0] + GAP * self.pixel, (low[1] + high[1]) / 2))
        self._corner[1] -= MAP_SIZE[1] / 2 * self.pixel
        self._map_left, self._map_bottom = (low - self._corner) / self.pixel
        self._middle = (self._map_left + PANEL_WIDTH) / 2
        self.centre = self._ground((self._middle, MAP_SIZE[1] / 2 + 5))

    def marks(self, scene: Scene, chart: Chart) -> dict[str, list[Shape | Text]]:
        """All that is drawn, in named groups."""
        size = SMALL_FONT * self.pixel
        groups: dict[str, list[Shape | Text]] = {}
        height = 0.0
        for name, layer in LAYERS.items():
            # RViz tilts a dot towards the camera, so a cross needs more room to stay over it.
            height += (1.5 if layer.shape == "cross" else 0.15) * self.pixel
            if name in scene.shapes:
                sized = self._sized(layer, scene.shrink(name))
                # The shading lies under the lowest corner of a tilted square. Any deeper, and
                # perspective would pull it away from the area's edge.
                depth = 3 * self.pixel * (layer.shape == "fill")
                groups[name] = [Shape(sized, scene.shapes[name], height - depth)]
        key = scene.key()
        if scene.tracks and scene.tracks.position.shape[1] == 3:
            groups["heights"] = self._heights(scene.tracks.position, scene.shapes["estimates"])
            key.append(_TOP)
        labels = scene.labels_spread_out(size, self._bounds)
        return groups | {
            "names": [Text(label, size, height) for label in labels],
            "caption": [self._text(scene.caption, self._middle, MAP_SIZE[1] + 30, CAPTION_FONT)],
            "legend": self._key(key) + self._scale_bar(),
            "chart": self._chart(chart),
        }

    def _heights(self, tracks: np.ndarray, symbols: np.ndarray) -> list[Shape | Text]:
        """For each track that has a symbol on the page, a stem up to a dot at its height."""
        tops = tracks[np.isin(tracks @ (1, 1j, 0), symbols @ (1, 1j))]
        stems = np.stack((tops * (1, 1, 0), tops), axis=1)
        return [Shape(self._sized(_STEM), stems, 0.0), Shape(self._sized(_TOP), tops, 0.0)]

    def _key(self, layers: list[Layer]) -> list[Shape | Text]:
        rows = math.ceil(len(layers) / 2)
        marks: list[Shape | Text] = []
        for number, layer in enumerate(layers):
            column, row = divmod(number, rows)
            x, y = 12 + 200 * column, MAP_SIZE[1] - 12 - min(27, 165 / rows) * row
            sample = _KEY_SAMPLES.get(layer.shape, np.zeros((1, 2)))
            marks.append(self._shape(layer, np.add(sample, (x, y))))
            marks.append(self._text(layer.label, x + 24, y, FONT, align=1))
        return marks

    def _scale_bar(self) -> list[Shape | Text]:
        length = _round_step(50 * self.pixel)
        # Detections are drawn up to a margin outside the area, so the bar lies beyond that.
        x, y = self._map_left + length / self.pixel, self._map_bottom - 34
        return [
            self._shape(LAYERS["area"], np.array([[(self._map_left, y), (x, y)]])),
            self._text(f"{length:g} m", x + 6, y, SMALL_FONT, align=1),
        ]

    def _chart(self, chart: Chart) -> list[Shape | Text]:
        """The error over time, with a line at each change of policy or budget."""
        marks: list[Shape | Text] = [self._text(chart.title, 0, CHART_HEIGHT + 66, FONT, align=1)]
        known = np.isfinite(chart.error) & ((chart.error > 0) | (not chart.logarithmic))
        if known.sum() < 2:
            return marks
        time = chart.time[known]
        height, span, levels = (_log_axis if chart.logarithmic else _plain_axis)(chart.error[known])
        start, end = chart.time[0], chart.time[-1]
        bottom, top = 24, 24 + CHART_HEIGHT

        def x_of(time: np.ndarray) -> np.ndarray:
            return np.interp(time, (start, end), (0, PANEL_WIDTH))

        def y_of(height: np.ndarray) -> np.ndarray:
            return np.interp(height, span, (bottom, top))

        rules = y_of(np.array(list(levels)))
        step = _round_step((end - start) / 6)
        ticks = step * np.arange(math.ceil(start / step), end // step + 1)
        changes = chart.changes[-MARKED_CHANGES:]
        begins = x_of(np.array([begin for begin, _ in changes]))
        grid = [((0, y), (PANEL_WIDTH, y)) for y in rules]
        frame = [((x, bottom), (x, top + 22)) for x in (0, *begins)]
        frame += [((x, bottom - 4), (x, bottom)) for x in x_of(ticks)]
        frame += [((0, bottom), (PANEL_WIDTH, bottom))]
        curve = segments(_thinned(np.column_stack((x_of(time), y_of(height))))[None])
        for layer, lines in zip(_CHART_LAYERS.values(), (grid, frame, curve), strict=True):
            marks.append(self._shape(layer, np.array(lines)))
        for value, y in zip(levels.values(), rules, strict=True):
            marks.append(self._text(f"{value:g}", -6, y, SMALL_FONT, align=-1))
        for tick, x in zip(ticks, x_of(ticks), strict=True):
            marks.append(self._text(f"{tick:g}", x, bottom - 14, SMALL_FONT))
        marks.append(self._text("time (s)", PANEL_WIDTH / 2, bottom - 34, SMALL_FONT))
        # From the newest back, each name is written where the later ones have left room.
        room = PANEL_WIDTH + 20.0
        for x, (_, name) in reversed(list(zip(begins, changes, strict=True))):
            left = min(x + 5, PANEL_WIDTH + 20 - SMALL_FONT * text_width(name))
            if left + SMALL_FONT * text_width(name) <= room + 1:
                marks.append(self._text(name, left, top + 13, SMALL_FONT, align=1))
                room = min(x, left) - 3
        return marks

    def _ground(self, pixels: np.ndarray | tuple[float, float]) -> np.ndarray:
        """Pixels count from the lower left corner of the panel beside the scene."""
        return self._corner + self.pixel * np.asarray(pixels)

    def _sized(self, layer: Layer, shrink: float = 1.0) -> Layer:
        pixels = max(layer.size * shrink * PIXELS_PER_POINT, 1)  # RViz drops what is thinner.
        return layer._replace(size=pixels * self.pixel)

    def _shape(self, layer: Layer, pixels: np.ndarray) -> Shape:
        height = layer.size * self.pixel  # Of two lines that cross, the bolder is on top.
        return Shape(self._sized(layer), self._ground(pixels), height * (layer.shape == "line"))

    def _text(self, text: str, x: float, y: float, font: float, align: int = 0) -> Text:
        """Centred on x; or with `align` 1 to the right of it, and with −1 to the left."""
        at = self._ground((x + align * font * text_width(text) / 2, y))
        return Text(Label(text, at), font * self.pixel)


def rviz_layout(bounds: Bounds) -> str:
    """The text of `rviz/swarm.rviz`, with its view on the page of a run over that area."""
    page = Page(bounds)
    layout = yaml.safe_load((shipped("rviz") / "swarm.rviz").read_text(encoding="utf-8"))
    x, y = page.centre.tolist()
    distance = PAGE_HEIGHT / 2 * page.pixel / math.tan(FIELD_OF_VIEW / 2)
    view = layout["Visualization Manager"]["Views"]["Current"]
    view["Focal Point"].update(X=x, Y=y)
    view.update({"Distance": distance, "Near Clip Distance": distance / 100})
    return yaml.safe_dump(layout, sort_keys=False)


def _log_axis(values: np.ndarray) -> Axis:
    exponent = np.log10(values)
    least, most = math.floor(exponent.min()), math.floor(exponent.max()) + 1
    decades = range(least, most + 1, math.ceil((most - least) / 7))
    return exponent, (least, most), {decade: 10.0**decade for decade in decades}


def _plain_axis(values: np.ndarray) -> Axis:
    step = _round_step((values.max() or 1) / 6)
    levels = [step * number for number in range(int(values.max() / step) + 2)]
    return values, (0, levels[-1]), {level: level for level in levels}


def _round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)


def _thinned(points: np.ndarray) -> np.ndarray:
    """Neighbours averaged, down to about one point a pixel."""
    starts = np.arange(0, len(points), math.ceil(len(points) / MAX_CURVE_POINTS))
    return np.add.reduceat(points, starts) / np.diff(starts, append=len(points))[:, None]
