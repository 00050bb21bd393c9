"""Decide what the columns of a table of detections mean, where a title alone does not say."""

import re
from dataclasses import replace

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.logs.columns import DETECTIONS, QUATERNION
from uav_tracking.logs.rows import MAX_CLASSES, VELOCITY
from uav_tracking.logs.table import Table
from uav_tracking.logs.table_cells import shown
from uav_tracking.logs.table_titles import key_of, not_understood
from uav_tracking.logs.units import MAX_METRES

MAX_ELEVATION = np.pi / 2 + 0.2
"""Noise may carry an elevation a little past the vertical."""
_FROM_SENSOR = "range", "bearing", "x", "u"
"""The columns that measure from where the sensor is, as a latitude does not."""
_SENSOR = {"longitude": "sensor_x", "latitude": "sensor_y"}
# Ignoring one of these would turn every bearing, or stretch every range, without a sign.
_UNREAD_POSE = {
    "sensor_yaw": re.compile(
        r"(sensor|robot|ego|pose)?(theta|psi|phi|hdg|orientation|rotation|quat|q[wz]$)"
        r"|(sensor|robot|ego|pose)(yaw(?!rate)|heading|angle|azimuth|bearing|dir|rot)"
    ),
    "sensor_z": re.compile(r"sensor(z(?!one)|alt|height|elev)"),
}


def understood(table: Table, config: Config) -> Table:
    """The table with only the columns that are used, and the rows that have what those need.

    A column that cannot be what its title says is ignored, unless the log is nothing without it.
    """
    table = _pair_alone(table, "x", "y", "range", "bearing")
    table = _pair_alone(table, "u", "v", "range", "bearing", "x")
    table = _with_places(_with_pixels(table, config), config)
    found = table.found
    if not found.keys() & {*_FROM_SENSOR, "latitude"}:
        others = f"; it has {', '.join(map(shown, table.ignored))}" * bool(table.ignored)
        raise InputError(
            next(iter(table.faults.values()), "")
            or f"{table.source}: the header has neither a range nor a bearing column, nor x and y,"
            f" u and v, or latitude and longitude{others}"
        )
    has_height = "sensor_latitude" in found and found.keys() & _FROM_SENSOR
    if "sensor_z" in found or not has_height:
        table = table.ignoring("altitude")
    table = _plausible(_with_elevation(table))
    # One moment does not show whether the sensor moves.
    moment = table.is_file and "sensor_vx" not in found and not np.ptp(table.values["time"])
    if moment or not found.keys() & {"range", "bearing", "x"}:
        table = table.ignoring("range_rate")
    if "range_rate" not in table.found:
        table = table.ignoring("range_rate_std")
    if not table.found.keys() >= {"range_rate", "sensor_vx", "sensor_vy"}:
        table = table.ignoring(*VELOCITY)
    if not table.found.keys() & {"elevation", "u"}:
        table = table.ignoring("elevation_std")
    _refuse_unread_pose(table)
    for name, fault in table.faults.items():
        table.warn(name, f"{fault}; ignored that column")
    return _complete_rows(table)


def height_column(table: Table) -> str:
    return "altitude" if "altitude" in table.found else "sensor_z"


def _pair_alone(table: Table, first: str, second: str, *others: str) -> Table:
    """Beside another measurement a pair of coordinates could be anything, even the truth."""
    beside = (table.has(*others) & table.has(first, second)).any()
    halved = (first in table.found) != (second in table.found)
    return table.ignoring(first, second) if beside or halved else table


def _with_pixels(table: Table, config: Config) -> Table:
    absent = [name for name in QUATERNION if name not in table.found]
    if "u" in table.found and (absent or not config.cameras):
        cause = f"{table.source}: the pixels u and v have no " + (
            f"pose: the header has no column {', '.join(absent)}"
            if absent
            else "lens: give cameras:=FOLDER, with each camera's calibration as SENSOR.yaml"
        )
        placed = "latitude" in table.found and table.found.keys() & {"sensor_y", "sensor_latitude"}
        if not placed and not table.has("range", "bearing", "x").any():
            raise InputError(table.faults.get(absent[0], cause) if absent else cause)
        table = table.giving_up(cause, "u", "v")
    return table if "u" in table.found else table.ignoring(*QUATERNION)


def _with_places(table: Table, config: Config) -> Table:
    """A bare latitude is the sensor's, if that has no other and measures from there."""
    for name, metres in _SENSOR.items():
        unplaced = not table.found.keys() & {metres, f"sensor_{name}"}
        if unplaced and name in table.found and table.found.keys() & _FROM_SENSOR:
            table = table.renamed(name, f"sensor_{name}")
    table = _pair_alone(table, "latitude", "longitude", *_FROM_SENSOR)
    if "latitude" in table.found and table.found.keys() & _SENSOR.values() and not config.origin:
        # With no origin, nothing ties metres to the Earth.
        in_metres = table.found.keys() & _FROM_SENSOR
        return table.ignoring(*(_SENSOR if in_metres else _SENSOR.values()))
    return table


