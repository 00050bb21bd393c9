"""Start real swarm processes, and watch them from a real rclpy node.

On a busy machine any process may be held up for seconds, the test's own too. So a test waits for
a state that lasts, judges messages by their stamps, and never has to catch a run before it ends.
"""

import collections
import contextlib
import json
import random
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import rclpy
from cli_tools import COMMAND
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64

from uav_tracking.config.parameters import Config
from uav_tracking.messages import wire

PATIENCE = 90
"""Seconds after which a test gives up. Only a hang takes that long."""
PATIENT = "deadline:=30"
"""However busy the machine, no deadline passes."""
EXACT = ("real_time_factor:=0", PATIENT)
SMALL = ("num_uavs:=2", "num_leaders:=1", "num_targets:=3")
"""For a test to which the size is nothing: most of a short run goes into starting its nodes."""


def points_of(cloud):
    """A cloud with ordinary fields, read as docs/topics.md shows."""
    page = (Path(__file__).resolve().parents[1] / "docs/topics.md").read_text("utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    return names["read_cloud"](cloud)[0]


def seconds_of(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def step_of(health, node):
    return int(health[node].get("step", -1))


@contextlib.contextmanager
def claimed_domain():
    """A ROS domain that no other running test has."""
    with socket.socket(socket.AF_UNIX) as claim:  # Its name is free again however the test ends.
        for domain in random.sample(range(20, 100), 80):
            with contextlib.suppress(OSError):
                claim.bind(f"\0uav-tracking-test-{domain}")
                break
        yield domain


class Process:
    def __init__(self, command, folder, number):
        self._out, self._err = folder / f"out_{number}.txt", folder / f"err_{number}.txt"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = psutil.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=folder,
                start_new_session=True,
            )
        self._family = set()

    @property
    def errors(self):
        return self._err.read_text()

    @property
    def output(self):
        return self._out.read_text()

    def family(self):
        """Those of its descendants that are alive, orphans included."""
        with contextlib.suppress(psutil.Error):
            self._family.update(self.popen.children(recursive=True))
        alive = []
        for member in self._family:
            with contextlib.suppress(psutil.Error):
                if member.is_running() and member.status() != psutil.STATUS_ZOMBIE:
                    alive.append(member)
        return alive

    def child(self, name):
        (found,) = (member for member in self.family() if name in member.cmdline())
        return found

    def wait(self):
        self.family()
        return self.popen.wait(PATIENCE)

    def interrupt(self):
        self.family()
        self.popen.send_signal(signal.SIGINT)
        return self.wait()

    def report(self):
        assert self.wait() == 0, self.errors
        assert "Traceback" not in self.errors
        return json.loads(self.output)


class Live:
    def __init__(self, domain, folder):
        self._folder, self._processes = folder, []
        self._context = rclpy.Context()
        rclpy.init(
            context=self._context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO
        )
        self.node = rclpy.create_node("observer", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def start(self, *command):
        self._processes.append(Process(command, self._folder, len(self._processes)))
        return self._processes[-1]

    def swarm(self, *words):
        return self.start(*COMMAND, "swarm", "startup_timeout:=80", *words)

    def executable(self, kind, *words):
        """What the installed `<kind>_node` runs."""
        script = f"import uav_tracking.ros.runtime.host as host; exit(host.{kind}_node())"
        return self.start(sys.executable, "-c", script, "--ros-args", *words)

    def hear(self, kind, topic, read=lambda message: message, qos=1000, raw=False):
        """A list that fills with the topic's messages while `until` runs."""
        heard = []
        self.node.create_subscription(kind, topic, lambda m: heard.append(read(m)), qos, raw=raw)
        return heard

    def mse(self):
        return self.hear(Float64, "/control_unit/mse", lambda message: message.data)

    def tracks(self, config=None):
        config = config or Config()
        return self.hear(
            PointCloud2, "/control_unit/tracks", lambda m: wire.read_tracks(m, config), raw=True
        )

    def uplinks(self, leader, config=None):
        def read(data):
            return wire.read_uplink(data, leader, config or Config())[0]

        return self.hear(PointCloud2, f"/leader_{leader}/uplink", read, raw=True)

    def health(self, namespace=""):
        """By node: the values, message and time of its latest report, and who has missed it."""
        health = collections.defaultdict(dict)

        def note(message):
            for status in message.status:
                if status.level == status.ERROR:
                    health[status.name]["down"] = status.message
                else:
                    values = {pair.key: pair.value for pair in status.values}
                    health[status.name].update(values, said=status.message, at=seconds_of(message))

        self.node.create_subscription(DiagnosticArray, f"{namespace}/diagnostics", note, 1000)
        return health

    def publisher(self, kind, topic, listeners=1):
        publisher = self.node.create_publisher(kind, topic, QoSProfile(depth=100))
        self.until(lambda: publisher.get_subscription_count() >= listeners)
        return publisher

    def call(self, kind, service, **request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        for _ in range(PATIENCE // 3):  # An answer is lost if it is sent before we are discovered.
            future, limit = client.call_async(kind.Request(**request)), time.monotonic() + 3
            self.until(lambda f=future, limit=limit: f.done() or time.monotonic() > limit)
            if future.done():
                return future.result()
        raise AssertionError(f"{service} does not answer")

    def listen(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:  # rclpy takes topics in turn only under one timeout.
            self._executor.spin_once(timeout_sec=0.025)

    def until(self, condition, period=0.05):
        """Listen, and try the condition once a `period`."""
        limit = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > limit:
                said = "".join(process.errors for process in self._processes)
                raise AssertionError(f"gave up waiting. The swarm said:\n{said}")
            self.listen(period)

    def more(self, heard, count):
        """Wait for that many more messages, and return them."""
        start = len(heard)
        self.until(lambda: len(heard) >= start + count)
        return heard[start : start + count]

    def close(self):
        for process in self._processes:
            members = [*process.family(), process.popen]
            for member in members:
                with contextlib.suppress(psutil.Error):
                    member.terminate()
            for member in psutil.wait_procs(members, 5)[1]:
                with contextlib.suppress(psutil.Error):
                    member.kill()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
