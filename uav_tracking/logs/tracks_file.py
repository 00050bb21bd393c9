"""Tracks as a table: in memory, and as tracks.csv."""

import contextlib
import csv
import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.logs.geojson import track_lines, write_features
from uav_tracking.models.plane import Plane
from uav_tracking.results import GrowingFile, Warn, cell, csv_text, writing
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.tracks import Classes, Estimates, Tracks

STATE = ("x", "y", "velocity_x", "velocity_y", "covariance_xx", "covariance_xy", "covariance_yy")
UPWARDS = ("z", "velocity_z", "covariance_xz", "covariance_yz", "covariance_zz")
TITLES = ("policy", "time", "track", *STATE, "latitude", "longitude", *UPWARDS, "class")
_TEXT = ("policy", "track", "class")


def track_table(
    time: float | np.ndarray,
    estimate: Estimates,
    names: np.ndarray,
    origin: tuple[float, float] | None,
) -> np.ndarray:
    """A row for each started track. `names` has one for each row of `estimate`."""
    own = estimate if estimate.started.all() else estimate[estimate.started]
    entries = own.covariance[:, (0, 0, 1), (0, 1, 1)]
    state = np.hstack((own.mean[:, :2], own.velocity[:, :2], entries))
    rows = table(time, "track", names[estimate.started], state, origin)
    if own.dimensions == 2:
        return rows
    upwards = own.mean[:, 2], own.velocity[:, 2], *own.covariance[:, 2].T
    return _with(rows, dict(zip(UPWARDS, upwards, strict=True)))


def table(
    time: float | np.ndarray,
    title: str,
    names: np.ndarray,
    state: np.ndarray,
    origin: tuple[float, float] | None,
) -> np.ndarray:
    """`state` holds x, y and perhaps z, or else all of STATE. With an `origin`, latitude and
    longitude follow."""
    columns = dict(zip(STATE if state.shape[1] > 3 else "xyz", state.T, strict=False))
    if origin:
        columns["latitude"], columns["longitude"] = Plane(*origin).to_degrees(*state.T[:2])
    return structured({"time": np.full(len(names), time, float), title: names, **columns})


def with_classes(
    rows: np.ndarray, ids: np.ndarray, classes: Classes, names: Sequence[str]
) -> np.ndarray:
    """The `rows` of these `ids` with a column `class`, if the run has `names` of classes."""
    if not names:
        return rows
    index = np.array([classes.get(each, len(names)) for each in ids.tolist()], np.intp)
    return _with(rows, {"class": np.array((*names, ""))[np.minimum(index, len(names))]})


def structured(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """One array of `columns` that are equally long."""
    count = np.size(next(iter(columns.values())))
    rows = np.empty(count, [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        rows[name] = column
    return rows


def _with(rows: np.ndarray, more: Mapping[str, np.ndarray]) -> np.ndarray:
    return structured({**{name: rows[name] for name in rows.dtype.names or ()}, **more})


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
        """The text behind each cell that got a quote. A name may begin with one of its own."""

    def add(self, run_info: RunInfo, tracks: Tracks, policy: str) -> None:
        estimate, time = tracks.estimate, run_info.time_of(tracks.step)
        rows = track_table(time, estimate, run_info.names_of(estimate.track), run_info.origin)
        ids = estimate.track[estimate.started]
        rows = with_classes(rows, ids, tracks.classes, run_info.classes)
        if not self._file:
            with writing(self._path, self._warn):
                self._file = self.enter_context(GrowingFile(self._path, self._warn))
            if not self._file:
                return
            self.callback(self._write_geojson)
        columns = {name: rows[name].tolist() for name in rows.dtype.names or ()}
        columns["policy"] = [policy] * len(rows)
        if columns.keys() - self._titles:
            titles = [name for name in TITLES if name in columns or name in self._titles]
            if self._file.rewrite(self._widened(titles)):
                self._titles = titles
        for name in columns.keys() & _TEXT:
            columns[name] = list(map(self._cell, columns[name]))
        cells = (columns.get(name) or [""] * len(rows) for name in self._titles)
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