def _with_elevation(table: Table) -> Table:
    """The title is as common for a height above the sea as for an angle."""
    found = table.found
    if not found.keys() & {"range", "bearing"}:
        return table.ignoring("elevation")
    if "elevation" in found:
        elevation, bare = table.values["elevation"], not found["elevation"].unit
        steep, given = np.abs(elevation) > MAX_ELEVATION, elevation[table.has("elevation")]
        fix = "name the column elevation_deg, or elevation_rad if it is in radians"
        if steep.any() and (not bare or (np.abs(given) > 100).any()):
            steep = np.abs(elevation) == np.abs(given).max()
            fault = table.fault(steep, "elevation", "{} cannot be an angle from the horizontal")
            return table.giving_up(fault, "elevation")
        if steep.any() or (bare and "bearing" in found and found["bearing"].unit[:3] == "deg"):
            steep = np.abs(elevation) >= np.abs(given).max(initial=0)
            fault = table.fault(steep, "elevation", f"{{}} looks like degrees: {fix}")
            table = table.giving_up(fault, "elevation") if fault else table
        elif bare and table.is_file and _ignores_the_targets(table):
            cause = (
                "is the same for all that a sensor sees: if it is an angle, name it elevation_rad"
            )
            fault = table.fault(table.has("elevation"), "elevation", cause)
            return table.giving_up(fault, "elevation")
    if "elevation" in table.faults and not found.keys() & {"range", "x", "target"}:
        raise InputError(table.faults["elevation"])
    return table


def _ignores_the_targets(table: Table) -> bool:
    """Whether each sensor has one elevation, as a mount's height or a flat radar's 0 has."""
    given = table.has("elevation") & table.has("range", "bearing")
    sensor = table.values["sensor"][given]

    def distinct(name: str) -> int:
        return len(np.unique(sensor + 1j * np.nan_to_num(table.values[name][given])))

    other = distinct("range" if "range" in table.found else "bearing")
    return other > distinct("elevation") == len(np.unique(sensor))


def _plausible(table: Table) -> Table:
    """The table without the optional columns whose values cannot be right."""
    if "score" in table.found:
        outside = np.abs(table.values["score"] - 0.5) > 0.5
        if fault := table.fault(outside, "score", "{} is not from 0 to 1"):
            table = table.giving_up(fault, "score")
    if table.is_file and "range_rate" in table.found:
        rates = table.values["range_rate"]
        # A sensor without Doppler may write 0, which would make the ground of all that it sees.
        if not np.nan_to_num(rates).any() and (
            fault := table.fault(rates == 0, "range_rate", "is always 0")
        ):
            table = table.giving_up(fault, "range_rate")
    for name in [name for name, found in table.found.items() if found.column.kind == "speed"]:
        if fault := table.fault(np.abs(table.values[name]) > MAX_METRES, name, "{} is no speed"):
            table = table.giving_up(fault, name)
    if "elevation_std" in table.found and not table.found["elevation_std"].unit:
        cause = "{} looks like degrees: name the column elevation_std_deg, or elevation_std_rad"
        in_degrees = "elevation" in table.found and table.found["elevation"].unit[:3] == "deg"
        wide = table.values["elevation_std"] >= (0.1 if in_degrees else 0.5)
        if table.has("elevation", "u").any() and (
            fault := table.fault(wide, "elevation_std", cause)
        ):
            table = table.giving_up(fault, "elevation_std")
    if len(table.names.get("class", ())) > MAX_CLASSES:
        fault = f"{table.source}: class has more than the limit of {MAX_CLASSES:,} values"
        table = table.giving_up(fault, "class")
    for name in {"elevation_std", "range_rate_std"} & table.found.keys():
        cause = "{} must be above 0: leave it empty if unknown"
        if fault := table.fault((table.values[name] <= 0) & table.has(name[:-4], "u"), name, cause):
            table = table.giving_up(fault, name)
    return table


def _refuse_unread_pose(table: Table) -> None:
    found, titles = table.found, table.ignored
    if (table.has(*QUATERNION) & table.has("bearing", "x")).any():
        titles += (found["sensor_qw"].title,)
    matter = {"sensor_yaw": {"bearing", "x"}, "sensor_z": {"range", "u"}}
    for title in titles:
        for name, pattern in _UNREAD_POSE.items():
            needed = name not in found and found.keys() & matter[name]
            if needed and pattern.match(key_of(title)):
                column = next(column for column in DETECTIONS if column.name == name)
                raise InputError(f"{table.source}: {not_understood(title, column)}")


def _complete_rows(table: Table) -> Table:
    for name in ("sensor_x", "sensor_y", "sensor_longitude", "sensor_latitude"):
        if name in table.found:
            needed = table.has(*_FROM_SENSOR) | ("latitude" not in table.found)
            table = table.skip(needed & ~table.has(name), f"{table.found[name].title} is missing")
    pairs = ("x", "y"), ("u", "v"), ("latitude", "longitude")
    for name, *needed_by in (
        *pairs,
        *(pair[::-1] for pair in pairs),
        ("sensor_yaw", "bearing", "x"),
        (height_column(table), "range", "elevation", "u"),
    ):
        if name in table.found:
            lacking = table.has(*needed_by) & ~table.has(name)
            table = table.skip(lacking, f"{table.found[name].title} is missing")
    for name in {"elevation", "range_rate"} & table.found.keys():
        beside = table.has("range", "bearing", *("x",) * (name == "range_rate"))
        column = np.where(beside, table.values[name], np.nan)
        table = replace(table, values=table.values | {name: column})
    return table
