"""A detection log, cut into steps so that it can stand in for the simulation."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.config.settings import MAX_STEPS
from uav_tracking.errors import InputError
from uav_tracking.logs.calibration import calibrated, require_known_sensors
from uav_tracking.logs.detection_log import (
    NOT_NAMED,
    DetectionLog,
    in_order,
    read_detections,
    read_paths,
    read_truth,
)
from uav_tracking.logs.gaps import steps_run, steps_to_run
from uav_tracking.logs.paths import PathSource, TruePaths, refuse_past_limits, true_steps
from uav_tracking.logs.plane import origin_of
from uav_tracking.models.kinds import usable, wrap
from uav_tracking.models.measurements import (
    BEARING,
    MEASUREMENT,
    RANGE,
    SCAN,
    UNNAMED,
    sensor_positions,
)
from uav_tracking.models.places import unit_vectors
from uav_tracking.scoring.truth import Truth
from uav_tracking.selection.rounds import place_in_group
from uav_tracking.simulation.flight import Pose
from uav_tracking.simulation.radar import without_misses
from uav_tracking.simulation.source import Bounds, RunInfo, Simulation, Source
from uav_tracking.text import natural_key


def open_source(config: Config) -> Source:
    """The source that `config` names. Its `run_info.config` is the one to use."""
    if config.detections:
        return LogSource(config, *open_log(config))
    if config.truth:
        return PathSource(config, *read_paths(Path(config.truth).expanduser()))
    return Simulation(config)


def open_log(config: Config) -> tuple[DetectionLog, TruePaths]:
    """The detections, and the true paths if there are any."""
    log = read_detections(Path(config.detections).expanduser())
    require_known_sensors(config, log.sensors)
    log = log if config.labelled else without_names(log)
    return log, _matching_truth(config, log) if config.truth else {}


def without_names(log: DetectionLog) -> DetectionLog:
    """The log with no trace of its targets' names, not even in the order of its rows."""
    rows = log.rows.copy()
    rows["target"] = NOT_NAMED
    return dataclasses.replace(log, targets=(), rows=in_order(rows))


class LogSource:
    """Step 0 is the time of the first row, and each row joins the nearest step."""

    def __init__(self, config: Config, log: DetectionLog, truth: TruePaths) -> None:
        start, named = float(log.rows["time"][0]), bool(log.targets)
        steps, offsets = nearest_steps(log.rows, config.step_period)
        self._truth = truth
        others = tuple(sorted(self._truth.keys() - log.targets, key=natural_key))
        # Where names are missing, a target that no detection names may still have been seen.
        targets, never_seen = (log.targets, others) if log.labelled else (log.targets + others, ())
        length = min(int(steps[-1]) + 1, config.steps or int(steps[-1]) + 1)
        busy, counts = np.unique(steps, return_counts=True)
        delay = math.ceil(config.link_delay / config.step_period)
        busy = np.union1d(busy[busy < length], length - 1)
        run = int(steps_run(busy, delay).sum()) if length <= MAX_STEPS else length
        refuse_past_limits(config.detections, len(log.sensors), len(targets), run, counts.max())
        self.busy_steps = steps_to_run(busy, delay)
        """The steps that are run offline: all but those of long silences."""
        self._config = config = dataclasses.replace(
            config,
            num_uavs=len(log.sensors),
            num_targets=max(len(targets), 1),
            num_leaders=min(config.num_leaders, len(log.sensors)),
            steps=length,
            labelled=named,
            partly_labelled=named and not log.labelled,
        )
        order = np.lexsort((steps, log.rows["sensor"]))
        rows, steps = log.rows[order], steps[order]
        self._keys = rows["sensor"].astype(np.int64) << 32 | steps
        self._poses = np.column_stack((rows["sensor_x"], rows["sensor_y"], rows["sensor_yaw"]))
        self._rows, source = to_measurements(
            dataclasses.replace(log, rows=rows), self._keys, offsets[order], config
        )
        self._measurement_keys = self._keys[source]
        seen = (rows["target"] != NOT_NAMED).nonzero()[0]
        seen = seen[steps[seen].argsort(kind="stable")]
        self._seen_steps, self._seen_targets = steps[seen], rows["target"][seen]
        self.run_info = RunInfo(
            config, log.sensors, targets, _bounds(rows), start, origin_of(log.plane), never_seen
        )

    def truths(self, only: np.ndarray | None = None) -> Iterator[Truth]:
        for truth in true_steps(self._truth, self.run_info, only):
            seen = slice(*self._seen_steps.searchsorted((truth.step, truth.step + 1)))
            truth.in_view[self._seen_targets[seen]] = True
            yield truth

    def pose(self, uav: int, step: int) -> Pose | None:
        """Where the sensor last scanned; None before it has."""
        last = self._keys.searchsorted(uav << 32 | step, "right") - 1
        if last < 0 or self._keys[last] >> 32 != uav:
            return None
        return Pose(*self._poses[last].tolist())

    def scans(self, uavs: Sequence[int], truth: Truth) -> list[np.ndarray]:
        return [self._scan(uav, truth.step) for uav in uavs]

    def _scan(self, uav: int, step: int) -> np.ndarray:
        key = uav << 32 | step
        rows = self._rows[slice(*self._measurement_keys.searchsorted((key, key + 1)))]
        return without_misses(rows, self._config, uav, step)


