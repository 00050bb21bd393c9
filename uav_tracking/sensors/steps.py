"""Placed scans, cut into steps. Each joins the step that is nearest to its stamp."""

import math
from typing import NamedTuple

import numpy as np

from uav_tracking.models.measurements import join
from uav_tracking.sensors.clock import LATE_MARGIN, MAX_DELAY
from uav_tracking.sensors.health import SensorHealth
from uav_tracking.simulation.flight import Pose
from uav_tracking.tracking.tracks import Scans

SLACK = 0.1
"""In s. A scan that misses its step by less joins the next step, and does not make later steps
wait."""
HOLD_TIME = 10.0
"""Seconds after the last late scan at which steps begin to catch up."""


class Placed(NamedTuple):
    sensor: int
    time: float
    rows: np.ndarray
    pose: Pose | None


class Hold:
    """For how long steps wait past their time, which is as long as scans have lately needed."""

    def __init__(self) -> None:
        self._peak, self._when = 0.0, -math.inf

    def at(self, now: float) -> float:
        """It shrinks slowly, lest a crowd of steps fall due at once."""
        return max(self._peak - max(now - self._when - HOLD_TIME, 0) / 2, 0)

    def learn(self, missed_by: float, now: float) -> None:
        if missed_by > max(SLACK, (hold := self.at(now)) - SLACK):
            self._peak, self._when = min(max(missed_by, hold), MAX_DELAY + SLACK), now


class Steps:
    """One timeline. Its step 0 is at the first scan that could be placed."""

    def __init__(
        self, start: float, period: float, health: list[SensorHealth], patient: bool
    ) -> None:
        self.start, self.step = start, 0
        """The time of step 0, and the next step to be taken."""
        self.poses: dict[int, Pose] = {}
        """Of the sensors that scanned in the last step."""
        self.last = -math.inf
        """Once the timeline has ended, when that was."""
        self._period, self._health, self._patient = period, health, patient
        self._scans: list[Placed] = []

    def __bool__(self) -> bool:
        """Whether it has steps to give that no further scan is needed for."""
        return bool(self._scans or (self.step and self.next_end <= self.last))

    @property
    def next_end(self) -> float:
        return self.start + (self.step + 0.5) * self._period

    def end_of(self, time: float) -> float:
        """When the step that is nearest to `time` ends."""
        step = math.floor((time - self.start) / self._period + 0.5)
        return self.start + (step + 0.5) * self._period

    def add(self, scan: Placed) -> None:
        if not self.step and (not self._scans or scan.time < self.start):
            self.start = self.end_of(scan.time) - self._period / 2
        self._scans.append(scan)

    def take(self, time: float, behind: int, now: float) -> Scans | None:
        """The next step, if it has ended by `time`.

        Steps more than `behind` overdue are skipped, but if it is patient only those with no scan.
        """
        while (overdue := time - self.next_end) >= 0 and (self.step or self._scans):
            if self._patient and self._scans and overdue > behind * self._period:
                overdue = min(overdue, min(scan.time for scan in self._scans) - self.next_end)
            skipped = int(overdue / self._period) if overdue > behind * self._period else 0
            parts = self._gather(self.start + (self.step + skipped) * self._period, now)
            if self.step:
                self.step += skipped + 1
                return Scans(self.step - 1, join(parts))
            if parts:
                self.start, self.step = round(self.start + skipped * self._period, 6), 1
                return Scans(0, join(parts))
            self.start += (skipped + 1) * self._period
        return None

    def _gather(self, time: float, now: float) -> list[np.ndarray]:
        """The rows of each scan of the step at `time`."""
        scans, self._scans, self.poses = self._scans, [], {}
        parts, readings = [], [0] * len(self._health)
        for scan in sorted(scans, key=lambda scan: (scan.sensor, scan.time)):
            age, health = time - self._period / 2 - scan.time, self._health[scan.sensor]
            if age < -self._period:
                self._scans.append(scan)
            elif age > LATE_MARGIN + self._period:
                health.fault("dropped_late", f"a scan was {age:.1f} s late", now)
            else:
                rows = scan.rows
                rows["sensor"], rows["time_offset"] = scan.sensor, round(scan.time - time, 6)
                rows["reading"] += readings[scan.sensor]
                readings[scan.sensor] += len(rows)
                health.counts["used"] += bool(len(rows))
                parts.append(rows)
                if scan.pose:
                    self.poses[scan.sensor] = scan.pose
        return parts
