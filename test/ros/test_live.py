"""The running swarm, over real DDS between processes."""

import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from cli_tools import COMMAND, LOG_SETTINGS, refusal, report, run, table

pytest.importorskip("rclpy", reason="live tests need rclpy")
from live_tools import EXACT, PATIENT, SMALL
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter, parameter_value_to_python

from uav_tracking.bags.reader import BagReader, deserialize

HARD = (
    *("policy:=innovation", "coordination:=independent", "num_leaders:=3", "link_loss:=0.2"),
    *(
        "link_delay:=0.15",
        "miss_probability:=0.1",
        "motion_model:=imm",
        "gate:=5",
        "max_per_leader:=4",
    ),
)


def set_parameters(live, **values):
    changes = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    service = "/leader_0/set_parameters_atomically"
    return live.call(SetParametersAtomically, service, parameters=changes).result


def get_parameter(live, node, name):
    answer = live.call(GetParameters, f"{node}/get_parameters", names=[name])
    return parameter_value_to_python(answer.values[0])


@pytest.mark.parametrize("words", [("policy:=quadratic",), HARD], ids=["default", "hard"])
def test_live_offline_replay_and_analysis_agree(live, tmp_path, words):
    words = (*words, "steps:=50", "seed:=7")
    ran = live.swarm(*words, *EXACT, "--json", "--record", "bag", "--out", "out").report()
    (expected,) = report("compare", "--instances", 1, "--jobs", 1, *words)["results"]
    analysis = report("analyze", tmp_path / "bag")
    for other in (ran, analysis, report("replay", tmp_path / "bag")):
        for figure in ("mse", "sent", "gathered"):
            assert other["results"][0][figure] == pytest.approx(expected[figure], abs=1e-9)
    assert (analysis["steps"], analysis["partial"], analysis["config"]["seed"]) == (50, False, 7)
    assert analysis["results"][0]["over_budget"] == 0
    assert (tmp_path / "out" / "run.png").stat().st_size > 10_000
    assert len(table(tmp_path / "out" / "tracks.csv")) == 50 * 10
    messages = BagReader(tmp_path / "bag").messages(lambda topic: topic.endswith("/mse"))
    mse = [deserialize(message).data for message in messages]
    assert len(mse) == 50 and np.mean(mse[20:]) == pytest.approx(expected["mse"], abs=1e-9)


def test_a_policy_swap_acts_at_once_and_stays_within_budget(live):
    mse, uplinks = live.mse(), [live.uplinks(0), live.uplinks(1)]
    swarm = live.swarm("real_time_factor:=3", PATIENT)
    live.until(lambda: all(uplinks))
    before = np.median(live.more(mse, 40)[20:])

    assert set_parameters(
        live, policy="Linearized", criterion="d", budget_fraction="2e-1"
    ).successful
    live.until(lambda: uplinks[0][-1].live.policy == "linearized")
    assert vars(uplinks[0][-1].live) == {
        "policy": "linearized",
        "criterion": "D",
        "budget_fraction": 0.2,
        "max_per_leader": 0,
        "link_rate": 0,
    }
    assert get_parameter(live, "/leader_0", "policy") == "linearized"
    assert live.more(uplinks[1], 3)[-1].live.policy == "quadratic"

    for values, reason in (
        ({"policy": "random", "budget_fraction": 2}, "budget_fraction must be from 0 to 1"),
        ({"policy": "gredy"}, "quadratic"),
        ({"policy": "antigravity:fly"}, "was not started with"),
        ({"radar_range": 1.0}, "read-only"),
    ):
        result = set_parameters(live, **values)
        assert not result.successful and reason in result.reason
    assert live.more(uplinks[0], 3)[-1].live.policy == "linearized"

    setter = live.start(
        *COMMAND, "set", "policy:=innovation", "budget_fraction:=0.1", "--timeout", 60
    )
    live.until(lambda: all(heard[-1].live.policy == "innovation" for heard in uplinks))
    assert setter.wait() == 0
    live.until(lambda: np.median(mse[-20:]) < before / 5)
    for uplink in uplinks[0] + uplinks[1]:
        share = uplink.live.budget_fraction * uplink.gathered
        assert len(uplink.measurements) <= uplink.budget < share + 1
    assert swarm.interrupt() == 0


