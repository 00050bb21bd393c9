import datetime
import math

import numpy as np
import pytest

from uav_tracking.errors import InputError
from uav_tracking.logs.detection_log import from_columns, read_detections
from uav_tracking.logs.rows import ROW

COLUMNS = {
    "sensor": ["uav10", "uav2"],
    "sensor_x": [1, 2.5],
    "sensor_y": [0.0, -1.0],
    "target": [7, 12],
    "Range (mm)": [4617, None],
    "bearing_deg": [90.0, -45.0],
}


class Scans:
    """All that is asked of a data frame."""

    columns = tuple(COLUMNS)

    def __getitem__(self, title):
        return np.array(COLUMNS[title])


FORMS = {
    "lists": COLUMNS,
    "data frame": Scans(),
    "structured array": np.array(
        [(b"uav10", 1, 0, 7, 4617, 90), (b"uav2", 2.5, -1, 12, math.nan, -45)],
        list(zip(COLUMNS, ["S5", "f4", "i2", "u4", "f8", "f8"], strict=True)),
    ),
    "names as floats": COLUMNS | {"target": np.array([7.0, 12.0])},
    "text": COLUMNS | {"Range (mm)": ["4617", ""]},
    "masked": COLUMNS | {"Range (mm)": np.ma.array([4617, 1], mask=[False, True])},
    "one time for all": COLUMNS | {"time_ms": 3000},
    "a gap in the times": COLUMNS | {"time": [3, None]},
    "dates": COLUMNS | {"time": np.array([3000, 3000], "datetime64[ms]")},
    "datetimes": COLUMNS | {"time": [datetime.datetime(1970, 1, 1, 0, 0, 3)] * 2},
}


@pytest.mark.parametrize("form", FORMS)
def test_columns_read_as_the_same_file(tmp_path, form):
    path = tmp_path / "log.csv"
    path.write_text(f"time,{','.join(COLUMNS)}\n3,uav10,1,0,7,4617,90\n3,uav2,2.5,-1,12,,-45")
    log, expected = from_columns(FORMS[form], 3), read_detections(path)
    assert (log.sensors, log.targets) == (("uav2", "uav10"), ("7", "12"))
    np.testing.assert_array_equal(log.rows.tolist(), expected.rows[list(ROW.names)].tolist())


@pytest.mark.parametrize("nothing", [{}, [], {"range": []}, FORMS["structured array"][:0]])
def test_no_rows(nothing):
    log = from_columns(nothing, 0)
    assert (log.sensors, log.targets, len(log.rows)) == ((), (), 0)


def test_a_few_rows_are_not_taken_for_other_units():
    pose = {"sensor": "a", "sensor_x": 0, "sensor_y": 0, "target": "b", "bearing_std": 0.6}
    log = from_columns(pose | {"bearing": range(-2, 3), "time": 40000 + np.arange(5)}, 0)
    assert log.rows["bearing"].tolist() == [-2, -1, 0, 1, 2]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (None, "a NoneType has no named columns"),
        (np.zeros((2, 6)), "no named columns"),
        ({"range": [1]}, "no column sensor"),
        (COLUMNS | {"sensor_x": [1, 2, 3]}, "differ in length: .*sensor_x has 3"),
        (COLUMNS | {"sensor_x": [[1], [2, 3]]}, "one value for each row"),
        (COLUMNS | {"sensor_x": np.zeros((2, 2))}, "one value for each row"),
        (COLUMNS | {"sensor": {"a", "b"}}, "one value for each row"),
        (COLUMNS | {"sensor_x": [1, None]}, "row 1: sensor_x is missing"),
        (COLUMNS | {"sensor_x": [math.inf, 1]}, "row 0: sensor_x is infinite"),
        (COLUMNS | {"sensor_x": [1, 1j]}, "row 1: sensor_x '1j' is not a number"),
        (COLUMNS | {"sensor_x": [1, 1e12]}, "row 1: .* beyond the limit"),
        (COLUMNS | {"sensor": ["a", None]}, "row 1: sensor is missing"),
        (COLUMNS | {"yaw": [0, 90]}, "row 1: yaw 90 looks like degrees"),
        (COLUMNS | {"range": [1, 2]}, "both give range"),
    ],
)
def test_bad_columns_are_refused(columns, cause):
    with pytest.raises(InputError, match=f"^detections[,:] .*{cause}"):
        from_columns(columns, 0)
