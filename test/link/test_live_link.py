"""The live swarm under a link_rate, over real DDS and sockets."""

import sys

import pytest
from cli_tools import run, table
from link_tools import KEY, Counter, free_port

import uav_tracking
from uav_tracking.bags.reader import BagReader, deserialize
from uav_tracking.link.frames import KEY_VARIABLE

pytest.importorskip("rclpy", reason="live tests need rclpy")
from live_tools import EXACT, PATIENT
from std_msgs.msg import UInt8MultiArray

WITHOUT_ROS = (
    "import sys; sys.modules['rclpy'] = None; import uav_tracking.cli.main as m; exit(m.main())"
)
HARD = {"policy": "innovation", "link_rate": 1600, "coordination": "independent", "num_leaders": 3}
HARD |= {"link_loss": 0.2, "link_delay": 0.15, "motion_model": "imm", "link_signed": True}


def words_of(values):
    return [f"{name}:={value}" for name, value in values.items()]


def test_live_offline_and_a_ground_station_with_another_seed_agree(live, tmp_path):
    values = {"policy": "fused", "link_rate": 1200, "steps": 40, "seed": 7}
    link = f"link:=udp://:{free_port()}"
    words = ("ground", link, "steps:=40", "seed:=99", "--out", "far", "--json")
    far = live.start(sys.executable, "-c", WITHOUT_ROS, *words)
    live.until(lambda: "listening on" in far.errors)
    far.popen.suspend()  # It then reads all at once, and does not go on without a slow leader.
    swarm = live.swarm(*words_of(values), link, *EXACT, "--json", "--out", "out")
    (ran,) = swarm.report()["results"]
    far.popen.resume()
    assert ran == uav_tracking.simulate(**values).summary
    assert far.report()["results"][0]["accepted"] == 80
    assert table(tmp_path / "far/tracks.csv") == table(tmp_path / "out/tracks.csv")


def test_a_hard_signed_run_equals_its_bag_which_holds_the_packets_and_no_key(
    live, tmp_path, monkeypatch
):
    (tmp_path / "secret").write_bytes(KEY)
    monkeypatch.setenv(KEY_VARIABLE, str(tmp_path / "secret"))
    with Counter() as counter:
        words = (*words_of(HARD), "steps:=30", f"link:={counter.link},ros,ros", *EXACT)
        (ran,) = live.swarm(*words, "--json", "--record", "bag").report()["results"]
        sent = counter.frames()
    assert ran == uav_tracking.simulate(**HARD, steps=30).summary
    assert ran == uav_tracking.replay(tmp_path / "bag").summary
    messages = list(BagReader(tmp_path / "bag").messages(lambda _: True))
    held = [bytes(deserialize(each).data) for each in messages if each.topic == "/leader_0/packet"]
    assert len(held) == 30 and list(filter(None, held)) == sent
    assert not any(KEY in bytes(each.data) or b"secret" in bytes(each.data) for each in messages)


def test_with_no_control_unit_the_socket_sees_the_rate_and_its_change(live):
    packets = live.hear(UInt8MultiArray, "/leader_0/packet", lambda message: len(message.data))
    with Counter() as counter:
        words = ("policy:=fused", "link_rate:=1200", f"link:={counter.link},ros", PATIENT)
        swarm = live.swarm(*words, "--roles", "world,uavs,leaders")
        live.until(lambda: len(counter.frames()) > 30)
        assert counter.busiest_second() <= 1200
        assert "the least is 256" in run("set", "link_rate:=100", "--timeout", 60).stderr
        assert run("set", "link_rate:=2400", "--timeout", 60).returncode == 0
        live.until(lambda: sum(packets[-10:]) > 250)
        assert swarm.interrupt() == 0 and counter.frames()
        assert counter.busiest_second() <= 2400
