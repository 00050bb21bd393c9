"""A run says when it should not be trusted, and what would mend it."""

import re

import numpy as np
import pytest
import sensor_scene
from offset_scene import SETTINGS, write_log

from uav_tracking import replay, simulate
from uav_tracking.logs.prepare import prepare
from uav_tracking.models.measurements import canonical
from uav_tracking.simulation.offline import steps_of
from uav_tracking.studies.replay import Replay
from uav_tracking.tracking.tracks import Estimates, Tracked
from uav_tracking.verdict import audit_of, judge

TWO_DEGREES = np.radians(2)


def judged(log, **values):
    return replay(log, **SETTINGS | {"policy": "all"} | values)


def numbers(pattern, text):
    return [float(each) for each in re.search(pattern.replace("N", r"([-+.\d]*\d)"), text).groups()]


@pytest.mark.parametrize(
    ("scene", "parameter", "value"),
    [
        ({"turn": TWO_DEGREES, "clutter": 3}, "bearing_offset", TWO_DEGREES),
        ({"turn": -0.7, "named": True, "lag": 0.04}, "bearing_offset", -0.7),
        ({"longer": 3, "masts": "abc", "steps": 25}, "range_offset", 3),
    ],
)
def test_the_wrong_sensor_is_named_with_the_setting_that_mends_it(
    tmp_path, scene, parameter, value
):
    log = write_log(tmp_path, **scene)
    done = judged(log)
    assert not done.trusted and re.findall(r"Sensors? \w+", done.verdict) == ["Sensor b"]
    (advised,) = numbers(f"{parameter}:=b=N", done.verdict)
    assert advised == pytest.approx(value, rel=0.1)
    assert judged(log, **{parameter: f"b={advised}"}).trusted


def test_advice_allows_for_the_offsets_that_are_set_already(tmp_path):
    done = judged(write_log(tmp_path, named=True, turn=0.1), bearing_offset="a=0,b=0.04")
    assert numbers("bearing_offset:=a=0[.0]*,b=N", done.verdict) == pytest.approx([0.1], abs=0.004)


@pytest.mark.parametrize("shift", [3j, 150 - 40j])
def test_either_of_two_sensors_may_have_the_wrong_position(tmp_path, shift):
    said = judged(write_log(tmp_path, shift=shift, steps=30)).verdict
    for mast, move in (("a", shift), ("b", -shift)):
        found = numbers(f"of {mast} by N m in x and N m in y", said)
        assert found == pytest.approx([move.real, move.imag], abs=0.3)


def test_an_outside_sensor_is_told_to_turn_its_pose(tmp_path):
    said = sensor_scene.messages(3)
    wrong = sensor_scene.pose_stamped(0, 1.0, -0.5, 0.5, yaw=0.5).pose
    for _, topic, message in said:
        if topic == "/front/pose":
            message.pose = wrong
    done = replay(sensor_scene.write_bag(tmp_path / "bag", said), sensors="front,rear")
    assert numbers(r"yaw of front by N° \(N rad\)\.", done.verdict)[1] == pytest.approx(-0.1, 0.1)


@pytest.mark.parametrize(
    "scene",
    [
        {"clutter": 8},
        {"named": True, "noise": 0},
        {"starts": 5j + 16 * np.arange(6), "reach": 36, "speed": 0},
    ],
    ids=["clutter", "no noise", "each sees its half of a row"],
)
def test_a_healthy_run_is_trusted(tmp_path, scene):
    assert judged(write_log(tmp_path, **scene)).verdict.startswith("The readings agree")


@pytest.mark.parametrize(
    ("scene", "values", "advice"),
    [
        ({"noise": 6}, {}, "raise range_std"),
        ({"noise": 0.05, "speed": 0}, {}, "lower range_std to about 0.0"),
        ({}, {"bearing_std": 1.7}, "bearing_std of 1.7 rad is too large"),
        ({"shift": 10}, {"fit": True}, "if one stood 10 m from"),
    ],
)
def test_wrong_settings_are_named(tmp_path, scene, values, advice):
    done = judged(write_log(tmp_path, named=True, **scene), **values)
    assert not done.trusted and advice in done.verdict


def test_a_fit_that_takes_mirrored_bearings_for_noise_is_doubted(tmp_path):
    log = write_log(tmp_path, "abc", named=True)
    title, *rows = (line.rpartition(",") for line in log.read_text().splitlines())
    rows = [f"{start},{np.pi / 2 - float(bearing)}" for start, _, bearing in rows]
    log.write_text("\n".join(("".join(title), *rows)))
    assert not replay(log, policy="all").trusted


@pytest.mark.parametrize(
    ("scene", "advice"),
    [
        ({"speed": 100}, "process_noise:=500,"),
        ({"starts": (), "clutter": 4}, "Raise process_noise"),
    ],
)
def test_detections_without_a_track_give_their_speed_only_if_they_line_up(tmp_path, scene, advice):
    source, _ = prepare(SETTINGS | {"detections": str(write_log(tmp_path, "a", **scene))})
    config, none, mask = source.run_info.config, Estimates.unstarted(0), np.zeros(0, bool)
    audit = audit_of(config)
    for scans, _ in steps_of(source):
        rows = canonical(scans.measurements)
        assert audit.wants(len(rows), none)
        audit.add(scans, Tracked(rows, none), rows[:0], none, mask, mask)
    assert advice in judge(audit, config, ["a"]).text
    audit.has_tracked = True
    assert judge(audit, config, ["a"]).trusted == ("clutter" in scene)


@pytest.mark.parametrize(("coordination", "trusted"), [("radio", True), ("joint", False)])
def test_only_a_lone_drone_may_see_nothing_but_stray_detections(coordination, trusted):
    given = {"coordination": coordination, "link_rate": 1200, "num_uavs": 1, "steps": 40}
    done = simulate(config="survey", miss_probability=1, clutter_rate=0.2, **given)
    assert done.trusted == trusted and ("stray detections" in done.verdict) == trusted


def test_a_finding_of_one_policy_names_it(tmp_path):
    values = SETTINGS | {"budget_fraction": 0}
    report = Replay(write_log(tmp_path, named=True), [values], "all,random").run()[0]
    assert not report["trusted"] and "Under random: It tracked nothing" in report["verdict"]


@pytest.mark.parametrize("estimator", ["ekf", "second_order"])
def test_the_papers_filter_is_called_optimistic_where_it_is_and_still_trusted(estimator):
    done = simulate(estimator=estimator, steps=50)
    assert done.trusted and ("optimistic" in done.verdict) == (done.summary["nees"] > 6)
