"""Read logs of detections, and the truth that scores them."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.logs.cameras import with_sights
from uav_tracking.logs.columns import TRUE_HEIGHT, TRUTH, TRUTH_IN_DEGREES, detection_columns
from uav_tracking.logs.meanings import height_column, understood
from uav_tracking.logs.merging import merged
from uav_tracking.logs.positions import in_metres
from uav_tracking.logs.rows import (
    NOT_NAMED,
    ROW,
    VELOCITY,
    VIEW_FIELDS,
    DetectionLog,
    by_sensor,
    has,
    in_order,
    with_fields,
)
from uav_tracking.logs.table import Table, first_use, in_use, warn
from uav_tracking.logs.table_arrays import table_from_arrays
from uav_tracking.logs.table_cells import MISSING, shown
from uav_tracking.logs.table_file import read_table
from uav_tracking.logs.units import check_radians, check_sizes, warn_of_degrees
from uav_tracking.logs.velocities import with_velocities
from uav_tracking.models.kinds import wrap
from uav_tracking.models.plane import Plane, plane_at

_DEFAULTS, _NO_LOG = Config(), DetectionLog((), (), np.zeros(0, ROW))
_AXES = "sensor_x", "sensor_y"
_MEASURED = "range", "bearing", "elevation", "range_rate"
_STDS = tuple(f"{name}_std" for name in _MEASURED)
_CARRIED = *_MEASURED, *_STDS, "east", "north", *VELOCITY, *VIEW_FIELDS
"""The columns that go into the rows as they are."""


def read_detections(path: Path, config: Config = _DEFAULTS, oriented: bool = False) -> DetectionLog:
    """Read a table of detections; docs/log-format.md has the accepted forms.

    It is `oriented` if `angles` was given, even as its default.
    """
    table = read_table(path, detection_columns(oriented or config.angles != "enu", True))
    before = replace(_NO_LOG, plane=plane_at(config.datum))
    log = _log(table, math.nan, config, before)
    if not log.detected.any():
        raise InputError(
            f"{path}: no row has a range, a bearing, or an x and a y, a pixel or a place"
        )
    return log


def from_columns(
    columns: Any, time: float, config: Config = _DEFAULTS, earlier: DetectionLog = _NO_LOG
) -> DetectionLog:
    """Detections held as a dict of sequences, a structured array or a data frame.

    `time`, in seconds, is that of every row that has none. `earlier` is what the last call gave,
    whose plane and classes stay. The checks are those of a file, but for the ones that need many
    rows to tell a unit, and a bad row is refused and never skipped.
    """
    plane = earlier.plane or plane_at(config.datum)
    before = replace(earlier, sensors=(), targets=(), rows=_NO_LOG.rows, plane=plane)
    table = table_from_arrays(
        "detections", columns, detection_columns(config.angles != "enu", False)
    )
    log = _log(table, time, config, before) if len(table.rows) else before
    return replace(log, rows=merged(log, config)[0]) if config.detections else log


def read_truth(
    path: Path, plane: Plane | None = None, config: Config = _DEFAULTS
) -> dict[str, np.ndarray]:
    """Each target's true path: rows of time, x and y, sorted by time. In space they have z too.

    `plane` is that of the detections. Only an origin ties metres to degrees.
    """
    columns = TRUTH_IN_DEGREES if plane else TRUTH
    table = read_table(path, columns + (TRUE_HEIGHT,) * (config.dimensions > 2))
    if ("x" in table.found) == bool(plane) and not config.origin:
        forms = ["metres", "latitude and longitude"]
        raise InputError(
            f"{path}: the truth is in {forms[not plane]}, but the detections are in"
            f" {forms[bool(plane)]}: give both alike"
        )
    return _paths(table, plane, config.dimensions)[0]


def read_paths(
    path: Path, config: Config = _DEFAULTS
) -> tuple[dict[str, np.ndarray], Plane | None]:
    """A truth that has no detections, and its plane if it is in degrees or has an origin."""
    table = read_table(path, TRUTH + (TRUE_HEIGHT,) * (config.dimensions > 2))
    return _paths(table, plane_at(config.datum), config.dimensions)


def _paths(
    table: Table, plane: Plane | None, dimensions: int
) -> tuple[dict[str, np.ndarray], Plane | None]:
    check_sizes(table)
    table, plane = in_metres(table, "target_", ("x", "y"), plane)
    if "x" in table.found:
        warn_of_degrees(table, ("x", "y"))
    _list_ignored(table)
    target, unknown = table.values["target"], np.full(len(table.rows), np.nan)
    columns = [table.values.get(name, unknown) for name in ("time", *"xyz"[:dimensions])]
    points = np.column_stack(columns)[np.lexsort((*columns[::-1], target))]
    paths = np.split(points, np.cumsum(np.bincount(target))[:-1])
    return dict(zip(table.names["target"], paths, strict=True)), plane


def _log(table: Table, time: float, config: Config, before: DetectionLog) -> DetectionLog:
    table, lenses = understood(table, config), before.lenses
    check_sizes(table)
    table, plane = in_metres(table, "sensor_", _AXES, before.plane)
    table, plane = in_metres(table, "", ("east", "north"), plane)
    if "u" in table.found:
        table, lenses = with_sights(table, config.cameras, lenses)
    targets, rows = _rows(table, time, config.angles)
    if table.values.keys() & {"elevation", "range_rate"} and height_column(table) in table.found:
        _fill_heights(rows, table.has(height_column(table)))
    if "east" in table.values:
        _as_offsets(rows, table.is_file)
    if plane and "sensor_latitude" in table.found:
        _turn_to_the_plane(rows, table, plane)
    elif table.is_file and "sensor_x" in table.found and not plane:
        ranges = rows["range"][rows["range"] > 0]
        warn_of_degrees(table, _AXES, float(np.median(ranges)) if len(ranges) else 0)
    _list_ignored(table)
    sensors, last_places = table.names["sensor"], before.last_places
    if "range_rate" in table.values or last_places:
        rows, last_places = with_velocities(rows, sensors, last_places)
        moves = np.hypot(rows["sensor_vx"], rows["sensor_vy"]) > 0
        if (moves & has(rows, "range_rate") & ~has(rows, "bearing")).any():
            cause = "a moving sensor's range_rate needs a bearing, and is unused without one"
            table.warn("range_rate", f"{table.source}: {cause}")
    classes, notes = _notes(table, before.classes, has(rows, "range", "bearing", "east"))
    rows = in_order(with_fields(rows, notes | ({"line": table.rows} if table.is_file else {})))
    return DetectionLog(sensors, targets, rows, plane, classes, last_places, lenses)


def _rows(table: Table, time: float, angles: str) -> tuple[tuple[str, ...], np.ndarray]:
    """The names of targets, and the rows in the table's order."""
    values, rows = table.values, np.zeros(len(table.rows), ROW)
    for name in ("time", "sensor", *_AXES, "range", "bearing", "range_std", "bearing_std"):
        rows[name] = values.get(name, math.nan)
    rows = with_fields(rows, {name: values[name] for name in _CARRIED if name in values})
    rows["time"][np.isnan(rows["time"])] = time
    for name, column in ("sensor_yaw", "sensor_yaw"), ("sensor_z", height_column(table)):
        if column in values:
            rows[name] = np.where(np.isnan(values[column]), 0, values[column])
    is_point = table.has("x")
    targets, rows["target"] = _targets(table, table.has("range", "bearing", "x", "east"))
    angled = table.has("bearing", "sensor_yaw") & ~table.has(*VIEW_FIELDS)
    check_radians(table, rows)
    if angles == "compass":
        _from_compass(rows, angled, "sensor_yaw" in table.found)
    rows["slant"] = ~is_point
    if is_point.any():
        x, y = values["x"][is_point], values["y"][is_point]
        rows["range"][is_point], rows["bearing"][is_point] = np.hypot(x, y), np.arctan2(y, x)
    table.refuse(rows["range"] < 0, "range", "{} is negative: leave it empty if there is none")
    for name, *uses in ("range_std", "range", "east"), ("bearing_std", "bearing"):
        rows[name][~has(rows, *uses)] = math.nan
        table.refuse(rows[name] <= 0, name, "{} must be above 0: leave it empty if unknown")
    if "elevation" in values:  # One that is past the vertical looks the other way.
        past = np.abs(rows["elevation"]) > np.pi / 2
        rows["elevation"][past] = wrap(np.pi - rows["elevation"][past])
        rows["bearing"][past] += np.pi
    return targets, rows


