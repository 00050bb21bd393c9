"""The bounded sample of a log on which settings are fitted, and a first guess of its paths."""

import dataclasses

import numpy as np
from scipy.ndimage import median_filter

from uav_tracking.config.parameters import Config
from uav_tracking.logs.calibration import off_axis
from uav_tracking.logs.readings import logged_places, measurements_of, readings
from uav_tracking.logs.rows import field, has, is_sight, with_fields
from uav_tracking.models.lens import sight_bearing_std
from uav_tracking.models.locate import locate
from uav_tracking.models.measurements import (
    BEARING,
    EAST,
    MAX_KINDS,
    RANGE,
    RANGE_RATE,
    sensor_positions,
)
from uav_tracking.models.places import places, placing_rows

MAX_ROWS = 8000
"""The detections in a sample."""
TARGET_LIMITS = (5, 300)
"""The fewest and the most targets in the sample of a log that has more."""
MAX_STRETCHES = 12
"""A longer log is sampled in up to this many unbroken stretches."""
STRETCH_KNOTS = 50
"""A stretch should follow each of its targets over this many knots."""
MAX_FIXES = 400
"""Attempts to place targets from ranges alone or bearings alone, for a first guess of paths."""
FIRST_NOISE = 0.03
"""The noise assumed at first: in rad, and as a share of the usual distance."""


@dataclasses.dataclass(frozen=True)
class Sample:
    """m scalar readings, and the knots at which the paths of their targets are estimated."""

    rows: np.ndarray
    """(m,) of MEASUREMENT, with NaN for a `std` that the log lacks. `height` holds sensor_z, or
    NaN if the range is horizontal."""
    noise: np.ndarray  # (m,) the kind whose std each has: a placed detection has that of ranges
    factor: np.ndarray  # (m,) its std over that one, which is above 1 for a steep line of sight
    leak: np.ndarray  # (m,) what a bearing that is 1 rad off adds to a moving sensor's range rate
    time: np.ndarray  # (m,)
    off_axis: np.ndarray  # (m,) 1 − cos(bearing from the sensor's yaw)
    knot: np.ndarray  # (m,) the knot that each is `time_offset` after
    gap: np.ndarray  # (knots,) the time since the knot before; infinite for a target's first
    target: np.ndarray  # (knots,) numbered from 0
    guess: np.ndarray  # (knots, dimensions) rough positions
    distance: float  # The usual one from a sensor to its target.


def draw_sample(
    rows: np.ndarray, spacing: float, height: float, dimensions: int = 2
) -> Sample | None:
    """A sample of a log's rows, with knots `spacing` apart. None if they place no target.

    `height` is that of the targets' plane.
    """
    config = Config(target_height=height, dimensions=dimensions)
    start, rows = rows["time"][0], _bounded(rows, spacing)
    rows = rows[np.argsort(rows["target"], kind="stable")]
    measurements, source = measurements_of(rows, readings(rows, config))
    measurements["height"] = np.where(rows["slant"], rows["sensor_z"], np.nan)[source]
    kind = measurements["kind"]
    noise = np.where(kind >= EAST, RANGE, kind)
    time = (rows["time"][source] - start).round(6)
    if not (distance := usual_distance(rows, config)):
        return None
    tick = np.rint(time / spacing)
    measurements["time_offset"] = time - tick * spacing
    kept, knots, gaps, guesses, count = [], [], [], [], 0
    for target in np.unique(rows["target"]):
        own = np.flatnonzero(measurements["target"] == target)
        placing = own[kind[own] != RANGE_RATE]
        rough = measurements[placing]
        rough["height"] = np.nan_to_num(rough["height"] - config.plane_height)
        rough["std"] = np.where(noise[placing] == RANGE, FIRST_NOISE * distance, FIRST_NOISE)
        fixes = _own_fixes(rough, time[placing], dimensions)
        if len(fixes) < len(own) / 20:
            attempts = 1 + MAX_FIXES * len(own) // len(measurements)
            fixes = np.vstack((fixes, _joint_fixes(rough, time[placing], attempts, dimensions)))
            fixes = fixes[fixes[:, 0].argsort(kind="stable")]
        if len(fixes):
            ticks, knot = np.unique(tick[own], return_inverse=True)
            kept.append(own)
            knots.append(knot + count)
            count += len(ticks)
            gaps.append(np.diff(ticks * spacing, prepend=-np.inf))
            # The median drops outliers, and the odd fix on a mirror solution.
            places = [median_filter(axis, 5, mode="mirror") for axis in fixes.T[1:]]
            guesses.append([np.interp(ticks * spacing, fixes[:, 0], axis) for axis in places])
    if not kept:
        return None
    used, gap = np.concatenate(kept), np.concatenate(gaps)
    target, guess = np.isinf(gap).cumsum() - 1, np.hstack(guesses).T
    steep = sight_bearing_std(FIRST_NOISE, field(rows, "elevation")) / FIRST_NOISE
    factor = np.where((kind == BEARING) & is_sight(rows)[source], steep[source], 1)
    leak = np.where(kind == RANGE_RATE, _leaks(rows, config)[source], 0)
    each = measurements[used], noise[used], factor[used], leak[used], time[used]
    aside, knot = off_axis(rows)[source[used]], np.concatenate(knots)
    return Sample(*each, aside, knot, gap, target, guess, distance)


