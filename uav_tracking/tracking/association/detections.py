"""A step's rows as scans and detections, in an order that depends only on what they say."""

import numpy as np

from uav_tracking.models.locate import places, placing_rows
from uav_tracking.models.measurements import SCAN

DETECTION = np.dtype(
    [
        ("scan", np.intp),
        ("sensor", np.intp),
        ("rows", np.intp, 2),  # A range and its bearing, or a lone row twice.
        ("name", np.int64),
        ("time_offset", float),
        # The rest means something only where there are both a range and a bearing.
        ("distance", float),  # From the sensor, along the ground.
        ("position", float, 2),
        ("direction", float, 2),  # Of the line of sight.
        ("variance", float, 2),  # Of the position, along that line and across it.
    ],
    align=True,
)


def scans_of(rows: np.ndarray) -> np.ndarray:
    """A SCAN row for each scan, by time and then sensor. One that `rows` lack gets a yaw of 0."""
    keys = _scan_keys(rows)
    opening = np.diff(keys, prepend=np.inf).nonzero()[0]
    told = np.append((rows["kind"] == SCAN).nonzero()[0], opening)
    scans = rows.take(told[np.unique(keys[told], return_index=True)[1]])
    scans["value"] *= scans["kind"] == SCAN
    return scans


def detections_of(rows: np.ndarray, scans: np.ndarray, range_model: str) -> np.ndarray:
    """The detections in canonical `rows`, by scan and then by value."""
    pairs = placing_rows(rows)[:, 0]
    opens, span = rows["kind"] != SCAN, np.zeros(len(rows), np.intp)
    opens[pairs + 1], span[pairs] = False, 1
    first = opens.nonzero()[0]
    both = np.column_stack((first, first + span[first]))
    scan = _scan_keys(scans).searchsorted(_scan_keys(rows)[first])
    order = np.lexsort((*rows["value"][both].T, scan))
    found = np.zeros(len(first), DETECTION)
    found["scan"], found["rows"] = scan[order], both[order]
    ranges = rows.take(found["rows"][:, 0])
    found["sensor"], found["name"] = ranges["sensor"], ranges["target"]
    found["time_offset"] = ranges["time_offset"]
    for name, column in vars(places(rows, found["rows"], range_model)).items():
        found[name] = column
    return found


def rotated(variance: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """(3, n): xx, xy and yy of the matrices that have these values along `direction` and across."""
    (along, across), (cos, sin) = variance.T, direction.T
    excess = along - across
    return np.array((across + excess * cos * cos, excess * cos * sin, across + excess * sin * sin))


def _scan_keys(rows: np.ndarray) -> np.ndarray:
    """Complex numbers sort by their real part first."""
    return rows["time_offset"].astype(float) + 1j * rows["sensor"]
