"""Leaders say on /diagnostics when their run should not be trusted."""

import pytest
from offset_scene import SETTINGS, write_log

pytest.importorskip("rclpy", reason="live tests need rclpy")
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from live_tools import PATIENT


def test_a_turned_sensor_is_named_on_diagnostics_and_at_the_end(live, tmp_path):
    heard = live.hear(DiagnosticArray, "/diagnostics", lambda m: {s.name: s for s in m.status})
    words = [f"{name}:={value}" for name, value in SETTINGS.items()]
    log = write_log(tmp_path, named=True, turn=0.035, speed=0.2, steps=1000)
    swarm = live.swarm(f"detections:={log}", "num_leaders:=1", PATIENT, *words, "--json")

    def warnings():
        verdicts = (each["leader_0/verdict"] for each in heard if "leader_0/verdict" in each)
        return [each.message for each in verdicts if each.level == DiagnosticStatus.WARN]

    live.until(lambda: len(warnings()) >= 2 and "Sensor b disagrees" in swarm.errors)
    assert "Sensor b disagrees" in warnings()[0] and swarm.interrupt() == 0
    report = swarm.report()
    assert not report["trusted"] and "bearing_offset:=b=0.03" in report["verdict"]
    assert f"verdict: {report['verdict']}" in swarm.errors
