"""Last-seen targets, the searched area and the sensors' paths, in scenes and in files."""

import dataclasses

import numpy as np
import pytest
from cli_tools import table

from uav_tracking.config.parameters import make_config
from uav_tracking.drawing.search import MAX_SEGMENTS, SensorPaths, shading
from uav_tracking.outputs import Outputs, open_sinks
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.simulation.source import outside_run
from uav_tracking.tracking.tracks import Estimates, LastSeen, Searched, Tracks, best_searched

RUN = outside_run(make_config({"sensors": "front", "step_period": 1}))
SEEN = LastSeen(np.array([4, 9]), np.array([(1.0, 2.0), (-300.0, 0.0)]), np.array([188, 20]))
WEST = Searched((0.0, 0.0), 1.0, np.array([[0.95, 0.6, 0.0], [0.2, 0.95, 0.95]]))
EAST = Searched((2.0, -2.0), 2.0, np.array([[0.3], [0.7]]))


def outcome(step, seen=SEEN[:0], **more):
    nothing = Estimates.unstarted(0)
    return Outcome(Tracks(step, nothing, nothing, (), seen), None, [], **more)


def test_grids_of_other_extents_and_cells_combine_by_their_maximum():
    both = best_searched([WEST, EAST])
    assert (both.corner, both.cell, both.probability.flags.writeable) == ((0, -2), 1, False)
    expected = [[0, 0, 0.3, 0.3], [0, 0, 0.3, 0.3], [0.95, 0.6, 0.7, 0.7], [0.2, 0.95, 0.95, 0.7]]
    assert both.probability.tolist() == expected
    assert both.at([1.5, -0.1, 4.1, 1e30], 0.5).tolist() == [0.6, 0, 0, 0]


def test_the_shading_is_the_runs_of_cells_that_reach_each_level_within_the_view():
    shapes = shading(WEST, (0, 0, 2, 4), 4)
    assert shapes["searched"].tolist() == [[[0, 0], [2, 1]], [[1, 1], [2, 2]]]
    assert shapes["well_searched"].tolist() == [[[0, 0], [1, 1]], [[1, 1], [2, 2]]]


def test_a_path_is_its_straight_segments_and_a_still_sensor_has_none():
    paths = SensorPaths()
    flight = [*((0, y) for y in range(11)), *((0, y) for y in range(9, 4, -1)), (3, 5), (6, 5)]
    for at in flight:
        paths.add({0: at, 1: (50, 0.1 * (at[1] % 2))}, 0.5)
    assert paths.segments().tolist() == [[[0, 0], [0, 10]], [[0, 10], [0, 5]], [[0, 5], [6, 5]]]


def test_a_curved_path_stays_near_its_sensor_in_bounded_memory():
    paths = SensorPaths()
    for angle in np.arange(0, 400, 0.02):
        paths.add({0: (100 * np.cos(angle), 100 * np.sin(angle))}, 0.5)
    middles = paths.segments().mean(axis=1)
    assert len(middles) == MAX_SEGMENTS + 1 and np.hypot(*middles.T).min() > 99.5


def test_the_view_grows_to_hold_a_moving_sensor_and_what_was_last_seen():
    run = Outputs(RUN)
    for step in range(200):
        run.add(outcome(step, poses={0: (0, 3 * step)}))
    run.add(outcome(200, SEEN, grids=[Searched((-50.0, 0.0), 100.0, np.ones((5, 1)))]))
    scene = run.picture({}).scene
    left, _, _, top = scene.bounds
    assert -450 < left < -300 and 597 < top < 750
    assert scene.shapes["sensor_paths"].tolist() == [[[0, 0], [0, 597]]]
    assert [label.text for label in scene.labels] == ["4 (12 s ago)", "9 (3 min ago)"]
    assert len(scene.shapes["last_seen"]) == 2 and len(scene.shapes["estimates"]) == 0
    assert scene.shapes["well_searched"][..., 1].max() == pytest.approx(500, abs=5)


def test_when_time_goes_back_the_scene_starts_its_paths_anew_and_the_map_keeps_them():
    run = Outputs(RUN)
    for x in (0, 5):
        for step in range(3):
            run.add(outcome(step, poses={0: (x, step)}))
    assert run.picture({}).scene.shapes["sensor_paths"].tolist() == [[[5, 0], [5, 2]]]
    assert run.scenes.all_paths().tolist() == [[[0, 0], [0, 2]], [[5, 0], [5, 2]]]


@pytest.mark.parametrize("seen", [SEEN, SEEN[:0]])
def test_last_seen_csv_holds_the_last_steps_and_only_if_there_are_any(tmp_path, seen):
    with open_sinks(tmp_path) as sinks:
        run = Outputs(
            dataclasses.replace(RUN, start_time=1000.0, origin=(60.0, 10.0)), sinks, "all"
        )
        run.add(outcome(199, SEEN[:1]))
        run.add(outcome(200, seen))
    assert table(tmp_path / "tracks.csv") == []
    assert (tmp_path / "last_seen.csv").exists() == bool(seen)
    if seen:
        near, far = table(tmp_path / "last_seen.csv")
        assert [*near.values()][:5] == ["all", "1188.0", "4", "1.0", "2.0"]
        assert float(far["longitude"]) == pytest.approx(10 - 300 / 55_800, abs=1e-5)
