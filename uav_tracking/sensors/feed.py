"""The messages of outside sensors, cut into steps. A node and a bag's replay both drive this."""

import collections
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.models.measurements import RANGE, join
from uav_tracking.models.plane import origin_of
from uav_tracking.sensors import topics
from uav_tracking.sensors.clock import AHEAD_MARGIN, LATE_MARGIN, MAX_DELAY, Clock, seconds
from uav_tracking.sensors.earth import Earth
from uav_tracking.sensors.frames import frame_of
from uav_tracking.sensors.health import SensorHealth
from uav_tracking.sensors.history import Contested, Early, Unplaced, When
from uav_tracking.sensors.instruments import Camera, Ranger
from uav_tracking.sensors.steps import SLACK, Hold, Placed, Steps
from uav_tracking.sensors.topics import InputTopic
from uav_tracking.sensors.vehicle import Located
from uav_tracking.simulation.flight import Pose
from uav_tracking.simulation.source import Bounds, outside_run
from uav_tracking.tracking.tracks import Scans

MAX_POINTS = 300_000
"""A larger cloud is refused. A lidar of 128 beams makes 262,144."""
MAX_SCANS = 5
"""The most scans of one sensor that are taken in a step period, in the long run."""
MAX_BURST = 2
"""How many scans may come before their turn, as they do after a driver was held up."""


class _WaitingScan(NamedTuple):
    when: When
    frame: str
    instrument: Any
    content: Any
    ready: float  # The time on the timeline at which it came, or last lacked a pose.


