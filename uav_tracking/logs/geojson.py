"""Build GeoJSON (RFC 7946), and write it in constant memory."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.models.plane import Plane
from uav_tracking.results import Warn, plain, write_text

MAX_POINTS = 100_000
"""Points held at once. Past it, each track goes on in a new feature from its last point."""
DECIMALS = 8  # of a degree, which is a millimetre

Json = dict[str, Any]
TimedPlace = tuple[float, ...]  # time, longitude, latitude, and in three dimensions z


def places(plane: Plane, positions: np.ndarray) -> np.ndarray:
    """Longitude, latitude and any z, from `positions` (n, 2) or (n, 3) in metres."""
    latitude, longitude = plane.to_degrees(*positions.T[:2])
    return np.column_stack((longitude, latitude, positions[:, 2:]))


def feature(geometry: Json, **properties: Any) -> Json:
    return {"type": "Feature", "properties": plain(properties), "geometry": geometry}


def point(place: np.ndarray) -> Json:
    return {"type": "Point", "coordinates": np.round(place, DECIMALS).tolist()}


def lines(places: np.ndarray, times: np.ndarray) -> Iterator[tuple[Json, np.ndarray]]:
    """A path with the times of its points: one line, or a point if it has only one.

    It is cut where it crosses the 180th meridian, lest it circle the globe. Both sides get the
    point of the crossing.
    """
    path = np.column_stack((places, times))
    pieces = np.split(path, np.flatnonzero(np.abs(np.diff(path[:, 0])) > 180) + 1)
    for index in range(1, len(pieces)):
        before, after = pieces[index - 1][-1], pieces[index][0]
        edge, move = math.copysign(180, before[0]), after - before
        move[0] += 2 * edge
        leaving, entering = np.tile(before + move * (edge - before[0]) / (move[0] or 1), (2, 1))
        leaving[0], entering[0] = edge, -edge
        pieces[index - 1] = np.vstack((pieces[index - 1], leaving))
        pieces[index] = np.vstack((entering, pieces[index]))
    for piece in pieces:
        line = {"type": "LineString", "coordinates": piece[:, :-1].round(DECIMALS).tolist()}
        yield line if len(piece) > 1 else point(piece[0, :-1]), piece[:, -1]


def write_features(path: Path, features: Iterable[Json], warn: Warn | None = None) -> None:
    texts = (
        (",\n" if index else "\n") + json.dumps(each, allow_nan=False)
        for index, each in enumerate(features)
    )
    start = '{"type": "FeatureCollection", "features": ['
    write_text(path, itertools.chain([start], texts, ["\n]}\n"]), warn)


def track_lines(rows: Iterable[Mapping[str, Any]]) -> Iterator[Json]:
    """A line for each track, from rows with the columns of tracks.csv, in order of time.

    A feature's `times` go with its coordinates, and its `class` is the latest.
    """
    classes: dict[tuple[str, str], Json] = {}
    for (policy, track), points in _pieces(rows, classes):
        path = np.array(points)
        for geometry, times in lines(path[:, 1:], path[:, 0]):
            label = classes.get((policy, track), {})
            yield feature(geometry, policy=policy, track=track, times=times, **label)


def _pieces(
    rows: Iterable[Mapping[str, Any]], classes: dict[tuple[str, str], Json]
) -> Iterator[tuple[tuple[str, str], Sequence[TimedPlace]]]:
    """The points of each policy and track. It notes their `classes` as it goes."""
    held: dict[tuple[str, str], list[TimedPlace]] = {}
    ends: dict[tuple[str, str], list[TimedPlace]] = {}
    count = 0
    for row in rows:
        cells = (row[name] for name in ("time", "longitude", "latitude", "z") if name in row)
        at = tuple(math.nan if each == "" else float(each) for each in cells)
        if not all(map(math.isfinite, at[:3])):
            continue
        at = at if math.isfinite(at[-1]) else at[:3]
        key = str(row["policy"]), str(row["track"])
        if key not in held:
            held[key] = ends.pop(key, [])
        # A bag's time can start over, and a ground station's next flight may have heights.
        if held[key] and (at[0] < held[key][-1][0] or len(at) != len(held[key][-1])):
            yield key, held[key]
            held[key] = []
        if row.get("class"):
            classes[key] = {"class": row["class"]}
        held[key].append(at)
        count += 1
        if count == MAX_POINTS:
            yield from held.items()
            held, ends, count = {}, {key: points[-1:] for key, points in held.items()}, 0
    yield from held.items()
