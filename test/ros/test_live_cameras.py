"""A drone's boxes, lens and TF feed a real swarm."""

import importlib
import time

import numpy as np
import pytest
import sensor_flight as flight
from cli_tools import table

pytest.importorskip("rclpy", reason="live tests need rclpy")
pytest.importorskip("vision_msgs.msg", reason="vision_msgs comes with ROS 2, and not from PyPI")
pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs comes with ROS 2, and not from PyPI")
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from std_msgs.msg import String

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
POSE, FIX = "/mavros/local_position/pose", "/mavros/global_position/global"


@pytest.mark.parametrize("placed_by", ["tf", "mavros"])
def test_a_moving_drones_boxes_give_the_people_on_the_ground(live, tmp_path, placed_by):
    said, words = flight.camera_flight(4), []
    if placed_by == "mavros":
        said = [each for each in said if each[1] != "/tf"]
        said += flight.stream(
            POSE, lambda t: flight.pose(t, np.add(flight.place(t), (70, 9, 0))), 4
        )
        said += flight.stream(FIX, lambda t: flight.fix(t, flight.place(t)), 4, 2)
        words = [f"cam/pose:={POSE}", f"cam/fix:={FIX}"]
    swarm = live.swarm("sensors:=cam", "--out", "out", "deadline:=2", *words)
    states, health = live.hear(String, "/world/status"), live.health()
    publishers = {}
    for topic, message in {topic: message for _, topic, message in said}.items():
        package, _, name = message.__msgtype__.split("/")
        kind = getattr(importlib.import_module(f"{package}.msg"), name)
        qos = LATCHED if topic == "/tf_static" else qos_profile_sensor_data
        publishers[topic] = live.node.create_publisher(kind, topic, qos)
    live.until(lambda: all(each.get_subscription_count() for each in publishers.values()))
    live.until(lambda: any("running" in state.data for state in states))
    for t, topic, message in sorted(said, key=lambda each: each[0]):
        publishers[topic].publish(bytes(flight.store().serialize_cdr(message, message.__msgtype__)))
        time.sleep(0.03 if t else 0.5)
    live.until(lambda: int(health["control_unit"].get("step", 0)) >= 35)
    assert swarm.interrupt() == 0 and "Traceback" not in swarm.errors

    rows = table(tmp_path / "out/tracks.csv")
    last = sorted((r for r in rows if r["time"] == rows[-1]["time"]), key=lambda r: float(r["x"]))
    found = np.array([(row["x"], row["y"]) for row in last], float)
    assert found == pytest.approx(flight.PEOPLE[:, :2], abs=0.3)
    assert [row["class"] for row in last] == ["person", "person", "dog"]
    assert ("latitude" in last[0]) == (placed_by == "mavros")
