"""Heights, velocities and classes on the topics, and the format that a run gets."""

import dataclasses
import json

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from uav_tracking.config.parameters import Config
from uav_tracking.messages import clouds, memory, wire
from uav_tracking.messages.objects import objects_cloud
from uav_tracking.messages.run_info import read_run_info, run_info_to_text
from uav_tracking.models.measurements import CLASS, MEASUREMENT, SCORE
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.source import outside_run
from uav_tracking.tracking.tracks import Estimates, LastSeen, Tracks, Uplink

CONFIG = Config(dimensions=3, labelled=False)
SPREAD = np.array([[4.0, 1, 0.5], [1, 3, -0.25], [0.5, -0.25, 2]])
MEAN = np.array([[1.0, 2, 30], [4, 5, 60]])
ESTIMATE = Estimates(np.array([3, 8]), np.ones(2, bool), MEAN, np.stack([SPREAD] * 2), -MEAN)
SEEN = LastSeen(np.array([5]), np.array([[7.0, 9]]), np.array([1]))
TRACKS = Tracks(4, ESTIMATE, ESTIMATE, (0,), SEEN, {8: 1, 5: 0})


def fields(data):
    """By name, as another program reads them."""
    cloud = get_typestore(Stores.ROS2_JAZZY).deserialize_cdr(data, clouds.TYPE)
    points, types = cloud.data.reshape(-1, cloud.point_step), {6: "<u4", 7: "<f4", 8: "<f8"}
    return {
        each.name: [np.frombuffer(row, types[each.datatype], 1, each.offset)[0] for row in points]
        for each in cloud.fields
        if each.datatype in types
    }


def test_objects_have_a_height_and_a_class_only_where_those_are_used():
    found = fields(objects_cloud(0, ESTIMATE, 1.5, TRACKS.classes))
    assert (found["z"], found["velocity_z"]) == ([30, 60], [-30, -60])
    assert (found["covariance_yz"], found["class_id"]) == ([-0.25] * 2, [2**32 - 1, 1])
    level = Estimates(
        ESTIMATE.track, ESTIMATE.started, MEAN[:, :2], ESTIMATE.covariance[:, :2, :2], MEAN[:, :2]
    )
    planar = fields(objects_cloud(0, level, 1.5))
    assert list(planar) == list(found)[:9] and planar["z"] == [1.5, 1.5]
    assert fields(memory.last_seen_cloud(TRACKS, CONFIG))["class_id"] == [0]


def test_tracks_truth_and_uplinks_come_back_as_they_were_sent():
    data = wire.tracks_cloud(TRACKS, CONFIG)
    tracks = wire.read_tracks(data, CONFIG)
    assert repr(dataclasses.replace(tracks, last_seen=SEEN)) == repr(TRACKS)
    assert fields(data)["z"] == [30, 60]
    truth = Truth(4, np.array([0, 1]), MEAN, np.ones(2, bool), CONFIG.cutoff, -MEAN)
    assert repr(wire.read_truth(wire.truth_cloud(truth, CONFIG), CONFIG)) == repr(truth)
    uplink = Uplink(4, 0, np.zeros(0, MEASUREMENT), CONFIG.live, 0, 0, classes={8: 1})
    assert wire.read_uplink(wire.uplink_cloud(uplink, CONFIG), 0, CONFIG)[0].classes == {8: 1}


@pytest.mark.parametrize(
    "change",
    [
        {"classes": {8: -1}},
        {"estimate": dataclasses.replace(ESTIMATE, covariance=ESTIMATE.covariance * (1, 1, -1))},
    ],
)
def test_tracks_that_cannot_be_are_refused(change):
    with pytest.raises(ValueError, match=r"out of range|not positive"):
        wire.read_tracks(wire.tracks_cloud(dataclasses.replace(TRACKS, **change), CONFIG), CONFIG)


def test_a_class_or_a_score_out_of_range_is_dropped_and_counted():
    rows = np.zeros(5, MEASUREMENT)
    rows["kind"], rows["value"], rows["std"] = (0, CLASS, CLASS, SCORE, SCORE), (9, 2, -1, 1, 87), 1
    scan, dropped = wire.read_scan(wire.scan_cloud(0, rows, CONFIG), 0, CONFIG)
    assert (scan.measurements["value"].tolist(), dropped) == ([9, 2, 1], 2)


@pytest.mark.parametrize(
    ("values", "classes", "expected"),
    [
        ({}, (), 3),
        ({}, ("person",), 4),
        ({"dimensions": 3}, (), 4),
        ({"coordination": "radio", "link_rate": 1200}, (), 4),
    ],
)
def test_a_run_gets_the_oldest_format_that_holds_it(values, classes, expected):
    config = Config(sensors=("a", "b"), num_uavs=2, num_targets=1, partly_labelled=True, **values)
    run_info = dataclasses.replace(outside_run(config), classes=classes)
    said = json.loads(text := run_info_to_text(run_info))
    assert (said["format"], "classes" in said) == (expected, bool(classes))
    assert ("dimensions" in said["config"]) == ("dimensions" in values)
    assert read_run_info(text) == run_info
