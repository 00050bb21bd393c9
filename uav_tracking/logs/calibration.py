"""Apply each sensor's biases and noise to the rows of a log."""

from collections.abc import Mapping, Sequence
from urllib.parse import quote, unquote

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.logs.rows import field, has, is_sight, with_fields
from uav_tracking.models.lens import sight_bearing_std

BY_SENSOR = (
    *("range_scale", "range_offset", "range_depth", "bearing_offset"),
    *("sensor_range_std", "sensor_bearing_std", "sensor_elevation_std", "sensor_range_rate_std"),
)
"""The parameters whose items are VALUE, for every sensor, or SENSOR=VALUE."""


def calibrated(rows: np.ndarray, sensors: Sequence[str], config: Config) -> np.ndarray:
    """A copy of a log's rows with the biases taken out, and a std wherever the log has none.

    At distance d and bearing b from its yaw, a sensor reads b + bearing_offset, and the range

        d (range_scale − range_depth (1 − cos b)) + range_offset.
    """

    def each_row(items: Sequence[str], usual: float) -> np.ndarray:
        return sensor_values(items, sensors, usual)[rows["sensor"]]

    stds = [f"{name}_std" for name in ("elevation", "range_rate") if has(rows, name).any()]
    rows = with_fields(rows, {name: field(rows, name) for name in stds})
    scale = each_row(config.range_scale, 1)
    scale = np.maximum(scale - each_row(config.range_depth, 0) * off_axis(rows), scale / 10)
    rows["range"] = np.maximum((rows["range"] - each_row(config.range_offset, 0)) / scale, 0)
    rows["bearing"] -= each_row(config.bearing_offset, 0)
    for name in ("range_std", "bearing_std", *stds):
        own = usual_std(config, sensors, name)[rows["sensor"]]
        if name == "bearing_std" and "elevation_std" in stds:
            own = np.where(is_sight(rows), sight_bearing_std(own, rows["elevation"]), own)
        rows[name] = np.where(np.isnan(rows[name]), own, rows[name])
    return rows


def usual_std(config: Config, sensors: Sequence[str], name: str) -> np.ndarray:
    """(sensors,) the std of this `name`, for readings that state none."""
    common = np.sqrt(np.mean(np.square(getattr(config, name))))
    return sensor_values(getattr(config, f"sensor_{name}"), sensors, common)


def off_axis(rows: np.ndarray) -> np.ndarray:
    """1 − cos b: the share of a distance that a camera loses by reporting depth along its axis."""
    return np.nan_to_num(1 - np.cos(rows["bearing"]))


def sensor_values(items: Sequence[str], sensors: Sequence[str], usual: float) -> np.ndarray:
    """(sensors,) what a parameter's items give to each one, or else `usual`."""
    values = _parsed(items)
    return np.array([values.get(name, values.get("", usual)) for name in sensors], float)


def sensor_items(values: Mapping[str, float]) -> tuple[str, ...]:
    """The items of a parameter, safe to paste into a shell. The name "" means every sensor."""
    return tuple(
        f"{quote(name, safe='/:@+')}={value}" if name else str(value)
        for name, value in values.items()
    )


def require_known_sensors(config: Config, sensors: Sequence[str]) -> None:
    for parameter in BY_SENSOR:
        for name in sorted(_parsed(getattr(config, parameter)).keys() - {"", *sensors}):
            raise InputError(f"{parameter} names {name!r}, which is not a sensor of the log")


def _parsed(items: Sequence[str]) -> dict[str, float]:
    parts = (item.rpartition("=") for item in items)
    return {unquote(name): float(value) for name, _, value in parts}
