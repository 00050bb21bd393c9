"""Nodes that die and come back, and messages that should never have been sent."""

import contextlib
import dataclasses
import time

import numpy as np
import psutil
import pytest
from cli_tools import report

pytest.importorskip("rclpy", reason="live tests need rclpy")
from live_tools import PATIENT, SMALL, points_of, seconds_of, step_of
from sensor_msgs.msg import PointCloud2

from uav_tracking import simulate
from uav_tracking.config.parameters import Config
from uav_tracking.messages import wire

BRISK = "real_time_factor:=2"
TRACKING = 0.5
"""An MSE below this is tracking: a filter left alone passes it within 13 steps."""


def wait_for_tracking(live, mse):
    live.more(mse, 30)
    live.until(lambda: np.median(mse[-15:]) < TRACKING)


def kill(live, health, process, node):
    """Returns when the node is missed. It may have been before, for being slow."""
    process.kill()
    health[node].pop("down", None)
    live.until(lambda: "down" in health[node])


def sensors_in(uplinks):
    return {sensor for uplink in uplinks for sensor in uplink.measurements["sensor"].tolist()}


@pytest.mark.parametrize("coordination", ["joint", "independent"])
def test_a_surviving_leader_takes_over_within_its_own_budget(live, coordination):
    words = (BRISK, f"coordination:={coordination}", "policy:=curvature")
    mse, health, tracks, uplinks = live.mse(), live.health(), live.tracks(), live.uplinks(0)
    own = [
        live.hear(PointCloud2, f"/uav_{i}/radar", lambda m: (round(10 * seconds_of(m)), m.width))
        for i in range(5)
    ]
    swarm = live.swarm(*words)
    live.until(lambda: len(mse) > 10 and all(own))
    kill(live, health, swarm.child("leader_1"), "leader_1")
    uplinks.clear()
    wait_for_tracking(live, mse)

    def adopting():
        """Each uplink that speaks for the other's UAVs, and what its own gathered in that step."""
        widths = [dict(heard) for heard in own]
        return [
            (up, sum(each[up.step] for each in widths))
            for up in uplinks
            if sensors_in([up]) - set(range(5)) and all(up.step in each for each in widths)
        ]

    live.until(adopting)
    for uplink, gathered in adopting():
        assert len(uplink.measurements) <= uplink.budget < 0.1 * gathered + 1

    live.swarm("roles:=leader_1", *words)
    live.until(lambda: tracks and tracks[-1].leaders == (0, 1))
    live.until(lambda: sensors_in(uplinks[-10:]) <= set(range(5)))
    assert "Traceback" not in swarm.errors


def test_a_uav_and_the_control_unit_die_and_rejoin(live):
    mse, health, uplinks = live.mse(), live.health(), live.uplinks(0)
    swarm = live.swarm(
        BRISK,
        "num_uavs:=4",
        "roles:=world,uav_1,uav_2,uav_3,leaders,control_unit",
        "budget_fraction:=0.3",
    )
    lone = live.swarm(BRISK, "num_uavs:=4", "roles:=uav_0")
    live.more(mse, 10)
    kill(live, health, lone.child("uavs"), "uav_0")
    assert lone.wait() == 1
    wait_for_tracking(live, mse)
    live.until(lambda: sensors_in(uplinks[-20:]) == {1})
    live.swarm(BRISK, "num_uavs:=4", "roles:=uav_0")
    live.until(lambda: 0 in sensors_in(uplinks[-20:]))

    kill(live, health, swarm.child("control_unit"), "control_unit")
    live.more(uplinks, 10)
    live.swarm(BRISK, "num_uavs:=4", "roles:=control_unit")
    wait_for_tracking(live, mse)


def test_a_restarted_world_causes_one_reset(live):
    mse, health, tracks, swarm = live.mse(), live.health(), live.tracks(), live.swarm(BRISK)
    live.until(lambda: tracks and tracks[-1].step > 40)
    kill(live, health, swarm.child("world"), "world")

    def resets():
        nodes, now = ("leader_0", "control_unit"), time.time()
        live.until(lambda: all(health[node].get("at", 0) > now for node in nodes))
        return np.array([int(health[node]["resets"]) for node in nodes])

    # When the world stops, the late uplinks of a slow leader look like time that has gone back.
    before, last = resets(), tracks[-1].step
    tracks.clear()
    live.swarm(BRISK, "roles:=world")
    live.until(lambda: any(each.step < last for each in tracks))
    wait_for_tracking(live, mse)
    live.until(lambda: all(resets() > before))
    assert all(resets() == before + 1)


