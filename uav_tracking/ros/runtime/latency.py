"""For the benchmark: two outside sensors that time each scan until the tracks that use it."""

import functools
import json
import sys
import time

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.publisher import Publisher
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from uav_tracking.config.parameters import make_config
from uav_tracking.messages import clouds, topics, wire
from uav_tracking.messages.status import read_status
from uav_tracking.models.measurements import SCAN
from uav_tracking.ros.nodes.messages import LATCHED, STREAM, pose_message
from uav_tracking.ros.runtime.context import ros
from uav_tracking.simulation.flight import Pose

RATES = {"front": 13, "rear": 20}
TARGETS, CLUTTER, WARMUP_STEPS = 6, 3, 20


def latencies(namespace: str, steps: int, patience: float) -> list[float]:
    """The seconds from each scan's stamp until its step came on `control_unit/objects`."""
    config, rng = make_config({"sensors": tuple(RATES)}), np.random.default_rng(0)
    node = rclpy.create_node("latency", namespace=namespace)
    offsets: list[tuple[int, float]] = []  # Each scan's step, and its time less the step's.
    arrivals: dict[int, int] = {}  # Of the objects, by their stamp.
    status: list[String] = []

    def scan(points: Publisher, poses: Publisher, side: int) -> None:
        now = time.time_ns()
        angles = now / 1e10 + np.arange(TARGETS)
        false = rng.uniform(-10, 10, (CLUTTER, 2)) @ (1, 1j)
        seen = np.append(6 * np.exp(1j * angles), false) + rng.normal(0, 0.05, TARGETS + CLUTTER)
        poses.publish(pose_message(now, Pose(side * np.cos(now / 2e9), 0.0, 0.0)))
        points.publish(clouds.pack_points(now, seen.view([("x", "<f8"), ("y", "<f8")])))

    def on_radar(uav: int, data: bytes) -> None:
        (step, rows), _ = wire.read_scan(data, uav, config)
        offsets.extend((step, each) for each in rows["time_offset"][rows["kind"] == SCAN].tolist())

    def on_objects(data: bytes) -> None:
        arrivals[clouds.nanoseconds_of(data)] = time.time_ns()

    node.create_subscription(String, topics.STATUS, status.append, LATCHED)
    node.create_subscription(PointCloud2, topics.OBJECTS, on_objects, STREAM, raw=True)
    for uav in range(len(RATES)):
        hear = functools.partial(on_radar, uav)
        node.create_subscription(PointCloud2, topics.radar(uav), hear, STREAM, raw=True)
    limit = time.monotonic() + patience
    for side, (name, rate) in enumerate(RATES.items()):
        points = node.create_publisher(PointCloud2, f"{name}/points", qos_profile_sensor_data)
        poses = node.create_publisher(PoseStamped, f"{name}/pose", qos_profile_sensor_data)
        node.create_timer(1 / rate, functools.partial(scan, points, poses, side))
    while len(arrivals) < steps and time.monotonic() < limit:
        rclpy.spin_once(node, timeout_sec=0.1)
    origin = read_status(status[-1].data).origin if status else 0
    ages = {wire.step_of(at - origin, config): (came - at) / 1e9 for at, came in arrivals.items()}
    return [
        ages[step] - offset for step, offset in offsets if step in ages and step >= WARMUP_STEPS
    ]


if __name__ == "__main__":
    with ros(()):
        print(json.dumps(latencies(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))))
