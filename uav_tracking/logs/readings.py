"""From the rows of a log to the measurements that trackers take."""

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.logs.calibration import calibrated
from uav_tracking.logs.rows import (
    NOT_NAMED,
    VELOCITY,
    VIEW_FIELDS,
    DetectionLog,
    field,
    has,
    heights,
    is_sight,
)
from uav_tracking.models import views
from uav_tracking.models.kinds import over_ground, usable, wrap
from uav_tracking.models.measurements import (
    BEARING,
    CLASS,
    EAST,
    ELEVATION,
    MEASUREMENT,
    NORTH,
    RANGE,
    RANGE_RATE,
    SCORE,
    UNNAMED,
    measures,
    sensor_positions,
)
from uav_tracking.models.places import HORIZON, unit_vectors
from uav_tracking.selection.rounds import place_in_group

ValuesByKind = dict[int, tuple[np.ndarray, np.ndarray | float]]
"""By kind: each detection's value, which is NaN where it has none, and their std."""


def to_measurements(
    log: DetectionLog, scan_keys: np.ndarray, offsets: np.ndarray, config: Config
) -> tuple[np.ndarray, np.ndarray]:
    """A measurement for each reading and each note, and the row that it came from.

    Where leaders associate, each sensor also gets a SCAN for each of its times.
    """
    rows = calibrated(log.rows, log.sensors, config)
    kinds = readings(rows, config) | {CLASS: (field(rows, "class"), 1)}
    if config.associates:
        begins = np.diff(rows["time"], prepend=np.nan) != 0
        begins |= np.diff(scan_keys, prepend=-1) != 0
        for kind, name in zip(views.VIEW, ("sensor_yaw", *VIEW_FIELDS), strict=True):
            kinds[kind] = np.where(begins, field(rows, name), np.nan), 1
        kinds[SCORE] = field(rows, "score"), 1
    made, source = measurements_of(rows, kinds)
    made["target"][~measures(made) & (made["kind"] < CLASS)] = UNNAMED
    made["reading"] = place_in_group(scan_keys)[source]
    made["time_offset"] = offsets.round(6)[source]
    made["height"] = heights(rows, config.plane_height)[source]
    if len(usable(made, None)) < len(made):
        raise InputError(f"{config.detections}: holds a number above 1e15, or a std below 1e-15")
    return made, source


def readings(rows: np.ndarray, config: Config) -> ValuesByKind:
    """What calibrated `rows` measure, of the kinds that mean something in the run's dimensions."""
    ranges, bearing = rows["range"], wrap(rows["bearing"] + rows["sensor_yaw"])
    east, north, placed_std = field(rows, "east"), field(rows, "north"), rows["range_std"]
    elevation, elevation_std = field(rows, "elevation"), field(rows, "elevation_std")
    height = heights(rows, config.plane_height)
    kinds: ValuesByKind = {}
    if has(rows, "range_rate").any():
        kinds[RANGE_RATE] = _over_ground(rows, height * (config.dimensions == 2))
    if config.dimensions == 2:
        # A named target is in the plane, whatever a stray elevation says.
        away = elevation * np.sign(height) > HORIZON * elevation_std
        used = is_sight(rows) & (height != 0) & ~(away & (rows["target"] != NOT_NAMED))
        elevation = np.where(used, elevation, np.nan)
    elif (level := has(rows, "range") & ~rows["slant"]).any():
        # An x and a y say nothing of height, as a slant range would.
        east, north = np.where(level, ranges * unit_vectors(bearing).T, (east, north))
        placed_std = np.where(level, np.hypot(placed_std, ranges * rows["bearing_std"]), placed_std)
        ranges, bearing = np.where(level, np.nan, (ranges, bearing))
    return kinds | {
        RANGE: (ranges, rows["range_std"]),
        BEARING: (bearing, rows["bearing_std"]),
        ELEVATION: (elevation, elevation_std),
        EAST: (east, placed_std),
        NORTH: (north, placed_std),
    }


def _over_ground(rows: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range rates and their stds, from sensors at this `height` over their targets.

    They are NaN where a sensor moves and the line of sight is not known.
    """
    sine = np.where(height == 0, 0, -height / np.maximum(rows["range"], 1e-9))
    elevation = np.where(
        has(rows, "elevation"), field(rows, "elevation"), np.arcsin(sine.clip(-1, 1))
    )
    sight = unit_vectors(rows["bearing"] + rows["sensor_yaw"], elevation)
    velocity = np.column_stack([rows[name] for name in VELOCITY])
    sight[(velocity == 0).all(axis=1)] = 0
    rate = rows["range_rate"], field(rows, "range_rate_std")
    return over_ground(*rate, sight, np.nan_to_num(rows["bearing_std"]), velocity)


def measurements_of(rows: np.ndarray, kinds: ValuesByKind) -> tuple[np.ndarray, np.ndarray]:
    """Row by row and kind by kind, and the row of each. Its `reading` is that row too."""
    codes = np.array(sorted(kinds))
    source, column = np.column_stack([~np.isnan(kinds[code][0]) for code in codes]).nonzero()
    made = np.zeros(len(source), MEASUREMENT)
    for name in ("sensor", "sensor_x", "sensor_y"):
        made[name] = rows[name][source]
    target = rows["target"][source]
    made["target"] = np.where(target == NOT_NAMED, np.int64(UNNAMED), target)
    made["kind"], made["reading"] = codes[column], source
    for index in np.bincount(column).nonzero()[0]:
        own, (value, std) = column == index, kinds[codes[index]]
        made["value"][own] = value[source[own]]
        made["std"][own] = std[source[own]] if isinstance(std, np.ndarray) else std
    return made, source


def logged_places(rows: np.ndarray, config: Config | None = None) -> np.ndarray:
    """(n, 2) where a log's rows point, with no calibration; NaN if to no place.

    A range counts as level unless it has an elevation. Given the `config` of a run in the plane,
    a line of sight points to where it meets that plane.
    """
    elevation = field(rows, "elevation")
    distance = rows["range"] * np.cos(np.nan_to_num(elevation))
    if config and config.dimensions == 2:
        with np.errstate(all="ignore"):
            meets = (config.target_height - rows["sensor_z"]) / np.tan(elevation)
        distance = np.where(is_sight(rows) & (meets > 0) & (meets < 1e9), meets, distance)
    offset = distance[:, None] * unit_vectors(rows["bearing"] + rows["sensor_yaw"])
    placed = np.column_stack((field(rows, "east"), field(rows, "north")))
    return sensor_positions(rows) + np.where(np.isnan(placed), offset, placed)
