"""A live run of flying targets and range rates is the offline one."""

import pytest
from cli_tools import report

pytest.importorskip("rclpy", reason="live tests need rclpy")
from live_tools import EXACT

WORDS = (
    *("measures:=range,bearing,elevation,range_rate", "dimensions:=3", "field_of_view:=4"),
    *("uav_altitude:=3", "heading_persistence:=0.95", "range_std:=1", "bearing_std:=0.1"),
    *("num_uavs:=4", "num_targets:=4", "clutter_rate:=0.5", "gnss_std:=0.02", "steps:=30"),
    *("policy:=curvature", "budget_fraction:=0.3"),
)


def test_live_and_offline_agree_in_space_with_doppler(live):
    ran = live.swarm(*WORDS, *EXACT, "--json").report()
    (expected,) = report("compare", "--instances", 1, "--jobs", 1, *WORDS)["results"]
    assert expected["missed"] < 2
    for figure in ("mse", "gospa", "sent", "gathered"):
        assert ran["results"][0][figure] == pytest.approx(expected[figure], abs=1e-9)
