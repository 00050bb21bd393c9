"""A scene as GeoJSON. Only targets are Points, and each feature names its `layer`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from uav_tracking.drawing.geometry import ellipse_axes
from uav_tracking.drawing.layers import LAYERS, Found, Scene, Sensor
from uav_tracking.drawing.search import outlines
from uav_tracking.logs.geojson import DECIMALS, Json, feature, places, point
from uav_tracking.models.plane import Plane

SHAPES = "searched", "well_searched", "sensor_paths", "footprints", "next_legs", "trails"
"""The layers of a scene that go into the feed as they are."""
METRES = {"type": "name", "properties": {"name": 'LOCAL_CS["metres",UNIT["metre",1]]'}}
"""Without it, GDAL would take the metres of a run with no place on the Earth for degrees."""


def collection(scene: Scene, plane: Plane | None, age: float, status: Json) -> Json:
    """`age` is the scene's, in s."""
    # Unless UAVs fly lanes or legs in it, the area is only the edge of the picture.
    is_flown = "lanes" in scene.shapes or "next_legs" in scene.shapes
    layers = (*SHAPES, "area") if is_flown else SHAPES
    features = [
        *(_targets("tracks", scene.tracks, plane, age) if scene.tracks else ()),
        *(_targets("last_seen", scene.last_seen, plane, age) if scene.last_seen else ()),
        *_drones(scene.sensors, plane),
        *(_shape(n, scene.shapes[n], plane) for n in layers if len(scene.shapes.get(n, ()))),
    ]
    in_metres = {"crs": METRES} if features and not plane else {}
    return {"type": "FeatureCollection", **in_metres, "status": status, "features": features}


def _targets(layer: str, found: Found, plane: Plane | None, age: float) -> Iterator[Json]:
    at = _places(found.position, plane)
    east, north = found.velocity.T[:2]
    major, minor, angle = ellipse_axes(found.covariance)
    speed = np.hypot(east, north)
    numbers = dict(zip("xyz", found.position.T, strict=False)) | {
        "age": np.nan_to_num(found.ago) + age,
        "speed": speed,
        "heading": _compass(np.where(speed > 0, np.arctan2(north, east), np.nan), at, plane),
        "ellipse_major": major,
        "ellipse_minor": minor,
        "ellipse_heading": _compass(angle, at, plane, turn=180),
    }
    table = np.column_stack(list(numbers.values())).round(3).tolist()
    for place, name, label, row in zip(at, found.name.tolist(), found.label, table, strict=True):
        more: dict[str, Any] = {"class": label or None, **dict(zip(numbers, row, strict=True))}
        yield feature(point(place), layer=layer, track=name, **more)


def _drones(sensors: Sequence[Sensor], plane: Plane | None) -> Iterator[Json]:
    at = _places(np.reshape([each.position for each in sensors], (-1, 2)), plane)
    headings = _compass(np.array([each.yaw for each in sensors]), at, plane).round(1)
    for sensor, place, heading in zip(sensors, at.round(DECIMALS).tolist(), headings, strict=True):
        geometry = {"type": "MultiPoint", "coordinates": [place]}
        yield feature(geometry, layer="drones", name=sensor.name, heading=heading)


def _shape(layer: str, shape: np.ndarray, plane: Plane | None) -> Json:
    is_fill = LAYERS[layer].shape == "fill"
    corners = outlines(shape)[:, [0, 1, 2, 3, 0]] if is_fill else shape
    at = _places(corners.reshape(-1, 2), plane).reshape(corners.shape)
    if plane:  # A piece that crosses the 180th meridian must not circle the globe.
        at[..., 0] -= 360 * np.rint((at[..., 0] - at[:, :1, 0]) / 360)
    kind, parts = ("MultiPolygon", at[:, None]) if is_fill else ("MultiLineString", at)
    geometry = {"type": kind, "coordinates": parts.round(DECIMALS if plane else 3).tolist()}
    return feature(geometry, layer=layer)


def _places(positions: np.ndarray, plane: Plane | None) -> np.ndarray:
    return places(plane, positions) if plane and len(positions) else positions


def _compass(angle: np.ndarray, at: np.ndarray, plane: Plane | None, turn: int = 360) -> np.ndarray:
    """Degrees clockwise from north, of angles that run counter-clockwise from +x."""
    east = plane.east(at[:, 1], at[:, 0]) if plane and len(at) else 0
    with np.errstate(invalid="ignore"):  # An older NumPy warns of the remainder of NaN.
        return (90 - np.degrees(angle - east)) % turn
