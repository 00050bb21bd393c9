"""Lines of sight, range rates, classes and scores, from a log to its tracks."""

import numpy as np
import pytest
from sight_scenes import Log, flock, overflight, street

NOISE = {"fit": False, "bearing_std": 0.002, "elevation_std": 0.002, "step_period": 0.2}
RADAR = {"fit": False, "bearing_std": 0.01, "range_std": 0.2, "step_period": 0.1}
PLACE = "range", "bearing"


@pytest.mark.parametrize(
    ("scene", "dimensions"),
    [({"count": 6, "false": 1}, 3), ({"kinds": ("bearing",), "cameras": 3}, 2)],
    ids=["two cameras in space", "three direction finders"],
)
def test_crossing_rays_give_one_track_a_target_and_no_ghosts(tmp_path, scene, dimensions):
    log = flock(2, seconds=10, **scene)
    _, held, others = log.track(tmp_path, 1, dimensions=dimensions, **NOISE)
    assert held > 0.97 and others < 0.05


def test_a_track_that_one_camera_sees_grows_vague_stays_near_and_keeps_its_id(tmp_path):
    log = flock(1, count=1, blind=(5, 13))
    run, _, _ = log.track(tmp_path, 1, dimensions=3, **NOISE)
    assert len(set(run.tracks["track"])) == 1
    times = list(log.due)
    rows = run.tracks[np.isin(run.tracks["time"].round(3), np.round(times, 3))]
    error = np.linalg.norm(
        [rows[axis] for axis in "xyz"] - np.vstack([*log.due.values()]).T, axis=0
    )
    std = np.sqrt(rows["covariance_xx"] + rows["covariance_yy"] + rows["covariance_zz"])
    assert std.max() > 20 * std[0]
    assert (error < 6 * std).all() and error.max() < 25 and error[-1] < 0.5


def test_one_moving_camera_finds_people_on_a_slope(tmp_path):
    given = NOISE | {"bearing_std": 0.003, "elevation_std": 0.003}
    _, held, others = overflight(0).track(tmp_path, 1.5, dimensions=3, **given)
    assert held == 1 and others == 0


@pytest.mark.parametrize(
    ("scene", "given"),
    [
        ({"stops": True}, {}),
        ({"speed": 0, "crosses": True}, {}),
        ({"returns": 4}, {"merge_distance": 2.5, "range_std": 1}),
    ],
    ids=["one stops", "one has no range rate", "each has many returns"],
)
def test_a_doppler_radar_tracks_two_cars_and_none_of_the_posts(tmp_path, scene, given):
    run, held, _ = street(2, **scene).track(tmp_path, 3, **RADAR | given)
    assert held > 0.95 and len(set(run.tracks["track"])) == 2


def test_what_stands_is_tracked_where_a_doppler_radar_sees_no_ground(tmp_path):
    log, points = Log(0, 0.01), np.array([[20.0, 5, 0], [30, -8, 0]])
    for time in np.arange(0, 2, 0.1):
        log.scan(time, "radar", np.zeros(3), points, (*PLACE, "range_rate"), 1, 0 * points)
    log.due[1.9] = points
    assert log.track(tmp_path, 1, **RADAR)[1:] == (1, 0)


def test_a_track_takes_the_class_of_most_detections_and_does_not_pass_to_a_car(tmp_path):
    log = Log(0, 0.01)
    for step in range(80):
        label = "car" if step >= 40 else "dog" if step % 8 == 0 else "person"
        at = np.array([[20, 0.1 * step, 0]])
        log.scan(step / 10, "camera", np.zeros(3), at, PLACE, 1, **{"class": [label]})
    log.due[7.9] = at
    run, held, others = log.track(tmp_path, 1, **RADAR)
    assert (held, others) == (1, 0)
    tracks = run.tracks
    (before,), (after,) = (tracks[np.isclose(tracks["time"], time)] for time in (3.9, 7.9))
    assert (before["class"], after["class"]) == ("person", "car")
    assert before["track"] != after["track"] and len(set(tracks["track"])) == 2


def test_a_higher_score_confirms_a_track_sooner(tmp_path):
    def first_shown(score):
        log = Log(0, 0.01)
        for time in np.arange(0, 4, 0.1):
            false = log.rng.uniform((5, -5, 0), (25, 5, 0), (5, 3))
            points = np.vstack(([15, time, 0], false))[int(time < 1.95) :]
            scores = [score] * (len(points) - 5) + [0.5] * 5
            log.scan(time, "camera", np.zeros(3), points, PLACE, 1, score=scores)
        log.due[3.9] = points[:1]
        tracks = log.track(tmp_path, 1, **RADAR)[0].tracks
        return tracks["time"][np.hypot(tracks["x"] - 15, tracks["y"] - tracks["time"]) < 0.5].min()

    assert 2 <= first_shown(0.9) < first_shown(0.3)
