"""A scene: its layers, and how each looks in any renderer."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.drawing.labels import Label, spread_out
from uav_tracking.models.columns import Columns
from uav_tracking.simulation.source import Bounds


class Layer(NamedTuple):
    label: str
    colour: str  # Mostly from Okabe and Ito's palette, which colour-blind people can tell apart.
    shape: str  # "line", "fill", "dot", "square", "diamond" or "cross".
    size: float  # The width of the line or the symbol, in points.


BLUE, RED, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#7B3294"
LAYERS = {  # From the bottom up.
    "searched": Layer("searched, over 50%", "#F1F6E8", "fill", 10),
    "well_searched": Layer("searched, over 90%", "#DDEBCB", "fill", 10),
    "lanes": Layer("lane", "#CFCFCF", "line", 0.7),
    "radar_reach": Layer("radar reach", "#9CCDEE", "line", 0.7),
    "footprints": Layer("field of view", "#56B4E9", "line", 0.9),
    "area": Layer("", "#777777", "line", 1.2),
    "sensor_paths": Layer("sensor's path", "#8FA3BF", "line", 0.9),
    "next_legs": Layer("next leg", BLUE, "line", 1.6),
    "trails": Layer("trail", "#DD9CC0", "line", 1.0),
    "detected_bearings": Layer("line of sight", "#BBBBBB", "line", 0.7),
    "detections": Layer("detection", "#888888", "dot", 4),
    "bearings": Layer("bearing sent (ray)", "#E69F00", "line", 1.1),
    "other_readings": Layer("other reading sent", "#999933", "line", 0.8),
    "range_spokes": Layer("", GREEN, "line", 0.6),
    "ranges": Layer("range sent (arc)", GREEN, "line", 2.2),
    "ellipses": Layer("95% ellipse", "#E8935A", "line", 1.0),
    "uavs": Layer("UAV", BLUE, "dot", 7),
    "leaders": Layer("leader", BLUE, "square", 12),
    "last_seen": Layer("last seen", PURPLE, "diamond", 8),
    "estimates": Layer("estimate", RED, "dot", 9),
    "targets": Layer("true target", "#000000", "cross", 8),
}


@dataclasses.dataclass(frozen=True)
class Found(Columns):
    """What a list beside the map says of each track, or of each target that was last seen.

    Numbers that are not known are NaN.
    """

    name: np.ndarray
    label: np.ndarray  # Its class, or "".
    position: np.ndarray  # (n, dimensions)
    velocity: np.ndarray  # (n, dimensions)
    covariance: np.ndarray  # (n, dimensions, dimensions)
    ago: np.ndarray  # Seconds since a target that has no track was last seen.


class Sensor(NamedTuple):
    number: int
    name: str
    position: Sequence[float]  # x and y
    yaw: float  # NaN if it is not known.


class Scene(NamedTuple):
    """One moment of a run, in metres, for any renderer."""

    shapes: dict[str, np.ndarray]  # By layer: points (n, 2), or (n, 2, 2) for a line or a fill.
    labels: list[Label]  # Each at the thing that it names.
    caption: str
    crowded: bool = False
    bounds: Bounds | None = None  # What the view must hold, if not just the run's area.
    tracks: Found | None = None
    last_seen: Found | None = None
    sensors: Sequence[Sensor] = ()
    heard: float = math.nan  # When news last came, by time.monotonic.

    def key(self) -> list[Layer]:
        """The layers that a key explains, the most important first."""
        return [LAYERS[n] for n in reversed(LAYERS) if n in self.shapes and LAYERS[n].label]

    def shrink(self, layer: str) -> float:
        """The factor on a layer's size. A crowd of targets is drawn small, to be told apart.

        Where detections are drawn, symbols are a little smaller, so that they hide fewer ellipses.
        """
        if self.crowded:
            return {"area": 1, "leaders": 1, "uavs": 0.7, "last_seen": 0.6}.get(layer, 0.35)
        is_large = LAYERS[layer].shape != "line" and layer != "detections"
        return 0.75 if is_large and "detections" in self.shapes else 1

    def labels_spread_out(self, font_size: float, bounds: Sequence[float]) -> list[Label]:
        symbols = [points for points in self.shapes.values() if points.ndim == 2]
        return spread_out(self.labels, font_size, np.vstack([np.empty((0, 2)), *symbols]), bounds)
