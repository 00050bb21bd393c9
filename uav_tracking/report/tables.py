"""The report's tables and GeoJSON. With several flights each row begins with its `flight`."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.drawing.geometry import ellipse_axes
from uav_tracking.logs import geojson
from uav_tracking.logs.source import LogSource
from uav_tracking.logs.tracks_file import ByTitle, as_rows, class_column, track_columns
from uav_tracking.models.measurements import MEASUREMENT
from uav_tracking.models.plane import Plane
from uav_tracking.report.objects import Objects
from uav_tracking.results import cell, csv_text, write_text
from uav_tracking.text import natural_key

CHUNK = 20_000
"""Rows that are turned into text at once."""


def object_table(objects: Objects) -> ByTitle:
    """objects.csv. `uncertainty` is the longer half-axis of the position's 95% ellipse."""
    flight, ends = objects.flight, objects.ends
    info, found, seen_by = flight.run_info, flight.detections, flight.sensor_names
    last = track_columns(0.0, ends, objects.names, info.origin)
    owned, labels = [path.detections for path in objects.paths], (*info.classes, "")
    titles = [name for name in last if name not in ("time", "track")]
    place = [name for name in ("x", "y", "z", "latitude", "longitude") if name in titles]
    return {
        "track": objects.names,
        "class": _text(labels[objects.classes.get(each, -1)] for each in objects.track.tolist()),
        "first_seen": np.array([found.time[own].min() for own in owned]),
        "last_seen": np.array([found.time[own].max() for own in owned]),
        **{name: last[name] for name in place},
        "uncertainty": ellipse_axes(ends.covariance)[0],
        "moved": np.array([path.motion is not None for path in objects.paths], bool),
        "detections": np.array([len(own) for own in owned], int),
        "seen_by": _text(
            "; ".join(sorted(set(seen_by[own]) - {""}, key=natural_key)) for own in owned
        ),
        **{name: last[name] for name in titles if name not in place},
    }


def smoothed_table(objects: Objects) -> ByTitle:
    info, states = objects.flight.run_info, objects.states
    times = (info.start_time + states.step * info.config.step_period).round(9)
    names = objects.names[objects.track.searchsorted(states.track)]
    return {
        "policy": np.full(len(names), objects.flight.policy, object),
        **track_columns(times, states, names, info.origin),
        **class_column(states.track, objects.classes, info.classes),
    }


def assignment_table(objects: Objects, log: LogSource | None) -> ByTitle:
    """Each detection and its object. A log's go by their `row`, and others by their `reading`."""
    found = objects.flight.detections
    track = np.full(len(found.step), "", object)
    for name, path in zip(objects.names.tolist(), objects.paths, strict=True):
        track[path.detections] = name
    table = {"time": found.time, "sensor": objects.flight.sensor_names}
    table |= {} if log else {"reading": found.reading}
    table |= {"track": track, **dict(zip("xyz", found.place.T.round(4), strict=False))}
    if not log:
        return {name: column[found.time.argsort(kind="stable")] for name, column in table.items()}
    rows = np.zeros(len(track), MEASUREMENT)
    rows["sensor"], rows["reading"] = found.sensor, found.reading
    # Returns that were merged into one detection each go with it.
    index = {row: at for at, row in enumerate(log.file_rows(found.step, rows).tolist())}
    index |= {row: index[into] for row, into in log.merged_rows.tolist() if into in index}
    numbers, order = np.array(sorted(index.items()), np.intp).reshape(-1, 2).T
    return {"row": numbers} | {name: column[order] for name, column in table.items()}


def numbered(tables: Sequence[ByTitle]) -> list[ByTitle]:
    """The flights' tables, each with a first column `flight` if there are several."""
    if len(tables) == 1:
        return list(tables)
    return [{"flight": np.full(len(t["track"]), n), **t} for n, t in enumerate(tables, 1)]


def write_csv(path: Path, tables: Sequence[ByTitle]) -> None:
    """The tables one after another, under the titles of all, even if there is no row."""
    titles = list(dict.fromkeys(name for table in tables for name in table))

    def parts() -> Iterator[str]:
        yield csv_text([titles])
        for table in tables:
            blank = np.full(len(table["track"]), np.nan)
            for start in range(0, len(blank), CHUNK):
                columns = (_cells(table.get(name, blank)[start : start + CHUNK]) for name in titles)
                yield csv_text(zip(*columns, strict=True))

    write_text(path, parts())


def write_geojson(out: Path, flights: Sequence[Objects], tables: Sequence[ByTitle]) -> None:
    """A point for each object, and a line for each that moved, of the flights that have degrees."""
    placed = [
        (objects, Plane(*origin), as_rows(table))
        for objects, table in zip(flights, tables, strict=True)
        if (origin := objects.flight.run_info.origin)
    ]

    def points() -> Iterator[geojson.Json]:
        for objects, plane, rows in placed:
            for place, row in zip(geojson.places(plane, objects.ends.mean), rows, strict=True):
                yield geojson.feature(geojson.point(place), **row)

    def lines() -> Iterator[geojson.Json]:
        for objects, plane, rows in placed:
            info = objects.flight.run_info
            for path, row in zip(objects.paths, rows, strict=True):
                if path.motion:
                    names = {key: row[key] for key in ("flight", "track", "class") if key in row}
                    places = geojson.places(plane, path.mean[:, : info.config.dimensions])
                    times = np.array([info.time_of(step) for step in path.steps.tolist()])
                    for geometry, own in geojson.lines(places, times):
                        yield geojson.feature(geometry, **names, times=own)

    if placed:
        geojson.write_features(out / "objects.geojson", points())
    if any(path.motion for objects, _, _ in placed for path in objects.paths):
        geojson.write_features(out / "smoothed.geojson", lines())


def _text(items: Iterable[str]) -> np.ndarray:
    return np.array(list(items), object)


def _cells(column: np.ndarray) -> list[Any]:
    if column.dtype.kind in "OU":
        safe = {each: cell(each) for each in set(column.tolist())}
        return [safe[each] for each in column.tolist()]
    return [each if each == each else None for each in column.tolist()]
