"""A sensor's velocity, for logs that give range rates and only the sensor's positions."""

from collections.abc import Mapping, Sequence

import numpy as np

from uav_tracking.logs.rows import VELOCITY, by_sensor, field, with_fields

MOVE_TIME = 0.5
"""Seconds over which a move is measured, since positions are rounded, noisy or repeated."""
MAX_GAP_RATIO = 10
"""Nothing is known of a sensor's path in a silence that is this many times its usual one."""


def with_velocities(
    rows: np.ndarray, sensors: Sequence[str], earlier: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The rows with each part of VELOCITY that they lack, and each sensor's last places.

    Those are rows of time, x, y and z, and `earlier` has them from the part of the log before.
    A velocity stays NaN where a sensor has only one time.
    """
    places = np.column_stack([rows[name] for name in ("time", "sensor_x", "sensor_y", "sensor_z")])
    velocity, last = np.empty((len(rows), 3)), dict(earlier)
    for own in by_sensor(rows):
        name = sensors[rows["sensor"][own[0]]]
        path = np.vstack((earlier.get(name, places[:0]), places[own]))
        path = path[np.unique(path[:, 0], return_index=True)[1]]
        velocity[own] = _slopes(path)[path[:, 0].searchsorted(rows["time"][own])]
        last[name] = path[path[:, 0] >= path[-1, 0] - MOVE_TIME / 2]
    given = np.column_stack([field(rows, name) for name in VELOCITY])
    velocity[:, 2] = np.nan_to_num(velocity[:, 2])
    velocity = np.where(np.isnan(given), velocity, given)
    return with_fields(rows, dict(zip(VELOCITY, velocity.T, strict=True))), last


def _slopes(path: np.ndarray) -> np.ndarray:
    """(n, 3) at each of the ascending times, between places as far before as after if it can."""
    time = path[:, 0] - path[0, 0]
    if len(time) < 2:
        return np.full((1, 3), np.nan)
    usual = np.median(gaps := np.diff(time))
    stretch = np.append(0, (gaps > max(MAX_GAP_RATIO * usual, MOVE_TIME)).cumsum())
    first, last = stretch.searchsorted(stretch), stretch.searchsorted(stretch, "right") - 1
    half = max(MOVE_TIME / 2, usual)
    before, after = np.maximum(time - half, time[first]), np.minimum(time + half, time[last])
    moves = [np.interp(after, time, axis) - np.interp(before, time, axis) for axis in path.T[1:]]
    return np.column_stack(moves) / np.where(after > before, after - before, np.nan)[:, None]
