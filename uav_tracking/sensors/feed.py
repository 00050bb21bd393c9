"""The messages of outside sensors, cut into steps. A node and a bag's replay both drive this."""

import collections
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.logs.calibration import usual_std
from uav_tracking.models.measurements import join
from uav_tracking.sensors.clock import LATE, Clock, seconds
from uav_tracking.sensors.frames import Early, Frames, Transform, Unplaced, frame_of
from uav_tracking.sensors.points import Grain, measurements_of, merged, read_points
from uav_tracking.sensors.topics import POINTS, TF, TF_STATIC, Input
from uav_tracking.simulation.flight import Pose
from uav_tracking.simulation.source import Bounds, outside_run
from uav_tracking.tracking.tracks import Scans

MAX_POINTS = 300_000
"""A larger cloud is refused. A lidar of 128 beams makes 262,144."""
MAX_RETURNS = 5000
"""A cloud with more finite points is thinned evenly to this many."""
MAX_DETECTIONS = 500
"""Of more objects in a scan, the nearest are kept."""
MAX_SCANS = 5
"""The most that are taken of one sensor in a step period, in the long run."""
BURST = 2
"""How many scans may come before their turn, as they do after a driver was held up."""
GRUDGE = 3.0
"""Seconds for which a fault is reported."""


class _Scan(NamedTuple):
    sensor: int
    time: float
    frame: str
    points: np.ndarray
    names: np.ndarray


@dataclasses.dataclass
class Health:
    """How many of a sensor's scans were `used`, and how many messages met each kind of fault."""

    counts: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    reasons: dict[str, tuple[float, str]] = dataclasses.field(default_factory=dict)

    def fault(self, kind: str, reason: object, now: float) -> None:
        self.counts[kind] += 1
        self.reasons[kind] = now, str(reason)


