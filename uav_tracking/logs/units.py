"""Notice values that are not in the unit that their title implies."""

import math

import numpy as np

from uav_tracking.logs.table import Table, warn

MAX_SECONDS = 1e11  # the year 5138; epoch milliseconds have been larger since 1973
SPREADSHEET_DAYS = (36526, 54789)  # 2000 to 2050, in days since 1900
MAX_METRES = 1e9
MAX_RADIANS = 7.0  # a full turn, and some noise on top


def check_sizes(table: Table) -> None:
    """Refuse times and lengths that are too large for their unit, or are dates in days."""
    too_late = np.abs(table.values.get("time", 0)) >= MAX_SECONDS
    if too_late.any():
        written = abs(table.values["time"][too_late][0]) * table.found["time"].per_base_unit
        unit = "ms" if written < 1e14 else "us" if written < 1e17 else "ns"
        cause = f"{{}} is too large: if it counts {unit}, name the column time_{unit}"
        table.refuse(too_late, "time", cause)
    if table.is_file and not table.found["time"].unit:
        time = table.values["time"]
        in_days = SPREADSHEET_DAYS[0] < time.min() < time.max() < SPREADSHEET_DAYS[1]
        if in_days and np.ptp(time) < 15:
            cause = "{} looks like a spreadsheet's date: name the column time_days, or else time_s"
            table.refuse(time > 0, "time", cause)
    for name, found in table.found.items():
        if found.column.kind == "length":
            too_far = np.abs(table.values[name]) > MAX_METRES
            table.refuse(too_far, name, f"{{}} is beyond the limit of {MAX_METRES:g} m")


def warn_of_degrees(table: Table, axes: tuple[str, str], typical_range: float = 0) -> None:
    """Latitude and longitude under a title in metres look like a tiny scene far from the origin."""
    if not table.is_file or any(table.found[name].unit for name in axes):
        return
    places = np.column_stack([table.values[name] for name in axes])
    smaller, larger = np.sort(np.abs(places).max(axis=0))
    extent = np.ptp(places, axis=0).max()
    # A degree is 100 km, so sensors 100 ranges apart are still a thousandth of a range apart.
    tiny = 0 < extent < min(max(0.02, typical_range / 1000), larger / 50)
    # One place alone shows only in its digits: finer than 0.1 mm, yet not a computed number.
    fine = extent == 0 and (places[0].round(4) != places[0]).any()
    fine = fine and (places[0].round(9) == places[0]).all() and typical_range > 0
    if smaller <= 90 and larger <= 180 and (tiny or fine):
        warn(
            "%s: %s and %s look like degrees, but are read as metres: if they are degrees,"
            " name them longitude and latitude",
            table.source,
            *(table.found[name].title for name in axes),
        )


def check_radians(table: Table, rows: np.ndarray) -> None:
    """Refuse a column of angles that names no unit and looks like degrees.

    Arrays may hold one scan, which is too few rows for any sign but a value beyond a turn.
    """
    whole = table.is_file
    for name in ("bearing", "sensor_yaw", "bearing_std"):
        if name not in table.found or table.found[name].unit:
            continue
        size = np.nan_to_num(np.abs(rows[name]))
        suspect = size > MAX_RADIANS
        if whole and name == "bearing_std":
            beside_degrees = "bearing" in table.found and table.found["bearing"].unit[:3] == "deg"
            wide = size >= (0.1 if beside_degrees else 0.5)
            suspect |= wide & (2 * wide.sum() > np.count_nonzero(size))
        elif (
            whole and name == "bearing" and not suspect.any() and _small_bearings_are_degrees(rows)
        ):
            suspect = size == size.max()
        fix = f"name the column {name}_deg, or {name}_rad if it is in radians"
        table.refuse(suspect, name, f"{{}} looks like degrees: {fix}")


def _small_bearings_are_degrees(rows: np.ndarray) -> bool:
    """A narrow field of view gives degrees that are small enough to pass for radians."""
    distinct = np.unique(rows["bearing"][~np.isnan(rows["bearing"])])
    if len(distinct) < 5:
        return False
    # Radians span one turn at most, unless a changing yaw was taken off them without wrapping.
    too_wide = np.ptp(distinct) > MAX_RADIANS and np.ptp(rows["sensor_yaw"]) == 0
    whole = bool(np.all(distinct % 1 == 0))
    return too_wide or whole or _degrees_undo_turns(rows) or _sensors_agree_in_degrees(rows)


def _degrees_undo_turns(rows: np.ndarray) -> bool:
    """A sensor that turns sees its targets swing back by the same angle, in the right unit."""
    seen = np.flatnonzero(~np.isnan(rows["bearing"]) & (rows["target"] >= 0))
    seen = seen[np.lexsort([rows[name][seen] for name in ("time", "target", "sensor")])]
    turn, swing, sensor, target = (
        np.diff(rows[name][seen]) for name in ("sensor_yaw", "bearing", "sensor", "target")
    )
    # Smaller turns drown in noise, and larger ones take a target out of a narrow view.
    pairs = (sensor == 0) & (target == 0) & (np.abs(turn) > 0.005) & (np.abs(turn) < 0.25)
    if pairs.sum() < 10:
        return False
    # The median is near 1 for radians, and near 57 for degrees.
    return bool(25 < np.median(-swing[pairs] / turn[pairs]) < 100)


def _sensors_agree_in_degrees(rows: np.ndarray) -> bool:
    """Two sensors that see a target in turn agree on its place only in the right unit."""
    fixes = np.flatnonzero(~np.isnan(rows["range"] + rows["bearing"]) & (rows["target"] >= 0))
    fixes = fixes[np.lexsort((rows["time"][fixes], rows["target"][fixes]))]
    pairs = (np.diff(rows["target"][fixes]) == 0) & (np.diff(rows["sensor"][fixes]) != 0)
    if pairs.sum() < 10:
        return False
    distance = rows["range"][fixes]

    def disagreement(scale: float) -> float:
        offset = distance * np.exp(
            1j * (rows["sensor_yaw"][fixes] + scale * rows["bearing"][fixes])
        )
        places = rows["sensor_x"][fixes] + 1j * rows["sensor_y"][fixes] + offset
        return float(np.median(np.abs(np.diff(places))[pairs]))

    return disagreement(1) > max(5 * disagreement(math.pi / 180), 0.5 * np.median(distance))
