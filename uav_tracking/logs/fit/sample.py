"""The bounded sample of a log on which settings are fitted, and a first guess of its paths."""

import dataclasses

import numpy as np
from scipy.ndimage import median_filter

from uav_tracking.logs.calibration import off_axis
from uav_tracking.models.locate import locate
from uav_tracking.models.measurements import BEARING, MEASUREMENT, RANGE
from uav_tracking.models.places import places, placing_rows

MAX_ROWS = 8000
"""The detections in a sample."""
TARGETS = (5, 300)
"""The fewest and the most targets in the sample of a log that has more."""
STRETCHES = 12
"""A longer log is sampled in up to this many unbroken stretches."""
STRETCH_KNOTS = 50
"""A stretch should follow its targets for this long."""
MAX_FIXES = 400
"""Attempts to place targets from ranges alone or bearings alone, for a first guess of paths."""
ROUGH = 0.03
"""The noise assumed at first: in rad, and as a share of the usual distance."""


@dataclasses.dataclass(frozen=True)
class Sample:
    rows: np.ndarray
    """(m,) of MEASUREMENT, with NaN for a `std` that the log lacks. `height` holds sensor_z, or
    NaN if the range is horizontal."""
    time: np.ndarray  # (m,)
    off_axis: np.ndarray  # (m,) 1 − cos(bearing from the sensor's yaw)
    knot: np.ndarray  # (m,) the knot that each is `time_offset` after
    gap: np.ndarray  # (knots,) the time since the knot before; infinite for a target's first
    target: np.ndarray  # (knots,) numbered from 0
    guess: np.ndarray  # (knots, 2) rough positions
    distance: float  # The usual one from a sensor to its target.


def draw_sample(rows: np.ndarray, spacing: float, target_height: float) -> Sample | None:
    """A sample of a log's rows, with knots `spacing` apart. None if they place no target."""
    start, rows = rows["time"][0], _bounded(rows, spacing)
    rows = rows[np.argsort(rows["target"], kind="stable")]
    measurements, source = _measurements(rows)
    time = (rows["time"][source] - start).round(6)
    ranges = rows["range"][rows["range"] > 0]
    extent = np.hypot(np.ptp(rows["sensor_x"]), np.ptp(rows["sensor_y"]))
    distance = float(np.median(ranges) if len(ranges) else extent)
    if not distance:
        return None
    tick = np.rint(time / spacing)
    measurements["time_offset"] = time - tick * spacing
    kept, knots, gaps, guesses, count = [], [], [], [], 0
    for target in np.unique(rows["target"]):
        own = np.flatnonzero(measurements["target"] == target)
        rough = measurements[own]
        rough["height"] = np.nan_to_num(rough["height"] - target_height)
        rough["std"] = np.where(rough["kind"] == RANGE, ROUGH * distance, ROUGH)
        fixes = _polar_fixes(rough, time[own])
        if len(fixes) < len(own) / 20:
            attempts = 1 + MAX_FIXES * len(own) // len(measurements)
            fixes = np.vstack((fixes, _joint_fixes(rough, time[own], attempts)))
            fixes = fixes[fixes[:, 0].argsort(kind="stable")]
        if len(fixes):
            ticks, knot = np.unique(tick[own], return_inverse=True)
            kept.append(own)
            knots.append(knot + count)
            count += len(ticks)
            gaps.append(np.diff(ticks * spacing, prepend=-np.inf))
            # The median drops outliers, and the odd fix on a mirror solution.
            places = [median_filter(fixes[:, i], 5, mode="mirror") for i in (1, 2)]
            guesses.append([np.interp(ticks * spacing, fixes[:, 0], axis) for axis in places])
    if not kept:
        return None
    used, gap = np.concatenate(kept), np.concatenate(gaps)
    target, guess = np.isinf(gap).cumsum() - 1, np.hstack(guesses).T
    aside, knot = off_axis(rows)[source[used]], np.concatenate(knots)
    return Sample(measurements[used], time[used], aside, knot, gap, target, guess, distance)


def _bounded(rows: np.ndarray, spacing: float) -> np.ndarray:
    """Some of the targets, over stretches of time that are spread through the log."""
    targets, counts = np.unique(rows["target"], return_counts=True)
    if len(rows) <= MAX_ROWS and len(targets) <= TARGETS[1]:
        return rows
    knots = np.rint((rows["time"] - rows["time"][0]) / spacing) * (targets[-1] + 1) + rows["target"]
    share = STRETCH_KNOTS * len(rows) / len(np.unique(knots))  # One target's rows in a stretch.
    wanted = int(np.clip(max(MAX_ROWS / share / 2, MAX_ROWS * len(targets) / len(rows)), *TARGETS))
    if wanted < len(targets):
        places = np.linspace(0, len(rows) - 1, wanted)
        targets = np.unique(targets[counts.cumsum().searchsorted(places, "right")])
        rows = rows[np.isin(rows["target"], targets)]
    stretches = int(np.clip(MAX_ROWS / share / len(targets), 1, STRETCHES))
    length = min(MAX_ROWS, len(rows)) // stretches
    starts = np.linspace(0, len(rows) - length, stretches).astype(int)
    return rows[(starts[:, None] + np.arange(length)).ravel()]


def _measurements(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A measurement for each range and each bearing, and the row that it came from."""
    both = np.zeros((len(rows), 2), MEASUREMENT)
    for name in ("sensor", "target", "sensor_x", "sensor_y"):
        both[name] = rows[name][:, None]
    both["height"] = np.where(rows["slant"], rows["sensor_z"], np.nan)[:, None]
    both["kind"], both["reading"] = (RANGE, BEARING), np.arange(len(rows))[:, None]
    both["value"] = np.column_stack((rows["range"], rows["bearing"] + rows["sensor_yaw"]))
    both["std"] = np.column_stack((rows["range_std"], rows["bearing_std"]))
    present = ~np.isnan(both["value"])
    return both[present], present.nonzero()[0]


def _polar_fixes(rows: np.ndarray, time: np.ndarray) -> np.ndarray:
    """(n, 3) the time, x and y of each detection that has both a range and a bearing."""
    placing = placing_rows(rows)
    return np.column_stack((time[placing[:, 0]], places(rows, placing, "distance").position))


def _joint_fixes(rows: np.ndarray, time: np.ndarray, attempts: int) -> np.ndarray:
    """(n, 3) the time, x and y that runs of readings imply. A run grows until it implies one."""
    fixes, start, stride = [], 0, max(len(rows) // attempts, 4)
    for end in range(stride, len(rows) + stride, stride):
        run = np.arange(start, min(end, len(rows)))
        if len(run) > 12:
            latest = run[-1] - np.unique(rows["sensor"][run[::-1]], return_index=True)[1][:12]
            spread = np.linspace(start, run[-1], 12).astype(int)
            run = np.sort(latest) if len(latest) > 3 else np.union1d(latest, spread)
        if fix := locate(rows[run], "distance"):
            fixes.append((time[run].mean(), *fix[0]))
            start = end
    return np.reshape(fixes, (-1, 3))
