"""Made scenes, tracked as a user would, with no names."""

import collections

import numpy as np
import pytest

import uav_tracking

Sensor = collections.namedtuple(
    "Sensor", "x y reach seen false every gives spots", defaults=(80, 0.9, 2, 1, "both", ())
)
TWO = (Sensor(-25, -20), Sensor(25, -20))


def walkers(time):
    return np.array(
        [(-15 + 0.8 * time, 5), (10, 20 - 0.5 * time), (-10 + 0.3 * time, -5 + time / 2)]
    )


def scans(sensors, targets, step, noise):
    for index, sensor in enumerate(sensors):
        if step % sensor.every:
            continue
        rng = np.random.default_rng((index, step))
        points = np.array([*targets, *sensor.spots]).reshape(-1, 2) @ (1, 1j)
        chance = [sensor.seen] * len(targets) + [0.35] * len(sensor.spots)
        points = points[rng.random(len(points)) < chance] - complex(sensor.x, sensor.y)
        radius, turn = rng.random((2, rng.poisson(sensor.false)))
        points = np.append(points, sensor.reach * radius**0.5 * np.exp(2j * np.pi * turn))
        yield index, sensor.x, sensor.y, np.nan, np.nan
        for point in points[np.abs(points) < sensor.reach]:
            reading = rng.normal((abs(point), np.angle(point)), (0.2 * noise, 0.01 * noise))
            distance = np.nan if sensor.gives == "bearing" else abs(reading[0])
            bearing = np.nan if sensor.gives == "range" else reading[1]
            yield index, sensor.x, sensor.y, distance, bearing


def track(paths=walkers, sensors=TWO, steps=50, size=1, noise=1, order=1, hidden=(), **given):
    """Each step's tracks after the tenth, and how far each target is from the nearest."""
    settings = {"policy": "all", "step_period": 0.5, "range_std": 0.2 * size, "bearing_std": 0.01}
    tracker, results = uav_tracking.Tracker(**settings | given), []
    for step in range(steps):
        targets = paths(step / 2)
        rows = np.array([*scans(sensors, targets[step in hidden :], step, noise)])[::order]
        titles = ("sensor", "sensor_x", "sensor_y", "range", "bearing")
        columns = dict(zip(titles, (rows * (1, size, size, size, 1)).T, strict=True))
        tracks = tracker.update(step / 2, columns)
        gaps = np.abs((targets @ (1, 1j))[:, None] - (tracks["x"] + 1j * tracks["y"]) / size)
        results.append((tracks, gaps.min(axis=1, initial=np.inf)))
    tracks, errors = zip(*results[10:], strict=True)
    return tracks, np.array(errors)


def ids(tracks):
    return set(np.concatenate(tracks)["track"].tolist())


@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"size": 0.01},
        {"size": 30},  # 25 m/s, with a process_noise meant for walkers.
        {"noise": 2.5},
        {"sensors": (Sensor(-25, -20, every=3), Sensor(0, 0, reach=12))},
        {"coordination": "independent"},
    ],
    ids=str,
)
def test_each_target_has_one_track_throughout(scene):
    tracks, errors = track(**scene)
    assert len(ids(tracks[10:])) == 3
    assert np.mean([len(each) == 3 for each in tracks[10:]]) > 0.95
    assert np.median(errors) < 0.4 * scene.get("noise", 1)


def test_the_order_of_detections_changes_nothing():
    forwards, backwards = (np.concatenate(track(steps=25, order=way)[0]) for way in (1, -1))
    assert forwards["track"].tolist() == backwards["track"].tolist()
    assert forwards["x"] == pytest.approx(backwards["x"], abs=1e-6)


def test_a_target_that_stops_keeps_its_track_and_glints_get_none():
    glints = [(x, 30) for x in range(-20, 21, 10)]
    tracks, errors = track(lambda t: walkers(min(t, 8)), (Sensor(-25, -20, spots=glints),), 120)
    assert len(ids(tracks[20:])) == 3
    assert np.mean(errors[20:] < 1) > 0.97


def test_a_hidden_target_comes_back_with_its_id():
    tracks, errors = track(hidden=range(25, 33))
    assert len(tracks[32 - 10]) == 2
    assert len(ids(tracks)) == 3
    assert errors[36 - 10].max() < 1
    assert np.mean(errors[36 - 10 :, 0] < 1) > 0.9  # Both sensors miss it once.


def test_a_fast_newcomer_is_found_among_slow_targets():
    def paths(time):
        return np.vstack((walkers(time), (-60 + 10 * (time - 30), -12)))

    assert np.median(track(paths, steps=80)[1][-8:, -1]) < 1


def test_lone_readings_sharpen_tracks():
    alone = track(sensors=(Sensor(-40, 5),))[1]
    for gives in ("bearing", "range"):
        more = Sensor(-20, 5, gives=gives), Sensor(0, -15, gives=gives)
        helped = track(sensors=(Sensor(-40, 5), *more))[1]
        assert np.median(helped) < 0.9 * np.median(alone), gives


def test_names_are_kept_where_only_some_detections_have_them():
    tracker = uav_tracking.Tracker(policy="all", step_period=0.5, range_std=0.2, bearing_std=0.01)
    for step in range(20):
        points = walkers(step / 2) @ (1, 1j) + 30j
        columns = {"range": abs(points), "bearing": np.angle(points), "sensor": ["radar"] * 3}
        columns |= {"sensor_x": [0] * 3, "sensor_y": [-30] * 3}
        tracks = tracker.update(step / 2, columns | {"target": ["ann" * (step == 8), "", ""]})
    assert len(tracks) == 3
    assert tracks["x"][tracks["track"] == "ann"] == pytest.approx([walkers(9.5)[0, 0]], abs=0.1)


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("scans_a_step", [13, 40])
def test_a_fast_sensor_tracks_a_target_that_stands_from_its_first_step(
    scans_a_step, noise, tmp_path
):
    times = np.arange(0.01, 8, 1 / scans_a_step)
    seen = np.random.default_rng(0).normal((10, 0.4), (0.1 * noise, 0.01 * noise), (len(times), 2))
    rows, log = np.c_[times, np.zeros((len(times), 3)), seen], tmp_path / "log.csv"
    header = "time,sensor,sensor_x,sensor_y,range,bearing"
    np.savetxt(log, rows, delimiter=",", header=header, comments="")
    given = {"step_period": 1, "range_std": 0.1, "bearing_std": 0.01}
    tracks = uav_tracking.replay(log, policy="all", fit=False, **given).tracks
    assert len(tracks) >= 8 and len(ids([tracks])) == 1
