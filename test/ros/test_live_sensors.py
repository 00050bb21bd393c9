"""Outside nodes feed a real swarm."""

import itertools
import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import sensor_scene as scene
from cli_tools import report, table

pytest.importorskip("rclpy", reason="live tests need rclpy")
from live_tools import PATIENT, seconds_of, step_of
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

import uav_tracking

TESTS = Path(__file__).resolve().parents[1]


def objects(live):
    """A list that fills with the stamp and the positions of each message."""

    def read(cloud):
        points = np.frombuffer(cloud.data, "<f4").reshape(-1, cloud.point_step // 4)
        return seconds_of(cloud), points[:, :2]

    return live.hear(PointCloud2, "/control_unit/objects", read)


def says(health, sensor, *phrases):
    return all(phrase in health[sensor].get("said", "") for phrase in phrases)


def stop_when_all_is_heard(live, health, swarm):
    """Ctrl-C does not wait for a listener that has fallen behind."""
    now = time.time()
    live.until(lambda: health["world"].get("at", 0) > now)
    step = step_of(health, "world")
    listeners = ("recorder", "visualizer")
    live.until(
        lambda: all(health[n].get("at", 0) > now and step_of(health, n) >= step for n in listeners)
    )
    assert swarm.interrupt() == 0 and "Traceback" not in swarm.errors


def running_swarm(live, *words):
    swarm, states = live.swarm(*words), live.hear(String, "/world/status")
    live.until(lambda: any("running" in state.data for state in states))
    return swarm


def wire(message):
    return bytes(scene.store().serialize_cdr(message, message.__msgtype__))


def test_two_outside_nodes_are_tracked_and_the_run_can_be_recorded(live, tmp_path):
    heard, health = objects(live), live.health()
    swarm = running_swarm(live, "sensors:=front,rear,uav_0", "record:=bag", "--out", "out", PATIENT)
    start, driver = time.time(), (sys.executable, TESTS / "sensor_driver.py")
    live.start(*driver, "front", start, 0)
    live.start(*driver, "rear", start, 0)
    live.until(lambda: heard)
    renames = [f"rear/{topic}:=uav_0/{topic}" for topic in ("points", "pose")]
    fast = live.start(
        *driver, "rear", start, 3600, "--ros-args", "-r", renames[0], "-r", renames[1]
    )
    live.until(lambda: says(health, "uav_0", "s ahead of the run's"))
    fast.interrupt()  # The run would take to its clock if the others paused for a second.

    def is_tracking():
        errors = [scene.errors(at, stamp - start) for stamp, at in heard[-20:]]
        return all(each is not None for each in errors) and np.mean(errors) < 0.15

    live.more(heard, 20)
    live.until(is_tracking)
    stamp, found = heard[-5]
    stop_when_all_is_heard(live, health, swarm)

    times = np.array([float(row["time"]) for row in table(tmp_path / "out/tracks.csv")])
    assert (np.abs(times - stamp) < 1e-5).sum() == 4
    tracks = uav_tracking.replay(tmp_path / "bag").tracks
    again = tracks[np.abs(tracks["time"] - stamp) < 1e-5]
    assert np.c_[again["x"], again["y"]] == pytest.approx(found, abs=1e-4)
    other = uav_tracking.replay(tmp_path / "bag", policy="all", sensors="front,rear,uav_0")
    (row,) = report("analyze", "bag", "--out", "plots", cwd=tmp_path)["results"]
    assert other.summary["sent"] > 3 * row["sent"] > 0


def test_the_manuals_publisher_is_tracked_once_silence_has_been_explained(live, tmp_path):
    page = (TESTS.parent / "docs/sensors.md").read_text("utf-8")
    (tmp_path / "radar.py").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[0])
    heard, health = objects(live), live.health()
    live.node.create_publisher(PointCloud2, "/frnot/points", 1)
    live.node.create_publisher(PointCloud2, "/front/points", qos_profile_sensor_data)
    # On the default tenth of its readings, a target that has just turned is up to 0.5 m off.
    swarm = live.swarm("sensors:=front", "budget_fraction:=1", "--json", PATIENT)
    live.until(lambda: says(health, "front", "Try sensors:=frnot", "best-effort"))
    assert "nothing has come on /front/points for 5 s" in swarm.errors
    live.start(sys.executable, "radar.py")

    def is_right(stamp, found):
        expected = np.array([(1, 6), (1 - 3 * np.sin(stamp / 4), 10)])
        return found[found[:, 1].argsort()] == pytest.approx(expected, abs=0.1)

    live.until(lambda: len(heard) >= 30 and all(is_right(*each) for each in heard[-30:]))
    live.until(lambda: step_of(health, "visualizer") >= 10)
    assert swarm.interrupt() == 0 and swarm.report()["results"][0]["sent"] > 0

    assert live.swarm("sensors:=front", "steps:=5", "--json", PATIENT).report()["steps"] > 0


def test_a_loop_is_one_reset_and_floods_leave_the_other_sensor_alone(live, tmp_path):
    kept = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    live.node.create_publisher(Odometry, "/a/pose", kept).publish(
        wire(scene.odometry(1, "a", 5, 5))
    )
    heard, health = objects(live), live.health()
    swarm = running_swarm(live, "sensors:=a,b", "record:=bag", PATIENT, "b/points:=/lidar")
    a, b = (live.publisher(PointCloud2, topic) for topic in ("/a/points", "/lidar"))
    million = wire(scene.cloud(0, "map", np.zeros((10**6, 3))))

    def play(first, is_over, flood):
        """Simulated time runs from `first`, and `a` sees one target."""
        start = time.monotonic()

        def publish():
            now = first + time.monotonic() - start
            a.publish(wire(scene.cloud(now, "a", [(2, 1, 0)])))
            flood(now)
            return heard and len(heard[-1][1]) and is_over(heard[-1][0])

        live.until(publish, period=0.04)
        assert heard[-1][1] == pytest.approx(np.array([(7, 6)]), abs=0.05)

    turns = itertools.cycle(range(40))
    play(
        200,
        lambda stamp: stamp > 202 and says(health, "b", "1,000,000 points is past the limit"),
        lambda now: next(turns) or b.publish(million),
    )
    play(
        100,
        lambda stamp: 103 < stamp < 200 and int(health["b"].get("dropped_too_fast", 0)),
        lambda now: [b.publish(wire(scene.cloud(now + i / 1000, "map", []))) for i in range(40)],
    )
    live.until(lambda: health["control_unit"]["resets"] == health["leader_0"]["resets"] == "1")
    assert (np.diff([stamp for stamp, _ in heard]) < 0).sum() == 1
    stop_when_all_is_heard(live, health, swarm)
    times = uav_tracking.replay(tmp_path / "bag").tracks["time"]
    assert times[0] >= 200 and 100 < times[-1] < 200
