"""Drones that share nothing but a telemetry line, from their ROS topics to the ground's files."""

import contextlib
import json
import math
import os
import select
import socket
import time
import tty
from pathlib import Path

import numpy as np
import pytest
from cli_tools import COMMAND, run, table
from link_tools import free_port
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from pyproj import Geod

from uav_tracking.studies.station import play

pytest.importorskip("rclpy", reason="live tests need rclpy")
from geometry_msgs.msg import PoseStamped
from live_tools import PATIENCE, Live, claimed_domain
from rclpy.qos import qos_profile_sensor_data as BEST_EFFORT
from rclpy.time import Time
from sensor_msgs.msg import NavSatFix, PointCloud2, PointField

TLOG = Path(__file__).resolve().parents[3] / "shared/data/copter_telemetry/flight.tlog"
EARTH, CENTRE = Geod(ellps="WGS84"), (8.55, 47.4)
TARGETS = np.array([-40 + 5j, 10j, 45 - 5j])
"""East and north of the centre. Each drone sees the middle one and the one on its side."""
REMAPS = (
    "cam/fix:=/mavros/global_position/global",
    "cam/pose:=/mavros/local_position/pose",
)


def degrees(point):
    """The latitude and longitude of a point, along the geodesic from the centre."""
    return EARTH.fwd(*CENTRE, 90 - math.degrees(np.angle(point)), abs(point))[1::-1]


class Vehicle:
    """Publishes as MAVROS and a range sensor would, in a `map` that starts at its `home`."""

    def __init__(self, live, side, home):
        self._side, self._home, self._rng = side, home, np.random.default_rng(side + 1)
        self.has_sensor, self._start, make = True, time.time(), live.node.create_publisher
        self._fix = make(NavSatFix, "/mavros/global_position/global", BEST_EFFORT)
        self._pose = make(PoseStamped, "/mavros/local_position/pose", BEST_EFFORT)
        self._cloud = make(PointCloud2, "/cam/points", BEST_EFFORT)

    def publish(self):
        now = time.time()
        yaw = 0.2 * (now - self._start)
        at = 20 * self._side + 5 * np.exp(2j * yaw)
        fix, pose = NavSatFix(altitude=530.0), PoseStamped()
        fix.status.status = 0
        fix.latitude, fix.longitude = degrees(at + 0.5 * self._side * (1 + 1j))
        local, turn = pose.pose.position, pose.pose.orientation
        local.x, local.y, local.z = (at - self._home).real, (at - self._home).imag, 30.0
        turn.z, turn.w = math.sin(yaw / 2), math.cos(yaw / 2)
        seen = (TARGETS[TARGETS.real * self._side >= 0] - at) * np.exp(-1j * yaw)
        points = np.column_stack((seen.real, seen.imag, (-30, -30))) + self._rng.normal(
            0, 0.1, (2, 3)
        )
        fields = [
            PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("xyz")
        ]
        cloud = PointCloud2(height=1, width=2, fields=fields, point_step=12, row_step=24)
        cloud.data = points.astype("<f4").tobytes()
        for publisher, message, frame in (
            (self._fix, fix, "base_link"),
            (self._pose, pose, "map"),
            (self._cloud, cloud, "base_link"),
        )[: 2 + self.has_sensor]:
            message.header.stamp, message.header.frame_id = Time(seconds=now).to_msg(), frame
            publisher.publish(message)


def telemetry():
    """An autopilot's messages: a real flight's, or else made up ones."""
    protocol = mavlink.MAVLink(None, 1, 1)
    if TLOG.exists():
        data, at = TLOG.read_bytes(), 0
        while at < len(data):  # Each MAVLink 1 message follows eight bytes of time.
            end = at + 16 + data[at + 9]
            with contextlib.suppress(mavlink.MAVError):  # A few have been redefined since.
                yield bytes(protocol.decode(bytearray(data[at + 8 : end])).get_msgbuf())
            at = end
    for count in range(10**6):
        yield protocol.heartbeat_encode(2, 3, 81, 0, 4).pack(protocol)
        yield protocol.attitude_encode(count, 0.1 * count, 0, 1, 0, 0, 0).pack(protocol)


class End:
    """The autopilot's end of a link to one of our processes."""

    def __init__(self, kind, stack, is_ground=False):
        self.parser = mavlink.MAVLink(None)
        if kind == "udp":
            own = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            port = free_port()
            (own.connect if is_ground else own.bind)(("127.0.0.1", port))
            self.link, self._file = f"link:=mavlink+udp://127.0.0.1:{port}", own.fileno()
        else:
            self._file, near = os.openpty()
            tty.setraw(near)
            self.link = f"link:=mavlink+serial://{os.ttyname(near)}?baud=57600"
            stack.callback(os.close, near)
            stack.callback(os.close, self._file)
        os.set_blocking(self._file, False)

    def messages(self):
        messages = []
        with contextlib.suppress(BlockingIOError):
            while True:
                messages += self.parser.parse_buffer(os.read(self._file, 4096)) or []
        return messages

    def write(self, data):
        while data:  # A pseudo-terminal fills up while its reader is held up.
            assert select.select([], [self._file], [], PATIENCE)[1]
            data = data[os.write(self._file, data) :]


