"""A node that only listens. It takes the size of the swarm from the world."""

import math
import time

from rclpy.subscription import Subscription

from uav_tracking.ros.nodes.base import SwarmNode
from uav_tracking.simulation.source import RunInfo

REPORT_STEPS = 8
"""It tells the world this often how far it has come, so that it is never left behind."""
QUIET_TIME = 0.2
"""Seconds without a message after which the last step is taken to be complete."""
BUSY_TIME = 1.0
"""In s. A new config that comes this soon after a message of the run is that of a second world,
started by mistake."""


class Listener(SwarmNode):
    reads_log = False

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.run_info: RunInfo | None = None
        self._own: list[Subscription] = []
        self._last_heard = -math.inf

    def subscribe(self, run_info: RunInfo) -> list[Subscription]:
        raise NotImplementedError

    def update(self, run_info: RunInfo) -> None:
        """The same run goes on: outside sensors have shown their clock, origin or a new class."""

    def introduce(self, run_info: RunInfo) -> None:
        if self.run_info and run_info.config.sensors and run_info.config == self.run_info.config:
            self.run_info = run_info
            self.update(run_info)
        elif run_info != self.run_info and time.monotonic() > self._last_heard + BUSY_TIME:
            for subscription in self._own:
                self.destroy_subscription(subscription)
            self.run_info, self._own = run_info, self.subscribe(run_info)

    def heard(self, step: int | None = None) -> None:
        """Note a message, and the step that the world has reached if it shows that."""
        self._last_heard = time.monotonic()
        if step is not None:
            self.step = step
            self.has_news |= step % REPORT_STEPS == 0

    def is_done(self, last_step: int, now: float) -> bool:
        return self.step >= last_step and now > self._last_heard + QUIET_TIME
