"""The markers, held to what RViz 2 accepts."""

import math

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="markers need rclpy")
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from scene_tools import simulated
from visualization_msgs.msg import Marker, MarkerArray

from uav_tracking.config.shipped import shipped
from uav_tracking.drawing.labels import Label
from uav_tracking.drawing.page import Page, Text
from uav_tracking.ros.nodes.markers import Markers

LAYOUT = yaml.safe_load((shipped("rviz") / "swarm.rviz").read_text())
MANAGER = LAYOUT["Visualization Manager"]


def drawn(array):
    """The markers that RViz would show, by namespace, after checking its rules."""
    names = [(marker.ns, marker.id) for marker in array.markers]
    assert len(set(names)) == len(names)
    shown = [marker for marker in array.markers if marker.action == Marker.ADD]
    assert all(marker.action in (Marker.ADD, Marker.DELETE) for marker in array.markers)
    for marker in shown:
        assert marker.header.frame_id == MANAGER["Global Options"]["Fixed Frame"]
        assert marker.color.a > 0 and marker.pose.orientation.w == 1
        numbers = [v for p in (marker.pose.position, *marker.points) for v in (p.x, p.y, p.z)]
        assert all(type(number) is float and math.isfinite(number) for number in numbers)
        used = [size > 0 for size in (marker.scale.x, marker.scale.y, marker.scale.z)]
        if marker.type == Marker.TEXT_VIEW_FACING:
            assert marker.text.strip() and marker.text.isascii()
            assert 0.4 < marker.scale.x / marker.scale.z < 0.7  # Twice the width of a space.
        elif marker.type == Marker.POINTS:
            assert marker.points and used == [True, True, False]
        elif marker.type == Marker.LINE_LIST:
            assert marker.points and len(marker.points) % 2 == 0 and used == [True, False, False]
        elif marker.type == Marker.TRIANGLE_LIST:
            assert len(marker.points) == 3 * len(marker.colors) > 0
            assert (marker.scale.x, marker.scale.y, marker.scale.z) == (1, 1, 1)
        else:
            assert marker.points and all(used)
    return {marker.ns: marker for marker in shown}


def marks_of(**values):
    scene, chart, bounds = simulated(**values)
    return Page(bounds).marks(scene, chart)


def test_the_scene_has_every_part():
    shown = drawn(Markers().array(marks_of()))
    assert shown.keys() >= {
        *("area", "lanes", "radar_reach", "uavs", "leaders", "targets", "estimates"),
        *("ellipses", "trails", "ranges", "bearings", "legend", "caption", "chart"),
    }
    assert (len(shown["uavs"].points), len(shown["leaders"].points)) == (8, 2)
    assert all(word in shown["caption"].text for word in ("quadratic", "sent", "MSE"))


@pytest.mark.parametrize(
    "values", [{"budget_fraction": 0}, {"radar_range": 0}, {"num_uavs": 1, "budget_fraction": 0}]
)
def test_what_is_gone_is_deleted_even_for_an_rviz_that_misses_an_array(values):
    markers, marks = Markers(), marks_of(**values)
    before, _, after = markers.array(marks_of()), markers.array(marks), markers.array(marks)
    assert {(m.ns, m.id) for m in before.markers} <= {(m.ns, m.id) for m in after.markers}
    assert not drawn(after).keys() & {"ranges", "bearings"}


def test_the_shading_covers_its_area_and_lies_under_a_last_seen_target():
    scene, chart, bounds = simulated()
    more = {"searched": np.array([[(1.0, 1.0), (4.0, 3.0)]]), "last_seen": np.array([(2.0, 2.0)])}
    shown = drawn(Markers().array(Page(bounds).marks(scene._replace(shapes=more), chart)))
    fill, ring = (np.array([(p.x, p.y, p.z) for p in shown[name].points]) for name in more)
    a, b, c = fill.reshape(-1, 3, 3).swapaxes(0, 1)
    assert np.cross(b - a, c - a)[:, 2].sum() / 2 == pytest.approx(6)
    assert ring[:, :2].mean(axis=0) == pytest.approx((2, 2)) and ring[:, 2].min() > fill[:, 2].max()


def test_a_crowded_scene_is_valid():
    assert len(drawn(Markers().array(marks_of(num_targets=300)))["estimates"].points) == 300


@pytest.mark.parametrize(("name", "shown"), [("Bø é\n船", "B? e??"), (" ", None)])
def test_names_keep_to_the_letters_of_rvizs_font(name, shown):
    markers = drawn(Markers().array({"names": [Text(Label(name, np.zeros(2)), 1.0)]}))
    assert [marker.text for marker in markers.values()] == ([shown] if shown else [])


def test_a_late_rviz_sees_everything_with_the_layouts_qos(live):
    mse, _ = live.mse(), live.swarm()
    live.more(mse, 5)
    (topic,) = (display["Topic"] for display in MANAGER["Displays"])
    assert topic["History Policy"] == "Keep Last"
    qos = QoSProfile(
        depth=topic["Depth"],
        reliability=ReliabilityPolicy[topic["Reliability Policy"].upper().replace(" ", "_")],
        durability=DurabilityPolicy[topic["Durability Policy"].upper().replace(" ", "_")],
    )
    arrays = live.hear(MarkerArray, topic["Value"], drawn, qos)
    live.until(lambda: arrays and arrays[-1].keys() >= {"area", "uavs", "leaders", "caption"})
    assert len(arrays[-1]["estimates"].points) == 10
