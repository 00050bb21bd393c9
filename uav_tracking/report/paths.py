"""Each object's likeliest path, given all its detections, and whether it moved at all."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from uav_tracking.models.motion import Mode
from uav_tracking.report.fit import Fit
from uav_tracking.report.flight import Flight
from uav_tracking.report.pieces import is_named
from uav_tracking.tracking.matching import SAME_TARGET
from uav_tracking.tracking.smoother import fading

MEMORIES = (5.0, 0.05, 100.0, 2000.0)
"""For how many steps a velocity may last, from a random walk to a straight line. Each object takes
the likeliest of these or of a smooth curve. The first is the one to begin with."""
DECISIVE = 3.0
"""By how much the log likelihood of a moving object must exceed that of a still one."""
BATCH = 10_000
"""About so many detections are smoothed at once."""
MAX_FILLED = 1_000_000
"""The most steps without a detection that paths have together. Past it they are thinned."""


@dataclasses.dataclass(frozen=True)
class Path:
    """An object from its first detection to its last. A still one has a single state."""

    detections: np.ndarray  # Rows of the flight's, in order of time.
    steps: np.ndarray
    mean: np.ndarray  # (states, size) position and then velocity.
    covariance: np.ndarray  # (states, size, size)
    motion: Mode | None  # None if it stood still.
    noise: float  # The usual error of one reading, in m.


def smoothed(flight: Flight, groups: Sequence[np.ndarray]) -> Iterator[Path]:
    """A path for each group of detections that the tracker had a place for."""
    if not groups:
        return
    steps, every, guess = flight.detections.step, np.array(flight.steps), _guesses(flight)
    groups = [each for each in groups if not np.isnan(guess[each]).all()]
    spans = sum(np.ptp(every.searchsorted(steps[each[[0, -1]]])) for each in groups)
    every = every[:: 1 + spans // MAX_FILLED]
    batch = np.cumsum([len(each) for each in groups]) // BATCH
    for number in np.unique(batch):
        chosen = [groups[index] for index in (batch == number).nonzero()[0]]
        yield from _batch(flight, chosen, every, guess)


def _guesses(flight: Flight) -> np.ndarray:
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
    flight: Flight, groups: Sequence[np.ndarray], every: np.ndarray, guess: np.ndarray
) -> Iterator[Path]:
    found, period = flight.detections, flight.run_info.config.step_period
    spans, starts = [], []
    for own in groups:
        steps, known = found.step[own], own[~np.isnan(guess[own, 0])]
        spans.append(np.union1d(steps, every[slice(*every.searchsorted(steps[[0, -1]]))]))
        starts.append([np.interp(spans[-1], found.step[known], axis) for axis in guess[known].T])
    first = Fit(flight, groups, spans, np.hstack(starts).T, MEMORIES[0] * period)
    first = first.settled(7, judge=True)
    rivals = [first.with_memory(each * period).settled(4) for each in MEMORIES]
    plainest = np.argmax([each.evidence for each in rivals], axis=0)
    rivals.append(rivals[2].curving().settled(5))
    best = np.argmax([each.evidence for each in rivals], axis=0)
    still = first.standing().settled(3)
    gain = np.max([each.evidence for each in rivals], axis=0) - still.evidence
    still = still.settled(2, judge=True)
    named, size = is_named(flight), first.state.shape[1]
    for index, (own, span) in enumerate(zip(groups, spans, strict=True)):
        fit, rows, knots = rivals[best[index]], first.rows_of(index), first.knots_of(index)
        # Errors that last, as of a calibration, pass for motion. They stay within the noise.
        apart = (fit.innovation[rows] - still.innovation[rows]) ** 2 / fit.allowance[rows]
        apart *= fit.trust[rows] > 0.5
        moved = gain[index] > DECISIVE and (apart.mean() > 1 or apart.max() > SAME_TARGET)
        strays = fit.rows["reading"][rows][(fit if moved else still).trust[rows] < 0.5]
        kept = own[named[own] | ~np.isin(own, strays)]
        kept = kept if len(kept) else own
        seen = slice(*span.searchsorted(found.step[kept[[0, -1]]] + (0, 1)))
        mean, covariance = fit.state[knots, :size][seen], fit.covariance[knots, :size, :size][seen]
        if moved:
            plain = rivals[plainest[index]]
            motion = fading(plain.agility[index], plain.memory)
        else:
            wander = mean[span[seen].searchsorted(found.step[kept])] - still.state[index]
            wander[:, size // 2 :] = 0
            covariance = still.covariance[[index]] + wander.T @ wander / len(wander)
            mean, motion = still.state[[index]], None
        path = Path(kept, span[seen], mean, covariance, motion, float(fit.noise[index]))
        yield _with_common_error(path, flight)


def _with_common_error(path: Path, flight: Flight) -> Path:
    """Add what does not average out: the sensors' own places, and the error of reported tracks.

    A sender's reports of a track each hold the ones before, so many are no better than the best.
    """
    own, size, live = flight.detections[path.detections], path.mean.shape[1] // 2, flight.live
    covariance = path.covariance.copy()
    position = covariance[:, :size, :size]
    if own.reported.any():
        steps, ids = own.step[own.reported], own.track[own.reported]
        starts = live.step.searchsorted(steps)
        ends = live.step.searchsorted(steps + 1)
        rows = [
            a + live.track[a:b].searchsorted(i) for a, b, i in zip(starts, ends, ids, strict=True)
        ]
        told = live.covariance[rows]
        if path.motion:
            position += told[steps.searchsorted(path.steps).clip(max=len(told) - 1)]
        else:
            position += told[told.trace(axis1=1, axis2=2).argmin()]
    else:
        position += (
            flight.run_info.config.gnss_std**2 / len(set(own.sensor.tolist())) * np.eye(size)
        )
    return dataclasses.replace(path, covariance=covariance)
