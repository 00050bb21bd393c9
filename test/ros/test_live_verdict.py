"""Leaders say on /diagnostics when their run should not be trusted."""

import pytest
from offset_scene import SETTINGS, write_log

pytest.importorskip("rclpy", reason="live tests need rclpy")
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from live_tools import EXACT


def test_a_turned_sensor_is_named_on_diagnostics_and_at_the_end(live, tmp_path):
    said = {}
    live.hear(DiagnosticArray, "/diagnostics", lambda m: said.update({s.name: s for s in m.status}))
    words = [f"{name}:={value}" for name, value in SETTINGS.items()]
    log = write_log(tmp_path, named=True, turn=0.035)
    swarm = live.swarm(f"detections:={log}", "num_leaders:=1", *words, *EXACT, "--json")
    live.until(lambda: "Sensor b" in getattr(said.get("leader_0/verdict"), "message", ""))
    assert said["leader_0/verdict"].level == DiagnosticStatus.WARN
    report = swarm.report()
    assert not report["trusted"] and "bearing_offset:=b=0.03" in report["verdict"]
    assert f"verdict: {report['verdict']}" in swarm.errors
