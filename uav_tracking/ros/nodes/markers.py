"""A page as RViz markers."""

import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from uav_tracking.drawing.geometry import segments
from uav_tracking.drawing.labels import Label
from uav_tracking.drawing.layers import Layer
from uav_tracking.drawing.page import Shape, Text
from uav_tracking.drawing.search import outlines
from uav_tracking.messages.clouds import FRAME

_TYPES = {"dot": Marker.SPHERE_LIST, "square": Marker.POINTS, "fill": Marker.TRIANGLE_LIST}
_STROKES = {
    "cross": np.array([[(-0.5, -0.5), (0.5, 0.5)], [(-0.5, 0.5), (0.5, -0.5)]]),
    "diamond": segments(0.6 * np.array([[(1, 0), (0, 1), (-1, 0), (0, -1), (1, 0)]])),
}


class Markers:
    """Makes arrays that each hold the whole page, so that RViz can join late or miss some.

    Every marker that was ever shown and is now gone has a DELETE in each array.
    """

    def __init__(self) -> None:
        self._ever_shown: set[tuple[str, int]] = set()
        self._latest: dict[tuple[str, int], tuple[Shape, Marker]] = {}

    def array(self, groups: Mapping[str, Sequence[Shape | Text]]) -> MarkerArray:
        shown: dict[tuple[str, int], Marker] = {}
        for name, marks in groups.items():
            for number, mark in enumerate(marks):
                marker = (
                    _text(*mark) if isinstance(mark, Text) else self._shape((name, number), mark)
                )
                if marker.points or marker.text.strip():
                    shown[name, number] = marker
        self._ever_shown |= shown.keys()
        gone = {key: Marker(action=Marker.DELETE) for key in self._ever_shown - shown.keys()}
        for (name, number), marker in (markers := gone | shown).items():
            marker.ns, marker.id, marker.header.frame_id = name, number, FRAME
        return MarkerArray(markers=list(markers.values()))

    def _shape(self, key: tuple[str, int], shape: Shape) -> Marker:
        """Points are slow to make, and the shading seldom changes."""
        was, marker = self._latest.get(key, (None, None))
        if not (was and was[::2] == shape[::2] and np.array_equal(was.points, shape.points)):
            marker = _shape(*shape)
            self._latest[key] = shape, marker
        return marker


def _shape(layer: Layer, points: np.ndarray, height: float) -> Marker:
    marker = Marker(type=_TYPES.get(layer.shape, Marker.LINE_LIST), color=_colour(layer.colour))
    marker.scale.x = layer.size
    if layer.shape in _STROKES:
        points = points[:, None, None] + layer.size * _STROKES[layer.shape]
        marker.scale.x = layer.size / 7
    elif layer.shape == "fill":
        points, marker.scale = outlines(points)[:, [0, 1, 2, 0, 2, 3]], Vector3(x=1.0, y=1.0, z=1.0)
        # Without a colour for each triangle RViz lights them, which bleaches pale shades.
        marker.colors = [marker.color] * (2 * len(points))
    elif layer.shape != "line":  # RViz warns of sizes that a type ignores.
        marker.scale.y, marker.scale.z = layer.size, layer.size * (layer.shape == "dot")
    places = points.reshape(-1, points.shape[-1])
    if places.shape[1] == 2:
        places = np.column_stack((places, np.full(len(places), height)))
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in places.tolist()]
    return marker


def _text(label: Label, size: float, height: float) -> Marker:
    marker = Marker(type=Marker.TEXT_VIEW_FACING, color=ColorRGBA(a=1.0))
    marker.text = _ascii(label.text)
    # RViz 2 takes scale.x as twice the width of a space, which is otherwise over half a metre.
    marker.scale.x, marker.scale.z = 0.58 * size, 1.12 * size
    marker.pose.position = Point(x=float(label.at[0]), y=float(label.at[1]), z=height)
    return marker


def _ascii(text: str) -> str:
    """RViz's font has no other letters. Accents are dropped, and the rest become `?`."""
    letters = unicodedata.normalize("NFKD", text.replace("²", "^2"))
    return "".join(c if " " <= c <= "~" else "?" for c in letters if not unicodedata.combining(c))


def _colour(code: str) -> ColorRGBA:
    red, green, blue = (int(code[i : i + 2], 16) / 255 for i in (1, 3, 5))
    return ColorRGBA(r=red, g=green, b=blue, a=1.0)
