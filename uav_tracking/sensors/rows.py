"""One scan as the rows that leaders hear."""

from collections.abc import Sequence

import numpy as np

from uav_tracking.logs.readings import ValuesByKind
from uav_tracking.models.measurements import BEARING, ELEVATION, MEASUREMENT, RANGE, UNNAMED
from uav_tracking.models.places import rows_by_kind
from uav_tracking.models.views import VIEW

MAX_DETECTIONS = 500
"""Of a scan with more detections, only the nearest objects or the surest boxes are kept."""


def scan_rows(view: Sequence[float], readings: ValuesByKind, names: np.ndarray) -> np.ndarray:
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


def blur(rows: np.ndarray, std: float) -> None:
    """Add to a scan's noise that its sensor's place is off by `std` on each horizontal axis.

    At the distance s and the elevation e, that is std cos e of a range, std / (s cos e) of a
    bearing and std sin e / s of an elevation. A line of sight with no range is taken to end at the
    level from which `height` counts.
    """
    table = rows_by_kind(rows, RANGE, BEARING, ELEVATION)
    table = table[table[:, 1] >= 0]
    slant, _, elevation = np.where(table >= 0, rows["value"][table], 0).T
    sine = np.abs(np.sin(elevation))
    reach = np.abs(rows["height"][table[:, 1]]) / np.maximum(sine, 1e-3)
    slant = np.maximum(np.where(table[:, 0] >= 0, slant, reach), std)
    more = np.column_stack(
        (std * np.cos(elevation), std / slant / np.cos(elevation), std * sine / slant)
    )
    own = table[table >= 0]
    rows["std"][own] = np.hypot(rows["std"][own], more[table >= 0])
    rows["std"][table[:, 1]] = np.minimum(rows["std"][table[:, 1]], np.pi)
