"""Detections that the tracker left over, and that hindsight gives to a smoothed path."""

from collections.abc import Sequence

import numpy as np

from uav_tracking.models.gaussians import mahalanobis_squared
from uav_tracking.models.groups import best_of_each
from uav_tracking.models.motion import discretized
from uav_tracking.report.flight import FlightRecord
from uav_tracking.report.joins import MIN_ODDS, log_density
from uav_tracking.report.paths import ObjectPath
from uav_tracking.tracking.classes import may_be_one
from uav_tracking.tracking.matching import SAME_TARGET

STEPS_BACK = 10
"""A path may claim detections from so many steps before its start, not counting empty steps."""


def claimed(flight: FlightRecord, paths: Sequence[ObjectPath]) -> list[np.ndarray]:
    """For each path, the leftover detections that lie on it, or on its way to where it began.

    One must be MIN_ODDS times likelier of the path than clutter, in a scan that gave the path no
    other. So a target gets the detections from before the tracker had made sense of it.
    """
    found, scan = flight.detections, flight.scan
    left = ~np.isnan(found.place[:, 0])
    for path in paths:
        left[path.detections] = False
    left = left.nonzero()[0]
    left = left[found.step[left].argsort(kind="stable")]
    if not len(left) or not paths:
        return [left[:0]] * len(paths)
    steps, busy, clutter = found.step[left], np.unique(found.step), _clutter(flight, left)
    pairs = []
    for index, path in enumerate(paths):
        earliest = busy[max(busy.searchsorted(path.steps[0]) - STEPS_BACK, 0)]
        near = left[slice(*steps.searchsorted((earliest, path.steps[-1] + 1)))]
        near, fit = _on(path, near, flight)
        odds, label = np.exp(fit) / clutter[found.sensor[near]], found.label_of(path.detections)
        free = (odds > MIN_ODDS) & ~np.isin(scan[near], scan[path.detections])
        free &= may_be_one(found.label[near], label)
        near, odds = near[free], odds[free]
        best = best_of_each(scan[near], odds)
        pairs.append((np.full(len(best), index), near[best], odds[best]))
    owner, detection, odds = map(np.concatenate, zip(*pairs, strict=True))
    best = np.sort(best_of_each(detection, odds))
    return np.split(detection[best], owner[best].searchsorted(np.arange(1, len(paths))))


def _on(path: ObjectPath, near: np.ndarray, flight: FlightRecord) -> tuple[np.ndarray, np.ndarray]:
    """Those of the detections `near` that are within the path's gate, and their log densities."""
    found, info, size = flight.detections, flight.run_info, flight.run_info.config.dimensions
    state = np.minimum(path.steps.searchsorted(found.step[near]), len(path.mean) - 1)
    lapse = found.time[near] - info.start_time - path.steps[state] * info.config.step_period
    mean, covariance = path.mean[state], path.covariance[:, :size, :size]
    gap = found.place[near] - mean[:, :size] - mean[:, size:] * lapse[:, None]
    # Most are far away, and need no matrices.
    reach = SAME_TARGET * (covariance.trace(0, 1, 2)[state] + found.spread[near].trace(0, 1, 2))
    close = (gap**2).sum(axis=1) < reach + (mean[:, size:] ** 2).sum(axis=1) * lapse**2
    near, state, lapse, gap = near[close], state[close], lapse[close], gap[close]
    reads = np.eye(size, 2 * size) + lapse[:, None, None] * np.eye(size, 2 * size, size)
    spread = reads @ path.covariance[state] @ reads.swapaxes(1, 2) + found.spread[near]
    if path.motion:
        spread += discretized(path.motion, np.abs(lapse), size)[1][:, :size, :size]
    within = mahalanobis_squared(gap, spread) < SAME_TARGET
    return near[within], log_density(gap[within], spread[within])


def _clutter(flight: FlightRecord, left: np.ndarray) -> np.ndarray:
    """By sensor, the density in a scan of the detections `left`, over all that it has seen."""
    found, scan = flight.detections, flight.scan
    first = flight.rows[flight.rows["reading"].searchsorted(np.arange(len(scan)))]
    offset = found.place.copy()
    offset[:, 0] -= first["sensor_x"]
    offset[:, 1] -= first["sensor_y"]
    density = np.ones(found.sensor.max() + 1)
    for sensor in np.unique(found.sensor[left]):
        own = (found.sensor == sensor) & ~np.isnan(offset[:, 0])
        # Spread evenly, points fill √12 of their standard deviations along each axis.
        spread = np.cov(offset[own].T, bias=True) + np.median(found.spread[own], axis=0)
        volume = np.sqrt(np.abs(np.linalg.det(12 * spread))) + 1e-300
        density[sensor] = (found.sensor[left] == sensor).sum() / len(np.unique(scan[own])) / volume
    return density
