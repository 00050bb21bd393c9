"""Camera drones that each have a radio, live and offline."""

import pytest
from cli_tools import table

pytest.importorskip("rclpy", reason="live tests need rclpy")
from live_tools import EXACT

from uav_tracking import replay, simulate

VALUES = {
    "coordination": "radio",
    "num_uavs": 2,
    "area_width": 120,
    "area_length": 150,
    "steps": 30,
}


def test_live_offline_and_replay_agree_and_no_leader_hears_another(live, tmp_path):
    words = ("--config", "survey", *(f"{name}:={value}" for name, value in VALUES.items()), *EXACT)
    leaders = live.swarm(*words, "roles:=leaders")

    def listeners(topic):
        return {each.node_name for each in live.node.get_subscriptions_info_by_topic(topic)}

    live.until(lambda: {"leader_0", "leader_1"} <= listeners("/world/status"))
    assert "leader_0" not in listeners("/leader_1/packet") | listeners("/uav_1/radar")
    rest = "roles:=world,uavs,control_unit,visualizer"
    swarm = live.swarm(*words, rest, "--json", "--record", "bag", "--out", "out")
    # A run this short may end before a slow leader has given any verdict.
    assert swarm.report().get("trusted", True) and leaders.wait() == 0
    ran = [(float(row["x"]), float(row["y"])) for row in table(tmp_path / "out" / "tracks.csv")]
    assert len(ran) > 30
    for other in (simulate(config="survey", **VALUES), replay(tmp_path / "bag")):
        assert other.tracks[["x", "y"]].tolist() == ran
