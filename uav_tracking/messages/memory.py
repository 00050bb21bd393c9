"""The messages of what is remembered: last-seen targets, and the searched area.

Readers raise ValueError.
"""

from typing import Any

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.messages.clouds import pack_points, unpack
from uav_tracking.messages.stamps import stamp, step_of, step_of_header
from uav_tracking.messages.states import CLASS_ID, class_column
from uav_tracking.models.measurements import LARGEST, UNNAMED
from uav_tracking.tracking.tracks import LastSeen, Searched, Tracks

GRID_TYPE = "nav_msgs/msg/OccupancyGrid"
_EXACT = np.dtype([("track", "<u4"), ("step", "<u4"), ("position_x", "<f8"), ("position_y", "<f8")])
_POINT = [*((name, "<f4") for name in (*"xyz", "age")), *_EXACT.descr]


def last_seen_cloud(tracks: Tracks, config: Config) -> bytes:
    seen = tracks.last_seen
    points = np.zeros(len(seen), _POINT + [(CLASS_ID, "<u4")] * bool(tracks.classes))
    points["x"], points["y"] = points["position_x"], points["position_y"] = seen.position.T
    points["z"] = config.target_height
    points["age"] = (tracks.step - seen.step) * config.step_period
    points["track"], points["step"] = seen.track, seen.step
    if tracks.classes:
        points[CLASS_ID] = class_column(seen.track, tracks.classes)
    return pack_points(stamp(tracks.step, config), points)


def read_last_seen(data: bytes, config: Config) -> tuple[int, LastSeen]:
    nanoseconds, rows, _ = unpack(data, _EXACT)
    step = step_of(nanoseconds, config)
    return step, _checked(np.column_stack([rows[name] for name in _EXACT.names or ()]), step)


def last_seen_text(seen: LastSeen) -> str:
    """For an uplink: `track:step:x:y` of each, with commas between."""
    rows = zip(seen.track.tolist(), seen.step.tolist(), *seen.position.T.tolist(), strict=True)
    return ",".join(":".join(map(repr, row)) for row in rows)


def read_last_seen_text(text: str, step: int) -> LastSeen:
    return _checked(np.array([[*map(float, row.split(":"))] for row in text.split(",")]), step)


def read_searched(message: Any, config: Config) -> tuple[int, Searched]:
    """From an OccupancyGrid, which counts in percent and has −1 for what is unknown."""
    info, percent = message.info, np.asarray(message.data, np.int8)
    corner = info.origin.position.x, info.origin.position.y
    if not 0 < len(percent) == info.width * info.height or percent.max() > 100:
        raise ValueError("its cells do not fit its size, or are over 100")
    if not (info.resolution > 0 and np.abs((*corner, info.resolution)).max() < LARGEST):
        raise ValueError("its origin or resolution is out of range")
    probability = np.maximum(percent, 0).reshape(info.height, info.width) / 100
    return step_of_header(message, config), Searched(corner, info.resolution, probability)


def _checked(rows: np.ndarray, now: int) -> LastSeen:
    """`rows` are of track, step, x and y."""
    if rows.shape[1] != 4 or not (np.abs(rows) < LARGEST).all():
        raise ValueError("a last-seen target is not four finite numbers")
    track, step = rows[:, :2].T.astype(np.intp)
    if (np.diff(track, prepend=-1, append=UNNAMED) <= 0).any() or (step > now).any():
        raise ValueError("its last-seen targets are out of order, or were seen in the future")
    return LastSeen(track, rows[:, 2:], step)
