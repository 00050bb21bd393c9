"""Drives a `Feed` as a node would, and says where its scans put things."""

import numpy as np
from sensor_scene import EPOCH

from uav_tracking.config.parameters import make_config
from uav_tracking.models.measurements import SCAN
from uav_tracking.models.places import places, placing_rows
from uav_tracking.sensors.feed import Feed
from uav_tracking.sensors.topics import inputs


class Run:
    """It looks at the clock every `tick` seconds."""

    def __init__(self, said, recorded=False, tick=0.01, **parameters):
        self.config = config = make_config({"sensors": "front,rear", **parameters})
        self.feed, self.steps, self.now, self._tick = Feed(config, recorded), [], EPOCH, tick
        self.complaints = [set() for _ in config.sensors]
        sources = {f"/{topic.lstrip('/')}": each for topic, each in inputs(config.sensors).items()}
        for topic in {topic for _, topic, _ in said}:
            self.feed.expect(sources[topic])
        for t, topic, message in sorted(said, key=lambda each: each[0]):
            self.until(EPOCH + t)
            self.feed.hear(sources[topic], message, EPOCH + t)
        if recorded:
            self.feed.finish(self.now)
        self.until(self.now + 0.15)
        self.counts = [health.counts for health in self.feed.health]
        self.notes = [list(health.notes.values()) for health in self.feed.health]

    def until(self, end):
        while self.now < end:
            self.now = min(self.now + self._tick, end)
            while scans := self.feed.take(self.now, 10):
                self.steps.append((self.feed.run_info.time_of(scans.step), self.now, scans))
                for sensor, said in enumerate(self.complaints):
                    said.add(self.feed.complaint(sensor, self.now))

    @property
    def resets(self):
        return sum(scans.step == 0 for *_, scans in self.steps) - 1

    def said(self, sensor=0):
        """Its latest fault or doubt of each kind."""
        return "; ".join(reason for _, reason in self.feed.health[sensor].reasons.values())

    def rows(self, sensor=0):
        """Each scan's time, when its step came out, and its rows."""
        for time, now, scans in self.steps:
            own = scans.measurements[scans.measurements["sensor"] == sensor]
            for offset in own["time_offset"][own["kind"] == SCAN].tolist():
                yield time + offset, now, own[own["time_offset"] == offset]

    def positions(self, rows):
        return places(rows, placing_rows(rows, self.config.dimensions), "distance").position

    def scans(self, sensor=0):
        """As `rows`, with each detection as a complex number."""
        for time, now, rows in self.rows(sensor):
            yield time, now, self.positions(rows)[:, :2] @ (1, 1j)

    def miss(self, targets, sensor=0):
        """The greatest distance, in any scan, from one of the `targets` to a detection."""
        found = [self.positions(rows) for *_, rows in self.rows(sensor)]
        wanted = np.asarray(targets)[:, None, : self.config.dimensions]
        return max(np.linalg.norm(wanted - each, axis=2).min(axis=1).max() for each in found)
