"""The nodes one by one, as another system starts them, and on its clock."""

import io
import math
import time

import numpy as np
import pytest
from rosbags.rosbag2 import Reader

import uav_tracking

pytest.importorskip("rclpy", reason="live tests need rclpy")
from live_tools import EXACT, SMALL, points_of
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2


def stamp_of(cloud):
    return Time.from_msg(cloud.header.stamp).nanoseconds


def test_renamed_and_remapped_nodes_equal_the_offline_run(live, tmp_path):
    (tmp_path / "all.yaml").write_text(
        "/fleet/**:\n  ros__parameters:\n    seed: 5\n    num_uavs: 2\n    num_leaders: 1\n"
        "    steps: 30\n    deadline: 30\n    startup_timeout: 90\n    wheel_base: 0.5\n"
        "    record: bag\n    use_sim_time: true\n"
    )
    shared = ("--params-file", "all.yaml", "-r", "__ns:=/fleet", "-r", "uav_1/radar:=/scans")
    objects = live.hear(PointCloud2, "/fleet/control_unit/objects")
    clock = live.hear(Clock, "/clock", lambda message: Time.from_msg(message.clock).nanoseconds)
    health = live.health("/fleet")
    nodes = [live.executable("world", *shared)] + [
        live.executable(kind, *shared, "-r", f"__node:={name}")
        for kind, name in (("leader", "scout0"), ("control_unit", "base"), ("recorder", "tape"))
    ]
    # The run waits for its UAVs, so they come when this test is known to the others.
    live.until(lambda: health["world"] and health["control_unit"])
    nodes.append(live.executable("uav", *shared))
    live.until(lambda: objects and stamp_of(objects[-1]) == 29 * 10**8 and len(clock) > 1)
    assert [node.wait() for node in nodes] == [0] * 5

    expected = uav_tracking.simulate(seed=5, num_uavs=2, num_leaders=1, steps=30)
    replayed = uav_tracking.replay(tmp_path / "bag")
    assert replayed.summary["mse"] == pytest.approx(expected.summary["mse"], abs=1e-9)
    assert clock == sorted(set(clock) & set(range(0, 3 * 10**9, 10**8)))  # It keeps only ten.
    points, last = points_of(objects[-1]), expected.tracks[-10:]
    np.save(io.BytesIO(), points, allow_pickle=False)
    assert points["track"].tolist() == list(range(10)) and points["track"].dtype == np.uint32
    for name in set(points.dtype.names) - {"track", "z"}:
        assert points[name].dtype == np.float32
        assert points[name] == pytest.approx(last[name], rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "words", "cause"),
    [
        ("world", ["-p", "num_uavs:=2.5"], "num_uavs must be a whole number"),
        ("world", ["-p", "polcy:=random"], "did you mean policy?"),
        ("world", ["--params-file", "absent.yaml"], "absent.yaml"),
        ("world", ["-p", "use_sim_time:=maybe"], "use_sim_time"),
        ("world", ["-r", "__ns:=/a b"], "__ns"),
        ("uav", ["-r", "__node:=uav_10"], "no uav_10"),
        ("recorder", [], "needs the parameter record"),
    ],
)
def test_a_node_refuses_a_bad_parameter_in_one_line(live, kind, words, cause):
    node = live.executable(kind, *words)
    assert node.wait() == 2
    (line,) = node.errors.splitlines()
    assert cause in line


def test_the_ros_arguments_of_swarm_reach_every_node(live, tmp_path):
    words = ("-p", "steps:=30", "-p", "seed:=5", "-r", "control_unit/tracks:=/elsewhere")
    ran = live.swarm(*SMALL, *EXACT, "record:=bag", "--ros-args", *words, "--", "--json")
    expected = uav_tracking.simulate(seed=5, num_uavs=2, num_leaders=1, num_targets=3, steps=30)
    assert ran.report()["results"][0]["mse"] == pytest.approx(expected.summary["mse"], abs=1e-9)
    with Reader(tmp_path / "bag") as bag:
        assert bag.topics["/elsewhere"].msgcount == 30


def test_a_fleet_that_hears_the_world_through_one_node_equals_the_offline_run(live):
    ran = live.swarm("num_uavs:=24", "steps:=30", *EXACT, "--json")
    expected = uav_tracking.simulate(num_uavs=24, steps=30)
    assert ran.report()["results"][0]["mse"] == pytest.approx(expected.summary["mse"], abs=1e-9)


def test_the_world_follows_a_clock_through_a_pause_and_a_jump(live):
    clock = live.node.create_publisher(Clock, "/clock", 10)
    objects, health = live.hear(PointCloud2, "/control_unit/objects"), live.health()
    swarm = live.swarm(*SMALL, "use_sim_time:=true", "deadline:=1")

    def run_to(tenths, patience=math.inf):
        """Hold the clock there until a step has that stamp."""
        now, limit = Time(nanoseconds=tenths * 10**8), time.monotonic() + patience

        def is_tracked():
            clock.publish(Clock(clock=now.to_msg()))
            return objects and stamp_of(objects[-1]) == now.nanoseconds

        live.until(lambda: is_tracked() or time.monotonic() > limit)

    for tenths in range(4000, 4090):  # The first steps may come before this test is discovered.
        if not objects:
            run_to(tenths, patience=1)
    run_to(5000)
    first = len(objects) - 1
    run_to(5005)
    live.listen(5)  # Longer than any deadline.
    health.clear()
    live.until(lambda: health["control_unit"].get("said") == "ok")
    run_to(5006)
    run_to(20)
    run_to(21)
    assert [stamp_of(cloud) // 10**8 for cloud in objects[first:]] == [*range(5000, 5007), 20, 21]
    live.until(lambda: live.node.count_publishers("/clock") == 1)
    assert swarm.interrupt() == 0
