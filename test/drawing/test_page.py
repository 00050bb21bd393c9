"""The page that RViz shows, and the layout that frames it."""

import itertools
import math

import numpy as np
import pytest
import yaml
from scene_tools import simulated

from uav_tracking.config.shipped import shipped
from uav_tracking.drawing.chart import Chart
from uav_tracking.drawing.labels import Label, spread_out, text_width
from uav_tracking.drawing.layers import Scene
from uav_tracking.drawing.page import Page, Shape, Text, rviz_layout

BOUNDS = (0, 0, 5, 10)
VIEWPORT = np.array((1248, 709))
"""In pixels, as measured in the window that the layout opens."""


def view_of(layout):
    return yaml.safe_load(layout)["Visualization Manager"]["Views"]["Current"]


def corners(mark):
    if isinstance(mark, Shape):
        return mark.points.reshape(-1, 2)
    half = mark.size / 2 * np.array((text_width(mark.label.text), 1))
    return np.array((mark.label.at - half, mark.label.at + half))


def overlap(texts):
    pairs = itertools.combinations(map(corners, texts), 2)
    return any((one[0] < other[1]).all() and (other[0] < one[1]).all() for one, other in pairs)


def chart_marks(time, error, changes=(), logarithmic=True):
    chart = Chart("MSE", np.array(time, float), np.array(error, float), list(changes), logarithmic)
    marks = Page(BOUNDS).marks(Scene({}, [], ""), chart)["chart"]
    texts = [mark for mark in marks if isinstance(mark, Text)]
    return texts, [mark.points for mark in marks if isinstance(mark, Shape)]


def test_the_shipped_layout_frames_the_default_area_with_rviz_2_classes():
    text = (shipped("rviz") / "swarm.rviz").read_text()
    view, framed = view_of(text), view_of(rviz_layout(BOUNDS))
    for name in ("Focal Point", "Distance", "Near Clip Distance"):
        assert view[name] == pytest.approx(framed[name], rel=1e-3)
    manager = yaml.safe_load(text)["Visualization Manager"]
    plugins = [*manager["Displays"], *manager["Tools"], view]
    assert all(plugin["Class"].startswith("rviz_default_plugins/") for plugin in plugins)


@pytest.mark.parametrize("size", [(5, 10), (0.2, 0.1), (50, 100), (30_000, 400), (1, 300)])
def test_the_view_holds_the_whole_page_with_legible_text(size):
    scene, chart, bounds = simulated(area_width=size[0], area_length=size[1])
    groups, view = Page(bounds).marks(scene, chart), view_of(rviz_layout(bounds))
    pixel = 2 * view["Distance"] * math.tan(math.pi / 8) / VIEWPORT[1]
    centre = view["Focal Point"]["X"], view["Focal Point"]["Y"]
    marks = [mark for name in ("area", "caption", "legend", "chart") for mark in groups[name]]
    assert (
        np.abs(np.vstack([corners(mark) for mark in marks]) - centre) < pixel * VIEWPORT / 2
    ).all()
    texts = [mark for mark in marks if isinstance(mark, Text)]
    assert all(12 < text.size / pixel < 24 for text in texts) and not overlap(texts)


def test_the_curve_agrees_with_its_ticks_and_a_change_of_policy_is_marked():
    changes = [(0, "quadratic"), (10, "innovation")]
    texts, (_, frame, curve) = chart_marks([0, 10, 20], [0.1, 0.01, 0.001], changes)
    at = {text.label.text: text.label.at for text in texts}
    expected = [(at[x][0], at[y][1]) for x, y in (("0", "0.1"), ("10", "0.01"), ("20", "0.001"))]
    assert np.vstack((curve[:, 0], curve[-1, 1])) == pytest.approx(np.array(expected))
    upright = frame[frame[:, 1, 1] > at["0.1"][1]]
    assert np.isclose(upright[:, 0, 0], at["10"][0]).any()
    assert at["quadratic"][0] < at["10"][0] < at["innovation"][0]


@pytest.mark.parametrize("error", [(160, 0, 100), (0, 0, 0)])
def test_gospa_is_drawn_from_zero_on_a_plain_axis(error):
    texts, (grid, _, curve) = chart_marks([1, 2, 3], error, logarithmic=False)
    ticks = [(text.label.at[1], text.label.text) for text in texts[1 : 1 + len(grid)]]
    heights, values = np.array(ticks, float).T
    drawn = np.interp([*curve[:, 0, 1], curve[-1, 1, 1]], heights, values)
    assert values[0] == 0 and drawn == pytest.approx(error)


def test_of_changes_close_together_the_last_is_named():
    changes = [(step, f"policy number {step}") for step in range(1900, 2000, 5)]
    texts, shapes = chart_marks(range(2000), np.linspace(1, 2, 2000), changes)
    assert "policy number 1995" in [text.label.text for text in texts] and not overlap(texts)
    assert len(shapes[-1]) <= 400


@pytest.mark.parametrize("error", [[], [1], [0, 0], [math.nan, math.inf]])
def test_a_chart_with_nothing_to_plot_has_only_its_title(error):
    texts, shapes = chart_marks(range(len(error)), error)
    assert ([text.label.text for text in texts], shapes) == (["MSE"], [])


def test_labels_of_a_cluster_stay_near_it_and_apart():
    points = np.random.default_rng(0).normal(0, 0.2, (12, 2))
    placed = spread_out(
        [Label(f"mark {i}", at) for i, at in enumerate(points)], 1.0, points, (-9, -9, 9, 9)
    )
    assert len(placed) >= 4 and not overlap([Text(label, 1.0) for label in placed])
    assert all(np.abs(label.at).max() < 3.5 for label in placed)


def test_labels_at_the_edge_stay_on_the_map_and_off_the_chart():
    labels = [Label("12 (79 s ago)", np.array((x, y))) for x in (0, 5) for y in (0, 5, 10)]
    chart = Chart("MSE", np.empty(0), np.empty(0), [])
    names = Page(BOUNDS).marks(Scene({}, labels, ""), chart)["names"]
    at = np.vstack([corners(name) for name in names])
    assert len(names) == 6 and (at >= BOUNDS[:2]).all() and (at <= BOUNDS[2:]).all()
