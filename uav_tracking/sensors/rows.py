"""One scan as the rows that leaders hear."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uav_tracking.models.measurements import MEASUREMENT, UNNAMED
from uav_tracking.models.views import VIEW

MAX_DETECTIONS = 500
"""Of more in a scan, the nearest objects or the surest boxes are kept."""

Readings = dict[int, tuple[np.ndarray, Any]]
"""By kind: a value for each detection, NaN where it has none, and their std."""


def scan_rows(
    view: Sequence[float], readings: Mapping[int, tuple[np.ndarray, Any]], names: np.ndarray
) -> np.ndarray:
    """The notes of a `view`, which may be a yaw alone, and then each detection's readings."""
    notes = np.zeros(len(view), MEASUREMENT)
    notes["kind"], notes["value"] = VIEW[: len(view)], view
    notes["target"], notes["std"] = UNNAMED, 1
    table = np.zeros((len(names), len(readings)), MEASUREMENT)
    table["reading"] = np.arange(1, len(names) + 1)[:, None]
    table["target"] = np.where(names < 0, UNNAMED, names)[:, None]
    for column, kind in zip(table.T, sorted(readings), strict=True):
        column["kind"], column["value"], column["std"] = kind, *readings[kind]
    return np.concatenate((notes, table[~np.isnan(table["value"])]))
