"""Logs with gaps, heights, points, no names, split times and columns that are not ours."""

import math
from pathlib import Path

import numpy as np
import pytest

from uav_tracking.errors import InputError
from uav_tracking.logs.detection_log import from_columns, read_detections, read_truth
from uav_tracking.logs.rows import heights

DATA = Path(__file__).resolve().parents[3] / "shared/data"
START = "time,sensor,sensor_x,sensor_y"


@pytest.fixture
def read(tmp_path):
    def read(*lines, reader=read_detections):
        (tmp_path / "log.csv").write_text("\n".join(lines), "utf-8")
        return reader(tmp_path / "log.csv")

    return read


@pytest.mark.parametrize("title", ["sensor_z", "Sensor Height", "sensor_altitude_m"])
def test_a_range_slants_down_from_its_sensor(read, title):
    log = read(f"{START},{title},range", "0,a,0,0,30,50")
    assert heights(log.rows, plane_height=2).tolist() == [28]


def test_points_become_level_ranges_and_bearings(read):
    log = read(
        f"{START},sensor_z,sensor_yaw,range,x,y (cm)",
        "0,lidar,0,0,9,0.7,,-3,400",
        "0,radio,1,0,9,,6,,",
    )
    np.testing.assert_allclose(log.rows["range"], [5, 6])
    np.testing.assert_allclose(log.rows["bearing"], [math.acos(-0.6), math.nan])
    assert heights(log.rows, plane_height=2).tolist() == [0, 7]


def test_x_and_y_beside_a_range_are_never_read(read, caplog):
    log = read(f"{START},range,x,y", "0,a,0,0,5,1,1", "1,a,0,0,,1,1")
    assert log.detected.tolist() == [True, False]
    assert "ignored the columns 'x', 'y'" in caplog.text


def test_a_log_may_name_no_target(read):
    log = read(f"{START},range", "0,a,0,0,5")
    assert (log.targets, log.rows["target"].tolist(), log.labelled) == ((), [-1], False)


@pytest.mark.parametrize("cell", ["", " ", "-1", "-1.0", "−1", "-", "NA", "NaN"])
def test_some_rows_may_name_no_target(read, cell):
    log = read(f"{START},target,range", f"0,a,0,0,{cell},4", "1,a,0,0,7,5", "2,a,0,0,-2,6")
    assert (log.targets, log.rows["target"].tolist()) == (("7", "-2"), [-1, 0, 1])
    assert not log.labelled


def test_na_is_a_name_until_one_scan_holds_it_twice(read, caplog):
    lines = f"{START},target,range", "0,a,0,0,NA,4", "0,a,0,0,boat,5"
    assert read(*lines).targets == ("boat", "NA") and "'NA' is read as a name" in caplog.text
    assert read(*lines, "0,a,0,0,NA,6").targets == ("boat",)


def test_arrays_may_name_no_target():
    columns = {"sensor": "a", "sensor_x": 0, "sensor_y": 0, "range": [1, 2, 3, 4]}
    log = from_columns(columns | {"target": [-1, None, math.nan, 3]}, 0)
    assert (log.targets, log.rows["target"].tolist()) == (("3",), [-1, -1, -1, 0])


def test_a_row_with_no_measurement_is_a_scan_that_saw_nothing(read, caplog):
    log = read(f"{START},target,range,bearing", "0,a,0,0,boat,5,1", "1,b,2,0,ghost,,", "2,b,3,0,,,")
    assert (log.sensors, log.targets, log.labelled) == (("a", "b"), ("boat",), True)
    assert log.rows[~log.detected][["time", "target", "sensor_x"]].tolist() == [
        (1, -1, 2),
        (2, -1, 3),
    ]
    assert not caplog.text


@pytest.mark.parametrize("column", range(8))
@pytest.mark.parametrize("time", ["{}", "1970-01-01T00:00:0{}Z"])
def test_a_row_with_a_gap_is_skipped_with_a_warning(read, caplog, column, time):
    titles = f"{START},sensor_z,sensor_yaw,x,y,range".split(",")
    cells = [time.format(0), "lone", *"123456", ""]
    if titles[column] == "sensor_z":
        cells[-3:] = "", "", "5"
    cells[column] = ""
    good = (f"{time.format(second)},a,1,2,3,4,5,6," for second in (1, 2))
    log = read(",".join(titles), ",".join(cells), *good)
    assert (log.sensors, log.rows["time"].tolist()) == (("a",), [1, 2])
    (warning,) = caplog.messages
    assert f"row 2: {titles[column]} is missing; skipped" in warning


