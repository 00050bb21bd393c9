import cmath
import math
import re
from pathlib import Path

import numpy as np
import pytest

from uav_tracking.errors import InputError
from uav_tracking.logs import table_file
from uav_tracking.logs.detection_log import read_detections, read_truth
from uav_tracking.logs.rows import heights

MRCLAM = Path(__file__).resolve().parents[3] / "shared/data/mrclam6"
HEADER = "time,sensor,sensor_x,sensor_y,sensor_yaw,target,range,bearing,range_std,bearing_std"
ROWS = [
    "0.5,uav2,1.25,-2.5,0.3,Zoë,4.617,0.352,0.1,0.01",
    "0.5,uav10,1200.5,2.5,-1.8,007,7.051,-0.036,0.2,0.02",
    "1.25,uav2,1.5,-2.5,0.35,007,12.5,,0.1,",
    "2,uav10,1201.5,2.75,-1.8,Zoë,,-2.5,,0.02",
]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
TITLES = HEADER.split(",")
FIELDS = ["time", "sensor", "target", *TITLES[2:5], *TITLES[6:]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", reader=read_detections):
        path = tmp_path / "log.csv"
        path.write_bytes(text.encode(encoding))
        return reader(path)

    return read


def each_line(change):
    return "\n".join(",".join(change(line.split(","))) for line in [HEADER, *ROWS])


def with_column(name, title, change):
    """The clean log with one column retitled and its values changed."""
    index = TITLES.index(name)

    def convert(cells):
        if cells[index]:
            cells[index] = title if cells[index] == name else str(change(float(cells[index])))
        return cells

    return each_line(convert)


def with_cell(name, cell):
    """The clean log with one cell of the file's row 3 replaced."""
    cells = ROWS[1].split(",")
    cells[TITLES.index(name)] = cell
    return CLEAN.replace(ROWS[1], ",".join(cells))


def assert_same(log, other):
    assert (log.sensors, log.targets) == (other.sensors, other.targets)
    for name in TITLES:
        np.testing.assert_allclose(log.rows[name], other.rows[name], rtol=1e-14)


def test_the_clean_log(read):
    log = read(CLEAN)
    assert (log.sensors, log.targets) == (("uav2", "uav10"), ("007", "Zoë"))
    expected = [
        (0.5, 0, 1, 1.25, -2.5, 0.3, 4.617, 0.352, 0.1, 0.01),
        (0.5, 1, 0, 1200.5, 2.5, -1.8, 7.051, -0.036, 0.2, 0.02),
        (1.25, 0, 0, 1.5, -2.5, 0.35, 12.5, math.nan, 0.1, math.nan),
        (2, 1, 1, 1201.5, 2.75, -1.8, math.nan, -2.5, math.nan, 0.02),
    ]
    np.testing.assert_array_equal(log.rows[FIELDS].tolist(), expected)
    assert log.labelled and log.plane is None and not heights(log.rows, 0).any()


EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1200,5", "1.200,5").replace("1201,5", "1\xa0201,5"),
    "quoted decimal commas": each_line(lambda row: [f'"{c.replace(".", ",")}"' for c in row]),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": each_line(lambda row: [c or "nan" for c in row]).replace(",", "   "),
    "spaces around cells": CLEAN.replace(",", " , "),
    "header in title case": CLEAN.replace(HEADER, HEADER.title().replace("_", " ")),
    "header in a comment": "# " + CLEAN,
    "old header in a comment": "# " + ",".join(reversed(TITLES)) + "\n" + CLEAN,
    "columns reversed": each_line(lambda row: row[::-1]),
    "extra columns": "\n".join(
        [f",{HEADER},range_rate,timestamp,note", *(f'1,{row},9,9,"a,\nb"' for row in ROWS)]
    ),
    "title, comments, blanks": 'sep=,\nRun 5, "time and range\n\n'
    + CLEAN.replace("\n", '\n\n,,,\n# a,"b\n'),
    "rows of dashes": CLEAN.replace("\n", "\n-,,-,-,-,,-,-,-,-\n=====\n"),
    "accent stored apart": CLEAN.replace("ë", "e\u0308", 1),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "rows reversed": "\n".join([HEADER, *reversed(ROWS)]),
    "two files joined": CLEAN.replace(ROWS[2], f"\ufeff{HEADER}\n{ROWS[2]}"),
    "missing as NA": each_line(lambda row: [cell or "NA" for cell in row]),
    "real minus signs": CLEAN.replace("-", "−"),
    "bearing_deg": with_column("bearing", "bearing_deg", math.degrees),
    "yaw in degrees": with_column("sensor_yaw", "Sensor Yaw (°)", math.degrees),
    "std in degrees": with_column("bearing_std", "bearing_std [deg]", math.degrees),
    "range in mm": with_column("range", "range (mm)", lambda metres: metres * 1000),
    "sensor_theta": CLEAN.replace("sensor_yaw", "sensor_theta"),
    "time_ms": with_column("time", "time_ms", lambda seconds: seconds * 1000),
    "row of units": with_column("bearing", "bearing", math.degrees).replace(
        "\n", "\n# s,,m,m,rad,,m,deg,m,rad\n", 1
    ),
    "ISO times": with_column("time", "time", lambda s: f"1970-01-01T01:00:{s:05.2f}+01:00"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_as_the_clean_log(read, form):
    assert_same(read(FORMS[form]), read(CLEAN))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_spreadsheet_exports(read, encoding):
    assert_same(read(EUROPEAN.replace("\n", "\r\n"), encoding), read(CLEAN))


def test_block_sizes_change_nothing(read, monkeypatch):
    whole = read(CLEAN)
    monkeypatch.setattr(table_file, "BLOCK_ROWS", 1)
    monkeypatch.setattr(table_file, "BLOCK_CHARACTERS", 7)
    assert_same(read(EUROPEAN), whole)
    with pytest.raises(InputError, match="row 3"):
        read(with_cell("range", "far"))


@pytest.mark.parametrize(
    "time",
    [
        "2024-05-31T14:00:02.25Z",
        "2024-05-31 14:00:02.250000000",
        "2024-05-31T09:30:02.25-0430",
        "20240531T160002.25+02",
        '"2024/05/31 14:00:02,25 UTC"',
        "1717164002.25",
    ],
)
def test_times_become_epoch_seconds(read, time):
    assert read(f"{HEADER}\n{time}{ROWS[0][3:]}").rows["time"] == 1717164002.25


def test_optional_columns(read):
    (row,) = read("time,sensor,sensor_x,sensor_y,target,bearing\n1,a,2,3,b,0.5").rows
    assert (row["sensor_yaw"], row["bearing"]) == (0, 0.5)
    assert np.isnan([row["range"], row["range_std"], row["bearing_std"]]).all()


def test_names_stay_text(read):
    names = {"007", "7", "7.0", "=A1", "NA", "nan", "$x$", "目标", "a, b", "#1", "%d", "{}"}
    lines = [f'"{name}",1,2,3' if "," in name else f"{name},1,2,3" for name in names]
    assert set(read("\n".join(["target,time,x,y", *lines]), reader=read_truth)) == names


@pytest.mark.parametrize("twin", ["ZOË", "Zoë.", "Zo ë", "Ｚoë"])
def test_names_that_look_alike_stay_apart_with_a_warning(read, caplog, twin):
    read(CLEAN)
    assert not caplog.text
    assert set(read(with_cell("target", twin)).targets) == {"007", "Zoë", twin}
    (warning,) = caplog.messages
    assert "log.csv, row" in warning and repr(twin) in warning and "'Zoë'" in warning


FAULTS = [
    (with_cell("range", "-1"), "row 3: range -1 is negative"),
    (with_cell("range", "far"), "row 3: range 'far' is not a number"),
    (with_cell("range", "1_0"), "row 3: range '1_0' is not a number"),
    (with_cell("range", "inf"), "row 3: range is infinite"),
    (with_cell("range", "1e300"), "row 3: range .* beyond the limit"),
    (with_cell("range", '"7,051"'), "row 3: range '7,051' could be thousands"),
    (EUROPEAN.replace("7,051", "7.051"), "row 3: range '7.051' could be thousands"),
    (with_cell("range", "7,051"), "row 3: 11 cells where the header has 10"),
    (with_cell("range_std", "0"), "row 3: range_std 0 must be above 0"),
    (with_cell("bearing_std", "-0.1"), "row 3: bearing_std -0.1 must be above 0"),
    (with_column("sensor_x", "sensor_x", lambda _: ""), "row 2: sensor_x is missing, as in 4 of"),
    (with_cell("target", "a\x1b[0m"), "row 3: target .* control character"),
    (with_cell("target", '"open'), "row 3: a quote is left open"),
    (with_cell("time", "#DIV/0!"), "row 3: time '#DIV/0!' is neither"),
    (with_cell("time", "03/05/2024 14:00"), "row 3: .* ISO 8601"),
    (with_cell("time", "2024-05-31T14:00"), "row 3: .* the first row has a number"),
    (with_column("time", "time", lambda _: "2024-02-30T14:00"), "row 2: .* no real date"),
    (with_column("time", "time", lambda s: (1.7e9 + s) * 1e3), "row 2: .* time_ms"),
    (with_column("time", "time_s", lambda s: (1.7e9 + s) * 1e6), "row 2: .* time_us"),
    (with_column("time", "time_ms", lambda s: (1.7e9 + s) * 1e9), "row 2: .* time_ns"),
    (with_column("time", "time", lambda s: 45415.5 + s / 86400), "row 2: .* time_days"),
    (with_column("bearing", "bearing", math.degrees), "row 2: .* bearing_deg"),
    (with_column("sensor_yaw", "sensor_yaw", math.degrees), "row 2: .* sensor_yaw_deg"),
    (with_column("bearing_std", "bearing_std", math.degrees), "row 2: .* bearing_std_deg"),
    ("time,sensor,sensor_x,sensor_y,range\n1,a,2,3,", "no row has a range"),
    (CLEAN.removesuffix(",,0.02\n"), "row 5: 8 cells where the header has 10"),
    (CLEAN.replace("range,", "range (yd),"), r"row 1: .*'range \(yd\)' is not understood"),
    (CLEAN.replace("bearing,", "baering,"), "row 1: .*'baering' is not understood"),
    (CLEAN.replace("sensor_yaw", "heading"), "row 1: .*'heading' is not understood"),
    (CLEAN.replace("range_std", "Range"), "row 1: .* both give range"),
    (CLEAN.replace("sensor,", "thing,"), "row 1: the header has no column sensor"),
    (CLEAN.replace("target", "traget"), "row 1: .*'traget' is not understood"),
    *(
        (CLEAN.replace("sensor_yaw", title), f"no column sensor_yaw, and '{title}'")
        for title in ("theta", "psi_deg", "sensor_angle", "pose.orientation.z", "robot_yaw", "qz")
    ),
    (CLEAN.replace("range_std", "sensor_z (yd)"), "no column sensor_z, and"),
    (CLEAN.replace("\n", "\ns,,m,m,rad,,yd,rad,m,rad\n", 1), "row 2: 'yd' is not understood"),
    ("time,sensor,sensor_x,sensor_y,target\n1,a,2,3,b", "neither a range nor a bearing"),
    ("\n".join(ROWS), "no header row"),
    ("\n".join(ROWS).replace("007", "T"), "no header row"),
    (HEADER, "no rows"),
    ("\n", "empty"),
]


@pytest.mark.parametrize(("text", "cause"), FAULTS, ids=[cause for _, cause in FAULTS])
def test_a_fault_is_named_in_one_line(read, text, cause):
    with pytest.raises(InputError, match=rf"log\.csv[,:] .*{cause}") as caught:
        read(text)
    assert "\n" not in str(caught.value)


def narrow_view(title, unit, sensors):
    """Sensors that face a still target, and see it within five degrees of dead ahead."""
    lines = [f"time,sensor,sensor_x,sensor_y,sensor_yaw,target,range,{title}"]
    for step, bearing in enumerate(np.random.default_rng(0).uniform(-0.08, 0.08, 40)):
        x, y = [(-10, 0), (0, -10)][step % sensors]
        yaw = math.atan2(-y, -x) - bearing
        lines.append(f"{step},s{step % sensors},{x},{y},{yaw},t,10,{bearing * unit}")
    return "\n".join(lines)


@pytest.mark.parametrize("sensors", [1, 2])
def test_degrees_too_small_to_stand_out_are_caught_by_geometry(read, sensors):
    radians = read(narrow_view("bearing", 1, sensors))
    assert_same(read(narrow_view("bearing_deg", 180 / math.pi, sensors)), radians)
    with pytest.raises(InputError, match="looks like degrees"):
        read(narrow_view("bearing", 180 / math.pi, sensors))


def test_sensors_that_never_turn_show_degrees_by_disagreeing(read):
    def log(unit):
        lines = ["time,sensor,sensor_x,sensor_y,sensor_yaw,target,range,bearing"]
        for step in range(40):
            place, yaw = [(-10, 0), (-10j, math.pi / 2)][step % 2]
            distance, angle = cmath.polar(0.3 + 0.3j + step / 200 - place)
            pose = f"{place.real},{place.imag},{yaw}"
            lines.append(f"{step},s{step % 2},{pose},t,{distance},{(angle - yaw) * unit}")
        return "\n".join(lines)

    assert np.abs(read(log(1)).rows["bearing"]).max() < 0.05
    with pytest.raises(InputError, match="looks like degrees"):
        read(log(180 / math.pi))


def test_an_unwrapped_yaw_is_accepted_once_labelled(read):
    log = read(with_column("sensor_yaw", "sensor_yaw_rad", lambda yaw: yaw + 20))
    assert log.rows["sensor_yaw"][0] == 20.3


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(table_file.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_detections(tmp_path / "huge.csv")


def test_truth_is_split_by_target_and_sorted_by_time(read):
    truth = read("Y (cm);X;Target;Time\n50;1,5;b10;2\n25;1;b10;1\n0;3;b2;0", reader=read_truth)
    assert [(name, path.tolist()) for name, path in truth.items()] == [
        ("b2", [[0, 3, 0]]),
        ("b10", [[1, 1, 0.25], [2, 1.5, 0.5]]),
    ]


def test_the_documented_example(read):
    page = (Path(__file__).resolve().parents[2] / "docs/log-format.md").read_text("utf-8")
    detections, truth = re.findall(r"```csv\n(.*?)```", page, re.S)
    log, paths = read(detections), read(truth, reader=read_truth)
    assert log.targets == tuple(paths) == ("boat", "buoy")
    assert log.rows["bearing"][0] == pytest.approx(math.radians(36.9))


@pytest.mark.skipif(not MRCLAM.is_dir(), reason="../shared/data/mrclam6 is absent")
def test_real_ranges_agree_with_the_truth():
    log = read_detections(MRCLAM / "detections.csv")
    truth = read_truth(MRCLAM / "truth.csv")
    assert (len(log.rows), len(log.sensors), tuple(truth)) == (16889, 5, log.targets)
    for index, name in enumerate(log.targets):
        rows = log.rows[log.rows["target"] == index]
        x, y = (np.interp(rows["time"], truth[name][:, 0], truth[name][:, i]) for i in (1, 2))
        distance = np.hypot(x - rows["sensor_x"], y - rows["sensor_y"])
        assert np.median(np.abs(rows["range"] - distance)) < 0.3
