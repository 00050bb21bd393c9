"""tracks.csv and its GeoJSON: columns that appear, names, the 180th meridian and a full disk."""

import contextlib
import csv
import dataclasses
import json
import resource
import signal
import tracemalloc

import numpy as np
import pytest

from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.logs import geojson
from uav_tracking.logs.tracks_file import TracksFile
from uav_tracking.results import GrowingFile
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.tracks import Estimates, Tracks

NAMES = ("'=2", '=1+"</b>\\é')
INFO = RunInfo(Config(num_targets=2, step_period=1.0), ("a",), NAMES, (0, 0, 1, 1))


def tracks(step, *positions, classes=()):
    mean = np.array(positions, float)
    estimate = Estimates.unstarted(len(mean), dimensions=mean.shape[1])
    estimate = dataclasses.replace(estimate, started=~estimate.started, mean=mean, velocity=-mean)
    return Tracks(step, estimate, estimate, (0,), classes=dict(classes))


def saved(folder):
    return list(csv.DictReader((folder / "tracks.csv").read_text().splitlines()))


def features(folder):
    return json.loads((folder / "tracks.geojson").read_text())["features"]


def test_heights_and_a_class_that_first_appears_in_mid_run_are_written(tmp_path):
    info = dataclasses.replace(INFO, origin=(0.0, 0.0))
    with TracksFile(tmp_path) as file:
        file.add(info, tracks(0, (0, 0, 5)), "all")
        assert "class" not in saved(tmp_path)[0]
        info = dataclasses.replace(info, classes=("car", "=person"))
        file.add(info, tracks(1, (0, 110.574, 6), (222.639, 0, 7), classes={0: 1}), "all")
    assert [(row["z"], row["velocity_z"], row["class"]) for row in saved(tmp_path)] == [
        ("5.0", "-5.0", ""),
        ("6.0", "-6.0", "'=person"),
        ("7.0", "-7.0", ""),
    ]
    line, point = features(tmp_path)
    named = {"policy": "all", "track": NAMES[0], "times": [0, 1], "class": "=person"}
    assert line["properties"] == named and point["properties"]["track"] == NAMES[1]
    assert line["geometry"] == {"type": "LineString", "coordinates": [[0, 0, 5], [0, 0.001, 6]]}
    assert point["geometry"] == {"type": "Point", "coordinates": [0.002, 0, 7]}


def test_a_line_is_cut_on_the_180th_meridian_and_where_time_starts_over(tmp_path):
    with TracksFile(tmp_path) as file:
        for step, x in ((0, -10), (1, 30), (2, -10), (3, np.nan), (0, 30)):
            file.add(dataclasses.replace(INFO, origin=(0.0, 180.0)), tracks(step, (x, 0)), "all")
    *pieces, again = features(tmp_path)
    times = [np.round(piece["properties"]["times"], 4).tolist() for piece in (*pieces, again)]
    assert times == [[0, 0.25], [0.25, 1, 1.75], [1.75, 2], [0]]
    ends = [piece["geometry"]["coordinates"][end][0] for piece in pieces for end in (0, -1)]
    assert ends[1:-1] == [180, -180, -180, 180]


def test_geojson_takes_flat_memory_and_leaves_no_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(geojson, "MAX_POINTS", 100)

    def peak(count):
        tracemalloc.start()
        rows = (
            {"policy": "all", "time": t, "track": name, "longitude": t / 1e3, "latitude": 0}
            for t in range(count)
            for name in ("old", t // 30)
        )
        geojson.write_features(tmp_path / "tracks.geojson", geojson.track_lines(rows))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(5000) < peak(200) + 300_000
    pieces = [each["properties"] for each in features(tmp_path)]
    times = [each["times"] for each in pieces if each["track"] == "old"]
    assert times == [list(range(max(start - 1, 0), start + 50)) for start in range(0, 200, 50)]


@contextlib.contextmanager
def room_for(size):
    """Writes past this size of a file fail part-way, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_is_named_once_cuts_no_row_and_writing_resumes(tmp_path):
    said = []
    with TracksFile(tmp_path, said.append) as file:
        file.add(INFO, tracks(0, (1, 2)), "all")
        with room_for((tmp_path / "tracks.csv").stat().st_size + 9):
            for step in (1, 2):
                file.add(INFO, tracks(step, (1, 2)), "all")
        file.add(INFO, tracks(3, (1, 2)), "all")
    assert [(row["policy"], row["time"]) for row in saved(tmp_path)] == [
        ("all", "0.0"),
        ("all", "3.0"),
    ]
    assert len(said) == 1 and str(tmp_path / "tracks.csv") in said[0]


def test_offline_a_failed_write_is_an_error_and_a_file_has_one_writer(tmp_path):
    with GrowingFile(tmp_path / "a") as file:
        with pytest.raises(InputError, match="another run is writing"):
            GrowingFile(tmp_path / "a")
        with pytest.raises(InputError, match=r"cannot write .*a: File too large"), room_for(2):
            file.write(b"abc")
    assert (tmp_path / "a").read_bytes() == b""