def test_the_command_line_wins_on_every_node_under_a_namespace(live, tmp_path):
    (tmp_path / "own.yaml").write_text(
        "/**:\n  ros__parameters:\n    radar_range: 3\n    range_std: 1e-3\n"
    )
    swarm = live.swarm(
        "--config", "own.yaml", "radar_range:=5", "namespace:=fleet/a", "num_uavs:=2"
    )
    for node in ("world", "uav_1", "leader_1", "control_unit", "visualizer"):
        value = get_parameter(live, f"/fleet/a/{node}", "radar_range")
        assert (value, type(value)) == (5.0, float)
    assert get_parameter(live, "/fleet/a/uav_0", "range_std") == 0.001
    assert swarm.interrupt() == 0


@pytest.mark.parametrize(
    ("number", "moment"), [(signal.SIGINT, "start-up"), (signal.SIGTERM, "mid-run")]
)
def test_a_signal_leaves_no_traceback_and_no_process(live, tmp_path, number, moment):
    roles = "all" if moment == "mid-run" else "world,uavs,leader_0"  # These wait for the rest.
    mse, swarm = live.mse(), live.swarm(*SMALL, "--record", "bag", f"roles:={roles}", PATIENT)
    live.until(lambda: swarm.family() if moment == "start-up" else len(mse) > 5)
    swarm.family()
    for _ in range(2):
        swarm.popen.send_signal(number)
    assert swarm.wait() == 0
    assert "Traceback" not in swarm.errors and not swarm.family()
    assert (tmp_path / "bag" / "metadata.yaml").exists() == (moment == "mid-run")


def test_no_process_outlives_a_killed_command_and_the_next_start_works(live):
    mse, swarm = live.mse(), live.swarm(*SMALL)
    live.more(mse, 3)
    assert len(swarm.family()) == 4
    swarm.popen.kill()
    live.until(lambda: not swarm.family())
    assert live.swarm(*SMALL, "steps:=5", *EXACT, "--json").report()["steps"] == 5


def test_a_missing_node_is_named_and_stops_everything(live):
    swarm = live.swarm("roles:=world,leader_0", "num_uavs:=2", "startup_timeout:=10")
    assert swarm.wait() == 1
    assert "gave up after 10 s of waiting for" in swarm.errors and "leader_1" in swarm.errors
    assert not swarm.family()


def test_a_second_swarm_is_refused_and_the_first_goes_on(live):
    mse, first = live.mse(), live.swarm(*SMALL, "--json", PATIENT)
    live.more(mse, 3)
    second = live.swarm(*SMALL, "roles:=world", "num_targets:=10")
    assert second.wait() == 1 and "is running" in second.errors
    stranger = live.swarm(*SMALL, "roles:=uav_0", "seed:=5")
    assert stranger.wait() == 1 and "seed is 5 here" in stranger.errors
    said = (second.errors + stranger.errors).splitlines()
    assert len([line for line in said if "RTPS" not in line]) == 6  # Fast DDS may add its own.
    assert np.isfinite(live.more(mse, 10)).all()
    assert first.interrupt() == 0 and first.report()["config"]["num_targets"] == 3


def test_a_users_policy_runs_live_and_its_failure_stops_the_start(live, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def first(r):\n    return [0]\ndef broken(r):\n    return 1 / 0\n"
    )
    words = (*SMALL, "budget_fraction:=1", "steps:=5", *EXACT)
    ran = live.swarm(*words, "policy:=mine:first", "--record", "bag", "--json").report()
    assert (ran["results"][0]["policy"], ran["results"][0]["sent"]) == ("mine:first", 1)
    assert "extra_policies" in refusal("replay", "bag", cwd=tmp_path)
    again = report("replay", "bag", "extra_policies:=mine:first", cwd=tmp_path)
    assert again["results"] == ran["results"]
    broken = live.swarm(*words, "policy:=mine:broken")
    assert broken.wait() == 1 and "ZeroDivisionError" in broken.errors
    assert "Traceback" not in broken.errors and not broken.family()


