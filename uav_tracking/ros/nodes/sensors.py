"""With `sensors`, this is the world and the UAVs: it turns the user's messages into scans."""

import math
from collections.abc import Iterable

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import PointCloud2

from uav_tracking.messages import topics, wire
from uav_tracking.ros.nodes.conductor import ConductorNode
from uav_tracking.ros.nodes.intake import LOOK_PERIOD, Intake
from uav_tracking.ros.nodes.messages import pose_message
from uav_tracking.scoring.truth import Truth
from uav_tracking.tracking.budget import home_leaders
from uav_tracking.tracking.tracks import Scans


class SensorsNode(ConductorNode):
    def __init__(self) -> None:
        super().__init__()
        config, self._intake = self.config, Intake(self)
        self.run_info, self._intake.is_open = self._intake.feed.run_info, False
        self._radars, self._poses = [], []
        joint, recorder = config.coordination == "joint", (topics.RECORDER,)
        for index, home in enumerate(home_leaders(config)):
            leaders = topics.leaders(config) if joint else (topics.leader(home),)
            self._radars.append(
                self.advertise(PointCloud2, topics.radar(index), leaders + recorder)
            )
            self._poses.append(self.advertise(PoseStamped, topics.pose(index, config), recorder))

    def tick(self, now: float) -> None:
        intake = self._intake
        next_look = intake.look(now)
        if self.is_calling:
            self.call_roll(now)
        elif self.said.state == "finished":
            self.wakeup = math.inf
        elif self.is_tracked(now):
            if 0 < self.config.steps <= self.step + 1:
                self.announce("finished", self.said.origin)
            elif scans := intake.take():
                self._send(scans, now)
            else:
                if now > max(self.since, self.said_at) + self.config.deadline:
                    self.announce("running", self.said.origin)  # No step comes, but it is alive.
                self.wakeup = now + min(intake.wait(LOOK_PERIOD), self.config.deadline)
        self.wakeup, intake.is_open = min(self.wakeup, next_look), self.said.state == "running"

    def report(self, waiting_for: Iterable[str]) -> list[DiagnosticStatus]:
        """With a status in the name of each sensor."""
        return super().report(waiting_for) + ([] if self.is_calling else self._intake.statuses())

    def _send(self, scans: Scans, now: float) -> None:
        config, step, rows = self.config, scans.step, scans.measurements
        feed = self._intake.feed
        if not step and self.step >= 0:
            moved = feed.run_info.origin != self.run_info.origin
            cause = "the first fix has come" if moved else "the sensors' time has jumped"
            self.get_logger().warning(f"{cause}: starting anew")
            self.start_over()
        if not step or feed.run_info is not self.run_info:  # Its classes may have grown.
            self.run_info = feed.run_info
            self.publish_run_info()
        if not step:
            if config.coordination == "radio" and feed.run_info.origin and not config.gnss_std:
                self.get_logger().warning("give gnss_std: only onboard sends its fixes' own error")
            self.announce("running", round(self.run_info.start_time * 1e6) * 1000)
        for index, radar in enumerate(self._radars):
            radar.publish(wire.scan_cloud(step, rows.compress(rows["sensor"] == index), config))
            if pose := feed.poses.get(index):
                self._poses[index].publish(pose_message(wire.stamp(step, config), pose))
        nowhere = np.zeros((0, config.dimensions))
        self.begin_step(Truth(step, np.zeros(0, int), nowhere, np.zeros(0, bool)), now)
