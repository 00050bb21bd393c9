"""Latitude and longitude: into the plane, and back out as GeoJSON."""

from pathlib import Path

import numpy as np
import pytest
from pyproj import Geod

from uav_tracking.errors import InputError
from uav_tracking.logs.detection_log import from_columns, read_detections, read_paths, read_truth
from uav_tracking.logs.rows import heights
from uav_tracking.models.plane import Plane

SHIPS = Path(__file__).resolve().parents[3] / "shared/data/solent_ships/truth.csv"
LOG = "time,sensor,lat,lon,alt,target,range\n0,a,47.4,8.5,30,b,50\n1,a,47.4,8.501,30,b,50\n"


def saved(folder, text, name="log.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("place", [(47.4, 8.5), (-62, -70), (70, 179.99), (0, 0), (89.9, 20)])
def test_readings_along_the_ellipsoid_meet_at_the_true_place(tmp_path, place):
    """Geodesics are the reference. Over 30 km the plane stretches by some decimetres."""
    lines = ["time,sensor,sensor_latitude,sensor_longitude,target,range,bearing_deg"]
    for azimuth, distance in (10, 9e3), (100, 30e3), (250, 25e3):
        longitude, latitude, back = Geod(ellps="WGS84").fwd(*place[::-1], azimuth, distance)
        lines.append(f"0,s{azimuth},{latitude},{longitude},b,{distance},{90 - back}")
    log = read_detections(saved(tmp_path, "\n".join(lines)))
    truth = saved(tmp_path, f"time,target,x,y,lat,lon\n0,b,1,1,{place[0]},{place[1]}", "truth.csv")
    ((_, x, y),) = read_truth(truth, log.plane)["b"]
    rows = log.rows
    offset = rows["range"] * np.exp(1j * (rows["bearing"] + rows["sensor_yaw"]))
    assert np.abs(rows["sensor_x"] + 1j * rows["sensor_y"] + offset - (x + 1j * y)).max() < 0.5
    np.testing.assert_allclose(Plane(**vars(log.plane)).to_degrees(x, y), place, atol=1e-8)


def test_x_is_east_and_y_is_north():
    # At the equator a degree is a·π/180 along it, and a·(1 − e²)·π/180 across it.
    np.testing.assert_allclose(Plane(0, 0).to_metres(0.001, 0.002), (222.639, 110.574), atol=1e-3)


def test_a_bare_altitude_goes_with_latitude_and_longitude(tmp_path):
    assert heights(read_detections(saved(tmp_path, LOG)).rows, 0).tolist() == [30, 30]


@pytest.mark.parametrize("stray", ["0,0", "91,181", "-47.4,-171.5"])
def test_a_stray_fix_is_skipped(tmp_path, caplog, stray):
    log = read_detections(saved(tmp_path, f"{LOG}2,lost,{stray},30,b,50"))
    assert log.sensors == ("a",) and np.abs(log.rows["sensor_x"]).max() < 100
    assert "row 4" in caplog.text


def test_degrees_and_metres_do_not_mix(tmp_path):
    with pytest.raises(InputError, match="truth is in metres, but the detections are in lat"):
        read_truth(saved(tmp_path, "time,target,x,y\n0,b,1,2"), Plane(47, 8))
    with pytest.raises(InputError, match="truth is in latitude and longitude, but"):
        read_truth(saved(tmp_path, "time,target,lat,lon\n0,b,1,2"))
    with pytest.raises(InputError, match="one coordinate is in degrees"):
        read_detections(saved(tmp_path, LOG.replace("lon", "sensor_x")))
    with pytest.raises(InputError, match="row 2: lat is beyond ±90"):
        read_detections(saved(tmp_path, LOG.replace("47.4", "4724.0")))


def test_later_arrays_stay_in_the_first_plane():
    columns = {"sensor": "a", "sensor_lat": 0, "range": [5]}
    first = from_columns(columns | {"sensor_lon": 0}, 0)
    later = from_columns(columns | {"sensor_lon": 0.002}, 1, earlier=first)
    assert later.plane == first.plane and later.rows["sensor_x"] == pytest.approx(222.639)


@pytest.mark.skipif(not SHIPS.is_file(), reason="../shared/data/solent_ships is absent")
def test_real_paths_choose_their_own_plane(caplog):
    paths, plane = read_paths(SHIPS)
    assert paths["ship1"][0, 0] == 1452603731.218
    np.testing.assert_allclose(plane.to_degrees(*paths["ship1"][0, 1:]), (50.773013, -1.092935))
    assert np.abs(np.vstack(list(paths.values()))[:, 1:]).max() < 50e3
    assert "row 8209" in caplog.text
