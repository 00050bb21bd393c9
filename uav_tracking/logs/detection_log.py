"""Read logs of detections, and the truth that scores them."""

import functools
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.errors import InputError
from uav_tracking.logs.columns import DETECTIONS, TRUTH, TRUTH_IN_DEGREES, UNTIMED_DETECTIONS
from uav_tracking.logs.plane import Plane
from uav_tracking.logs.positions import in_metres
from uav_tracking.logs.table import Table, first_use, in_use, warn
from uav_tracking.logs.table_arrays import table_from_arrays
from uav_tracking.logs.table_cells import MISSING, shown
from uav_tracking.logs.table_file import read_table
from uav_tracking.logs.table_titles import key_of, not_understood
from uav_tracking.logs.units import check_radians, check_sizes, warn_of_degrees

_MEASURED = ("range", "bearing", "range_std", "bearing_std")
ROW = np.dtype(
    [("time", "f8"), ("sensor", "i4"), ("target", "i4")]
    + [(name, "f8") for name in ("sensor_x", "sensor_y", "sensor_yaw", *_MEASURED, "sensor_z")]
    + [("slant", "?")]
)
NOT_NAMED = -1
# Ignoring one of these would turn every bearing, or stretch every range, without a sign.
_UNREAD_POSE = {
    "sensor_yaw": re.compile(
        r"(sensor|robot|ego|pose)?(theta|psi|phi|hdg|orientation|rotation|quat|q[wz]$)"
        r"|(sensor|robot|ego|pose)(yaw(?!rate)|heading|angle|azimuth|bearing|dir|rot)"
    ),
    "sensor_z": re.compile(r"sensor(z(?!one)|alt|height|elev)"),
}


@dataclass(frozen=True)
class DetectionLog:
    """A log in seconds, metres and radians.

    `rows` has the dtype ROW and is sorted by its fields in turn, so the file's order leaves no
    trace. `sensor` and `target` index the names, which are in natural order; a target may be
    NOT_NAMED. `bearing` is from `sensor_yaw`. An absent measurement or std is NaN, and a row with
    no measurement is a scan that saw nothing. A range is a `slant` range unless it was worked
    out from x and y. `plane` is where a log in latitude and longitude was projected to.
    """

    sensors: tuple[str, ...]
    targets: tuple[str, ...]
    rows: np.ndarray
    plane: Plane | None = None

    @property
    def detected(self) -> np.ndarray:
        """Which rows hold a detection."""
        return _detected(self.rows)

    @property
    def labelled(self) -> bool:
        """Whether every detection names its target."""
        return bool((self.rows["target"][self.detected] != NOT_NAMED).all())

    def heights(self, target_height: float) -> np.ndarray:
        """Each row's h in range² = Δx² + Δy² + h²."""
        return np.where(self.rows["slant"], self.rows["sensor_z"] - target_height, 0)


def read_detections(path: Path) -> DetectionLog:
    """Read a table of detections; docs/log-format.md has the accepted forms."""
    log = _log(read_table(path, DETECTIONS), math.nan, None)
    if not log.detected.any():
        raise InputError(f"{path}: no row has a range, a bearing, or an x and a y")
    return log


def from_columns(columns: Any, time: float, plane: Plane | None = None) -> DetectionLog:
    """Detections held as a dict of sequences, a structured array or a data frame.

    `time`, in seconds, is that of every row that has none. Degrees are projected to `plane`, if
    an earlier call has chosen one. The checks are those of a file, but for the ones that need
    many rows to tell a unit, and a bad row is refused and never skipped.
    """
    table = table_from_arrays("detections", columns, UNTIMED_DETECTIONS)
    if not len(table.rows):
        return DetectionLog((), (), np.zeros(0, ROW), plane)
    return _log(table, time, plane)


def read_truth(path: Path, plane: Plane | None = None) -> dict[str, np.ndarray]:
    """Each target's true path: an (n, 3) array of time, x and y, sorted by time.

    `plane` is that of the detections.
    """
    table = read_table(path, TRUTH_IN_DEGREES if plane else TRUTH)
    if ("x" in table.found) == bool(plane):
        forms = ["metres", "latitude and longitude"]
        raise InputError(
            f"{path}: the truth is in {forms[not plane]}, but the detections are in"
            f" {forms[bool(plane)]}: give both alike"
        )
    return _paths(table, plane)[0]


def read_paths(path: Path) -> tuple[dict[str, np.ndarray], Plane | None]:
    """A truth that has no detections, and the plane chosen for it if it is in degrees."""
    return _paths(read_table(path, TRUTH), None)


def _paths(table: Table, plane: Plane | None) -> tuple[dict[str, np.ndarray], Plane | None]:
    check_sizes(table)
    table, plane = in_metres(table, "target", ("x", "y"), plane)
    if not plane:
        warn_of_degrees(table, ("x", "y"))
    _list_ignored(table.source, table.ignored)
    target, time, x, y = (table.values[name] for name in ("target", "time", "x", "y"))
    points = np.column_stack((time, x, y))[np.lexsort((y, x, time, target))]
    paths = np.split(points, np.cumsum(np.bincount(target))[:-1])
    return dict(zip(table.names["target"], paths, strict=True)), plane


