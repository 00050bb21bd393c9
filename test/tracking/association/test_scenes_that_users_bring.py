"""Hard scenes, tracked with no settings."""

import numpy as np
import pytest
from made_scenes import Scene, convoy, dropped_frames, fast, rotating, survey, wobble

import uav_tracking


def ids(run):
    return len(set(run.tracks["track"].tolist()))


@pytest.mark.parametrize(
    ("scene", "given", "targets"),
    [
        (survey, {"turns": True, "noise": 0.4, "seen": 0.75}, 5),
        (rotating, {}, 6),
        (rotating, {"sectors": 8}, 6),
        (dropped_frames, {"says_so": True}, 4),
        (wobble, {}, 3),
    ],
    ids=lambda each: getattr(each, "__name__", str(each)),
)
def test_each_target_is_held_under_one_id(scene, given, targets, tmp_path):
    run, held, _ = scene(1, **given).track(tmp_path)
    assert held >= 0.9
    assert ids(run) == targets


def test_a_rotating_radars_step_and_noise_are_fitted(tmp_path):
    config = rotating(2, period=2.2).track(tmp_path)[0].config
    assert config["step_period"] == pytest.approx(2.2, rel=0.01)
    assert config["range_std"] == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_convoy_whose_spacing_is_near_its_stride_is_held_at_its_speed(seed, tmp_path):
    run, held, others = convoy(seed).track(tmp_path)
    last = run.tracks[run.tracks["time"] == run.tracks["time"].max()]
    assert held >= 0.9 and others < 0.7
    assert np.hypot(last["velocity_x"], last["velocity_y"]) == pytest.approx([20] * 6, abs=3)


def test_fast_targets_are_tracked_under_a_process_noise_for_walkers(tmp_path):
    given = {"fit": False, "step_period": 1, "range_std": 3, "bearing_std": 0.003}
    run, held, others = fast(0).track(tmp_path, **given)
    assert (held, others, ids(run)) == (1, 0, 2)


def passes(paths, times=(0, 60), **given):
    """A drone that sees 30 m around it comes over the origin at these `times`, and is far off
    between them. `paths` gives the targets at a time. Returns the tracks and the last seen."""
    settings = {"policy": "all", "step_period": 0.5, "range_std": 0.3, "bearing_std": 0.02}
    tracker, scene, steps = uav_tracking.Tracker(**settings | given), Scene(0, (0.3, 0.02), 2), {}
    for time in np.arange(0, times[-1] + 20, 0.5):
        at = 1j * min((4 * (time - 10 - each) for each in times), key=abs) - 3
        scene.rows, near = [], [each for each in paths(time) if abs(each - at) < 30]
        scene.scan(time, 0, at, near, 0.95)
        titles = ("time", "sensor", "sensor_x", "sensor_y", "sensor_yaw", "range", "bearing")
        tracks = tracker.update(time, dict(zip(titles, np.transpose(scene.rows), strict=True)))
        steps[time] = tracks, tracker.last_seen
    return steps


def test_out_of_view_a_still_target_stays_a_track_and_a_walker_is_last_seen():
    steps = passes(lambda time: [8 + 0j, -12 + 0.6 * time - 5j], times=(0, 40))
    (still,), (walker,) = steps[36]
    assert (still["x"], still["y"]) == pytest.approx((8, 0), abs=1)
    assert 12 < walker["time"] < 18
    assert (walker["x"], walker["y"]) == pytest.approx((-12 + 0.6 * walker["time"], -5), abs=1.5)
    tracks, last_seen = steps[52]
    assert set(tracks["track"]) == {still["track"], walker["track"]} and not len(last_seen)


def test_a_target_that_is_looked_for_and_not_found_ends():
    steps = passes(lambda time: [8 + 0j, -9 + 4j][: 1 + (time < 30)])
    assert [len(each) for each in steps[45]] == [2, 0]
    assert [len(each) for each in steps[79.5]] == [1, 0]


def test_a_target_is_forgotten_after_memory_seconds():
    steps = passes(lambda time: [8 + 0j], memory=20)
    assert [len(steps[time][0]) for time in (33, 42, 72)] == [1, 0, 1]
    assert steps[72][0]["track"] != steps[33][0]["track"]


def test_a_survey_holds_a_walker_too_and_its_searched_area_is_where_the_drones_looked(tmp_path):
    run, held, _ = survey(1, walker=True).track(tmp_path)
    assert held >= 0.9 and ids(run) == 6
    searched = run.searched
    assert min(searched.at(x, y) for x in (0, 70) for y in (50, 400)) > 0.8
    assert max(searched.at(x, y) for x, y in ((-70, 200), (140, 200), (0, 520))) < 0.1


def test_pure_clutter_gives_no_track(tmp_path):
    scene = Scene(0, (1, 0.01), 5)
    for time in range(600):
        scene.scan(time, 0, 0j, scene.clutter(5, 200))
    given = {"fit": False, "step_period": 1, "range_std": 1, "bearing_std": 0.01}
    scene.due[0] = [0j]
    assert ids(scene.track(tmp_path, **given)[0]) == 0
