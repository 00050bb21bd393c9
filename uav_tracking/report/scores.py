"""How near the truth the live tracks were, and how near the smoothed ones are."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from uav_tracking.logs.detection_log import read_truth
from uav_tracking.logs.paths import true_steps, with_absences
from uav_tracking.models.plane import plane_at
from uav_tracking.report.flight import FlightRecord
from uav_tracking.report.objects import Objects
from uav_tracking.results import Row
from uav_tracking.scoring.metrics import MATCHED, Outcome, Tally
from uav_tracking.scoring.truth import Truth
from uav_tracking.tracking.tracks import Tracks


def read_truths(path: Path, flight: FlightRecord) -> list[Truth]:
    """A file of true paths, at those of the flight's steps at which it has any."""
    info = flight.run_info
    paths = read_truth(path, plane_at(info.origin), info.config)
    by_name = not info.config.associates and paths.keys() & set(info.targets)
    info = info if by_name else dataclasses.replace(info, targets=tuple(paths))
    steps = true_steps(paths if by_name else with_absences(paths), info, np.array(flight.steps))
    return [
        dataclasses.replace(truth, cutoff=0.0 if by_name else info.config.gospa_cutoff)
        for truth in steps
        if not np.isnan(truth.position).all()
    ]


def usual_cutoff(flight: FlightRecord) -> float:
    """Where the user gives none: about four times a live track's usual error, and at least 1 m."""
    variance = flight.live.variance
    return max(float(f"{4 * np.sqrt(np.median(variance)):.1g}"), 1.0) if len(variance) else 1.0


def scores(objects: Objects, truths: Sequence[Truth], cutoff: float) -> Iterator[Row]:
    """A row for the live tracks and one for the smoothed. A `cutoff` above 0 replaces the truths'.

    Their errors are compared where both have the target, or bridging a gap would count against.
    """
    if cutoff and truths[0].cutoff:
        truths = [dataclasses.replace(each, cutoff=cutoff) for each in truths]
    tracks = {"live": objects.flight.live, "smoothed": objects.states}
    tallies = [Tally(0, 0) for _ in tracks]
    total, count = np.zeros(len(tracks)), 0
    for truth in truths:
        estimates = (states.at(truth.step) for states in tracks.values())
        squared = np.array(
            [
                tally.add(Outcome(Tracks(truth.step, own, own, ()), truth, ())).squared_error
                for tally, own in zip(tallies, estimates, strict=True)
            ]
        )
        both = ~np.isnan(squared).any(axis=0)
        total, count = total + squared[:, both].sum(axis=1), count + int(both.sum())
    for name, tally, mean in zip(tracks, tallies, total / (count or np.nan), strict=True):
        row = {"tracks": name, "rmse": float(np.sqrt(mean)), "nees": tally.mean("nees")}
        if truths[0].cutoff:
            row |= {each: tally.mean(each) for each in MATCHED} | {"cutoff": truths[0].cutoff}
        yield row
