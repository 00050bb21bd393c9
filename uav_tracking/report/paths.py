"""Each object's likeliest path, given all its detections, and whether it moved at all."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from uav_tracking.models.motion import Mode
from uav_tracking.report.fit import ObjectFit
from uav_tracking.report.flight import FlightRecord
from uav_tracking.tracking.smoother import fading

MEMORIES = (5.0, 0.05, 100.0, 2000.0)
"""For how many steps a velocity may last, from a random walk to a straight line. Each object takes
the likeliest of these or of a smooth curve. The first is the one to begin with."""
MIN_EVIDENCE = 3.0
"""By how much the log likelihood of a moving object must exceed that of a still one."""
MIN_SHIFT, MIN_EXCURSION = 3.0, 10.0
"""An object has moved if it is usually MIN_SHIFT times its noise from its mean place, or ever
MIN_EXCURSION times."""
BATCH = 20_000
"""About so many detections and steps are smoothed at once."""
MAX_FILLED = 1_000_000
"""The most steps without a detection that all paths have together. Past it, such steps are
thinned."""


@dataclasses.dataclass(frozen=True)
class ObjectPath:
    """An object from its first detection to its last. A still one has a single state."""

    detections: np.ndarray  # Rows of the flight's, in order of time.
    steps: np.ndarray
    mean: np.ndarray  # (states, size) position and then velocity.
    covariance: np.ndarray  # (states, size, size)
    motion: Mode | None  # None if it stood still.
    noise: float  # The usual error of one reading, in m.


def smoothed(flight: FlightRecord, groups: Sequence[np.ndarray]) -> Iterator[ObjectPath]:
    """A path for each group of detections that the tracker had a place for."""
    if not groups:
        return
    steps, every, guess = flight.detections.step, np.array(flight.steps), _guesses(flight)
    groups = [each for each in groups if not np.isnan(guess[each]).all()]
    spans = np.array([np.ptp(every.searchsorted(steps[each])) for each in groups], int)
    stride = 1 + spans.sum() // MAX_FILLED
    batch = np.cumsum(spans // stride + [len(each) for each in groups]) // BATCH
    for number in np.unique(batch):
        chosen = [groups[index] for index in (batch == number).nonzero()[0]]
        yield from _batch(flight, chosen, every[::stride], guess)


def _guesses(flight: FlightRecord) -> np.ndarray:
    """For each detection its live track's position, or else its own place, or else NaN."""
    found, live = flight.detections, flight.live
    guess = found.place.copy()
    if len(live.step):
        known, wanted = (each.step + 1j * each.track for each in (live, found))
        row = known.searchsorted(wanted).clip(max=len(known) - 1)
        has = (known[row] == wanted) & np.isfinite(live.mean[row]).all(axis=1)
        guess[has] = live.mean[row[has]]
    return guess


def _batch(
    flight: FlightRecord, groups: Sequence[np.ndarray], every: np.ndarray, guess: np.ndarray
) -> Iterator[ObjectPath]:
    found, period = flight.detections, flight.run_info.config.step_period
    starts = [_interpolated(found.time[own], guess[own]) for own in groups]
    first = ObjectFit(flight, groups, np.vstack(starts), MEMORIES[0] * period)
    first = first.settled(7, judge=True)
    rivals = [first.with_memory(each * period).settled(4) for each in MEMORIES]
    plainest = np.argmax([each.evidence for each in rivals], axis=0)
    rivals.append(rivals[2].curving().settled(5))
    evidence = np.array([each.evidence for each in rivals])
    still = first.standing().settled(3)
    best, decisive = evidence.argmax(axis=0), evidence.max(axis=0) > still.evidence + MIN_EVIDENCE
    still, named = still.settled(2, judge=True), flight.is_named

    paths, spans = [], [dict[int, np.ndarray]() for _ in rivals]
    for index, own in enumerate(groups):
        mean, covariance = still.at(index, np.zeros(1))
        offset, noise = rivals[best[index]].offsets(index, mean[0, : guess.shape[1]])
        noise = np.hypot(noise, 2 * flight.run_info.config.gnss_std)[:, None]
        motion, plain = None, rivals[plainest[index]]
        if decisive[index] and _has_moved(offset / noise):
            motion = fading(plain.agility[index], plain.memory)
        kept = own[named[own] | ~np.isin(own, (first if motion else still).outliers(index))]
        steps = found.step[kept := kept if len(kept) else own]
        steps = np.union1d(steps, every[slice(*every.searchsorted((steps.min(), steps.max())))])
        if motion:
            spans[best[index]][index] = steps
        else:  # How far its path wandered, above all at the end, is doubt about where it stands.
            weight = noise**-2 / (noise**-2).sum()
            wander = (weight * offset).T @ offset + np.outer(offset[-1], offset[-1]) / 6
            covariance[0, : len(wander), : len(wander)] += wander
        paths.append(ObjectPath(kept, steps, mean, covariance, motion, float(first.noise[index])))
    for rival, own_spans in zip(rivals, spans, strict=True):
        fit = rival.filled(own_spans) if own_spans else rival
        for index, steps in own_spans.items():
            mean, covariance = fit.at(index, steps)
            paths[index] = dataclasses.replace(paths[index], mean=mean, covariance=covariance)
    return (_with_common_error(path, flight) for path in paths)


def _interpolated(time: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`places` with those that are NaN filled in."""
    known = ~np.isnan(places[:, 0])
    return np.column_stack([np.interp(time, time[known], axis) for axis in places[known].T])


def _has_moved(offset: np.ndarray) -> bool:
    """Given a path's `offset` from its mean at each reading, in units of the noise.

    An error that lasts, as of a calibration, passes for motion. But it is not much larger than the
    noise, and it leads nowhere.
    """
    distance, quarter = np.linalg.norm(offset, axis=1), max(len(offset) // 4, 1)
    net = np.linalg.norm(offset[-quarter:].mean(axis=0) - offset[:quarter].mean(axis=0))
    shift = max(net, np.sqrt((distance**2).mean()))
    return bool(shift > MIN_SHIFT or distance.max() > MIN_EXCURSION)


def _with_common_error(path: ObjectPath, flight: FlightRecord) -> ObjectPath:
    """Add what does not average out: the sensors' own places, and the error of reported tracks.

    A sender's reports of a track each hold the ones before, so many are no better than the best.
    """
    own, size = flight.detections[path.detections], path.mean.shape[1] // 2
    covariance = path.covariance.copy()
    position = covariance[:, :size, :size]
    if own.reported.any():
        steps, told = own.step[own.reported], own.spread[own.reported]
        if path.motion:
            position += told[steps.searchsorted(path.steps).clip(max=len(told) - 1)]
        else:
            position += told[told.trace(axis1=1, axis2=2).argmin()]
    else:
        sensors = len(np.unique(own.sensor))
        position += flight.run_info.config.gnss_std**2 / sensors * np.eye(size)
    return dataclasses.replace(path, covariance=covariance)
