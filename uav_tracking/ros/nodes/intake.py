"""Subscribes a node to the user's sensors, and reports on each of them."""

import contextlib
import functools
import importlib
import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from uav_tracking.messages import clouds
from uav_tracking.ros.nodes.base import SwarmNode
from uav_tracking.ros.nodes.messages import QUEUE, STREAM, status_message
from uav_tracking.sensors import topics
from uav_tracking.sensors.feed import MAX_POINTS, Feed
from uav_tracking.sensors.topics import InputTopic
from uav_tracking.tracking.tracks import Scans

BEST_EFFORT = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)
"""A subscription of this quality hears every publisher, but not what one has latched."""
TRANSIENT_LOCAL = QoSProfile(depth=QUEUE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LOOK_PERIOD = 0.25
"""Seconds between two looks for publishers."""
SILENCE = 5.0
"""A sensor that has sent no scan for this many seconds is called silent."""
MAX_BEHIND = 5
"""The steps by which a node may fall behind its sensors. Past that it skips steps, whose scans join
the next one, so that it takes fewer and fuller steps."""


class Intake:
    """Its node calls `look` in each tick, before it calls `take`."""

    def __init__(self, node: SwarmNode) -> None:
        self.feed = Feed(node.config)
        self.is_open = True
        """While it is not, scans are thrown away. Poses, fixes and lenses are still kept."""
        self._node, self._names = node, node.config.sensors
        self._inputs = topics.inputs(self._names)
        self._resolved = {topic: node.resolve_topic_name(topic) for topic in self._inputs}
        self._tuned: dict[str, tuple[tuple[str, QoSProfile], Subscription | None]] = {}
        self._next_look = 0.0
        self._scanning: set[int] = set()
        self._last_scan = [time.monotonic()] * len(self._names)
        self._logged = [(False, False)] * len(self._names)  # Whether as faulty, and as silent.
        self._noted: set[tuple[int, str]] = set()
        self._lacking: dict[InputTopic, str] = {}  # Why a topic that is published cannot be heard.

    def time(self) -> float:
        """The receiver's time, as `feed` takes it."""
        return self._node.get_clock().now().nanoseconds / 1e9

    def look(self, now: float) -> float:
        """Follow the publishers that come and go. Returns when to look again."""
        if now >= self._next_look:
            self._next_look = now + LOOK_PERIOD
            present = dict(self._node.get_topic_names_and_types())
            for topic, source in self._inputs.items():
                if self._resolved[topic] in present or not source.is_optional:
                    self._tune(topic, source)
        return self._next_look

    def take(self) -> Scans | None:
        """The next step, if it is due."""
        return self.feed.take(self.time(), MAX_BEHIND)

    def wait(self, unknown: float) -> float:
        """Seconds until `take` has work; `unknown` before any scan."""
        wait = self.feed.wait(self.time())
        return unknown if math.isnan(wait) else max(wait, 0.002)

    def statuses(self) -> list[DiagnosticStatus]:
        """One in the name of each sensor. What is new in them is logged."""
        return [self._status(index, name) for index, name in enumerate(self._names)]

    def _status(self, index: int, name: str) -> DiagnosticStatus:
        log, health = self._node.get_logger(), self.feed.health[index]
        for kind, note in health.notes.items():
            if (index, kind) not in self._noted:
                self._noted.add((index, kind))
                log.warning(f"{name}: {note}")
        said = self.feed.complaint(index, self.time())
        silent = time.monotonic() > self._last_scan[index] + SILENCE
        if silent and (lacking := self._lacking.get(InputTopic(topics.DETECTIONS, index))):
            said = lacking
        elif silent:
            said = self._explain_silence(name)
        elif "TF" in said:
            of_tf = [why for each, why in self._lacking.items() if "tf" in each.kind]
            said = "; ".join((said, *of_tf))
        if said and (silent or health.counts) and (True, silent) != self._logged[index]:
            log.warning(f"{name}: {said}")
            self._logged[index] = True, silent
        elif not said and self._logged[index][0]:
            log.info(f"{name}: ok again")
            self._logged[index] = False, False
        values = {**health.counts, **{f"note_{kind}": note for kind, note in health.notes.items()}}
        return status_message(name, said and f"{name}: {said}", values)

    def _tune(self, topic: str, source: InputTopic) -> None:
        """Subscribe with the type of a topic's publishers, and as much as they all offer."""
        node, resolved = self._node, self._resolved[topic]
        found = node.get_publishers_info_by_topic(resolved)
        found = [each for each in found if each.topic_type in source.types]
        if found:
            self.feed.expect(source)
        elif source.is_optional:
            return
        offers, qos = [each.qos_profile for each in found], BEST_EFFORT
        if offers and all(offer.reliability == STREAM.reliability for offer in offers):
            if source.kind in topics.SCANS:  # Sent best-effort, a large cloud seldom arrives whole.
                qos = STREAM
            elif all(offer.durability == TRANSIENT_LOCAL.durability for offer in offers):
                qos = TRANSIENT_LOCAL
        wanted = found[0].topic_type if found else source.types[0], qos
        tuned, subscription = self._tuned.get(topic, (None, None))
        if (subscription and wanted == tuned) or (tuned and not found):
            return
        if subscription:
            # DDS takes another type on the topic only once the executor has let go of this one.
            node.destroy_subscription(subscription)
            del self._tuned[topic]
            self._next_look = time.monotonic() + 0.01
            return
        package, _, name = wanted[0].split("/")
        self._tuned[topic] = wanted, None
        try:
            kind = getattr(importlib.import_module(f"{package}.msg"), name)
        except ImportError:
            if found:
                self._lacking[source] = (
                    f"{resolved} cannot be heard, as {package} is not installed: use a ROS 2 "
                    "installation that has it, or replay a bag"
                )
            return
        with contextlib.suppress(RuntimeError):  # A remapping may have given it another type.
            hear = functools.partial(self._hear, source, kind)
            self._tuned[topic] = wanted, node.create_subscription(kind, topic, hear, qos, raw=True)

    def _hear(self, source: InputTopic, kind: Any, data: bytes) -> None:
        now, sensor = self.time(), source.sensor
        if not self.feed.needs(source):
            return
        if source.kind in topics.SCANS:
            self._last_scan[sensor] = time.monotonic()
            if sensor not in self._scanning:  # Its fix's publisher may have come with it.
                self._scanning.add(sensor)
                self._next_look = 0.0
            if not self.is_open:
                return
            with contextlib.suppress(ValueError):
                if self.feed.thins(sensor, clouds.nanoseconds_of(data) / 1e9, now):
                    return
            self._node.wakeup = 0.0
        try:
            self.feed.hear(source, deserialize_message(data, kind), now)
        except (RuntimeError, UnicodeError):
            self.feed.health[sensor].fault("dropped_malformed", "it does not decode", now)

    def _explain_silence(self, name: str) -> str:
        node = self._node
        points, boxes, *poses = (
            self._resolved[f"{name}/{kind}"]
            for kind in (*topics.SCANS, topics.POSE, topics.ODOMETRY, topics.FIX)
        )
        heard = self._resolved.values()
        present = {
            topic: kinds[0]
            for topic, kinds in node.get_topic_names_and_types()
            if node.count_publishers(topic)
        }
        lost = any(
            each.topic_type == clouds.TYPE
            and each.qos_profile.reliability == BEST_EFFORT.reliability
            for each in node.get_publishers_info_by_topic(points)
        ) * (
            " Its publisher is best-effort, so DDS may be losing large clouds: publish them "
            f"reliably, and of at most {MAX_POINTS:,} points."
        )
        return (
            f"nothing has come on {points} for {SILENCE:g} s, nor on {boxes}.{lost} Its place is "
            f"read from {', '.join(poses)} or TF. {topics.candidates(present, heard)}"
        )