def test_a_truth_row_with_a_gap_is_skipped(read):
    truth = read("time,target,x,y", "0,a,1,2", "1,b,,2", "2,c,3,4", reader=read_truth)
    assert {name: path.tolist() for name, path in truth.items()} == {
        "a": [[0, 1, 2]],
        "c": [[2, 3, 4]],
    }


@pytest.mark.parametrize(("delimiter", "end"), [(",", ""), ("\t", ""), (" ", ""), (" ", " ")])
def test_cells_never_slide_into_a_gap(read, caplog, delimiter, end):
    lines = f"{START},range,bearing,snr", "0,a,0,0,5,1,2", "1,a,0,0,1,2", "2,a,0,0,5,1,2"
    log = read(*(line.replace(",", delimiter) + end for line in lines))
    assert log.rows["time"].tolist() == [0, 2]
    assert "row 3: there are fewer than 7 cells" in caplog.text


def test_a_note_may_be_left_off(read):
    assert len(read(f"{START},range,note", "0,a,0,0,5,rain", "1,a,0,0,5", "2,a,0,0,5").rows) == 3


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("stamp.sec,stamp.nanosec", "17,250000000"),
        ("header.stamp.nsecs,header.stamp.secs", "250000000,17"),
        ("sec,nanosec", "17,250000000"),
        ("tv_sec,tv_usec", "17,250000"),
        ("time_s,time_ns", "17,250000000"),
        ("time,ms", "1970-01-01 00:00:17,250"),
        ("stamp.nanosec", "17250000000"),
        ("Time,header.stamp.secs,header.stamp.nsecs", "17.25,16,5"),
        ("time,millis", "17.25,88000"),
    ],
)
def test_seconds_and_their_fraction_make_one_time(read, titles, cells):
    assert (
        read(f"{titles},sensor,sensor_x,sensor_y,range", f"{cells},a,0,0,5").rows["time"] == 17.25
    )


def test_a_fraction_beyond_a_second_is_refused(read):
    with pytest.raises(InputError, match="row 2: time_ms 17250 is not a part of a second"):
        read("time_s,time_ms,sensor,sensor_x,sensor_y,range", "17,17250,a,0,0,5")


@pytest.mark.parametrize(
    ("delimiter", "title", "cell", "other"),
    [
        (";", "range", "11.662", "5"),
        (";", "range (mm)", "11,662", "5"),
        ("\t", "range_mm", "11.662", "5"),
        ("\t", "range", "11.662", "1.234.567"),
    ],
)
def test_what_may_be_thousands_is_refused(read, delimiter, title, cell, other):
    rows = (*START.split(","), title), (*"0a00", cell), (*"1a00", other)
    with pytest.raises(InputError, match=f"row 2: .*'{cell}' could be thousands"):
        read(*map(delimiter.join, rows))


def test_another_cell_settles_the_decimal_mark(read):
    log = read("time;sensor;sensor_x;sensor_y;range_mm", "0.5;a;0;0;11.662")
    assert log.rows["range"] == pytest.approx(0.011662)


def test_every_ignored_column_is_listed(read, caplog):
    extra = "range_rate", "yaw_rate", "target_type", "target_x", "altitude", "sensor_zone", "year"
    log = read(f"{START},bearing,{','.join(extra)}", "0,a,0,0,1" + ",9" * len(extra))
    assert np.isnan(log.rows["range"]) and log.rows["sensor_z"] == 0
    (warning,) = caplog.messages
    assert all(repr(title) in warning for title in extra)


def test_arrays_list_their_ignored_columns_once(caplog):
    for time in range(3):
        from_columns({"sensor": "a", "sensor_x": 0, "sensor_y": 0, "range": [1], "rssi": [2]}, time)
    assert caplog.messages == ["detections: ignored the column 'rssi'"]


@pytest.mark.parametrize(
    ("places", "warns"),
    [
        (("8.5456,47.3977", "8.54586,47.3979"), True),
        (("47.397712,8.545699",) * 2, True),
        (("8.5456,47.3977",) * 2, False),
        (("8.5456,47.3977", "12,47.3979"), False),
        (("500000.001,47.3977", "500000.002,47.3977"), False),
    ],
)
def test_degrees_under_a_title_in_metres_get_a_warning(read, caplog, places, warns):
    read(f"{START},range", *(f"0,s{i},{place},20" for i, place in enumerate(places)))
    assert ("look like degrees" in caplog.text) == warns


@pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")
def test_a_real_log_with_no_names_and_empty_scans(caplog):
    log = read_detections(DATA / "autoferry2/detections.csv")
    lines = (DATA / "autoferry2/detections.csv").read_text().splitlines()[1:]
    assert len(log.rows) == len(lines) and not log.targets and not caplog.text
    assert (~log.detected).sum() == sum(line.endswith(",,") for line in lines) > 0
