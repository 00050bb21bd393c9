"""Elevations, range rates, pixels, placed detections, classes and a compass's angles in a log."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from uav_tracking.config.parameters import make_config
from uav_tracking.errors import InputError
from uav_tracking.logs.cameras import read_lens
from uav_tracking.logs.detection_log import from_columns
from uav_tracking.logs.prepare import prepare
from uav_tracking.logs.readings import to_measurements
from uav_tracking.models import measurements as m
from uav_tracking.models import views
from uav_tracking.models.places import places, placing_rows

LENS = """image_width: 640
image_height: 480
camera_name: cam
camera_matrix:
  rows: 3
  cols: 3
  data: [500, 0, 320,
         0, 500, 240, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [0., 0, 0, 0, 1e-30]
"""
AT = "time,sensor,sensor_x,sensor_y,sensor_z"
POSED = f"{AT},sensor_qx,sensor_qy,sensor_qz,sensor_qw,u,v"
DOWN = "cam,10,20,50,1,0,0,0"  # The picture's top is north.


@pytest.fixture
def opened(tmp_path):
    def open_lines(*lines, **given):
        (tmp_path / "log.csv").write_text("\n".join(lines))
        return prepare({"detections": str(tmp_path / "log.csv"), "fit": False} | given)[0]

    return open_lines


@pytest.fixture
def cameras(tmp_path):
    (tmp_path / "cam.yaml").write_text(LENS)
    return str(tmp_path)


def heard(source, step=None):
    sensors = range(len(source.run_info.sensors))
    truths = [truth for truth in source.truths() if step in (None, truth.step)]
    return m.join([scan for truth in truths for scan in source.scans(sensors, truth)])


def values(source, kind, name="value"):
    rows = heard(source)
    return rows[name][rows["kind"] == kind]


def placed(source, step=0):
    rows, size = m.canonical(heard(source, step)), source.run_info.config.dimensions
    return places(rows, placing_rows(rows, size), "distance").position


def test_a_pixel_meets_the_ground_and_an_empty_frame_keeps_its_view(opened, cameras):
    source = opened(
        POSED, f"0,{DOWN},320,240", f"0,{DOWN},420,190", f"0.1,{DOWN},,", cameras=cameras
    )
    assert np.allclose(sorted(placed(source).tolist()), [[10, 20], [20, 25]])
    assert values(source, m.BEARING, "std").max() == np.pi
    empty = heard(source, 1)
    assert empty["kind"].tolist() == list(views.VIEW)
    corners = np.array([[31, 23, -50], [33, 0, -50], [0, 25, -50]])
    assert (views.margin(empty["value"], corners) > 0).tolist() == [True, False, False]


def test_pixels_and_angles_give_the_same_rows(opened, cameras):
    turn = Rotation.from_euler("ZYX", (0.7, 0.1, -2.0))
    x, y, z = turn.apply((0.3, -0.2, 1))
    pose = ",".join(map(str, turn.as_quat()))
    pixel = heard(opened(POSED, f"0,cam,1,2,9,{pose},470,140", cameras=cameras))
    angles = f"{np.arctan2(y, x)},{np.arctan2(z, np.hypot(x, y))}"
    sight = heard(opened(f"{AT},bearing,elevation", f"0,cam,1,2,9,{angles}"))
    for name in ("kind", "value", "std", "height"):
        assert np.allclose(pixel[m.measures(pixel)][name], sight[m.measures(sight)][name])


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ((POSED, f"0,{DOWN},1,2".replace("cam", "other")), "has no other.yaml"),
        ((POSED, "0,cam,0,0,9,0.1,0.2,1.5,1,5,5"), "row 2: sensor_qx.* not a quaternion"),
        ((POSED, "0,cam,0,0,9,,,,,5,5"), "not a quaternion"),
        ((POSED, f"0,{DOWN},left,5"), "u 'left' is not a number"),
        ((POSED, f"0,{DOWN},1500,900"), "outside its lens's picture of 640 by 480"),
        ((POSED, *(f"{t},{DOWN},0.{t},0.5" for t in range(6))), "give them in pixels"),
        ((f"{AT},u,v", "0,cam,0,0,9,5,5"), "no pose: the header has no column sensor_qx"),
        ((f"{AT},bearing,elevation", "0,cam,0,0,9,1,-35"), "elevation -35 looks like degrees"),
        ((f"{AT},bearing_deg,elevation", "0,cam,0,0,9,1,-1"), "name the column elevation_deg"),
    ],
)
def test_bad_input_is_refused_by_its_cause(opened, cameras, lines, cause):
    with pytest.raises(InputError, match=cause):
        opened(*lines, cameras=cameras)


def test_a_pixel_needs_a_lens(opened):
    with pytest.raises(InputError, match="no lens: give cameras:="):
        opened(POSED, f"0,{DOWN},1,2")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("plumb_bob", "omni", "lens model 'omni'"),
        ("camera_matrix", "K", "it has no camera_matrix"),
        ("320,", "x,", "line 7: camera_matrix must hold numbers"),
        ("0, 0, 1]", "0, 1]", "must be 9 numbers"),
        ("camera_name: cam", "image_width: 9", "image_width is given twice"),
    ],
)
def test_a_bad_lens_file_is_refused_by_its_cause(tmp_path, old, new, cause):
    (tmp_path / "a.yaml").write_text(LENS.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_lens(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("elevation", "412"),
        ("elevation", "35"),
        ("elevation", "0"),
        ("elevation", '"1,234"'),
        ("elevation", "high"),
        ("u,v", "3,4"),
        ("score", "87"),
        ("score", "inf"),
        ("range_rate", "closing"),
        ("range_rate", "0"),
        ("range_rate", "1e20"),
        ("latitude,longitude", "47,8"),
        ("latitude,longitude", "47N,8E"),
    ],
)
def test_a_column_that_cannot_be_what_it_says_changes_nothing(opened, caplog, titles, cells):
    header, lines = f"{AT},range,bearing", ("0,a,0,0,2,10,1", "0.1,a,0,0,2,11,1")
    source = opened(f"{header},{titles}", *(f"{line},{cells}" for line in lines))
    assert titles.split(",")[0] in caplog.text and "ignored" in caplog.text
    assert heard(source).tobytes() == heard(opened(header, *lines)).tobytes()
    assert source.run_info.config.dimensions == 2


def test_a_range_with_an_elevation_is_tracked_in_space_unless_told_otherwise(opened, tmp_path):
    lines = f"{AT},range,bearing_deg,elevation_deg", "0,a,1,2,3,10,90,30"
    (tmp_path / "truth.csv").write_text("time,target,x,y,z\n0,b,1,10,8")
    source = opened(*lines, truth=str(tmp_path / "truth.csv"), target_height=5)
    assert np.allclose(placed(source), [1, 2 + 75**0.5, 8])
    assert next(source.truths()).position.tolist() == [[1, 10, 8]]
    assert not len(values(opened(*lines, dimensions=2), m.ELEVATION))
    with pytest.raises(InputError, match="nothing that gives a height"):
        opened(f"{AT},range,bearing", "0,a,0,0,0,5,1", dimensions=3)


def test_lines_of_sight_to_the_sky_are_bearings_in_the_plane(opened, caplog):
    source = opened(f"{AT},bearing,elevation", "0,a,0,0,2,1,0.3", "0,b,9,0,2,2,0.4")
    assert not len(values(source, m.ELEVATION)) and "dimensions:=3" in caplog.text


def test_a_post_stands_still_for_a_moving_radar_however_its_velocity_is_known(opened):
    time = np.arange(10) / 10
    offset = np.array([30, 40, -12]) - np.outer(time, (8, 6, 0))
    distance = np.linalg.norm(offset, axis=1)
    columns = {"time": time, "sensor_x": 8 * time, "sensor_y": 6 * time, "sensor_z": 12 + 0 * time}
    columns |= {"range": distance, "bearing": np.arctan2(offset[:, 1], offset[:, 0])}
    columns |= {"range_rate (km/h)": 3.6 * offset @ (-8, -6, 0) / distance}
    header = f"sensor,{','.join(columns)}"
    lines = ["a," + ",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    stated = opened(f"{header},sensor_vx,sensor_vy", *(f"{line},8,6" for line in lines))
    for source in (stated, opened(header, *lines)):
        assert np.allclose(values(source, m.RANGE_RATE), np.zeros(10))
    config, log, streamed = make_config({"detections": "-"}), from_columns((), 0), []
    for row in range(10):
        scan = {"sensor": "a"} | {title: column[row] for title, column in columns.items()}
        log = from_columns(scan, time[row], config=config, earlier=log)
        made = to_measurements(log, log.rows["sensor"], np.zeros(1), config)[0]
        streamed += made["value"][made["kind"] == m.RANGE_RATE].tolist()
    assert np.allclose(streamed, np.zeros(9))  # The first scan does not show the velocity.


@pytest.mark.parametrize(
    ("titles", "cells"),
    [("", ""), (",sensor_lat,sensor_lon", ",47.01,8"), (",sensor_x,sensor_y", ",,")],
)
def test_a_latitude_with_no_range_is_a_detection(opened, titles, cells):
    lines = f"0,a,47.001,8{cells}", f"0,a,47,8.001{cells}", f"0.1,a,,{cells}"
    source = opened(f"time,sensor,lat,lon{titles}", *lines, origin="47,8", range_std=2)
    assert np.allclose(sorted(placed(source).tolist()), [[0, 111.17], [76.06, 0]], atol=0.01)
    assert values(source, m.EAST, "std").tolist() == [2, 2] and source.run_info.origin == (47, 8)
    assert heard(source, 1)["kind"].tolist() == [m.SCAN]


def test_a_latitude_beside_a_range_is_the_sensors(opened):
    source = opened("time,sensor,lat,lon,range,bearing", "0,a,47.001,8,5,0", origin="47,8")
    assert np.allclose(placed(source), [5, 111.17], atol=0.01)


def test_classes_and_scores_are_notes_of_their_detections(opened):
    lines = "0,a,0,0,0,5,0,person,0.9", "0,a,0,0,0,7,0,car,", "0,a,0,0,0,9,0,,0.2"
    source = opened(f"{AT},range,bearing,class,score", *lines)
    assert source.run_info.classes == ("car", "person")
    assert values(source, m.CLASS).tolist() == [1, 0]
    assert values(source, m.SCORE, "reading").tolist() == [0, 2]
    scan = {"sensor": "a", "sensor_x": 0, "sensor_y": 0, "range": 1}
    first = from_columns(scan | {"class": ["person"]}, 0)
    later = from_columns(scan | {"class": ["car"]}, 1, earlier=from_columns((), 0, earlier=first))
    assert later.classes == ("person", "car") and later.rows["class"] == 1


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("range,azimuth_deg", "10,120"),
        ("range,bearing_deg,heading_deg", "10,30,90"),
        ("x,y,heading_deg", "10,0,120"),
        ("x,y", f"{75**0.5},-5"),
    ],
)
def test_a_compass_runs_clockwise_from_north(opened, titles, cells):
    source = opened(f"{AT},{titles}", f"0,a,0,0,0,{cells}", angles="compass")
    assert np.allclose(placed(source), [75**0.5, -5])


def test_an_azimuth_is_read_only_once_angles_is_given(opened):
    lines = f"{AT},range,azimuth_deg", "0,a,0,0,0,10,90"
    assert np.allclose(placed(opened(*lines, angles="enu")), [0, 10])
    with pytest.raises(InputError, match="azimuth"):
        opened(*lines)


def test_simulated_targets_follow_the_heights_and_slopes_of_paths(tmp_path):
    (tmp_path / "paths.csv").write_text(
        "time,target,x,y,z\n0,a,0,0,10\n2,a,4,2,16\n0,b,1,1,\n2,b,1,1,"
    )
    given = {"truth": str(tmp_path / "paths.csv"), "dimensions": 3, "step_period": 1}
    given |= {"measures": "range,bearing,elevation,range_rate", "target_height": 4}
    truth = list(prepare(given)[0].truths())[1]
    assert truth.position.tolist() == [[2, 1, 13], [1, 1, 4]]
    assert truth.velocity.tolist() == [[2, 1, 3], [0, 0, 0]]


def test_in_a_truth_of_frames_a_target_without_a_row_is_absent(opened, tmp_path):
    frames = {"a": range(6), "b": (0, 1, 2, 4, 5), "c": (2, 3), "d": (4,), "e": (0, 5)}
    rows = [f"{time},{name},0,0" for name, times in frames.items() for time in times]
    (tmp_path / "truth.csv").write_text("\n".join(["time,target,x,y", *rows]))
    lines = (f"{time},a,0,0,0,5,1" for time in range(6))
    source = opened(f"{AT},range,bearing", *lines, truth=str(tmp_path / "truth.csv"), step_period=1)
    there = np.isfinite([truth.position[:, 0] for truth in source.truths()]).T
    assert [tuple(each.nonzero()[0]) for each in there[1:4]] == [frames[name] for name in "bcd"]
    assert there[4].all()  # It is not given frame by frame.
