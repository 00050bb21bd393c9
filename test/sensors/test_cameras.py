"""A detector's boxes become people on the ground."""

import sqlite3

import numpy as np
import pytest
import sensor_flight as flight
import sensor_scene as scene
from rosbags.rosbag2 import StoragePlugin
from scipy.spatial.transform import Rotation
from sensor_flight import MOUNT, PEOPLE, boxes, camera_flight, camera_info, outlines, stream
from sensor_run import Run

import uav_tracking
from uav_tracking.config.parameters import make_config
from uav_tracking.errors import InputError
from uav_tracking.models.measurements import CLASS, ELEVATION, SCORE
from uav_tracking.models.views import VIEW, margin
from uav_tracking.sensors.bag import SensorBag

INFO = 0, "/cam/camera_info", camera_info()
LENS = """image_width: 1280
image_height: 960
camera_matrix: {rows: 3, cols: 3, data: [700, 0, 640, 0, 700, 480, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.1, 0, 0, 0, 0]}
"""


def picture(*said, corners=None, turn=None, **parameters):
    """One scan at 0.02 s, placed by TF unless `said` has a pose."""
    found = 0.02, "/cam/detections", boxes(0.02, outlines(0.02) if corners is None else corners)
    if not any(topic == "/cam/pose" for _, topic, _ in said):
        at, turn = flight.place(0.02), flight.attitude(0.02) * MOUNT if turn is None else turn
        said = (0, "/tf_static", flight.transform(0, "map", "cam_optical", at, turn)), *said
    return Run([*said, found], **{"sensors": "cam", **parameters})


def bag_of(folder, said, layout="jazzy", storage=StoragePlugin.SQLITE3):
    ordered = sorted(said, key=lambda each: each[0])
    return scene.write_bag(folder / "bag", ordered, storage, flight.store(layout))


def test_a_bag_of_boxes_a_lens_and_tf_gives_the_people_with_their_classes(tmp_path):
    bag = bag_of(tmp_path, camera_flight(3), storage=StoragePlugin.MCAP)
    tracks = uav_tracking.replay(bag, sensors="cam").tracks
    last = np.sort(tracks[tracks["time"] == tracks["time"].max()], order="x")
    assert np.c_[last["x"], last["y"]] == pytest.approx(PEOPLE[:, :2], abs=0.25)
    assert last["class"].tolist() == ["person", "person", "dog"]
    assert len(set(tracks["track"])) == 3
    with pytest.raises(InputError, match=r"Detection2DArray.*Try sensors:=cam$"):
        uav_tracking.replay(bag)


@pytest.mark.parametrize(
    ("layout", "defined"), [("foxy", True), ("noetic", True), ("foxy", False), ("jazzy", False)]
)
def test_every_layout_is_read_with_or_without_its_definition(tmp_path, layout, defined):
    labels = (1, 1, 17) if layout == "noetic" else ("1", "1", "17")
    path = bag_of(tmp_path, camera_flight(0.2, layout=layout, labels=labels), layout)
    if not defined:
        database = sqlite3.connect(next(path.glob("*.db3")), isolation_level=None)
        database.execute("DROP TABLE message_definitions")
        database.close()
    bag = SensorBag(path, make_config({"sensors": "cam"}), "", {})
    rows, expected = next(bag.steps()).measurements, next(picture(INFO).rows())[2]
    assert rows["value"] == pytest.approx(expected["value"], abs=1e-4) and not bag.problems
    assert bag.feed.run_info.classes == ("1", "17")
    assert rows["value"][np.isin(rows["kind"], (CLASS, SCORE))].tolist() == [0, 0.9, 0, 0.9, 1, 0.9]


@pytest.mark.parametrize("roll", [0, 90, 180])
@pytest.mark.parametrize("down", [15, 45, 70, 90])
def test_the_point_of_a_box_is_the_foot_from_any_side(down, roll):
    at = flight.place(0.02)
    turn = Rotation.from_euler("YX", (down - 50, 0), True) * MOUNT
    turn *= Rotation.from_euler("z", roll, True)
    feet = np.array([(at[0] + at[2] / np.tan(np.radians(down)), y, 0) for y in (0, 3)])
    corners = [flight.outline(foot, at, turn) for foot in feet]
    assert picture(INFO, corners=corners, turn=turn).miss(feet) < 0.25


