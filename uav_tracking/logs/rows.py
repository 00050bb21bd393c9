"""A log of detections, as it is held in memory."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from uav_tracking.models.lens import Lens
from uav_tracking.models.plane import Plane

ROW = np.dtype(
    [("time", "f8"), ("sensor", "i4"), ("target", "i4")]
    + [(name, "f8") for name in ("sensor_x", "sensor_y", "sensor_yaw", "range", "bearing")]
    + [(name, "f8") for name in ("range_std", "bearing_std", "sensor_z")]
    + [("slant", "?")]
)
"""The fields that every log has. One has these too only if it uses them, all as floats:

- `elevation` and `range_rate`, each with its `_std`, and the sensor's VELOCITY;
- `east` and `north`, the offset from the sensor of a detection that came already placed;
- `class`, an index into the log's `classes`, and `score`;
- a camera's VIEW_FIELDS about its `sensor_yaw`;
- `line`, the row's number in its file.
"""
VELOCITY = "sensor_vx", "sensor_vy", "sensor_vz"
VIEW_FIELDS = "view_pitch", "view_roll", "view_width", "view_height"
NOT_NAMED = -1
MAX_CLASSES = 1000
"""The most class names that a log, or the cameras of a run, may give."""


@dataclasses.dataclass(frozen=True)
class DetectionLog:
    """A log in seconds, metres and radians.

    `rows` has the fields of ROW and is sorted by them in turn, so the file's order leaves no
    trace. `sensor` and `target` index the names, which are in natural order; a target may be
    NOT_NAMED. `bearing` is from `sensor_yaw`. An absent measurement or std is NaN, and a row with
    no measurement is a scan that saw nothing. A range is a `slant` range unless it was worked
    out from x and y. `plane` puts x and y on the Earth.
    """

    sensors: tuple[str, ...]
    targets: tuple[str, ...]
    rows: np.ndarray
    plane: Plane | None = None
    classes: tuple[str, ...] = ()
    # What the next part of a log that comes in parts needs: each sensor's last time, x, y and z.
    last_places: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    lenses: Mapping[str, Lens] = dataclasses.field(default_factory=dict)

    @property
    def detected(self) -> np.ndarray:
        """Which rows hold a detection."""
        return has(self.rows, "range", "bearing", "east")

    @property
    def labelled(self) -> bool:
        """Whether every detection names its target."""
        return bool((self.rows["target"][self.detected] != NOT_NAMED).all())

    @property
    def in_space(self) -> bool:
        """Whether a detection has both a range and an elevation."""
        return bool((has(self.rows, "range") & has(self.rows, "elevation")).any())


def field(rows: np.ndarray, name: str) -> np.ndarray:
    """The column `name`, which is NaN throughout if the rows lack it."""
    return rows[name] if name in (rows.dtype.names or ()) else np.full(len(rows), np.nan)


def has(rows: np.ndarray, *names: str) -> np.ndarray:
    """Which rows have a value in any of these fields."""
    found, fields = np.zeros(len(rows), bool), rows.dtype.names or ()
    for name in names:
        if name in fields:
            found |= ~np.isnan(rows[name])
    return found


def is_sight(rows: np.ndarray) -> np.ndarray:
    """Which rows are lines of sight: two angles, and no range."""
    return has(rows, "elevation") & ~has(rows, "range")


def heights(rows: np.ndarray, plane_height: float) -> np.ndarray:
    """Each row's h in range² = Δx² + Δy² + h², for targets at `plane_height`."""
    return np.where(rows["slant"], rows["sensor_z"] - plane_height, 0)


def with_fields(rows: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """A copy that has these values, in new fields where needed."""
    names = rows.dtype.names or ()
    new = [(name, "f8") for name in values if name not in names]
    wider = np.empty(len(rows), rows.dtype.descr + new) if new else rows.copy()
    if new:
        wider[list(names)] = rows
    for name, column in values.items():
        wider[name] = column
    return wider


def in_order(rows: np.ndarray) -> np.ndarray:
    names = sorted(rows.dtype.names or (), key=lambda name: name == "line")
    return rows[np.lexsort([rows[name] for name in reversed(names)])]


def by_sensor(rows: np.ndarray) -> list[np.ndarray]:
    """The indices of each sensor's rows, for those sensors that have any."""
    order = rows["sensor"].argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(rows["sensor"][order])) + 1) if len(rows) else []