def usual_distance(rows: np.ndarray, config: Config) -> float:
    """From a sensor to its target, or else across the sensors. It gives the scene's scale."""
    if len(ranges := rows["range"][rows["range"] > 0]):
        return float(np.median(ranges))
    place = logged_places(rows, config)
    if not (placed := ~np.isnan(place[:, 0])).any():
        return float(np.hypot(np.ptp(rows["sensor_x"]), np.ptp(rows["sensor_y"])))
    level = np.linalg.norm(place - sensor_positions(rows), axis=1)
    distance = np.median(
        np.hypot(level, is_sight(rows) * (rows["sensor_z"] - config.plane_height))[placed]
    )
    # The sensor of placed detections may be a stand-in, right among them.
    hops = np.linalg.norm(np.diff(place[has(rows, "east")], axis=0), axis=1)
    return float(max(distance, np.quantile(hops, 0.25) / FIRST_NOISE if len(hops) else 0))


def _leaks(rows: np.ndarray, config: Config) -> np.ndarray:
    zeros = np.zeros(len(rows))
    unit = with_fields(rows, {"range_rate_std": zeros, "bearing_std": zeros + 1})
    return readings(unit, config).get(RANGE_RATE, (zeros, zeros))[1] + zeros


def _bounded(rows: np.ndarray, spacing: float) -> np.ndarray:
    """Some of the targets, over stretches of time that are spread through the log."""
    targets, counts = np.unique(rows["target"], return_counts=True)
    if len(rows) <= MAX_ROWS and len(targets) <= TARGET_LIMITS[1]:
        return rows
    knots = np.rint((rows["time"] - rows["time"][0]) / spacing) * (targets[-1] + 1) + rows["target"]
    share = STRETCH_KNOTS * len(rows) / len(np.unique(knots))  # One target's rows in a stretch.
    affordable = max(MAX_ROWS / share / 2, MAX_ROWS * len(targets) / len(rows))
    wanted = int(np.clip(affordable, *TARGET_LIMITS))
    if wanted < len(targets):
        places = np.linspace(0, len(rows) - 1, wanted)
        targets = np.unique(targets[counts.cumsum().searchsorted(places, "right")])
        rows = rows[np.isin(rows["target"], targets)]
    stretches = int(np.clip(MAX_ROWS / share / len(targets), 1, MAX_STRETCHES))
    length = min(MAX_ROWS, len(rows)) // stretches
    starts = np.linspace(0, len(rows) - length, stretches).astype(int)
    return rows[(starts[:, None] + np.arange(length)).ravel()]


def _own_fixes(rows: np.ndarray, time: np.ndarray, dimensions: int) -> np.ndarray:
    """The time and position of each detection that has a place by itself."""
    fine = rows.copy()
    fine["std"] /= 10  # Else a line of sight would have to dip steeply to meet the ground.
    placing = placing_rows(fine, dimensions)
    return np.column_stack((time[placing[:, 0]], places(rows, placing, "distance").position))


def _joint_fixes(rows: np.ndarray, time: np.ndarray, attempts: int, dimensions: int) -> np.ndarray:
    """The times and positions that runs of readings imply. A run grows until it implies one."""
    fixes, start, stride = [], 0, max(len(rows) // attempts, 2 * dimensions)
    source, most = rows["sensor"] * np.int64(MAX_KINDS) + rows["kind"], 6 * dimensions
    for end in range(stride, len(rows) + stride, stride):
        run = np.arange(start, min(end, len(rows)))
        if len(run) > most:
            latest = run[-1] - np.unique(source[run[::-1]], return_index=True)[1][:most]
            spread = np.linspace(start, run[-1], most).astype(int)
            run = np.sort(latest) if len(latest) > dimensions + 1 else np.union1d(latest, spread)
        if fix := locate(rows[run], "distance", dimensions=dimensions):
            fixes.append((time[run].mean(), *fix[0]))
            start = end
    return np.reshape(fixes, (-1, 1 + dimensions))