def _from_compass(rows: np.ndarray, angled: np.ndarray, has_yaw: bool) -> None:
    """Make angles that run clockwise from north run counter-clockwise from east."""
    rows["bearing"][angled] = wrap(np.pi / 2 * (not has_yaw) - rows["bearing"][angled])
    if has_yaw:
        rows["sensor_yaw"][angled] = wrap(np.pi / 2 - rows["sensor_yaw"][angled])


def _fill_heights(rows: np.ndarray, given: np.ndarray) -> None:
    """An empty scan may leave the height out, which must not read as a dive to the ground."""
    for own in by_sensor(rows) if not given.all() else ():
        known, lacking = np.sort(rows[own[given[own]]], order="time"), own[~given[own]]
        if len(known):
            rows["sensor_z"][lacking] = np.interp(
                rows["time"][lacking], known["time"], known["sensor_z"]
            )


def _as_offsets(rows: np.ndarray, whole: bool) -> None:
    """Count placed detections from their sensor. One that has no place stands amid them."""
    for own in by_sensor(rows):
        for axis, name in zip(_AXES, ("east", "north"), strict=True):
            seen = rows[name][own][~np.isnan(rows[name][own])]
            stand_in = np.median(seen) if whole and len(seen) else 0.0
            rows[axis][own] = np.nan_to_num(rows[axis][own], nan=stand_in)
            rows[name][own] -= rows[axis][own]