class Feed:
    """Step 0 is at the first scan that can be placed, and each scan joins the nearest step.

    No step waits for a sensor. A scan that misses its step joins the next, with its own time.
    """

    def __init__(self, config: Config) -> None:
        self.run_info = outside_run(config)
        """Its start and bounds are set anew at each step 0."""
        self.health = [Health() for _ in config.sensors]
        self.poses: dict[int, Pose] = {}
        """Of the sensors that scanned in the last step."""
        self._config, self._period = config, config.step_period
        self._clock, self._frames = Clock(len(config.sensors)), Frames()
        self._waiting: list[_Scan] = []
        self._start, self._step = math.nan, 0
        self._taken = [(math.nan, math.nan)] * len(config.sensors)  # A stamp, and the next due.
        self._grains = [Grain(config.merge_distance) for _ in config.sensors]
        self._unstamped: set[int] = set()
        self._viewpoints: dict[int, Transform] = {}
        stds = [usual_std(config, config.sensors, name) for name in ("range_std", "bearing_std")]
        self._stds = np.column_stack(stds)

    def hear(self, source: Input, message: Any, now: float) -> None:
        """Take a message of one of the types that `source` may have."""
        try:
            if source.kind in (TF, TF_STATIC):
                self._frames.hear_tf(message, source.kind == TF_STATIC)
            elif source.kind == POINTS:
                self._hear_cloud(source.sensor, message, now)
            else:
                self._frames.hear_pose(self._config.sensors[source.sensor], message, now)
        except ValueError as error:
            self.health[source.sensor].fault("dropped_malformed", error, now)

    def thins(self, sensor: int, time: float, now: float) -> bool:
        """Whether a scan is dropped as one too many. Asking first spares its decoding."""
        slot, (last, due) = self._period / MAX_SCANS, self._taken[sensor]
        if surplus := time == last or last < time < due - BURST * slot:
            reason = f"its scans are thinned to {1 / slot:g} a second"
            self.health[sensor].fault("dropped_too_fast", reason, now)
        return surplus

    def wait(self, now: float) -> float:
        """Seconds until the next step is due, if the clock keeps time; NaN before any scan."""
        return self._start + (self._step + 0.5) * self._period - self._clock.read(now, self._period)

    def take(self, now: float, behind: int) -> Scans | None:
        """The next step, if it is due. Steps more than `behind` overdue are skipped."""
        while (wait := self.wait(now)) <= 0:
            skipped = int(-wait / self._period) if -wait > behind * self._period else 0
            rows = self._gather(self._start + (self._step + skipped) * self._period, now)
            if self._step:
                self._step += skipped + 1
                return Scans(self._step - 1, rows)
            if len(rows):
                start = round(self._start + skipped * self._period, 6)
                bounds = _bounds(rows, self.run_info.bounds)
                self.run_info = dataclasses.replace(self.run_info, start_time=start, bounds=bounds)
                self._start, self._step = start, 1
                return Scans(0, rows)
            self._start += (skipped + 1) * self._period
        return None

    def complaint(self, sensor: int, now: float) -> str:
        """What is wrong with a sensor now, if anything."""
        reasons = self.health[sensor].reasons.values()
        said = [reason for when, reason in reasons if abs(now - when) < GRUDGE]
        silence = self._clock.silence(sensor, now)
        if silence and not said:
            return "no scan has come" + (f" for {silence:.0f} s" if silence < math.inf else " yet")
        return "; ".join(said)

    def _hear_cloud(self, sensor: int, cloud: Any, now: float) -> None:
        fault, clock = self.health[sensor].fault, self._clock
        if (size := cloud.height * cloud.width) > MAX_POINTS:
            reason = f"a cloud of {size:,} points is past the limit of {MAX_POINTS:,}"
            return fault("dropped_too_large", reason, now)
        if not (time := seconds(cloud)):
            # A simulator's first stamp is 0, but some drivers never set theirs.
            if sensor not in self._unstamped:
                return self._unstamped.add(sensor)
            time = now
        else:
            self._unstamped.discard(sensor)
        if self.thins(sensor, time, now):
            return None
        (last, due), timelines = self._taken[sensor], clock.timelines
        due = max(due, time) if time > last - self._period else time
        self._taken[sensor] = time, due + self._period / MAX_SCANS
        if not clock.admit(sensor, time, now):
            if timelines:
                off = time - clock.read(now, self._period)
                side = "ahead of" if off > 0 else "behind"
                fault("dropped_off_clock", f"its clock is {abs(off):.1f} s {side} the run's", now)
            return None
        if clock.timelines != timelines:
            self._waiting, self._start, self._step = [], time, 0
            for health in self.health:
                health.reasons.pop("dropped_off_clock", None)
        points, names = read_points(cloud)
        if not self._config.labelled:
            names[:] = -1
        if len(points) > MAX_RETURNS:
            fault("thinned", f"its clouds are thinned to {MAX_RETURNS:,} points", now)
            kept = np.arange(MAX_RETURNS) * len(points) // MAX_RETURNS
            points, names = points[kept], names[kept]
        return self._waiting.append(_Scan(sensor, time, frame_of(cloud), points, names))

    def _gather(self, time: float, now: float) -> np.ndarray:
        """The rows of the step at `time`."""
        scans, self._waiting, self.poses = self._waiting, [], {}
        parts, readings = [], [0] * len(self.health)
        for scan in sorted(scans, key=lambda scan: (scan.sensor, scan.time)):
            age, health = time - self._period / 2 - scan.time, self.health[scan.sensor]
            if age < -self._period:
                self._waiting.append(scan)
            elif age > LATE + self._period:
                health.fault("dropped_late", f"a scan was {age:.1f} s late", now)
            else:
                try:
                    parts.append(self._measure(scan, time, readings[scan.sensor], now))
                except Unplaced as error:
                    if isinstance(error, Early) and age < LATE:
                        self._waiting.append(scan)
                    else:
                        health.fault("dropped_unplaced", error, now)
                    continue
                readings[scan.sensor] += len(parts[-1])
                health.counts["used"] += 1
        return join(parts)

    def _measure(self, scan: _Scan, time: float, first_reading: int, now: float) -> np.ndarray:
        sensor, stds = scan.sensor, self._stds[scan.sensor]
        to_map, mount = self._frames.place(self._config.sensors[sensor], scan.frame, scan.time)
        points, hop = to_map.apply(scan.points), self._config.merge_distance
        if self._config.fit and hop == Config.merge_distance:
            place = mount.translation[None, :2] if mount else np.zeros((0, 2))
            hop = self._grains[sensor].hop(points[scan.names < 0, :2], place)
        points, names = merged(points, scan.names, hop)
        if mount is None and sensor not in self._viewpoints:
            if not len(points):
                return join(())
            # Ranges need a place to be taken from. From this far, noise is the same every way.
            aside = np.array((stds[0] / stds[1], 0, 0))
            self._viewpoints[sensor] = Transform(translation=points.min(axis=0) - aside)
        seen_from = mount or self._viewpoints[sensor]
        seen, pose = points - seen_from.translation, seen_from.on_the_ground()
        if len(points) > MAX_DETECTIONS:
            reason = f"only the nearest {MAX_DETECTIONS} objects of a scan are kept"
            self.health[sensor].fault("thinned", reason, now)
            kept = np.linalg.norm(seen, axis=1).argsort(kind="stable")[:MAX_DETECTIONS]
            seen, names = seen[kept], names[kept]
        rows = measurements_of(seen, names, pose.yaw, *stds)
        rows["sensor_x"], rows["sensor_y"] = pose.x, pose.y
        rows["sensor"], rows["time_offset"] = sensor, round(scan.time - time, 6)
        rows["reading"] += first_reading
        if mount:
            self.poses[sensor] = pose
        return rows


def _bounds(rows: np.ndarray, usual: Bounds) -> Bounds:
    """The area to draw: the usual one, or if the sensors are far from it, one around them."""
    reach = float(rows["value"].max(initial=5.0))
    x, y = rows["sensor_x"].tolist(), rows["sensor_y"].tolist()
    box = min(x) - reach, min(y) - reach, max(x) + reach, max(y) + reach
    return usual if np.abs(np.subtract(box, usual)).max() < usual[2] - usual[0] else box
