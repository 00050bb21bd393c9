"""Cameras, heights and classes in a scene."""

import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from map_tools import HandMap
from matplotlib.figure import Figure
from scene_tools import simulated

from uav_tracking.config.parameters import make_config
from uav_tracking.drawing import readings
from uav_tracking.drawing.overview import map_svg, overview
from uav_tracking.drawing.page import Page, Text
from uav_tracking.drawing.scene_figure import RunView
from uav_tracking.models.measurements import BEARING, CLASS, ELEVATION, MEASUREMENT, RANGE, SCORE
from uav_tracking.models.views import margin, view_rows
from uav_tracking.simulation.source import Simulation
from uav_tracking.tracking.tracks import Estimates

FLAT, SPACE = (make_config({"dimensions": size, "range_model": "distance"}) for size in (2, 3))


def rows_of(values, height=30.0):
    """One detection of track 0, from a sensor at (10, 20)."""
    return np.array(
        [(0, kind, 0, 0, 0, 10, 20, v, 1e-3, height) for kind, v in values.items()], MEASUREMENT
    )


def footprint(view, height=30.0):
    rows = view_rows(rows_of({0: 0}, height), np.array([view]))[0]
    return readings.footprints(rows, FLAT, 500).get("footprints", np.empty((0, 2, 2)))[:, 0] - (
        10,
        20,
    )


def test_a_footprint_is_where_the_edge_of_the_view_meets_the_ground():
    down = footprint((0, -np.pi / 2, 0, np.pi / 2, 2 * np.arctan(0.5)))
    assert np.abs(down).max(axis=0) == pytest.approx((15, 30))
    slanted = np.array((1.0, -0.8, 0.3, 0.9, 0.6))
    offsets = np.pad(footprint(slanted), ((0, 0), (0, 1)), constant_values=-30)
    assert margin(slanted, offsets) == pytest.approx(0, abs=1e-9)


def test_a_view_over_the_horizon_ends_at_the_reach_and_an_unknown_one_is_not_drawn():
    distances = np.hypot(*footprint((0, 0, 0, 1, 1)).T)
    assert (distances.min(), distances.max()) == pytest.approx((30 / np.tan(0.5), 500))
    x, y = footprint((np.pi / 2, 0.4, 0, 1, 0.5), 0).T
    assert (x[0], y[0], y.max(), x.max()) == pytest.approx((0, 0, 500, 500 * np.sin(0.5)))
    assert not len(footprint((0, 0, 0, 0, 0)))


def test_a_line_of_sight_ends_on_the_ground_only_in_the_plane():
    rows = rows_of({BEARING: 0, ELEVATION: -np.pi / 4, CLASS: 1, SCORE: 0.5})
    flat, space = (readings.detected(rows, config, 7) for config in (FLAT, SPACE))
    assert flat["detections"] == pytest.approx(np.array([(40, 20)]))
    assert flat["detected_bearings"] == pytest.approx(np.array([[(10, 20), (40, 20)]]))
    assert not len(space["detections"])
    assert space["detected_bearings"].tolist() == [[[10, 20], [17, 20]]]


def test_in_space_a_range_is_drawn_at_its_tracks_height_and_notes_are_not_drawn():
    rows = rows_of({RANGE: 50, BEARING: 0, ELEVATION: np.arctan2(3, 4), CLASS: 1, SCORE: 0.5})
    track = Estimates(
        np.arange(1),
        np.ones(1, bool),
        np.array([(50.0, 20, 60)]),
        np.eye(3)[None],
        np.zeros((1, 3)),
    )
    shapes = readings.sent(rows, track, SPACE, 100, False)
    for end in (shapes["ranges"][3, 0], shapes["bearings"][0, 1], shapes["other_readings"][-1, 1]):
        assert end == pytest.approx((50, 20))
    assert len(shapes["other_readings"]) == len(shapes["range_spokes"])
    assert readings.detected(rows, SPACE, 7)["detections"] == pytest.approx(np.array([(50, 20)]))


def test_a_track_has_its_class_and_height_in_its_label_and_stands_at_that_height_in_rviz():
    with HandMap(classes=("kite",)) as live:
        live.show(0, [(1, 2, 35), (3, 4, 0)], classes={0: 0, 1: 5})  # Class 5 has no name yet.
    scene, (_, chart, _) = live.scenes.scene({}), simulated()
    assert [label.text for label in scene.labels] == ["0 kite (z 35 m)", "1 (z 0.0 m)"]
    scene.shapes["estimates"] = scene.shapes["estimates"][:1]  # As when the other track is lost.
    marks = Page(scene.bounds).marks(scene, chart)
    assert marks["heights"][0].points.tolist() == [[[1, 2, 0], [1, 2, 35]]]
    assert any("height" in mark.label.text for mark in marks["legend"] if isinstance(mark, Text))


def test_the_view_of_drones_heard_by_radio_is_where_they_fly_and_hides_no_vague_track():
    with HandMap() as live:
        live.show(0, [(9050, 20)], covariance=400, poses={0: (9000, 0)})
    scene = live.scenes.scene({})
    assert scene.shapes["estimates"].tolist() == [[9050, 20]]
    assert 8900 < scene.bounds[0] < 9000 and 9050 < scene.bounds[2] < 9100


def test_after_a_silence_the_window_says_how_old_its_picture_is():
    (scene, chart, _), figure = simulated(), Figure()
    view = RunView(figure, Simulation(FLAT).run_info)
    for silence, said in ((61, "Nothing heard for 61 s: this picture is old"), (0, scene.caption)):
        view.draw(scene, chart, silence)
        assert [text.get_text() for text in figure.texts] == [said]


def test_the_map_of_a_whole_flight_holds_its_paths_and_keeps_names_as_text():
    with HandMap() as live:
        live.show(0, [(1, 2, 3)], poses={0: (-40, 0)})
    path, name = np.linspace((500, 0, 0), (1, 2, 3), 10**5), "<b>$船$ & co"
    scene = overview(live.scenes, live.scenes.latest.tracks.estimate, [name], [path])
    assert scene.bounds[0] < -40 and scene.bounds[2] > 500
    assert scene.shapes["trails"][[0, -1], [0, 1]].tolist() == [[500, 0], [1, 2]]
    svg = map_svg(scene)
    assert name in ElementTree.fromstring(svg).itertext() and len(svg) < 200_000