def test_in_three_dimensions_the_point_is_the_centre():
    ((*_, rows),) = picture(INFO, dimensions=3).rows()
    x, y, z = (np.add(PEOPLE, (0, 0, 0.85)) - flight.place(0.02)).T
    expected = np.arctan2(z, np.hypot(x, y))
    assert rows["value"][rows["kind"] == ELEVATION] == pytest.approx(expected, abs=0.001)


def test_the_view_holds_what_the_picture_does():
    ((*_, rows),) = picture(INFO).rows()
    view, turn = rows["value"][np.isin(rows["kind"], VIEW)], flight.attitude(0.02) * MOUNT
    rays = turn.apply([(0.9, 0, 1), (0, -0.65, 1), (1.1, 0, 1), (0, 0.8, 1)])
    assert (margin(view, rays) > 0).tolist() == [True, True, False, False]


def test_binning_a_region_and_a_target_height():
    info = 0, "/cam/camera_info", camera_info(binning=2, crop=(100, 60, 800, 1000))
    assert picture(info, corners=(outlines(0.02) - (100, 60)) / 2).miss(PEOPLE) < 0.25
    halfway = (PEOPLE + flight.place(0.02)) / 2
    assert picture(INFO, target_height=halfway[0, 2]).miss(halfway) < 0.15


def test_a_lens_file_stands_in_for_a_missing_or_empty_camera_info(tmp_path):
    (tmp_path / "cam.yaml").write_text(LENS)
    empty = 0, "/cam/camera_info", camera_info(focal=0.0)
    for said in ((), (empty,)):
        assert picture(*said, cameras=str(tmp_path)).miss(PEOPLE) < 0.25
    assert "no lens: no camera_info has come, and cameras:= gives no cam.yaml" in picture().said()
    odd = 0, "/cam/camera_info", camera_info(model="double_sphere")
    assert "the lens model 'double_sphere' is not one of" in picture(odd).said()


@pytest.mark.parametrize("of", ["vehicle", "camera", "optical frame"])
def test_a_pose_may_be_of_the_vehicle_the_camera_or_its_optical_frame(of):
    tilt = {"vehicle": Rotation.identity(), "camera": Rotation.from_euler("y", 50, True)}
    turn = flight.attitude(0.02) * tilt.get(of, MOUNT)
    said = [INFO, (0, "/cam/pose", flight.pose(0.02, turn=turn))]
    run = picture(*said, *camera_flight(0)[: of == "vehicle"])
    assert run.miss(PEOPLE) < 0.25 and len(run.notes[0]) == (of != "vehicle")


def test_mavros_topics_and_a_mount_put_people_on_the_earth():
    said = [each for each in camera_flight(2) if each[1] != "/tf"]
    said += stream("/cam/pose", lambda t: flight.pose(t, np.add(flight.place(t), (70, 9, 0))), 2.1)
    said += stream("/cam/fix", lambda t: flight.fix(t, flight.place(t)), 2, 1)
    run = Run(said, sensors="cam", origin=flight.HOME)
    assert run.counts == [{"used": 19}] and run.miss(PEOPLE) < 0.25 and run.notes == [[]]


def test_a_box_that_the_edge_cuts_is_less_sure():
    corners = np.array([[(600, 400), (620, 460)], [(600, 900), (620, 960)]], float)
    ((*_, rows),) = picture(INFO, corners=corners).rows()
    assert rows["std"][rows["kind"] == ELEVATION] == pytest.approx([0.01, 0.044], abs=0.001)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"corners": outlines(0.02) / 1280}, "give them in pixels"),
        ({"corners": outlines(0.02) * 3}, "outside its lens's picture of 1280 by 960"),
        ({"corners": outlines(0.02) * np.nan}, "not finite"),
        ({"turn": Rotation.identity()}, "do not meet that plane"),
        ({"target_height": 480}, "from -460.0 m over target_height"),
    ],
)
def test_what_cannot_be_right_is_named(change, said):
    assert said in picture(INFO, **change).said()


def test_scores_in_percent_are_left_out_and_an_empty_picture_is_a_scan():
    said = [*camera_flight(0.25, score=90.0), (0.22, "/cam/detections", boxes(0.22, []))]
    run = Run(said, sensors="cam")
    assert [len(rows) for *_, rows in run.rows()] == [14, 14, 5]
    assert "a score of 90 is not from 0 to 1" in run.notes[0][0]
