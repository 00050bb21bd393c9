"""Many returns of one vehicle are one detection, and targets that keep together are not."""

import numpy as np
import pytest
from known_noise import observed, paths, saved

from uav_tracking.config.parameters import make_config
from uav_tracking.logs.detection_log import from_columns
from uav_tracking.logs.fit.clumps import merge_distance
from uav_tracking.logs.source import open_log, open_source
from uav_tracking.models.returns import objects

RADAR = np.array([[0.0, -70, 0]])


def test_a_mover_is_not_merged_with_the_kerb_beside_it():
    points = np.column_stack((np.arange(6.0), np.zeros(6)))
    assert objects(points, 1.5).tolist() == [0] * 6
    assert objects(points, 1.5, np.array([0, 0.1, -0.1, 8, 9, 8.5])).tolist() == [0] * 3 + [1] * 3


def test_returns_merge_within_a_scan_and_a_class():
    scan = {"sensor": list("aaaab"), "sensor_x": 0, "sensor_y": 0, "range": [10, 11, 11, 30, 10]}
    scan |= {"bearing": [3.1, -3.1, 3.1, 3.1, 3.1], "class": ["car", "car", "dog", "car", "car"]}
    rows = from_columns(scan, 0, config=make_config({"detections": "-", "merge_distance": 2})).rows
    assert rows["range"].tolist() == [10.5, 11, 30, 10]
    assert rows["bearing"][0] == pytest.approx(np.pi)


def spread(tmp_path, offsets, speed, measures):
    """A log of three things, each seen at `offsets` (steps or 1, 3, returns, 2) from its centre."""
    position, velocity = paths(3, False, speed)
    position = 3 * position[:1] + position - position[:1]
    count, offsets = offsets.shape[2], np.pad(offsets, [(0, 0)] * 3 + [(0, 1)])
    points = (position[:, :, None] + offsets).reshape(len(position), -1, 3)
    rows = observed(points, velocity.repeat(count, axis=1), ["range", "bearing", *measures], RADAR)
    return {"detections": str(saved(tmp_path / "log.csv", rows, ("target",)))}


@pytest.mark.parametrize(
    ("steps", "returns", "measures"), [(40, 6, []), (40, 3, ["range_rate"]), (1, 4, ["range_rate"])]
)
def test_the_hop_that_holds_vehicles_together_is_found(tmp_path, steps, returns, measures):
    offsets = np.random.default_rng(0).uniform(-1, 1, (steps, 3, returns, 2)) * (2, 0.9)
    given = spread(tmp_path, offsets, 8, measures)
    hop = merge_distance(open_log(make_config(given)), make_config(given))
    merged_rows = open_source(make_config(given, {"merge_distance": hop})).merged_rows
    assert len(merged_rows) == 120 * returns
    assert 120 * 0.95 < len(np.unique(merged_rows[:, 1])) < 120 * 1.15


@pytest.mark.parametrize("measures", [[], ["range_rate"]])
@pytest.mark.parametrize("group", [[(0, 0), (1, 0)], [(0, 0), (1.5, 0), (0, 1.5), (1.5, 1.5)]])
def test_walkers_who_keep_together_are_not_merged(tmp_path, group, measures):
    config = make_config(spread(tmp_path, np.array([[group] * 3]), 1.4, measures))
    assert merge_distance(open_log(config), config) == 0