def _log(table: Table, time: float, plane: Plane | None) -> DetectionLog:
    table = _complete_rows(_columns_in_use(table))
    check_sizes(table)
    axes = "sensor_x", "sensor_y"
    table, plane = in_metres(table, "sensor", axes, plane)
    values, rows = table.values, np.zeros(len(table.rows), ROW)
    for name in ("time", "sensor", *axes, *_MEASURED):
        rows[name] = values.get(name, math.nan)
    rows["time"][np.isnan(rows["time"])] = time
    for name, column in ("sensor_yaw", "sensor_yaw"), ("sensor_z", _height_column(table)):
        if column in values:
            rows[name] = np.where(np.isnan(values[column]), 0, values[column])
    is_point = ~np.isnan(values["x"]) if "x" in values else np.zeros(len(rows), bool)
    targets, rows["target"] = _targets(table, _detected(rows) | is_point)
    check_radians(table, rows)
    rows["slant"] = ~is_point
    if is_point.any():
        x, y = values["x"][is_point], values["y"][is_point]
        rows["range"][is_point], rows["bearing"][is_point] = np.hypot(x, y), np.arctan2(y, x)
    table.refuse(rows["range"] < 0, "range", "{} is negative: leave it empty if there is none")
    for name in ("range", "bearing"):
        std = rows[f"{name}_std"]
        std[np.isnan(rows[name])] = math.nan
        table.refuse(std <= 0, f"{name}_std", "{} must be above 0: leave it empty if unknown")
    if plane and "sensor_latitude" in values:
        rows["sensor_yaw"] += plane.east(values["sensor_latitude"], values["sensor_longitude"])
    elif table.is_file:
        ranges = rows["range"][rows["range"] > 0]
        warn_of_degrees(table, axes, float(np.median(ranges)) if len(ranges) else 0)
    (_list_ignored if table.is_file else _list_ignored_once)(table.source, table.ignored)
    return DetectionLog(table.names["sensor"], targets, in_order(rows), plane)


def in_order(rows: np.ndarray) -> np.ndarray:
    return rows[np.lexsort([rows[name] for name in reversed(ROW.names or ())])]


def _detected(rows: np.ndarray) -> np.ndarray:
    return ~(np.isnan(rows["range"]) & np.isnan(rows["bearing"]))


def _has(table: Table, *names: str) -> np.ndarray:
    """Which rows have a value in any of these columns."""
    has = np.zeros(len(table.rows), bool)
    for name in table.values.keys() & names:
        has |= ~np.isnan(table.values[name])
    return has


def _height_column(table: Table) -> str:
    return "altitude" if "altitude" in table.found else "sensor_z"


def _columns_in_use(table: Table) -> Table:
    found = table.found
    # Beside a range or a bearing, x and y could be anything, even the truth.
    beside = (_has(table, "range", "bearing") & _has(table, "x", "y")).any()
    if beside or ("x" in found) != ("y" in found):
        table = table.ignoring("x", "y")
    if "altitude" in found and ("sensor_z" in found or "sensor_latitude" not in found):
        table = table.ignoring("altitude")
    if not table.found.keys() & {"range", "bearing", "x"}:
        others = f"; it has {', '.join(map(shown, table.ignored))}" * bool(table.ignored)
        raise InputError(
            f"{table.source}: the header has neither a range nor a bearing column, nor x and y"
            + others
        )
    matter = {"sensor_yaw": {"bearing", "x"}, "sensor_z": {"range"}}
    for title in table.ignored:
        for name, pattern in _UNREAD_POSE.items():
            needed = name not in found and table.found.keys() & matter[name]
            if needed and pattern.match(key_of(title)):
                column = next(column for column in DETECTIONS if column.name == name)
                raise InputError(f"{table.source}: {not_understood(title, column)}")
    return table


def _complete_rows(table: Table) -> Table:
    for name, needed_by in (
        ("x", ("y",)),
        ("y", ("x",)),
        ("sensor_yaw", ("bearing", "x")),
        (_height_column(table), ("range",)),
    ):
        if name in table.found:
            lacking = _has(table, *needed_by) & ~_has(table, name)
            table = table.skip(lacking, f"{table.found[name].title} is missing")
    return table


def _targets(table: Table, detected: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """The names that detections give, and each row's index into them."""
    if "target" not in table.found:
        return (), np.full(len(detected), NOT_NAMED)
    names, codes = table.names["target"], table.values["target"]
    named = np.array([not re.fullmatch(r"|[-−]1([.,]0*)?", name) for name in names])
    for index, name in enumerate(names if table.is_file else ()):
        if name and name.lower() in MISSING:
            named[index] = _is_a_name(table, index)
    return in_use(names, np.where(named[codes] & detected, codes, NOT_NAMED))


def _is_a_name(table: Table, index: int) -> bool:
    """`NA` may be a name. It is none among numbers, or where one scan holds it twice."""
    names, values = table.names["target"], table.values
    scans = np.column_stack((values["time"], values["sensor"]))[values["target"] == index]
    others = [name for name in names if name.lower() not in MISSING]
    numbered = all(re.fullmatch(r"[-+.\d]+", name) for name in others)
    if numbered or not names[index].isalpha() or len(np.unique(scans, axis=0)) < len(scans):
        return False
    place = first_use(table, "target", index)
    warn("%s %s is read as a name: leave the cell empty for none", place, shown(names[index]))
    return True


def _list_ignored(source: str, titles: tuple[str, ...]) -> None:
    if titles:
        plural = "s" * (len(titles) > 1)
        warn("%s: ignored the column%s %s", source, plural, ", ".join(map(shown, titles)))


_list_ignored_once = functools.lru_cache(maxsize=64)(_list_ignored)