class Line:
    """Routes as ArduPilot does: nothing is forwarded to a port on which nobody has spoken."""

    def __init__(self, kind, stack):
        self.drones, self.ground = [End(kind, stack) for _ in range(2)], End(kind, stack, True)
        self.own, self.answers, self.carried, self.is_cut = [], [], b"", False
        self._telemetry = telemetry()

    def route(self):
        self.answers += self.ground.messages()
        ours = [bytes(each.get_msgbuf()) for end in self.drones for each in end.messages()]
        for message in ours if self.answers and not self.is_cut else ():
            self._carry(message)
        for _ in range(10):
            self.own.append(next(self._telemetry))
            self._carry(self.own[-1])

    def _carry(self, message):
        self.ground.write(message)
        self.carried += message


def latest(folder):
    """The rows of the latest step in tracks.csv that is surely whole."""
    rows = table(path)[:-1] if (path := folder / "tracks.csv").exists() else []
    times = sorted({float(row["time"]) for row in rows})
    return [row for row in rows if times[1:] and float(row["time"]) == times[-2]]


def errors(rows):
    """Each target's distance from the nearest track, in m."""
    return [
        min(
            EARTH.inv(float(row["longitude"]), float(row["latitude"]), *at[::-1])[2] for row in rows
        )
        for at in map(degrees, TARGETS)
    ]


@pytest.mark.parametrize("kind", ["udp", "serial"])
def test_two_drones_and_an_autopilot_share_one_line(kind, live, tmp_path, monkeypatch):
    with contextlib.ExitStack() as stack:
        line, out, began = Line(kind, stack), tmp_path / "today", time.time()
        ground = live.start(*COMMAND, "ground", line.ground.link, "--out", out, "--json")
        words = (*COMMAND, "onboard", "sensors:=cam", "link_rate:=2400", "step_period:=0.2")
        first = live.start(*words, *REMAPS, "uav_id:=3", line.drones[0].link)
        domain = stack.enter_context(claimed_domain())
        monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
        (tmp_path / "other").mkdir()
        other = stack.enter_context(contextlib.closing(Live(domain, tmp_path / "other")))
        second = other.start(*words, *REMAPS, "uav_id:=7", line.drones[1].link)
        vehicles = Vehicle(live, -1, -150 + 60j), Vehicle(other, 1, 300 - 200j)
        live.until(lambda: "listening on" in ground.errors)

        def fly_until(condition):
            def step():
                for vehicle in vehicles:
                    vehicle.publish()
                line.route()
                return condition()

            live.until(step, period=0.1)

        def holds_all(after):
            rows = latest(out)
            is_new = len(rows) == 3 and after < float(rows[0]["time"]) < time.time() + 1
            return is_new and max(errors(rows)) < 2

        vehicles[0].has_sensor = False
        fly_until(lambda: "sensors of drone 3" in ground.errors and "drone 7" in ground.errors)
        vehicles[0].has_sensor = True
        fly_until(lambda: holds_all(began))
        settled = time.time() + 2
        fly_until(lambda: holds_all(settled))
        assert not first.family() and first.popen.memory_info().rss < 200e6
        if kind == "udp":  # A reboot during an outage.
            line.is_cut = True
            second.popen.kill()
            second = other.start(*words, *REMAPS, "uav_id:=7", line.drones[1].link)
            fly_until(
                lambda: "drone 3 is not heard" in ground.errors and "sending" in second.errors
            )
            line.is_cut, settled = False, time.time() + 3
            fly_until(lambda: holds_all(settled))
        assert first.interrupt() == second.interrupt() == ground.interrupt() == 0
    (result,) = json.loads(ground.output)["results"]
    assert result["tracks"] == 3 and not result["repeated"] and "flights" not in result
    assert "Traceback" not in first.errors + second.errors + ground.errors
    assert "two senders" not in ground.errors and "drone 3 is scanning again" in ground.errors

    parsed = mavlink.MAVLink(None).parse_buffer(line.carried)
    ours = [each for each in parsed if each.get_type() == "V2_EXTENSION"]
    assert [
        bytes(each.get_msgbuf()) for each in parsed if each.get_type() != "V2_EXTENSION"
    ] == line.own
    assert {each.get_srcSystem() for each in ours} == {3, 7}
    assert {each.get_type() for each in line.answers} == {"V2_EXTENSION"}
    *_, last = play(out)
    assert last.outcome.tracks.estimate.started.sum() == 3 and last.outcome.poses.keys() == {2, 6}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sensors:=cam link:=udp://:1", "needs uav_id, link_rate"),
        ("uav_id:=1 sensors:=cam link:=mavlink+udp://:1 link_rate:=400", "the least is 528"),
        ("uav_id:=1 sensors:=cam link:=udp://:1 link_rate:=900 policy:=all", "only policy fused"),
    ],
)
def test_what_a_drone_lacks_is_one_line(words, cause):
    result = run("onboard", *words.split())
    assert result.returncode == 2 and cause in result.stderr and result.stderr.count("\n") == 1
