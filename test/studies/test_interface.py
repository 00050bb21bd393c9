"""The Python interface gives what the commands give, and leaves no trace."""

import re
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from cli_tools import report, table

import uav_tracking
from uav_tracking import Tracker, compare, replay, simulate
from uav_tracking.errors import InputError, RunError

ROOT = Path(__file__).resolve().parents[2]
BAG = ROOT / "test/data/format_1"
STATE = ["x", "y", "velocity_x", "covariance_xx", "covariance_xy"]


def seen(x, y, target="boat", sensor="mast"):
    """An exact detection from the origin."""
    own = {"sensor": sensor, "sensor_x": 0.0, "sensor_y": 0.0, "target": target}
    own |= {"range": np.hypot(x, y), "bearing": np.arctan2(y, x)}
    return {name: [value] for name, value in own.items()}


def test_simulate_equals_compare_of_one_instance():
    run = simulate(seed=3, policy="innovation")
    (row,) = report("compare", "--instances", 1, "seed:=3", "policy:=innovation")["results"]
    assert run.summary.items() <= row.items()
    assert run.mse[20:].mean() == pytest.approx(row["mse"]) and run.mse.shape == (100,)
    assert np.array_equal(run.tracks["track"], run.truth["target"])
    squared = sum((run.tracks[axis] - run.truth[axis]) ** 2 for axis in "xy")
    assert squared.reshape(100, 10).mean(axis=1) == pytest.approx(run.mse)


def test_the_released_numbers_stand():
    released = {
        "random": 1.675708888765,
        "linearized:D": 0.011006101608,
        "quadratic": 0.010721739676,
        "quadratic:E": 0.012948996258,
        "curvature": 0.009050138615,
        "innovation": 0.000343644176,
        "all": 0.000883199352,
    }
    rows = compare(list(released), instances=1, steps=60, seed=3)
    assert [row["mse"] for row in rows] == pytest.approx(list(released.values()), abs=1e-9)


def test_functions_are_policies_and_those_of_one_name_stay_apart():
    both = [lambda request: range(len(request.target)), lambda request: []]
    eager, silent = compare(both, instances=2, steps=25, jobs=2)
    assert eager["sent"] > 0 == silent["sent"] and eager["policy"] != silent["policy"]
    alone = [simulate(policy=both[0], steps=25, seed=seed).summary["mse"] for seed in (0, 1)]
    assert eager["mse"] == pytest.approx(np.mean(alone))
    with pytest.raises(RunError, match="ZeroDivisionError"):
        simulate(policy=lambda request: 1 / 0)


def test_compare_runs_on_a_dask_cluster():
    distributed = pytest.importorskip("dask.distributed", reason="Dask is not installed")
    study = {"policies": ["random", lambda request: [0]], "instances": 3, "steps": 5}
    cluster = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.Client(**cluster) as client,
        joblib.parallel_config(backend="dask"),
        distributed.get_task_stream(client) as stream,
    ):
        rows = compare(**study)
    assert len(stream.data) >= 3 and rows == compare(**study, jobs=1)


def test_a_bag_replays_to_the_tracks_that_analyze_writes(tmp_path):
    (row,) = report("analyze", BAG, "--out", tmp_path / "out")["results"]
    run, written = replay(BAG), table(tmp_path / "out/tracks.csv")
    assert run.summary["mse"] == pytest.approx(row["mse"], abs=1e-9)
    assert list(written[0]) == ["policy", *run.tracks.dtype.names]
    for name in run.tracks.dtype.names:
        assert [float(each[name]) for each in written] == pytest.approx(run.tracks[name], abs=1e-9)


@pytest.mark.parametrize("policy", ["all", "quadratic"])
def test_the_tracker_gives_the_tracks_of_replay(mrclam6, policy):
    values = {"step_period": 0.5, "range_std": 0.15, "bearing_std": 0.02, "process_noise": 0.004}
    values |= {"policy": policy, "budget_fraction": 0.25}
    log = np.genfromtxt(mrclam6 / "detections.csv", None, delimiter=",", names=True, encoding=None)
    expected = replay(mrclam6 / "detections.csv", steps=300, fit=False, **values).tracks
    tracker = Tracker(sensors=set(log["sensor"]) if policy != "all" else (), **values)
    start = log["time"].min()
    steps = np.floor((log["time"] - start).round(6) / 0.5 + 0.5 + 1e-9)
    for step in np.unique(steps[steps < 300]):  # Steps with no detections are skipped.
        tracks = np.sort(tracker.update(start + 0.5 * step, log[steps == step]), order="track")
        own = np.sort(expected[np.isclose(expected["time"], start + 0.5 * step)], order="track")
        assert tracks["track"].tolist() == own["track"].tolist()
        for name in STATE:
            assert tracks[name] == pytest.approx(own[name], abs=1e-8)
    assert len(tracks) > 10