def nearest_steps(rows: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The step of each of a log's rows, and the seconds by which the row is after it."""
    # Epoch times hold a quarter of a microsecond; rounding puts every notation on one grid.
    elapsed = (rows["time"] - rows["time"][0]).round(6)
    steps = np.floor(elapsed / period + 0.5 + 1e-9).astype(np.int64)
    return steps, elapsed - steps * period


def logged_places(rows: np.ndarray) -> np.ndarray:
    """(n, 2) where a log's rows point, with no calibration and no height; NaN if to no place."""
    sight = unit_vectors(rows["bearing"] + rows["sensor_yaw"])
    return sensor_positions(rows) + rows["range"][:, None] * sight


def to_measurements(
    log: DetectionLog, scan_keys: np.ndarray, offsets: np.ndarray, config: Config
) -> tuple[np.ndarray, np.ndarray]:
    """A measurement for each range and each bearing, and the row that it came from.

    Where leaders associate, each sensor also gets a SCAN for each of its times.
    """
    rows = calibrated(log.rows, log.sensors, config)
    made = np.zeros((len(rows), 3), MEASUREMENT)
    for name in ("sensor", "sensor_x", "sensor_y"):
        made[name] = rows[name][:, None]
    target = np.where(rows["target"] == NOT_NAMED, np.int64(UNNAMED), rows["target"])
    made["target"] = target[:, None]
    made["kind"], made["target"][:, SCAN], made["std"][:, SCAN] = (RANGE, BEARING, SCAN), UNNAMED, 1
    made["reading"] = place_in_group(scan_keys)[:, None]
    made["time_offset"] = offsets.round(6)[:, None]
    made["height"] = log.heights(config.target_height)[:, None]
    begins = np.diff(rows["time"], prepend=np.nan) != 0
    begins |= np.diff(scan_keys, prepend=-1) != 0
    yaw = np.where(begins & config.associates, rows["sensor_yaw"], np.nan)
    made["value"] = np.column_stack(
        (rows["range"], wrap(rows["bearing"] + rows["sensor_yaw"]), yaw)
    )
    made["std"][:, RANGE], made["std"][:, BEARING] = rows["range_std"], rows["bearing_std"]
    present = ~np.isnan(made["value"])
    measurements = made[present]
    if len(usable(measurements, None)) < len(measurements):
        raise InputError(f"{config.detections}: holds a number above 1e15, or a std below 1e-15")
    return measurements, present.nonzero()[0]


def _matching_truth(config: Config, log: DetectionLog) -> TruePaths:
    paths = read_truth(Path(config.truth).expanduser(), log.plane)
    shared = [path for name, path in paths.items() if name in log.targets or not log.labelled]
    if not shared:
        raise InputError(f"{config.truth}: names none of the targets in {config.detections}")
    first, last = log.rows["time"][[0, -1]]
    moving = [path for path in shared if len(path) > 1]
    if moving and not any(path[0, 0] <= last and path[-1, 0] >= first for path in moving):
        raise InputError(f"{config.truth}: its times do not overlap those of {config.detections}")
    return paths


def _bounds(rows: np.ndarray) -> Bounds:
    """A box around the sensors and all but the wildest of their detections."""
    sensors, seen = sensor_positions(rows), logged_places(rows)
    seen = seen[~np.isnan(seen[:, 0])]
    points = np.vstack((sensors, np.quantile(seen, (0.002, 0.998), axis=0) if len(seen) else seen))
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.03 * (high - low).max() or 1.0
    return (*(low - margin).tolist(), *(high + margin).tolist())
