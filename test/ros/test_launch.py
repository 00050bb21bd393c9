"""The launch files, under the real `ros2 launch`."""

import importlib.util
import json
import os
import re
import shutil
import signal
from pathlib import Path

import pytest
from cli_tools import report
from link_tools import Counter

import uav_tracking
from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import parameters
from uav_tracking.errors import RunError

pytestmark = pytest.mark.skipif(
    not (shutil.which("ros2") and importlib.util.find_spec("launch_ros")),
    reason="the ros2 command and launch_ros come with a ROS 2 installation, and there is none",
)
FOLDER = Path(__file__).resolve().parents[2] / "launch"


def launch(live, name, *words):
    return live.start("ros2", "launch", FOLDER / f"{name}.launch.py", *words)


def test_show_args_explains_every_parameter(live):
    listing = launch(live, "swarm", "--show-args")
    assert listing.wait() == 0
    assert all(
        f"'{n}'" in listing.output and p.help in listing.output
        for n, p in parameters(Config).items()
    )


def test_a_launched_swarm_runs_to_its_end_and_equals_the_offline_run(live, tmp_path):
    words = ("steps:=30", "policy:=Curvature", "range_std:=1e-1")
    assert launch(live, "swarm", *words, "record:=bag", "rviz:=false", "deadline:=30").wait() == 0
    (expected,) = report("compare", "--instances", 1, *words)["results"]
    assert report("analyze", tmp_path / "bag")["results"][0]["mse"] == pytest.approx(
        expected["mse"], abs=1e-9
    )


@pytest.mark.parametrize("moment", ["start-up", "mid-run"])
def test_ctrl_c_leaves_no_traceback_and_no_process(live, moment):
    mse, swarm = live.mse(), launch(live, "swarm", "rviz:=false")
    live.until(lambda: len(swarm.family()) == 6 and (moment == "start-up" or len(mse) > 3))
    os.killpg(swarm.popen.pid, signal.SIGINT)
    swarm.wait()
    assert "Traceback" not in swarm.output + swarm.errors and not swarm.family()
    assert moment == "start-up" or "has died" not in swarm.output


@pytest.mark.parametrize(
    ("name", "words", "cause"),
    [
        ("swarm", ["polcy:=random"], "did you mean policy?"),
        ("swarm", ["roles:=world", "startup_timeout:=1"], "waiting for leader_0"),
        ("phase_retrieval", ["budgets:=9999"], "budgets must be at most"),
    ],
)
def test_a_failure_gives_its_reason_and_a_non_zero_status(live, name, words, cause):
    failed = launch(live, name, *words)
    assert failed.wait() != 0 and cause in failed.output + failed.errors


def test_the_phase_retrieval_launch_exits_when_done(live, tmp_path):
    words = ("instances:=1", "ensembles:=gaussian", "budgets:=576", "policies:=random", "out:=out")
    assert launch(live, "phase_retrieval", *words).wait() == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["results"][0]["k"] == 576


def example(number, folder):
    """A launch file of the manual, with a deadline that no busy machine misses."""
    page = (FOLDER.parent / "docs/ros-systems.md").read_text("utf-8")
    text = re.findall(r"```python\n(.*?)```", page, re.S)[number]
    text = text.replace('"record"', '"deadline": "30", "startup_timeout": "90", "record"')
    (folder / "own.launch.py").write_text(text)
    return folder / "own.launch.py"


@pytest.mark.parametrize(("number", "values"), [(0, {"policy": "innovation"}), (1, {"seed": 5})])
def test_the_manuals_launch_files_equal_the_offline_run(live, tmp_path, number, values):
    assert live.start("ros2", "launch", example(number, tmp_path), "rviz:=false").wait() == 0
    expected = uav_tracking.simulate(steps=30, **values).summary["mse"]
    (row,) = report("analyze", tmp_path / "bag")["results"]
    assert row["mse"] == pytest.approx(expected, abs=1e-9)


