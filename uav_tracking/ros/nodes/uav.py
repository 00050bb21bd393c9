"""A UAV: it flies and measures the targets in reach, or plays back one sensor's log."""

import collections
import functools
import math
import time

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.messages import topics, wire
from uav_tracking.ros.nodes.base import SwarmNode
from uav_tracking.ros.nodes.messages import pose_message
from uav_tracking.ros.nodes.settings import read_settings
from uav_tracking.ros.parameters import nodes_of, source_of
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.flight import Pose, heard_by
from uav_tracking.simulation.source import Simulation

MAX_WITH_SERVICES = 20
"""In a larger fleet the UAVs have no parameter services, whose discovery would take minutes, and
the first in a process hears the world for all."""


class _Flock:
    """The UAVs of one process. They all get the same truth, and measure it together.

    Those that are steered first wait for the goals of the last step, for at most a deadline.
    """

    def __init__(self, config: Config) -> None:
        self.source, self._config = source_of(config), config
        self.uavs: list[int] = []
        self.read = functools.lru_cache(1)(functools.partial(wire.read_truth, config=config))
        self.queue: collections.deque[tuple[UavNode, Truth, float]] = collections.deque()
        self._truth: Truth | None = None
        self._clouds: dict[int, bytes] = {}
        self._goals: dict[int, complex] = {}
        self._awaited: set[int] = set()

    def hear_goal(self, uav: int, step: int, goal: Pose) -> None:
        self._goals[uav] = complex(goal.x, goal.y)
        if self._truth and step >= self._truth.step:
            self._awaited.discard(uav)

    def work(self, now: float) -> float:
        """Publish the scans that can be made. Returns when to try again."""
        while self.queue:
            node, truth, since = self.queue[0]
            if truth is not self._truth:
                if self._awaited and now < since + self._config.deadline:
                    return since + self._config.deadline
                self._measure(truth)
            self.queue.popleft()
            node.publish(truth.step, self._clouds)
        return math.inf

    def _measure(self, truth: Truth) -> None:
        config = self._config
        if self._goals and self._truth and isinstance(self.source, Simulation):
            self.source.steer(self._truth.step, self._goals)
        starts_steered = not self._truth and config.flight != "lanes"
        self._awaited = set(self.uavs if starts_steered else self._goals)
        self._truth, self._goals = truth, {}
        scans = zip(self.uavs, self.source.scans(self.uavs, truth), strict=True)
        self._clouds = {uav: wire.scan_cloud(truth.step, rows, config) for uav, rows in scans}


class UavNode(SwarmNode):
    def __init__(self, name: str, services: bool = True, first: "UavNode | None" = None) -> None:
        super().__init__(name, services)
        config, self._first = self.config, first or self
        self._index = index = self.take_number("uav", config.num_uavs)
        first = first if first and first.config == config else None
        self._flock: _Flock = first._flock if first else _Flock(config)
        self._flock.uavs.append(index)
        self._flocks = {self._flock}
        self._first._flocks.add(self._flock)
        everyone = range(config.num_leaders)
        leaders = [topics.leader(i) for i in everyone if heard_by(i, config, everyone)[index]]
        self._pose = self.advertise(PoseStamped, topics.pose(index, config), (topics.RECORDER,))
        self._radar = self.advertise(PointCloud2, topics.radar(index), (*leaders, topics.RECORDER))
        self._hears_for, hearer = [self], first if first and not services else self
        if hearer is self:
            self.listen(PointCloud2, topics.TARGETS, self._flock.read, self._on_truth)
        else:
            hearer._hears_for.append(self)
            self.hears_through = hearer.get_name()
        if not config.detections:
            read = functools.partial(wire.read_pose, config=config)
            hearer.listen(PoseStamped, topics.goal(index), read, self._on_goal)

    def publish(self, step: int, clouds: dict[int, bytes]) -> None:
        for uav in self._hears_for:
            uav.step = step
            uav._radar.publish(clouds[uav._index])
            if uav._pose.get_subscription_count() and (
                pose := self._flock.source.pose(uav._index, step)
            ):
                uav._pose.publish(pose_message(wire.stamp(step, self.config), pose))

    def _on_truth(self, truth: Truth) -> None:
        self._flock.queue.append((self, truth, now := time.monotonic()))
        self._first.wakeup = min(self._first.wakeup, self._flock.work(now))

    def _on_goal(self, stamped: tuple[int, Pose]) -> None:
        self._flock.hear_goal(self._index, *stamped)
        self._first.wakeup = 0.0


class _FirstUav(UavNode):
    """It keeps the deadlines of its process, as a host is slowed by each node that does."""

    def tick(self, now: float) -> None:
        self.wakeup = min(flock.work(now) for flock in self._flocks)


def fleet() -> list[UavNode]:
    """The UAV that the node is named after. With no name, those in `roles`, or else all."""
    probe = Node("uavs", start_parameter_services=False, enable_rosout=False)
    try:
        if probe.get_name() != "uavs":
            return [_FirstUav(probe.get_name())]
        config, options = read_settings(probe)
        roles = nodes_of(options.get("roles", "uavs"), config, recording=False)
        if not (names := [role for role in roles if role.startswith("uav_")]):
            raise InputError("roles names no UAV")
        is_small = config.num_uavs <= MAX_WITH_SERVICES
        uavs: list[UavNode] = [_FirstUav(names[0], is_small)]
        uavs += [UavNode(name, is_small, uavs[0]) for name in names[1:]]
    finally:
        probe.destroy_node()
    for uav in uavs[1:]:  # Only the first stamps anything by it, and a clock may tick at 1 kHz.
        for clock in [s for s in uav.subscriptions if s.msg_type is Clock]:
            uav.destroy_subscription(clock)
    return uavs
