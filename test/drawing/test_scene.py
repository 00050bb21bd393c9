"""What a scene and a map of paths hold, whatever draws them."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
from scene_tools import simulated

from uav_tracking.config.parameters import Config, make_config
from uav_tracking.drawing.scene import SceneBuilder
from uav_tracking.drawing.trajectories import MAX_PATHS, MAX_SAMPLES, Trajectories
from uav_tracking.models.measurements import RANGE
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.simulation.source import Simulation
from uav_tracking.tracking.tracks import Estimates, Tracks

COVARIANCE = np.array([[4.0, 1.5], [1.5, 1.0]])
WIDE = Simulation(Config(area_width=100.0)).run_info


def outcome(step, ids):
    """Track i is at (i, step)."""
    ids = np.array(ids, int)
    mean = np.column_stack((ids, np.full(len(ids), float(step))))
    covariance = np.tile(COVARIANCE, (len(ids), 1, 1))
    estimate = Estimates(ids, np.ones(len(ids), bool), mean, covariance, 0 * mean)
    return Outcome(Tracks(step, estimate, estimate, ()), None, [])


def scene_after(*steps):
    builder = SceneBuilder(WIDE)
    for step, ids in enumerate(steps):
        builder.add(outcome(step, ids))
    return builder.scene({})


def test_an_ellipse_holds_95_percent():
    rim = scene_after([50]).shapes["ellipses"].reshape(-1, 2) - (50, 0)
    assert len(rim) == 2 * 36
    squared = np.einsum("ni,ij,nj->n", rim, np.linalg.inv(COVARIANCE), rim)
    assert 1 - np.exp(-squared / 2) == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize("range_model", ["half_squared", "distance"])
def test_exact_readings_are_drawn_through_their_targets(range_model):
    exact = {"range_std": 1e-4, "bearing_std": 1e-5, "range_model": range_model}
    shapes = simulated(policy="all", steps=10, target_speed=0, **exact)[0].shapes
    middles = shapes["ranges"][3::6, 0]
    for points in (shapes["bearings"][:, 1], middles):
        distances = np.linalg.norm(points[:, None] - shapes["targets"], axis=2)
        assert len(points) > 20 and distances.min(axis=1).max() < 0.02


def test_a_trail_stays_with_its_track_and_ends_with_it():
    shapes = scene_after([1, 4], [1, 4, 7], [4, 7]).shapes
    assert shapes["estimates"].tolist() == [[4, 2], [7, 2]]
    assert shapes["trails"].tolist() == [[[4, 0], [4, 1]], [[4, 1], [4, 2]], [[7, 1], [7, 2]]]


def test_a_track_whose_ellipse_is_wider_than_the_area_is_not_drawn():
    width = 2 * np.sqrt(-2 * np.log(0.05) * COVARIANCE[0, 0])
    for side, count in ((1.01 * width, 1), (0.99 * width, 0)):
        builder = SceneBuilder(Simulation(Config(area_width=side, area_length=1.0)).run_info)
        builder.add(outcome(0, [0]))
        assert len(builder.scene({}).shapes["estimates"]) == count


def test_an_unlabelled_scene_has_ids_and_detections():
    exact = {"range_std": 1e-6, "bearing_std": 1e-7, "uav_altitude": 2, "radar_range": 50}
    source = Simulation(make_config({"labelled": False, **exact}))
    truth, builder = next(source.truths()), SceneBuilder(source.run_info)
    whole, partial = source.scans((0, 1), truth)
    builder.add(dataclasses.replace(outcome(0, [7, 41]), truth=truth))
    scene = builder.scene({}, [partial[partial["kind"] != RANGE], whole])
    assert [label.text for label in scene.labels] == ["7", "41"]
    expected = np.sort(truth.position, axis=0)
    assert np.sort(scene.shapes["detections"], axis=0) == pytest.approx(expected, abs=1e-4)
    assert len(scene.shapes["detected_bearings"]) == 10
    assert scene.caption.endswith("GOSPA 2.45 m, 10 missed, 2 false")  # √(12 × ½): none is near.


def test_under_fused_the_caption_counts_bytes_and_the_key_explains_no_readings():
    fused, chosen = (simulated(policy=name, link_rate=9600)[0] for name in ("fused", "quadratic"))
    assert re.search(r"\| sent \d+ bytes", fused.caption)
    assert re.search(r"\| sent \d+/\d+ in \d+ bytes", chosen.caption)
    lacking = {layer.label for layer in set(chosen.key()) - set(fused.key())}
    assert lacking == {"range sent (arc)", "bearing sent (ray)"}


def test_a_run_with_no_truth_has_none_in_its_key():
    assert "true target" not in [layer.label for layer in scene_after([]).key()]


def test_a_path_is_broken_where_its_track_was_absent():
    paths = Trajectories()
    for step, ids in enumerate(([3, 5], [5], [3])):
        paths.add(WIDE, outcome(step, ids))
    expected = {3: [[3, 0], [np.nan, np.nan], [3, 2]], 5: [[5, 0], [5, 1]]}
    np.testing.assert_equal(paths.of("tracks"), expected)
    assert (list(paths.last_tracks()), paths.of("targets"), paths.is_partial) == ([3], {}, False)


def test_paths_take_no_more_memory_as_tracks_come_and_go():
    paths, sizes = Trajectories(), []
    for step in range(4 * MAX_SAMPLES):
        paths.add(WIDE, outcome(step, range(step // 10, step // 10 + MAX_PATHS + 5)))
        if step % MAX_SAMPLES == MAX_SAMPLES - 1:
            sizes.append(len(pickle.dumps(paths)))
    assert max(sizes) < 1.01 * sizes[0] and paths.is_partial
    assert paths.of("tracks")[step // 10][-1].tolist() == [step // 10, step]
