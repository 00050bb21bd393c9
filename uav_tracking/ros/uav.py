"""A UAV: it flies its lane and measures the targets in reach, or plays back one sensor's log."""

import functools

from geometry_msgs.msg import PoseStamped
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2

from uav_tracking.files import topics, wire
from uav_tracking.ros.graph import leader_nodes
from uav_tracking.ros.messages import cloud_message, pose_message
from uav_tracking.ros.node import SwarmNode
from uav_tracking.tracking.budget import home_leaders
from uav_tracking.tracking.config import Config
from uav_tracking.tracking.scenario import Scenario, Truth

MAX_WITH_SERVICES = 20
"""In a larger fleet the UAVs have no parameter services, whose discovery would take minutes."""


class Uav(SwarmNode):
    def __init__(self, index: int, config: Config, scenario: Scenario) -> None:
        super().__init__(topics.uav(index), config, config.num_uavs <= MAX_WITH_SERVICES)
        self._index, self._scenario = index, scenario
        home = (topics.leader(home_leaders(config)[index]),)
        leaders = leader_nodes(config) if config.coordination == "joint" else home
        listeners = (topics.RECORDER, topics.VISUALIZER)
        self._pose = self.advertise(PoseStamped, topics.pose(index), listeners)
        self._radar = self.advertise(PointCloud2, topics.radar(index), (*leaders, topics.RECORDER))
        read = functools.partial(_read_truth, config)
        self.listen(PointCloud2, topics.TARGETS, read, self._measure, raw=True)

    def _measure(self, truth: Truth) -> None:
        self.step = truth.step
        scan = wire.scan_cloud(truth.step, self._scenario.scan(self._index, truth), self.config)
        self._radar.publish(cloud_message(scan))
        if pose := self._scenario.pose(self._index, truth.step):
            self._pose.publish(pose_message(scan.nanoseconds, pose))


@functools.lru_cache(maxsize=2)
def _read_truth(config: Config, data: bytes) -> Truth:
    """The UAVs of one process all get the same bytes, and decode them once."""
    try:
        message = deserialize_message(data, PointCloud2)
    except RuntimeError as error:
        raise ValueError("it is not a point cloud") from error
    return wire.read_truth(message, config)
