"""The objects of a flight: its tracks, smoothed and joined."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import numpy as np

from uav_tracking.progress import Progress
from uav_tracking.report.claims import claimed
from uav_tracking.report.flight import FlightRecord, States
from uav_tracking.report.joins import joined
from uav_tracking.report.paths import ObjectPath, smoothed
from uav_tracking.report.pieces import pieces
from uav_tracking.tracking.tracks import Estimates

MAX_VARIANCE_RATIO = 10.0
"""In a gap, an object is lost while its variance is over so many times a detection's."""


@dataclasses.dataclass(frozen=True)
class Objects:
    flight: FlightRecord
    track: np.ndarray  # Ascending. Each has the first id that it had live, unless that is taken.
    paths: Sequence[ObjectPath]

    @functools.cached_property
    def names(self) -> np.ndarray:
        return self.flight.run_info.names_of(self.track)

    @functools.cached_property
    def classes(self) -> dict[int, int]:
        labels = (self.flight.detections.label_of(path.detections) for path in self.paths)
        return {
            id_: each for id_, each in zip(self.track.tolist(), labels, strict=True) if each >= 0
        }

    @functools.cached_property
    def ends(self) -> Estimates:
        """Where each was last seen."""
        return self._states([path.steps[-1:] for path in self.paths])

    @functools.cached_property
    def states(self) -> States:
        """At the steps of their paths. A still one stays for as long as it had a track."""
        live, every, spans = self.flight.live, np.array(self.flight.steps), []
        until = dict(zip(live.track.tolist(), live.step.tolist(), strict=True))
        for path in self.paths:
            ids = set(self.flight.detections.track[path.detections[-1:]].tolist())
            end = -1 if path.motion else max(until.get(each, -1) for each in ids)
            later = every[slice(*every.searchsorted((path.steps[-1], end), "right"))]
            spans.append(np.append(path.steps, later))
        states = self._states(spans)
        return states[np.lexsort((states.track, states.step))]

    def _states(self, spans: Sequence[np.ndarray]) -> States:
        size, counts = self.flight.run_info.config.dimensions, [len(each) for each in spans]
        means, covariances = [np.zeros((0, 2 * size))], [np.zeros((0, size, size))]
        for path, steps in zip(self.paths, spans, strict=True):
            rows = np.minimum(path.steps.searchsorted(steps), len(path.mean) - 1)
            means.append(path.mean[rows])
            covariances.append(path.covariance[rows, :size, :size])
        (position, velocity), track = np.hsplit(np.vstack(means), 2), self.track.repeat(counts)
        steps = np.concatenate([np.zeros(0, np.int64), *spans])
        return States(track, track >= 0, position, np.vstack(covariances), velocity, steps)


def find_objects(flight: FlightRecord, progress: Progress) -> Objects:
    parts = _smooth(flight, pieces(flight), progress, "smoothing")
    more, time = claimed(flight, parts), flight.detections.time
    paths, changed = [], []
    for own in joined(flight, parts):
        whole = np.concatenate([each for i in own for each in (parts[i].detections, more[i])])
        if len(whole) == len(parts[own[0]].detections):
            paths.append(parts[own[0]])
        else:
            changed.append(whole[time[whole].argsort(kind="stable")])
    paths += _smooth(flight, changed, progress, "joining")
    paths.sort(key=lambda path: time[path.detections[0]])
    ids = _ids(flight, paths)
    return Objects(flight, np.sort(ids), [_placed(flight, paths[i]) for i in ids.argsort()])


def _smooth(
    flight: FlightRecord, groups: Sequence[np.ndarray], progress: Progress, job: str
) -> list[ObjectPath]:
    paths = []
    for path in smoothed(flight, groups):
        paths.append(path)
        progress(f"{job}: track {len(paths):,} of {len(groups):,}")
    return paths


def _placed(flight: FlightRecord, path: ObjectPath) -> ObjectPath:
    """Without the steps at which it was lost. An object that has a name is known to be there."""
    found, config = flight.detections[path.detections], flight.run_info.config
    if not path.motion or flight.is_named[path.detections].any():
        return path
    variance = path.covariance[:, : config.dimensions, : config.dimensions].trace(0, 1, 2)
    seen = np.isin(path.steps, found.step)
    usual = max(np.median(variance[seen]), np.median(found.spread.trace(0, 1, 2)), path.noise**2)
    kept = seen | (variance < MAX_VARIANCE_RATIO * usual)
    states = {name: getattr(path, name)[kept] for name in ("steps", "mean", "covariance")}
    return dataclasses.replace(path, **states)


def _ids(flight: FlightRecord, paths: Sequence[ObjectPath]) -> np.ndarray:
    track, named = flight.detections.track, flight.is_named
    unused = itertools.count(max(int(track.max(initial=0)) + 1, flight.run_info.config.first_track))
    ids: dict[int, None] = {}
    for path in paths:
        own = path.detections
        had = (each for each in (*track[own[named[own]]][:1], *track[own]) if each >= 0)
        ids[int(next(each for each in itertools.chain(had, unused) if each not in ids))] = None
    return np.array(list(ids), np.int64)