def test_a_log_drives_the_same_graph(live, mrclam6, tmp_path):
    log = tmp_path / "start.csv"  # The whole log takes long to fit.
    log.write_text("\n".join((mrclam6 / "detections.csv").read_text().splitlines()[:2500]))
    files = (f"detections:={log}", f"truth:={mrclam6 / 'truth.csv'}")
    ran = live.swarm(*files, *LOG_SETTINGS, "steps:=200", *EXACT, "--json").report()
    offline = report("replay", log, files[1], *LOG_SETTINGS, "steps:=200")
    assert ran["config"]["num_uavs"] == 5
    assert ran["results"][0] == pytest.approx(offline["results"][0], abs=1e-9)


def test_a_log_without_truth_publishes_no_mse_and_names_stay_text(live, tmp_path):
    rows = [f"{t / 10},mast $1,0,0,=1+$x_{{,5,0.5" for t in range(10)]
    (tmp_path / "log.csv").write_text(
        "\n".join(["time,sensor,sensor_x,sensor_y,target,range,bearing", *rows])
    )
    mse = live.mse()
    swarm = live.swarm(
        "detections:=log.csv",
        "budget_fraction:=1",
        "--record",
        "bag",
        "--out",
        "run",
        "--json",
        *EXACT,
    )
    live.until(lambda: swarm.popen.poll() is not None)
    assert swarm.report()["results"][0]["mse"] is None and not mse
    report("analyze", "bag", "--out", "out", cwd=tmp_path)
    assert table(tmp_path / "out" / "targets.csv")[0]["target"] == "'=1+$x_{"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["swarm", "polcy:=random"], "did you mean policy?"),
        (["swarm", "num_uavs:=2.5"], "num_uavs must be a whole number"),
        (["swarm", "num_uavs:=900"], "a live swarm takes up to 250"),
        (["swarm", "roles:=leader_7"], "has no leader_7"),
        (["swarm", "roles:=wrld"], "did you mean world?"),
        (["swarm", "namespace:=a b"], "namespace"),
        (["swarm", "--record", "/"], "never overwritten"),
        (["set", "radar_range:=3"], "fixed at the start"),
        (["set", "policy:=gredy"], "unknown policy"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(words, cause):
    assert cause in refusal(*words)


def test_view_runs_in_a_window_or_says_why_not(live):
    blind = live.start("env", "MPLBACKEND=agg", *COMMAND, "swarm", "--view")
    assert blind.wait() == 1 and "needs a display" in blind.errors
    pytest.importorskip("tkinter", reason="the window needs Tk")
    if not shutil.which("xvfb-run"):
        pytest.skip("the window needs xvfb-run")
    words = ("swarm", "--view", *SMALL, "steps:=20", PATIENT, "startup_timeout:=80", "--json")
    assert live.start("xvfb-run", "-a", *COMMAND, *words).wait() == 0


def test_what_fast_dds_prints_stays_out_of_the_json(live, tmp_path, monkeypatch):
    (tmp_path / "broken.xml").write_text("<")
    for name in ("FASTRTPS", "FASTDDS"):
        monkeypatch.setenv(f"{name}_DEFAULT_PROFILES_FILE", str(tmp_path / "broken.xml"))
    swarm = live.swarm("roles:=visualizer", "--json")
    live.until(lambda: "visualizer" in live.node.get_node_names())
    assert swarm.interrupt() == 0 and swarm.report()["results"] == []
    assert "XMLPARSER" in swarm.errors


def test_set_says_when_there_is_no_swarm(live):
    done = run("set", "policy:=random", "--timeout", 1)
    assert done.returncode == 1 and "found no swarm" in done.stderr


def test_without_rclpy_offline_commands_work_and_live_ones_give_the_remedy():
    script = "import sys, runpy; sys.modules['rclpy'] = None;"
    script += "runpy.run_module('uav_tracking', run_name='__main__')"

    def without(*words):
        return subprocess.run(
            [sys.executable, "-c", script, *words], capture_output=True, text=True
        )

    assert without("compare", "--instances=1", "--jobs=1", "steps:=3").returncode == 0
    for done in (without("swarm"), without("set", "policy:=all")):
        (line,) = done.stderr.splitlines()
        assert done.returncode == 1 and "pip install" in line
