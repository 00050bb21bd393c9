"""One drone on its own: its sensors, its tracker and its radio. It waits for no other node."""

import dataclasses
import time
from collections.abc import Iterable
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from uav_tracking.config.links import addresses, carrier
from uav_tracking.errors import InputError
from uav_tracking.link.frames import Framing, read_key
from uav_tracking.link.transports import Outlet
from uav_tracking.messages import topics
from uav_tracking.models.measurements import join
from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.reporter import Reporter
from uav_tracking.ros.nodes.base import SwarmNode
from uav_tracking.ros.nodes.intake import SILENCE, Intake
from uav_tracking.ros.nodes.messages import goal_message
from uav_tracking.ros.nodes.verdicts import LiveVerdict
from uav_tracking.simulation.source import outside_run
from uav_tracking.steering.pilot import Pilot
from uav_tracking.tracking.tracks import Scans

IDLE_TIME = 1.0
"""In s. Once the sensors have made no step for a period and this long, the drone sends only its own
place."""


@dataclasses.dataclass
class _Timeline:
    """Steps that count from one time. The ground takes each such run of steps for a new boot."""

    air: Air
    link: Reporter
    start: float  # The Unix time of step 0.
    began: float  # The same on the monotonic clock.


class OnboardNode(SwarmNode):
    live = ("link_rate", "flight")

    def __init__(self) -> None:
        super().__init__("onboard")
        config = self.config
        self._intake, self._verdict, self._live = Intake(self), LiveVerdict(self), config.live
        self._verdict.sensors = config.sensors
        self._pilot = Pilot(config.air, outside_run(config).corner, config.flight)
        self._air = Air(config.air, audit=self._verdict.audit, pilot=self._pilot)
        self._goal = self.advertise(PoseStamped, topics.goal(config.uav_id), ())
        self._framing = Framing(read_key(config.link_signed), carrier(config))
        (place,) = filter(None, addresses(config))
        self._outlet = Outlet(place, 1.0, self.get_logger().warning, config.uav_id)
        self._tracking: _Timeline | None = None
        self._idling: _Timeline | None = None
        self._epoch, self._packets, self._yaw, self._has_origin = int(time.time()), 0, 0.0, True
        self._idle_from = self._scanned = self.wakeup = time.monotonic()
        self.add_on_set_parameters_callback(self._on_set)
        self.get_logger().info(f"drone {config.uav_id} is sending to {place}")

    @property
    def is_finished(self) -> bool:
        return 0 < self.config.steps <= self.step + 1

    def tick(self, now: float) -> None:
        self.wakeup = self._intake.look(now)
        if self.is_finished:
            return
        if scans := self._intake.take():
            self._track(scans, now)
        elif now >= self._idle_from:
            self._idle(now)
        wait = self._intake.wait(self.config.step_period)
        self.wakeup = min(self.wakeup, now + wait, self._idle_from)

    def report(self, waiting_for: Iterable[str]) -> list[DiagnosticStatus]:
        own = super().report(waiting_for)
        return own + self._intake.statuses() + self._verdict.statuses(self._live)

    def figures(self) -> dict[str, Any]:
        sent = {"packets": self._packets, "shed_packets": self._outlet.dropped}
        return super().figures() | {"link_rate": self._live.link_rate} | sent

    def complaint(self) -> str:
        if self._outlet.is_down:
            return "its link is down"
        if not self._has_origin:
            name = self.resolve_topic_name(f"{self.config.sensors[0]}/fix")
            return f"its tracks are not on the Earth: publish a NavSatFix on {name}, or give origin"
        return ""

    def close(self) -> None:
        self._outlet.close()

    def _track(self, scans: Scans, now: float) -> None:
        feed = self._intake.feed
        if not scans.step or not self._tracking:
            self._tracking = self._new_timeline(feed.run_info.start_time - feed.clock_offset, now)
            self._has_origin = bool(feed.run_info.origin)
            if not self._has_origin:
                self.get_logger().warning(self.complaint())
        self._verdict.origin = feed.run_info.origin
        self._yaw = next((pose.yaw for pose in feed.poses.values()), self._yaw)
        self._scanned = now if len(scans.measurements) else self._scanned
        self._send(self._tracking, scans)
        self.step, self._idling = scans.step, None
        self._idle_from = now + IDLE_TIME + self.config.step_period

    def _idle(self, now: float) -> None:
        """So the ground knows that the drone and its radio are there, before any scan has come."""
        period = self.config.step_period
        timeline = self._idling = self._idling or self._new_timeline(self._intake.time(), now)
        timeline.air.pilot = None  # These steps are not those of its plans.
        step = int((now - timeline.began) / period + 1e-6)
        self._send(timeline, Scans(step, join(())))
        self._idle_from = timeline.began + (step + 1) * period

    def _new_timeline(self, start: float, now: float) -> _Timeline:
        link = Reporter(self.config.air, self._framing, self.config.uav_id, self._epoch)
        return _Timeline(self._air.anew(), link, start, now)

    def _send(self, timeline: _Timeline, scans: Scans) -> None:
        feed, link = self._intake.feed, timeline.link
        run = feed.run_info
        link.describe(timeline.start, run.origin, run.classes, feed.ground_height)
        if located := next(iter(feed.vehicles(self._intake.time()).values()), None):
            link.pose, link.gnss_std = (*located.position.tolist(), self._yaw), located.std
        link.is_blind = time.monotonic() > self._scanned + SILENCE + self.config.step_period
        (sent,) = timeline.air.step(scans, {0: self._live}, link)
        for leg in sent.uplink.legs.values():
            self._goal.publish(goal_message(self.get_clock().now().nanoseconds, leg))
        self._packets += sent.frame.data.count(0)
        self._outlet.send(sent.frame.data, self._live.link_rate)

    def _on_set(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            chosen = self.changed(self._live, self._pilot.flight, changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._live, self._pilot.flight = chosen.live, chosen.flight
        return SetParametersResult(successful=True)
