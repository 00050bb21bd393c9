"""`report` as a user runs it: on a log, on a bag and on a ground station's folder."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from browser_tools import PHONE, chromium
from cli_tools import refusal, report, run, table
from station_tools import NOW, ORIGIN, drone, first, targets_of

from uav_tracking.config.parameters import make_config
from uav_tracking.link.transports import Arrival
from uav_tracking.models.plane import Plane
from uav_tracking.simulation.source import Simulation
from uav_tracking.studies import packet_log

DATA = Path(__file__).resolve().parents[1] / "data"
SENSOR, CLASS = "<b>mast</b>", "=<script>alert(1)</script>"
SETTINGS = ("fit:=false", "step_period:=1", "range_std:=0.5", "bearing_std:=0.005")


def places(time):
    """A walker who stands, a car on a bend, and a van that is hidden for half a minute."""
    bend = 80 * np.exp(1j * time / 25)
    van = {} if 15 < time < 45 else {"van": -150 + 5 * time - 40j}
    return {CLASS: 30 + 20j, "car": bend, **van}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The report's folder, its summary, and the class of each row of the log."""
    folder, rng = tmp_path_factory.mktemp("made"), np.random.default_rng(1)
    log, truth = [], [("time", "target", "x", "y")]
    for time in range(60):
        clutter = {"": complex(*rng.uniform(-150, 150, 2))}
        for name, at in (places(time) | clutter).items():
            read = abs(at) + rng.normal(0, 0.5), np.angle(at) + rng.normal(0, 0.005)
            log.append((1.8e9 + time, SENSOR, 0, 0, *read, name))
            truth += [(1.8e9 + time, name, at.real, at.imag)] * bool(name)
    rng.shuffle(log := np.array(log, object))
    titles = ("time", "sensor", "sensor_x", "sensor_y", "range", "bearing_rad", "class")
    for name, rows in (("log.csv", [titles, *log]), ("truth.csv", truth)):
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    words = ("log.csv", "--truth", "truth.csv", "origin:=47,8", "process_noise:=10", *SETTINGS)
    return folder / "log_report", report("report", *words, cwd=folder), log[:, -1]


def test_each_object_is_listed_once_from_its_first_detection(made):
    rows = {row["class"]: row for row in table(made[0] / "objects.csv")}
    assert len(table(made[0] / "objects.csv")) == 3
    for name, at in places(59).items():
        row = rows["'" * (name == CLASS) + name]
        assert (float(row["first_seen"]), float(row["last_seen"])) == (1.8e9, 1.8e9 + 59)
        assert abs(complex(float(row["x"]), float(row["y"])) - at) < float(row["uncertainty"]) < 2
        assert (row["moved"], row["seen_by"]) == (str(name != CLASS), SENSOR)


def test_assignments_name_the_rows_of_the_log(made):
    out, _, classes = made
    named = {row["track"]: row["class"].lstrip("'") for row in table(out / "objects.csv")}
    rows = table(out / "assignments.csv")
    assert [int(row["row"]) for row in rows] == list(range(2, len(classes) + 2))
    assert [named.get(row["track"], "") for row in rows] == list(classes)


def test_smoothing_cuts_the_error_and_keeps_a_still_object_still(made):
    live, smoothed = made[1]["results"]
    assert smoothed["rmse"] < 0.6 * live["rmse"] and 0.5 < smoothed["nees"] < 4
    rows = [row for row in table(made[0] / "smoothed.csv") if "script" in row["class"]]
    assert len(rows) == 60 and len({(row["x"], row["y"], row["velocity_x"]) for row in rows}) == 1


def test_gdal_opens_the_geojson(made):
    pyogrio = pytest.importorskip("pyogrio", reason="GDAL comes with pyogrio")
    for name, kind, count in (("objects", "Point", 3), ("smoothed", "LineString", 2)):
        info = pyogrio.read_info(made[0] / f"{name}.geojson")
        assert (info["geometry_type"], info["features"], info["crs"]) == (kind, count, "EPSG:4326")
    features = json.loads((made[0] / "objects.geojson").read_text())["features"]
    (still,) = (each for each in features if each["properties"]["class"] == CLASS)
    longitude, latitude = still["geometry"]["coordinates"]
    assert np.allclose(Plane(47, 8).to_metres(latitude, longitude), (30, 20), atol=0.3)


