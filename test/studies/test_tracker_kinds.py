"""The Python interface with heights, classes and a radio for each sensor."""

import itertools

import numpy as np
import pytest
from sight_scene import CAMERA, DOPPLER, SETTINGS, STARTS, detections, write_log

from uav_tracking import Tracker, replay, simulate
from uav_tracking.errors import InputError

RADARS = dict.fromkeys("ab", (*DOPPLER, "elevation"))


def streamed(tracker, rows):
    tracks = []
    for time, group in itertools.groupby(rows, lambda row: row["time"]):
        scan = list(group)
        tracks.append(tracker.update(time, {key: [row[key] for row in scan] for key in scan[0]}))
    return tracks


@pytest.mark.parametrize(
    ("kinds", "values"),
    [
        (RADARS, {}),
        (dict.fromkeys("abc", CAMERA), {"dimensions": 3}),
        (RADARS, {"coordination": "radio", "policy": "fused", "link_rate": 4800}),
    ],
    ids=["radars", "cameras", "radio"],
)
def test_a_tracker_gives_the_heights_and_classes_of_a_replay(tmp_path, kinds, values):
    scene = {"height": 25, "steps": 14, "classes": ("bird", "drone", "bird")}
    last = streamed(Tracker(**SETTINGS | values), detections(kinds, **scene))[-1]
    run = replay(write_log(tmp_path, kinds, **scene), **SETTINGS | values)
    replayed = run.tracks[run.tracks["time"] == 6.5]
    assert last.dtype.names == replayed.dtype.names and run.config["dimensions"] == 3
    for name in ("x", "z", "velocity_z"):
        assert last[name] == pytest.approx(replayed[name], abs=1e-6)
    assert last["z"] == pytest.approx([25] * len(STARTS), abs=1)
    assert last["class"][last["y"].argsort()].tolist() == ["drone", "bird", "bird"]


def test_under_radio_a_sensor_cannot_join_unannounced():
    values = SETTINGS | {"coordination": "radio", "policy": "fused", "link_rate": 4800}
    rows = detections(RADARS, named=True, steps=2)[:3] + detections(RADARS, named=True, steps=2)[6:]
    with pytest.raises(InputError, match="sensor b is new"):
        streamed(Tracker(**values), rows)
    assert len(streamed(Tracker(**values, sensors="a,b"), rows)) == 2


def test_a_run_in_space_has_heights_and_a_planar_one_keeps_its_columns():
    run = simulate(dimensions=3, measures="range,bearing,elevation", policy="all", steps=5)
    assert np.abs(run.tracks["z"] - run.truth["z"])[-10:].max() < 0.2 < np.ptp(run.truth["z"])
    planar = simulate(steps=2)
    assert planar.tracks.dtype.names[-1] == "covariance_yy"
    assert planar.truth.dtype.names == ("time", "target", "x", "y")
