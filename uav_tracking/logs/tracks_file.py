"""Tracks as a table: in memory, and as tracks.csv."""

import contextlib
import csv
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.logs.geojson import write_geojson
from uav_tracking.logs.plane import Plane
from uav_tracking.results import cell, make_folder
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.tracks import Estimates, Tracks

STATE = ("x", "y", "velocity_x", "velocity_y", "covariance_xx", "covariance_xy", "covariance_yy")


def track_table(
    time: float, estimate: Estimates, names: np.ndarray, origin: tuple[float, float] | None
) -> np.ndarray:
    """A row for each started track. `names` has one for each row of `estimate`."""
    started = estimate.started
    entries = estimate.covariance.reshape(-1, 4)[:, [0, 1, 3]]
    state = np.hstack((estimate.mean, estimate.velocity, entries))[started]
    return table(time, "track", names[started], state, origin)


def table(
    time: float | np.ndarray,
    title: str,
    names: np.ndarray,
    state: np.ndarray,
    origin: tuple[float, float] | None,
) -> np.ndarray:
    """`state` holds the first columns of STATE. With an `origin`, latitude and longitude follow."""
    columns = dict(zip(STATE, state.T, strict=False))
    if origin:
        columns["latitude"], columns["longitude"] = Plane(*origin).to_degrees(*state.T[:2])
    fields = [("time", float), (title, names.dtype), *((name, float) for name in columns)]
    rows = np.empty(len(names), fields)
    for name, column in {"time": time, title: names, **columns}.items():
        rows[name] = column
    return rows


class TracksFile(contextlib.ExitStack):
    """Writes tracks.csv as a run goes, and tracks.geojson at its end if it was in degrees.

    The folder is left alone until the first step.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._path = folder / "tracks.csv"
        self._writer: Any = None

    def add(self, run_info: RunInfo, tracks: Tracks, policy: str) -> None:
        estimate, time = tracks.estimate, run_info.time_of(tracks.step)
        rows = track_table(time, estimate, run_info.names_of(estimate.track), run_info.origin)
        if not self._writer:
            make_folder(self._path.parent)
            if run_info.origin:
                self.callback(self._write_geojson, Plane(*run_info.origin))
            self._file = self.enter_context(self._path.open("w", newline="", encoding="utf-8"))
            self._writer = csv.writer(self._file)
            self._writer.writerow(("policy", *(rows.dtype.names or ())))
        label = cell(policy)
        self._writer.writerows((label, at, cell(name), *rest) for at, name, *rest in rows.tolist())
        self._file.flush()  # Other programs may follow the file.

    def _write_geojson(self, plane: Plane) -> None:
        with self._path.open(newline="", encoding="utf-8") as file:
            rows = itertools.islice(csv.reader(file), 1, None)
            plain = (
                (_unquoted(policy), at, _unquoted(track), *rest)
                for policy, at, track, *rest in rows
            )
            write_geojson(self._path.with_suffix(".geojson"), plain, plane)


def _unquoted(text: str) -> str:
    """The text that `cell` was given."""
    return text[1:] if text[1:] and cell(text[1:]) == text else text