def test_the_page_needs_no_other_file_fits_a_phone_and_keeps_text_as_text(made):
    with chromium() as visit:
        page = visit((made[0] / "report.html").as_uri(), PHONE)
        text = page.inner_text("body")
        assert CLASS in text and SENSOR in text and "2027-01-15 08:00:00" in text
        assert made[1]["verdict"] in text and "3 objects found, of which 2 moved" in text
        assert page.locator("script, b").count() == 0 and page.locator("svg").count() == 1
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert len(visit.asked) == 1


def test_a_swarms_bag_brings_its_truth_and_its_links(tmp_path):
    made = report("report", DATA / "format_1", "--out", tmp_path)
    live, smoothed = made["results"]
    assert [row["track"] for row in made["objects"]] == [0, 1, 2] and smoothed["rmse"] < live[
        "rmse"
    ]
    assert made["links"][0]["link"] == "leader_0" and made["links"][0]["bits_per_second"] > 0


def killed_station(folder, arrivals):
    """Its last line is cut."""
    lines = [packet_log.entry(each, []) for each in sorted(arrivals)]
    lines.insert(0, packet_log.header(Simulation(make_config({})).run_info))
    (folder / packet_log.NAME).write_bytes(b"".join(lines)[:-9])


def test_a_killed_stations_report_says_who_saw_what(tmp_path):
    one, two = targets_of(1), targets_of(2)
    arrivals = [
        Arrival(NOW + step / 2, "", frame, 0)
        for number, targets in ((3, one), (7, np.vstack((one[:1], two[1:]))))
        for step, frames in enumerate(first(drone(number, targets, NOW), 30))
        if number == 3 or step % 5 != 3
        for frame in frames
    ]
    killed_station(tmp_path, arrivals)
    degrees = zip(*Plane(*ORIGIN).to_degrees(*(one.T + 1.0)), strict=True)
    truth = "".join(f"{NOW},{n},{lat},{lon}\n" for n, (lat, lon) in enumerate(degrees))
    (tmp_path / "truth.csv").write_text(f"time,target,latitude,longitude\n{truth}")
    made = report(
        "report", ".", "--truth", "truth.csv", "gospa_cutoff:=3", "--out", "report", cwd=tmp_path
    )
    assert made["results"][1]["rmse"] == pytest.approx(2**0.5, abs=0.1)
    rows = table(tmp_path / "report/objects.csv")
    seen = {(round(float(row["x"])), round(float(row["y"]))): row["seen_by"] for row in rows}
    assert seen == {
        (10, 10): "drone 3; drone 7",
        **dict.fromkeys(((10, 30), (10, 50)), "drone 3"),
        **dict.fromkeys(((20, 30), (20, 50)), "drone 7"),
    }
    assert float(rows[0]["latitude"]) == pytest.approx(ORIGIN[0], abs=1e-3)
    assert all(float(row["uncertainty"]) > 0.3 and row["moved"] == "False" for row in rows)
    assert [row["loss"] > 0 for row in made["links"]] == [False, True]
    assert made["partial"] and made["problems"][0].endswith(f"left out: line {len(arrivals) + 1}")
    assert made["problems"][0] in (tmp_path / "report/report.html").read_text("utf-8")


def test_a_stations_flights_are_kept_apart(tmp_path):
    arrivals = [
        Arrival(NOW + 20 * flight + step / 2, "", frame, 0)
        for flight, origin in ((1, ORIGIN), (2, None))
        for step, frames in enumerate(first(drone(1, targets_of(flight), 0, origin=origin), 12))
        for frame in frames
    ]
    killed_station(tmp_path, arrivals)
    done = run("report", tmp_path, "gate:=3", "--out", out := tmp_path / "report")
    assert "ignored gate" in done.stderr
    for name in ("objects", "smoothed", "assignments"):
        assert {row["flight"] for row in table(out / f"{name}.csv")} == {"1", "2"}
    assert "Flight 2 of 2" in (out / "report.html").read_text("utf-8")


def test_a_missing_truth_is_refused_before_any_work(tmp_path):
    line = refusal("report", DATA / "format_1", "--truth", "absent.csv", "--out", tmp_path / "out")
    assert "no such file" in line and not (tmp_path / "out").exists()