class Feed:
    """Scans wait until they can be placed, and then for their step.

    Live, steps wait only as long as scans have lately needed. A `recorded` feed has no cause to
    hurry, so its steps always wait for MAX_DELAY.
    """

    def __init__(self, config: Config, recorded: bool = False) -> None:
        self.run_info = outside_run(config)
        """Its start and bounds are set at each step 0, and its origin and classes when known."""
        self.health = [SensorHealth() for _ in config.sensors]
        self.poses: dict[int, Pose] = {}
        """Of the sensors that scanned in the last step."""
        self._config, self._period, self._recorded = config, config.step_period, recorded
        self._clock, self._earth = Clock(len(config.sensors)), Earth(config, self.health)
        self._classes: dict[str, int] = {}
        each = [(index, config, self._earth, health) for index, health in enumerate(self.health)]
        self._rangers = [Ranger(*own) for own in each]
        self._cameras = [Camera(*own, self._classes) for own in each]
        self._waiting: list[list[_WaitingScan]] = [[] for _ in each]
        self._steps, self._hold = self._timeline(math.nan), Hold()
        self._ended: collections.deque[Steps] = collections.deque()  # With scans left to give.
        self._taken = [(math.nan, math.nan)] * len(each)  # The last stamp taken, and the next due.
        self._unstamped: set[int] = set()
        self._with_clouds: set[int] = set()
        self._describe()

    @property
    def clock_offset(self) -> float:
        """The stamps' time less the receiver's; 0 where they share a clock."""
        return self._clock.offset

    @property
    def ground_height(self) -> float | None:
        """The height over the ellipsoid of z = 0, once a fix has given it."""
        return self._earth.ground_height

    def vehicles(self, now: float) -> dict[int, Located]:
        """By sensor: where its fix puts its vehicle, whether or not it scans."""
        return self._earth.vehicles(now)

    def expect(self, source: InputTopic) -> None:
        """Say that a topic has a publisher, so that no scan is placed without what it will give."""
        if source.kind == topics.FIX:
            self._earth.expect_fix(source.sensor)
        elif source.kind in (topics.POSE, topics.ODOMETRY):
            self._earth.frames.posed.add(self._config.sensors[source.sensor])
        elif source.kind == topics.POINTS:
            self._with_clouds.add(source.sensor)

    def needs(self, source: InputTopic) -> bool:
        """Whether this topic's messages matter now. Asking first spares their decoding."""
        frames, name = self._earth.frames, self._config.sensors[source.sensor]
        if source.kind == topics.IMU:
            return name in frames.on_vehicle and name not in frames.posed
        if source.kind == topics.DETECTIONS and source.sensor in self._with_clouds:
            said = "its detections are left out, as it has clouds: name a second sensor for them"
            self.health[source.sensor].notes["both"] = said
            return False
        return True

    def hear(self, source: InputTopic, message: Any, now: float) -> None:
        """Take a message of one of the types that `source` may have."""
        (kind, sensor, namespace), frames = source, self._earth.frames
        name = self._config.sensors[sensor]
        try:
            if kind in (topics.TF, topics.TF_STATIC):
                frames.hear_tf(message, kind == topics.TF_STATIC, now, namespace)
            elif kind == topics.POINTS:
                self._hear_cloud(sensor, message, now)
            elif kind == topics.DETECTIONS and self.needs(source):
                self._hear_boxes(sensor, message, now)
            elif kind == topics.CAMERA_INFO:
                self._cameras[sensor].hear_info(message)
            elif kind == topics.FIX:
                self._earth.hear_fix(sensor, message, now)
                self._describe()
            elif kind == topics.IMU:
                frames.hear_imu(name, message, now)
            elif kind in (topics.POSE, topics.ODOMETRY):
                frames.hear_pose(name, message, now)
        except ValueError as error:
            self.health[sensor].fault("dropped_malformed", error, now)

    def thins(self, sensor: int, time: float, now: float) -> bool:
        """Whether a scan is dropped as one too many. Asking first spares its decoding."""
        slot, (last, due) = self._period / MAX_SCANS, self._taken[sensor]
        if surplus := time == last or last < time < due - MAX_BURST * slot:
            reason = f"its scans are thinned to {1 / slot:g} a second"
            self.health[sensor].fault("dropped_too_fast", reason, now)
        return surplus

    def wait(self, now: float) -> float:
        """Seconds until `take` has work, if the clock keeps time; NaN before any scan."""
        time = self._clock.read(now, self._period)
        if not (self._steps.step or self._steps or math.isnan(time)):
            return self._steps.end_of(time) - time
        return self._steps.next_end + self._held(now) - time

    def take(self, now: float, behind: int) -> Scans | None:
        """The next step, if it is due. Steps more than `behind` overdue are skipped."""
        while self._ended and not self._ended[0]:
            self._ended.popleft()
        if self._ended:
            steps = self._ended[0]
            scans = steps.take(max(steps.next_end + self._period, steps.last), behind, now)
        else:
            self._place(time := self._clock.read(now, self._period), now)
            steps = self._steps
            scans = steps.take(time - self._held(now), behind, now)
        if scans:
            self.poses = steps.poses
            if not scans.step:
                bounds = _bounds(scans.measurements, self.run_info.bounds)
                info = dataclasses.replace(self.run_info, start_time=steps.start, bounds=bounds)
                self.run_info = info
        return scans

    def finish(self, now: float) -> None:
        """No more will come, so `take` gives all that is left at once."""
        self._steps.last = self._clock.read(now, self._period)
        self._end_timeline(now)

    def complaint(self, sensor: int, now: float) -> str:
        """What is wrong with a sensor now, if anything."""
        said, silence = self.health[sensor].recent(now), self._clock.silence(sensor, now)
        if silence and not said:
            return "no scan has come" + (f" for {silence:.0f} s" if silence < math.inf else " yet")
        return "; ".join(said)

    def _timeline(self, start: float) -> Steps:
        return Steps(start, self._period, self.health, self._recorded)

    def _end_timeline(self, now: float) -> None:
        self._place(math.inf, now)
        self._ended.append(self._steps)
        self._steps = self._timeline(math.nan)

    def _held(self, now: float) -> float:
        return MAX_DELAY + AHEAD_MARGIN if self._recorded else self._hold.at(now)

    def _describe(self) -> None:
        origin, classes = origin_of(self._earth.plane), tuple(self._classes)
        if (origin, classes) != (self.run_info.origin, self.run_info.classes):
            if origin != self.run_info.origin:  # All that was placed before is in another frame.
                self._steps = self._timeline(self._steps.start)
            self.run_info = dataclasses.replace(self.run_info, origin=origin, classes=classes)

    def _hear_cloud(self, sensor: int, cloud: Any, now: float) -> None:
        self._with_clouds.add(sensor)
        if (size := cloud.height * cloud.width) > MAX_POINTS:
            reason = f"a cloud of {size:,} points is past the limit of {MAX_POINTS:,}"
            self.health[sensor].fault("dropped_too_large", reason, now)
        else:
            self._hear_scan(sensor, self._rangers[sensor], cloud, cloud, now)

    def _hear_boxes(self, sensor: int, boxes: Any, now: float) -> None:
        """Some detectors fill only the header of each box."""
        headed = boxes if seconds(boxes) or not boxes.detections else boxes.detections[0]
        self._hear_scan(sensor, self._cameras[sensor], boxes, headed, now)

    def _hear_scan(self, sensor: int, instrument: Any, scan: Any, headed: Any, now: float) -> None:
        clock = self._clock
        if not (time := seconds(headed)):
            # A simulator's first stamp is 0, but some drivers never set theirs.
            if sensor not in self._unstamped:
                self._unstamped.add(sensor)
                return
            time = now
        else:
            self._unstamped.discard(sensor)
        if self.thins(sensor, time, now):
            return
        (last, due), timelines = self._taken[sensor], clock.timelines
        due = max(due, time) if time > last - self._period else time
        self._taken[sensor] = time, due + self._period / MAX_SCANS
        if not clock.admit(sensor, time, now) and timelines:
            off = time - clock.read(now, self._period)
            reason = (
                f"its clock is {abs(off):.1f} s {'ahead of' if off > 0 else 'behind'} the run's"
            )
            self.health[sensor].fault("dropped_off_clock", reason, now)
            return
        if clock.timelines != timelines:
            self._begin(time, now, is_first=not timelines)
        ready = clock.read(now, self._period) if timelines else time
        if (delay := (ready if clock.offset else now) - time) > LATE_MARGIN and timelines:
            said = f"its scans come {delay:.1f} s after their stamps, and are used at those times"
            self.health[sensor].notes.setdefault("late", said)
        content = instrument.read(scan, now)
        heard = _WaitingScan(When(time, now), frame_of(headed), instrument, content, ready)
        self._waiting[sensor].append(heard)

    def _begin(self, time: float, now: float, is_first: bool) -> None:
        """A timeline at `time`. The first keeps the scans that came before it was chosen."""
        if not is_first and self._recorded:
            self._end_timeline(now)
        earliest = time - MAX_DELAY if is_first else math.inf
        latest = time + AHEAD_MARGIN
        for waiting, health in zip(self._waiting, self.health, strict=True):
            waiting[:] = [each for each in waiting if earliest <= each.when.time <= latest]
            health.reasons.pop("dropped_off_clock", None)
        self._steps = self._timeline(time)

    def _place(self, time: float, now: float) -> None:
        """Place the scans whose steps have ended by `time`. Till then a later pose may come."""
        # At the start of a recording, let faulty poses show first.
        if self._recorded and time < self._steps.start + LATE_MARGIN:
            return
        for sensor, waiting in enumerate(self._waiting if self._clock.timelines else ()):
            health = self.health[sensor]
            while waiting and (end := self._steps.end_of(waiting[0].when.time)) <= time:
                when, frame, instrument, content, ready = waiting[0]
                can_wait = (waited := time - when.time) < MAX_DELAY + SLACK
                when = when._replace(waited=waited, patient=can_wait and self._recorded)
                try:
                    self._steps.add(instrument.measure(content, frame, when))
                except Contested as error:  # The run goes on, but shows nothing that may be false.
                    health.fault("dropped_unplaced", error, now)
                    self._steps.add(Placed(sensor, when.time, join(()).copy(), None))
                except Unplaced as error:
                    if when.patient or (can_wait and isinstance(error, Early)):
                        waiting[:] = [each._replace(ready=time) for each in waiting]
                        break
                    health.fault("dropped_unplaced", error, now)
                else:
                    self._hold.learn(ready - end, now)
                del waiting[0]
        self._describe()


def _bounds(rows: np.ndarray, usual: Bounds) -> Bounds:
    """The area to draw: the usual one, or if the sensors are far from it, one around them."""
    if not len(rows):
        return usual
    ranges = rows["value"][rows["kind"] == RANGE]
    reach = float(max(ranges.max(initial=5.0), np.abs(rows["height"]).max()))
    x, y = rows["sensor_x"].tolist(), rows["sensor_y"].tolist()
    box = min(x) - reach, min(y) - reach, max(x) + reach, max(y) + reach
    return usual if np.abs(np.subtract(box, usual)).max() < usual[2] - usual[0] else box