def test_the_tracker_takes_uneven_times_and_new_names():
    tracker, rng = (
        Tracker(policy="all", motion_model="constant_velocity", range_std=0.01),
        np.random.default_rng(0),
    )
    for time in 1e9 + rng.uniform(0.01, 0.3, 60).cumsum():
        (boat,) = tracker.update(time, seen(5 + (time - 1e9), 3))
    assert (boat["time"], boat["track"]) == (time, "boat")
    assert (boat["velocity_x"], boat["velocity_y"]) == pytest.approx((1, 0), abs=0.05)
    later, buoy = tracker.update(time + 0.25, seen(-2, 2, "buoy", "other"))
    assert later["x"] == pytest.approx(boat["x"] + 0.25, abs=0.02)
    assert (buoy["track"], buoy["x"]) == ("buoy", pytest.approx(-2))
    assert Tracker(policy="all").update(0, seen(1, 1, target=7))["track"].tolist() == [7]


def test_a_random_walk_grows_with_the_time_that_has_passed():
    tracker = Tracker(policy="all", motion_model="random_walk", process_noise=0.3)
    first = tracker.update(0, seen(3, 4))["covariance_xx"]
    for time in (0.013, 0.75, 500.0):
        assert tracker.update(time, {})["covariance_xx"] == pytest.approx(first + 0.3 * time)


@pytest.mark.parametrize(
    ("time", "change", "cause"),
    [
        (0.5, {}, "go back"),
        (float("nan"), {}, "time must be a number"),
        (2, {"range": [-1.0]}, "negative"),
        (2, {"range": [1.0, 2.0, 3.0], "bearing": [0.1, 0.2]}, "range|bearing"),
        (2, {"sensor_x": ["here"]}, "sensor_x"),
        (2, {"range_std": [1e-20]}, "std"),
    ],
)
def test_bad_input_leaves_the_tracker_as_it_was(time, change, cause):
    tried, spared = Tracker(policy="all"), Tracker(policy="all")
    for tracker in (tried, spared):
        tracker.update(1, seen(3, 4))
    with pytest.raises(InputError, match=cause):
        tried.update(time, seen(1, 1, "ghost", "other") | change)
    assert np.array_equal(tried.update(1.5, seen(3, 4.1)), spared.update(1.5, seen(3, 4.1)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: simulate(sed=1), "did you mean seed"),
        (lambda: simulate(policy=3), "policy must be text"),
        (lambda: simulate(steps=10**7), "rows"),
        (lambda: simulate(config="nowhere"), "no such config"),
        (lambda: compare([]), "at least one policy"),
        (lambda: compare(["quadratic", 3]), "unknown policy"),
        (lambda: compare(instances=0), "instances"),
        (lambda: compare(sweep={"policy": [1]}), "must be text"),
        (lambda: replay("nowhere.csv"), "nowhere.csv"),
        (lambda: replay({"time": []}), "Tracker"),
        (lambda: Tracker(range_std=-1), "range_std"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_the_examples_run_without_ros_printing_or_files(tmp_path, monkeypatch):
    page = (ROOT / "docs/python.md").read_text("utf-8")
    blocks = [code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "dask" not in code]
    tables = re.findall(r"```csv\n(.*?)```", (ROOT / "docs/log-format.md").read_text("utf-8"), re.S)
    for name, text in zip(("detections.csv", "truth.csv"), tables, strict=False):
        (tmp_path / name).write_text(text, "utf-8")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    code = "\n".join((*blocks, "import sys; assert 'rclpy' not in sys.modules"))
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.stderr, done.stdout) == ("", "".join(re.findall(r"```text\n(.*?)```", page, re.S)))
    assert len(list(tmp_path.iterdir())) == 2
    assert all(f"`{name}" in page for name in uav_tracking.__all__)