PARENT = """
<launch>
  <arg name="seed" default="7"/>
  <arg name="config" default="robot.yaml"/>
  <arg name="record" default="false"/>
  <set_parameter name="num_uavs" value="1"/>
  <set_parameter name="use_sim_time" value="true"/>
  <set_parameter name="wheel_base" value="0.5"/>
  <include file="{swarm}">
    <arg name="namespace" value="b"/><arg name="record" value="b"/>
    <arg name="steps" value="60"/>
  </include>
  <group>
    <push-ros-namespace namespace="site"/>
    <set_parameter name="policy" value="random"/>
    <include file="{swarm}">
      <arg name="namespace" value="a"/><arg name="record" value="a"/>
      <arg name="steps" value="20"/><arg name="sead" value="1"/>
    </include>
  </group>
  <arg name="gate" default="open"/>
  <log message="parent has $(var seed) $(var config) $(var gate)"/>
  <executable cmd="sleep 600" name="own"/>
</launch>
"""


def test_a_parent_includes_two_swarms_keeps_its_own_arguments_and_outlives_them(live, tmp_path):
    (tmp_path / "parent.launch.xml").write_text(PARENT.format(swarm=FOLDER / "swarm.launch.py"))
    words = ("seed:=8", "deadline:=30", "startup_timeout:=90", "rviz:=false")
    parent = live.start("ros2", "launch", "./parent.launch.xml", *words)
    live.until(lambda: live.node.count_publishers("/site/a/control_unit/objects"))
    live.until(lambda: len(parent.family()) == 1)
    assert parent.child("sleep") and parent.popen.poll() is None
    assert "parent has 8 robot.yaml open" in parent.output
    assert "did you mean seed?" in parent.output
    for bag, policy, steps in (("a", "random", 20), ("b", "quadratic", 60)):
        analysis = report("analyze", tmp_path / bag)
        config = analysis["config"]
        assert (analysis["steps"], config["policy"], config["seed"]) == (steps, policy, 0)
        assert (config["num_uavs"], config["deadline"]) == (1, 30)


def test_a_launch_that_hides_the_includes_is_refused_in_one_line():
    from launch import LaunchContext

    from uav_tracking.ros.runtime.launching import swarm_description

    context, pending = LaunchContext(), [swarm_description()]
    with pytest.raises(RunError, match=r"^this version of launch does not show .*$"):
        while pending:  # In launch's order, but with no recursion to leave a stack.
            pending[:1] = pending[0].visit(context) or []


def test_a_dump_of_a_leader_under_a_launch_prefix_is_a_config(live, tmp_path):
    words = ("num_uavs:=1", "policy:=random", "seed:=4", "rviz:=false")
    mse, swarm = live.mse(), launch(live, "swarm", *words, "--launch-prefix", "timeout 599")
    live.more(mse, 1)
    assert sum("599" in member.cmdline() for member in swarm.family()) == 5
    dump = live.start("ros2", "param", "dump", "--no-daemon", "--spin-time", 5, "/leader_0")
    assert dump.wait() == 0
    (tmp_path / "dump.yaml").write_text(dump.output)
    dumped = uav_tracking.simulate(config=tmp_path / "dump.yaml", steps=5)
    same = uav_tracking.simulate(num_uavs=1, policy="random", seed=4, steps=5)
    assert dumped.mse.tolist() == same.mse.tolist()


def test_a_launched_drone_is_one_process_that_follows_its_remapping(live):
    with Counter() as counter:
        words = ("uav_id:=3", "sensors:=cam", "link_rate:=2400", f"link:=mavlink+{counter.link}")
        drone = launch(live, "onboard", *words, "namespace:=three", "cam/points:=/lidar")
        live.until(lambda: counter.frames() and live.node.count_subscribers("/lidar"))
        assert len(drone.family()) == 1 and counter.frames()[0][5] == 3
    live.until(lambda: ("onboard", "/three") in live.node.get_node_names_and_namespaces())
    os.killpg(drone.popen.pid, signal.SIGINT)
    drone.wait()
    assert "Traceback" not in drone.output + drone.errors and "has died" not in drone.output