def test_a_killed_recorder_leaves_a_bag_and_the_swarm_goes_on(live, tmp_path):
    mse, health, swarm = live.mse(), live.health(), live.swarm(*SMALL, "--record", "bag")
    live.until(lambda: len(mse) >= 30 and step_of(health, "recorder") >= 30)
    flushed = health["recorder"]["at"] + 0.25
    live.until(lambda: health["recorder"]["at"] > flushed)
    swarm.child("recorder").kill()
    live.until(lambda: "recorder was killed" in swarm.errors)
    live.more(mse, 30)
    assert swarm.interrupt() == 0
    analysis = report("analyze", tmp_path / "bag")
    assert analysis["partial"] and analysis["steps"] >= 20


def test_listeners_that_are_held_up_past_the_end_lose_nothing(live, tmp_path):
    health = live.health()
    swarm = live.swarm(*SMALL, "steps:=20", PATIENT, "--record", "bag", "--json")
    live.until(lambda: step_of(health, "control_unit") >= 0 or swarm.popen.poll() is not None)
    with contextlib.suppress(psutil.Error, ValueError):  # They have ended if this test was held up.
        visualizer, recorder = swarm.popen, swarm.child("recorder")
        recorder.suspend()
        visualizer.suspend()
        live.listen(4)
        visualizer.resume()
        live.listen(1)
        recorder.resume()
    assert swarm.report()["steps"] == report("analyze", tmp_path / "bag")["steps"] == 20


def test_bad_duplicate_and_late_messages_change_nothing(live):
    config, health = Config(), live.health()
    objects = live.hear(PointCloud2, "/control_unit/objects")
    scans = live.hear(PointCloud2, "/uav_0/radar", raw=True)
    uplinks = live.hear(PointCloud2, "/leader_0/uplink", raw=True)
    swarm = live.swarm(PATIENT, BRISK)
    # Each topic's listeners, with this test's own.
    listeners = {"/uav_0/radar": 3, "/leader_0/uplink": 3, "/control_unit/tracks": 4}
    radar, uplink, *others = (live.publisher(PointCloud2, *pair) for pair in listeners.items())
    live.until(lambda: min(map(len, (uplinks, scans, objects))) > 10)
    others.append(live.publisher(PointCloud2, "/world/targets", 12))
    real_scan, real_uplink = scans[0], uplinks[0]
    (step, rows), _ = wire.read_scan(scans[-1], 0, config)
    sent, _ = wire.read_uplink(real_uplink, 0, config)
    for field, value in (
        ("value", np.nan),
        ("sensor_x", np.inf),
        ("std", -1),
        ("target", 99),
        ("kind", 7),
    ):
        spoilt = rows.copy()
        spoilt[field] = value
        radar.publish(wire.scan_cloud(step + 20, spoilt, config))
        uplink.publish(
            wire.uplink_cloud(
                dataclasses.replace(sent, step=step + 20, measurements=spoilt), config
            )
        )
    for publisher in (radar, uplink, *others):
        publisher.publish(PointCloud2(height=1, width=3))
    for _ in range(2):
        radar.publish(real_scan)
        uplink.publish(real_uplink)
    radar.publish(wire.scan_cloud(10**6, rows, config))

    def has_counted(node):
        names = ("dropped_malformed", "dropped_late", "resets")
        return [health[node].get(name) for name in names] == ["7", "2", "0"]

    nodes = ("leader_0", "leader_1", "control_unit")
    live.until(lambda: all(map(has_counted, nodes)))
    live.more(objects, 30)
    assert all(map(has_counted, nodes)) and swarm.interrupt() == 0
    steps = [round(10 * seconds_of(cloud)) for cloud in objects]
    expected = simulate(steps=steps[-1] + 1).tracks.reshape(-1, 10)[steps]
    found = np.array([points_of(cloud) for cloud in objects])
    assert all(found[axis] == pytest.approx(expected[axis], rel=1e-6) for axis in "xy")


def test_with_a_fifth_of_uplinks_lost_mse_is_bounded():
    """Offline, which test_live.py holds equal to a live run that loses as many."""
    mse = simulate(link_loss=0.2, steps=100).mse
    assert len(mse) == 100 and np.mean(mse[20:]) < 0.1 and max(mse[20:]) < 1
