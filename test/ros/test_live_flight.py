"""Goals on a real swarm."""

import re
import socket

import pytest
from cli_tools import COMMAND, table
from map_tools import feed_when, layer

pytest.importorskip("rclpy", reason="live tests need rclpy")
from geometry_msgs.msg import PoseStamped
from live_tools import EXACT, PATIENT
from test_onboard import CENTRE, REMAPS, Vehicle

from uav_tracking import replay, simulate


def places(live, topic):
    return live.hear(PoseStamped, topic, lambda m: complex(m.pose.position.x, m.pose.position.y))


def test_a_search_is_the_same_live_offline_and_replayed(live, tmp_path):
    values = {"num_uavs": 3, "num_leaders": 2, "area_width": 1000, "area_length": 1500}
    values |= {"steps": 40, "flight": "search"}
    words = (f"{name}:={value}" for name, value in values.items())
    live.swarm(
        "--config", "search", *words, *EXACT, "--json", "--record", "bag", "--out", "out"
    ).report()
    ran = [(float(row["x"]), float(row["y"])) for row in table(tmp_path / "out" / "tracks.csv")]
    assert len(ran) > 100
    for other in (simulate(config="search", **values), replay(tmp_path / "bag")):
        assert other.tracks[["x", "y"]].tolist() == ran


def test_the_flight_of_a_running_swarm_can_be_changed(live):
    words = "num_uavs:=2", "num_leaders:=1", "real_time_factor:=3", PATIENT
    swarm = live.swarm(*words, "--map", "0")
    poses, goals = places(live, "/uav_1/pose"), places(live, "/uav_1/goal")
    assert live.more(poses, 3)[0].real == 3.75 and not goals
    assert live.start(*COMMAND, "set", "flight:=hover", "--timeout", 60).wait() == 0
    live.until(lambda: goals and poses[-1] == goals[-1] == 2.5 + 7.5j)
    port = int(re.search(r"map: http://127.0.0.1:(\d+)/", swarm.errors)[1])

    def ends(feed):
        return [
            end for legs in layer(feed, "next_legs") for _, end in legs["geometry"]["coordinates"]
        ]

    feed_when(port, lambda feed: ends(feed) == [[2.5, 2.5], [2.5, 7.5]])
    refused = live.start(*COMMAND, "set", "flight:=os:getcwd", "--timeout", 60)
    assert refused.wait() and "not started with flight os:getcwd" in refused.errors
    assert swarm.interrupt() == 0 and "Traceback" not in swarm.errors


@pytest.mark.parametrize("command", ["onboard", "swarm"])
def test_outside_sensors_are_given_goals_in_the_area(command, live):
    with socket.socket(type=socket.SOCK_DGRAM) as ground:
        ground.bind(("127.0.0.1", 0))
        link = f"link:=udp://127.0.0.1:{ground.getsockname()[1]}"
        own = ("uav_id:=3", link, "link_rate:=2400") if command == "onboard" else (PATIENT,)
        words = "sensors:=cam", "step_period:=0.2", f"origin:={CENTRE[1]},{CENTRE[0]}", *REMAPS
        area = "area_width:=200", "area_length:=100", "radar_range:=30", "flight:=search"
        process = live.start(*COMMAND, command, *words, *area, *own)
        goals = places(live, f"/uav_{3 if command == 'onboard' else 0}/goal")
        vehicle = Vehicle(live, 1, 0j)
        live.until(lambda: vehicle.publish() or len(set(goals)) > 1, period=0.1)
        assert all(abs(goal.real) <= 100 and abs(goal.imag) <= 50 for goal in goals)
        assert process.interrupt() == 0 and "Traceback" not in process.errors
