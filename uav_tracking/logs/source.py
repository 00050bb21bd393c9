"""A detection log, cut into steps so that it can stand in for the simulation."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.config.settings import MAX_STEPS
from uav_tracking.errors import InputError
from uav_tracking.logs.calibration import require_known_sensors
from uav_tracking.logs.detection_log import read_detections, read_paths, read_truth
from uav_tracking.logs.gaps import steps_run, steps_to_run
from uav_tracking.logs.merging import merged
from uav_tracking.logs.paths import (
    PathSource,
    TruePaths,
    refuse_past_limits,
    true_steps,
    with_absences,
)
from uav_tracking.logs.readings import logged_places, to_measurements
from uav_tracking.logs.rows import (
    NOT_NAMED,
    DetectionLog,
    field,
    has,
    in_order,
    is_sight,
    with_fields,
)
from uav_tracking.logs.table import LOGGER, warn
from uav_tracking.models.measurements import sensor_positions
from uav_tracking.models.plane import origin_of
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.flight import Pose
from uav_tracking.simulation.radar import without_misses
from uav_tracking.simulation.source import Bounds, RunInfo, Simulation, Source
from uav_tracking.text import natural_key


def open_source(config: Config) -> Source:
    """The source that a prepared `config` names. Its `run_info.config` is the one to use."""
    if config.detections:
        log = in_dimensions(open_log(config, oriented=True), config)
        return LogSource(config, log, open_truth(config, log))
    if config.truth:
        return PathSource(config, *read_paths(Path(config.truth).expanduser(), config))
    return Simulation(config)


def reopen_source(config: Config) -> Source:
    """`open_source`, without repeating the warnings that its files gave when it was prepared."""
    was_disabled, LOGGER.disabled = LOGGER.disabled, True
    try:
        return open_source(config)
    finally:
        LOGGER.disabled = was_disabled


def open_log(config: Config, oriented: bool = False) -> DetectionLog:
    log = read_detections(Path(config.detections).expanduser(), config, oriented)
    require_known_sensors(config, log.sensors)
    return log if config.labelled else without_names(log)


def in_dimensions(log: DetectionLog, config: Config) -> DetectionLog:
    """The log without the elevations that mean nothing in the run's dimensions."""
    rows, sights = log.rows, is_sight(log.rows)
    has_elevations = has(rows, "elevation").any()
    has_ranges = log.targets and has(rows, "range")[rows["slant"]].any()
    if config.dimensions > 2 and not (has_elevations or has_ranges):
        cause = "has nothing that gives a height, such as an elevation: use dimensions:=2"
        raise InputError(f"{config.detections}: {cause}")
    if config.dimensions > 2 or not has_elevations:
        return log
    meets = ~np.isnan(logged_places(rows[sights], config)[:, 0])
    if 2 * meets.sum() < len(meets):
        warn(
            "%s: most lines of sight miss the plane at target_height, so only their bearings are"
            " used: give dimensions:=3 for targets that fly, or check sensor_z",
            config.detections,
        )
        sights[:] = False
    elevation = np.where(sights, rows["elevation"], np.nan)
    return dataclasses.replace(log, rows=in_order(with_fields(rows, {"elevation": elevation})))


def without_names(log: DetectionLog) -> DetectionLog:
    """The log with no trace of its targets' names, not even in the order of its rows."""
    rows = log.rows.copy()
    rows["target"] = NOT_NAMED
    return dataclasses.replace(log, targets=(), rows=in_order(rows))


class LogSource:
    """Step 0 is the time of the first row, and each row joins the nearest step."""

    def __init__(self, config: Config, log: DetectionLog, truth: TruePaths) -> None:
        lines, (rows, group) = field(log.rows, "line"), merged(log, config)
        log = dataclasses.replace(log, rows=rows)
        self.merged_rows = np.column_stack((lines, field(rows, "line")[group]))
        """(n, 2) for each row of the file: its number, and that of the row it is merged in."""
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
        self._lines = field(rows, "line")
        bounds, origin = _bounds(rows, config), origin_of(log.plane)
        self.run_info = RunInfo(
            config, log.sensors, targets, bounds, start, origin, never_seen, log.classes
        )

    def file_rows(self, step: np.ndarray | int, rows: np.ndarray) -> np.ndarray:
        """The row of the file that each of a step's measurements came from, counting from 1."""
        first = self._keys.searchsorted(rows["sensor"].astype(np.int64) << 32 | step)
        return self._lines[first + rows["reading"]].astype(np.int64)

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


def open_truth(config: Config, log: DetectionLog) -> TruePaths:
    """The true paths, if there are any."""
    if not config.truth:
        return {}
    paths = read_truth(Path(config.truth).expanduser(), log.plane, config)
    shared = [path for name, path in paths.items() if name in log.targets or not log.labelled]
    if not shared:
        raise InputError(f"{config.truth}: names none of the targets in {config.detections}")
    first, last = log.rows["time"][[0, -1]]
    moving = [path for path in shared if len(path) > 1]
    if moving and not any(path[0, 0] <= last and path[-1, 0] >= first for path in moving):
        raise InputError(f"{config.truth}: its times do not overlap those of {config.detections}")
    return paths if log.targets else with_absences(paths)


def _bounds(rows: np.ndarray, config: Config) -> Bounds:
    """A box around the sensors and all but the wildest of their detections."""
    sensors, seen = sensor_positions(rows), logged_places(rows, config)
    seen = seen[~np.isnan(seen[:, 0])]
    points = np.vstack((sensors, np.quantile(seen, (0.002, 0.998), axis=0) if len(seen) else seen))
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.03 * (high - low).max() or 1.0
    return (*(low - margin).tolist(), *(high + margin).tolist())
