"""Notice angles that run the other way: clockwise from north, or counter-clockwise from east."""

import numpy as np
from scipy.spatial.distance import cdist

from uav_tracking.config.parameters import Config
from uav_tracking.logs.readings import logged_places
from uav_tracking.logs.rows import VIEW_FIELDS, DetectionLog, has
from uav_tracking.models.measurements import sensor_positions

MAX_PAIRS, MAX_RETURNS = 100, 100
"""The pairs of scans that are compared at each lag, and the most returns of each."""
MIN_IMPROVEMENT = 5.0
"""Angles are called mirrored if mirroring them brings scans this many times closer together."""


def is_mirrored(log: DetectionLog, config: Config) -> bool:
    """Whether scans from different places agree only once east and north are swapped in each.

    A fixed sensor alone sees a consistent world either way, and shows nothing.
    """
    rows = log.rows[has(log.rows, "bearing") & log.rows["slant"] & ~has(log.rows, *VIEW_FIELDS)]
    place = logged_places(rows, config)
    rows, place = rows[placed := ~np.isnan(place[:, 0])], place[placed]
    sensor = sensor_positions(rows)
    mirrored = sensor + (place - sensor)[:, ::-1]
    begins = np.flatnonzero((np.diff(rows["time"]) != 0) | (np.diff(rows["sensor"]) != 0)) + 1
    edges, verdicts = np.array((0, *begins, len(rows))), []
    for lag in (1, 11):  # The longer one is for a single sensor, which has to move meanwhile.
        gaps, count = [], len(edges) - 1 - lag
        for index in range(0, count, 1 + max(count, 0) // MAX_PAIRS):
            one, other = (np.arange(*edges[i : i + 2])[:MAX_RETURNS] for i in (index, index + lag))
            same = rows["target"][one, None] == rows["target"][other]
            if same.any() and (sensor[one[0]] != sensor[other[0]]).any():
                each = [cdist(at[one], at[other]) for at in (place, mirrored)]
                gaps.append(np.where(same, each, np.inf).min(axis=2)[:, same.any(axis=1)])
        if len(gaps) >= 10:
            as_given, swapped = np.quantile(np.hstack(gaps), 1 / 3, axis=1)
            verdicts.append(as_given / max(swapped, 1e-12))
    return bool(verdicts) and max(verdicts) > MIN_IMPROVEMENT and min(verdicts) > 1 / 1.2
