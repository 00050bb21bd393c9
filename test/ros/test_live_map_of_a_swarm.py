"""`swarm --map`"""

import re

import pytest
from map_tools import feed_when, layer

pytest.importorskip("rclpy", reason="live tests need rclpy")
from live_tools import PATIENT


def test_a_simulated_search_is_served_where_its_origin_puts_it(live):
    words = ("config:=survey", "origin:=-33.5,151", PATIENT)
    swarm = live.swarm(*words, "real_time_factor:=2", "--map", "0")
    live.until(lambda: "map: " in swarm.errors)
    port = int(re.search(r"map: http://127.0.0.1:(\d+)/", swarm.errors)[1])
    wanted = ("tracks", "drones", "footprints", "searched", "sensor_paths", "area")
    feed = feed_when(port, lambda feed: all(layer(feed, name) for name in wanted))
    assert layer(feed, "tracks")[0]["geometry"]["coordinates"] == pytest.approx(
        (151, -33.5), abs=0.01
    )
    feed_when(port, lambda feed: 0 < feed["status"]["links"][0]["rate"] <= 1200)
    assert swarm.interrupt() == 0 and "Traceback" not in swarm.errors
