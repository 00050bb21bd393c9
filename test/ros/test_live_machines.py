"""Two hosts whose clocks disagree, in network namespaces joined by a cable that can be cut."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="live tests need rclpy")

# libfaketime makes time.sleep fail, so the command sleeps through select.
PROGRAM = """
import runpy, select, time
time.sleep = lambda seconds: select.select([], [], [], seconds)
runpy.run_module("uav_tracking", run_name="__main__")
"""
WATCHER = """
import json, rclpy
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64
from uav_tracking.config.parameters import Config
from uav_tracking.messages import wire

def show(data):
    tracks = wire.read_tracks(data, Config())
    print(json.dumps({"step": tracks.step, "leaders": tracks.leaders, "mse": mse[-1]}), flush=True)

rclpy.init()
node, mse = rclpy.create_node("watcher"), [float("inf")]
node.create_subscription(Float64, "control_unit/mse", lambda message: mse.append(message.data), 50)
node.create_subscription(PointCloud2, "control_unit/tracks", show, 50, raw=True)
rclpy.spin(node)
"""


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True).stdout


@pytest.fixture
def hosts():
    if not (shutil.which("ip") and shutil.which("faketime") and os.geteuid() == 0):
        pytest.skip("network namespaces need root, ip and faketime")
    names = [f"uav-{side}-{os.getpid()}" for side in ("ground", "air")]
    try:
        for name in names:
            ip("netns", "add", name)
        cable = ["radio", "type", "veth", "peer", "radio", "netns", names[1]]
        ip("-n", names[0], "link", "add", *cable)
        for number, name in enumerate(names, 1):
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "radio")
            for device in ("lo", "radio"):
                ip("-n", name, "link", "set", device, "up")
    except subprocess.CalledProcessError as error:
        pytest.skip(f"cannot make network namespaces: {error.stderr.decode()}")
    else:
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_the_swarm_spans_two_hosts_and_heals_after_a_partition(hosts, live):
    def start(host, *words, clock=()):
        variables = [
            "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET",
            "FASTDDS_BUILTIN_TRANSPORTS=UDPv4",  # Shared memory would be a way round the cable.
            "DONT_FAKE_MONOTONIC=1",
        ]
        inside = ["ip", "netns", "exec", host, "env", *variables, *clock]
        return live.start(*inside, sys.executable, "-c", *words)

    def steps():
        return [json.loads(line) for line in watcher.output.split("\n")[:-1]]

    def tracks_with(*leaders):
        latest = steps()[-20:]
        is_steady = [step["leaders"] for step in latest] == 20 * [list(leaders)]
        return is_steady and np.median([step["mse"] for step in latest[10:]]) < 0.5

    # Fast DDS uses only the interfaces that run when it starts, and a new one takes a moment.
    live.until(
        lambda: all(b"state UP" in ip("-n", host, "link", "show", "radio") for host in hosts)
    )
    swarm = (PROGRAM, "swarm", "deadline:=5", "startup_timeout:=90")
    watcher = start(hosts[0], WATCHER)
    ground = start(
        hosts[0], *swarm, "roles:=world,control_unit,leader_0,uav_0,uav_1,uav_2,uav_3,uav_4"
    )
    air = "roles:=leader_1,uav_5,uav_6,uav_7,uav_8,uav_9"
    start(hosts[1], *swarm, air, clock=["faketime", "-m", "-f", "+3h"])
    live.until(lambda: tracks_with(0, 1), period=0.25)
    ip("-n", hosts[1], "address", "delete", "192.0.2.2/24", "dev", "radio")
    live.until(lambda: tracks_with(0), period=0.25)
    ip("-n", hosts[1], "address", "add", "192.0.2.2/24", "dev", "radio")
    live.until(lambda: tracks_with(0, 1), period=0.25)

    numbers = [step["step"] for step in steps()]
    assert numbers == sorted(set(numbers)) and all(0 in step["leaders"] for step in steps())
    assert ground.interrupt() == 0