def _turn_to_the_plane(rows: np.ndarray, table: Table, plane: Plane) -> None:
    """Away from the origin's meridian, east is not quite along x."""
    given = table.has("sensor_latitude") & table.has("sensor_longitude")
    turn = np.zeros(len(rows))
    if given.any():
        turn[given] = plane.east(*table.stacked("sensor_latitude", "sensor_longitude")[given].T)
    rows["sensor_yaw"] += turn
    if "sensor_vx" in table.found:
        velocity = (rows["sensor_vx"] + 1j * rows["sensor_vy"]) * np.exp(1j * turn)
        rows["sensor_vx"], rows["sensor_vy"] = velocity.real, velocity.imag


def _notes(
    table: Table, classes: tuple[str, ...], detected: np.ndarray
) -> tuple[tuple[str, ...], dict[str, np.ndarray]]:
    """The `classes` and the table's new ones, and each detection's class and score."""
    notes = {"score": table.values["score"]} if "score" in table.found else {}
    if "class" in table.found:
        names = [name * (name.lower() not in MISSING) for name in table.names["class"]]
        classes += tuple(name for name in names if name and name not in classes)
        codes = np.array([classes.index(name) if name else math.nan for name in names])
        notes["class"] = codes[table.values["class"]]
    return classes, {name: np.where(detected, each, math.nan) for name, each in notes.items()}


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


def _list_ignored(table: Table) -> None:
    if titles := table.ignored:
        listed = f"column{'s' * (len(titles) > 1)} {', '.join(map(shown, titles))}"
        table.warn(titles, f"{table.source}: ignored the {listed}")
