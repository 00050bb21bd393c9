"""Whether a sensor's range rates have the sign with which its ranges change. It needs no track."""

import numpy as np

from uav_tracking.models.measurements import BEARING, ELEVATION, RANGE, RANGE_RATE, sensor_positions
from uav_tracking.models.places import rows_by_kind, unit_vectors

MAX_VOTERS = 60
"""The most detections of a scan that vote."""


def votes(earlier: np.ndarray, later: np.ndarray, lapse: float, dimensions: int) -> tuple[int, int]:
    """How many of one sensor's `later` range rates agree with the change of range, and disagree.

    Both are its raw rows in canonical order, of steps that are `lapse` seconds apart. A detection
    is paired with the nearest earlier one that has about its rate, which favours neither sign. The
    faster half votes, whatever the stated noise, which a fit may have raised to hide the fault.
    """
    old, old_sight = _readings(earlier, 10 * MAX_VOTERS, dimensions)
    new, sight = _readings(later, MAX_VOTERS, dimensions)
    if not old.size or not new.size:
        return 0, 0
    (old_range, old_rate), (ranges, rates) = old, new[..., None]
    apart = np.linalg.norm(
        (ranges["value"] * sight)[:, None] - old_range["value"][:, None] * old_sight, axis=2
    )
    slack = 5 * rates["std"] + np.abs(rates["value"]) / 5
    alike = np.abs(rates["value"] - old_rate["value"]) < slack
    alike &= rates["target"] == old_rate["target"]
    before, now = old_range[np.where(alike, apart, np.inf).argmin(axis=1)], new[0]
    interval = lapse + now["time_offset"] - before["time_offset"]
    moved = ((sensor_positions(now, 3) - sensor_positions(before, 3)) * sight).sum(axis=1)
    # A row holds the rate over the ground, and the sensor's own motion is taken out again.
    travel, change = new[1]["value"] * interval - moved, now["value"] - before["value"]
    clear = alike.any(axis=1) & (np.abs(travel) >= np.median(np.abs(travel)))
    agreement = np.sign(travel * change)[clear]
    return int((agreement > 0).sum()), int((agreement < 0).sum())


def _readings(rows: np.ndarray, most: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """(2, n) the range and the rate of each detection, and (n, 3) its direction."""
    table = rows_by_kind(rows, RANGE, RANGE_RATE, BEARING, ELEVATION)
    table = table[(table[:, :2] >= 0).all(axis=1)]
    table = table[:: len(table) // most + 1].T
    ranges, _, bearings, elevations = found = rows.take(table)
    dip = np.arcsin(np.clip(ranges["height"] / (np.abs(ranges["value"]) + 1e-9), -1, 1))
    elevation = np.where(table[3] >= 0, elevations["value"], -dip * (dimensions == 2))
    return found[:2], unit_vectors(bearings["value"] * (table[2] >= 0), elevation)
