"""Tracks as a table: in memory, and as tracks.csv."""

import contextlib
import csv
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.logs.geojson import track_lines, write_features
from uav_tracking.models.plane import Plane
from uav_tracking.results import GrowingFile, Row, Warn, cell, csv_text, writing
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.tracks import Classes, Estimates, Tracks

STATE = ("x", "y", "velocity_x", "velocity_y", "covariance_xx", "covariance_xy", "covariance_yy")
VERTICAL = ("z", "velocity_z", "covariance_xz", "covariance_yz", "covariance_zz")
TITLES = ("policy", "time", "track", *STATE, "latitude", "longitude", *VERTICAL, "class")
_TEXT = ("policy", "track", "class")

ByTitle = dict[str, np.ndarray]
"""A table, as equally long columns in the order in which they are written."""
Origin = tuple[float, float] | None


def step_columns(run_info: RunInfo, tracks: Tracks) -> ByTitle:
    """One step's rows of tracks.csv, less `policy`."""
    started, names = tracks.estimate.started, run_info.names_of(tracks.estimate.track)
    own = tracks.estimate if started.all() else tracks.estimate[started]
    columns = track_columns(run_info.time_of(tracks.step), own, names[started], run_info.origin)
    return columns | class_column(own.track, tracks.classes, run_info.classes)


def track_columns(
    time: float | np.ndarray, tracks: Estimates, names: np.ndarray, origin: Origin
) -> ByTitle:
    """A row for each of `tracks`. With an `origin` it has latitude and longitude too."""
    entries = tracks.covariance[:, (0, 0, 1), (0, 1, 1)]
    planar = *tracks.mean.T[:2], *tracks.velocity.T[:2], *entries.T
    columns = {"time": np.full(len(names), time, float), "track": names}
    columns |= dict(zip(STATE, planar, strict=True)) | _in_degrees(tracks.mean, origin)
    if tracks.dimensions == 2:
        return columns
    vertical = tracks.mean[:, 2], tracks.velocity[:, 2], *tracks.covariance[:, 2].T
    return columns | dict(zip(VERTICAL, vertical, strict=True))


def place_columns(
    time: float | np.ndarray, title: str, names: np.ndarray, position: np.ndarray, origin: Origin
) -> ByTitle:
    """A row for each position (n, 2 or 3), with its name under `title`."""
    columns = {"time": np.full(len(names), time, float), title: names}
    return columns | dict(zip("xyz", position.T, strict=False)) | _in_degrees(position, origin)


def class_column(ids: np.ndarray, classes: Classes, names: Sequence[str]) -> ByTitle:
    """The column `class` for these `ids`, or none if the run has no `names` of classes."""
    if not names:
        return {}
    index = np.array([classes.get(each, len(names)) for each in ids.tolist()], np.intp)
    return {"class": np.array((*names, ""))[np.minimum(index, len(names))]}


def structured(columns: ByTitle) -> np.ndarray:
    """The table as one array, which is how the Python interface gives it."""
    rows = np.empty(len(columns["time"]), [(name, own.dtype) for name, own in columns.items()])
    for name, column in columns.items():
        rows[name] = column
    return rows


def as_rows(columns: ByTitle) -> list[Row]:
    lists = (column.tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def _in_degrees(position: np.ndarray, origin: Origin) -> ByTitle:
    if not origin:
        return {}
    latitude, longitude = Plane(*origin).to_degrees(*position.T[:2])
    return {"latitude": latitude, "longitude": longitude}


class TracksFile(contextlib.ExitStack):
    """Writes tracks.csv as a run goes, and tracks.geojson at its end if it was in degrees.

    The folder is left alone until the first step. When a column first appears in mid-run, as
    `class` may, the file is written again with it. Given `warn`, a full disk only loses rows.
    """

    def __init__(self, folder: Path, warn: Warn | None = None) -> None:
        super().__init__()
        self._path, self._warn = folder / "tracks.csv", functools.cache(warn) if warn else None
        self._file: GrowingFile | None = None
        self._titles: list[str] = []
        self._quoted: dict[str, str] = {}
        """By cell, the name that `cell` put a quote before. Names may begin with one themselves."""

    def add(self, run_info: RunInfo, tracks: Tracks, policy: str) -> None:
        if not self._file:
            with writing(self._path, self._warn):
                self._file = self.enter_context(GrowingFile(self._path, self._warn))
            if not self._file:
                return
            self.callback(self._write_geojson)
        columns = {name: own.tolist() for name, own in step_columns(run_info, tracks).items()}
        count = len(columns["track"])
        columns["policy"] = [policy] * count
        if columns.keys() - self._titles:
            titles = [name for name in TITLES if name in columns or name in self._titles]
            if self._file.rewrite(self._widened(titles)):
                self._titles = titles
        for name in columns.keys() & _TEXT:
            columns[name] = list(map(self._cell, columns[name]))
        cells = (columns.get(name) or [""] * count for name in self._titles)
        if text := csv_text(zip(*cells, strict=True)):
            self._file.write(text.encode())

    def _cell(self, name: Any) -> Any:
        if (safe := cell(name)) != name:
            self._quoted[safe] = name
        return safe

    def _rows(self) -> Iterator[dict[str, str]]:
        with self._path.open(newline="", encoding="utf-8") as file:
            yield from csv.DictReader(file)

    def _widened(self, titles: Sequence[str]) -> Iterator[bytes]:
        yield csv_text([titles]).encode()
        for row in self._rows():
            yield csv_text([map(row.get, titles)]).encode()

    def _write_geojson(self) -> None:
        if "latitude" in self._titles:
            rows = (
                row
                | {name: self._quoted[row[name]] for name in _TEXT if row.get(name) in self._quoted}
                for row in self._rows()
            )
            write_features(self._path.with_suffix(".geojson"), track_lines(rows), self._warn)
