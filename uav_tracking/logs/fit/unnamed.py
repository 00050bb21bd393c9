"""Names for a stretch of a log that has none, so that it can be fitted like any other."""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from uav_tracking.config.parameters import Config
from uav_tracking.logs.detection_log import DetectionLog
from uav_tracking.logs.readings import logged_places, to_measurements
from uav_tracking.logs.source import nearest_steps
from uav_tracking.tracking.association.associator import Associator
from uav_tracking.tracking.association.sweeps import sweep_time

MAX_STEPS, MAX_ROWS = 300, 12_000
"""The stretch that is associated."""
LEAST_SIGHTINGS = 8
"""A track with fewer is left out: it may be clutter, and says little of noise."""
MAX_TRIPLES = 300
"""Of scans, for the first guess."""


def busiest_stretch(log: DetectionLog, step: float) -> DetectionLog:
    """The MAX_STEPS that hold most detections with a range and a bearing, cut at MAX_ROWS."""
    time = log.rows["time"]
    whole = np.append(0, np.isfinite(log.rows["range"] + log.rows["bearing"]).cumsum())
    ends = time.searchsorted(time + MAX_STEPS * step)
    first = time.searchsorted(time[(whole[ends] - whole[:-1]).argmax()])
    return dataclasses.replace(log, rows=log.rows[first : min(ends[first], first + MAX_ROWS)])


def scan_time(rows: np.ndarray) -> tuple[float, np.ndarray]:
    """The usual time of a sweep, or 0 if the sensors do not sweep; and each row's scan.

    A sensor that stamps each detection or sector makes one scan in each sweep.
    """
    times, scan = [], np.unique(rows["time"], return_inverse=True)[1]
    for own in (np.flatnonzero(rows["sensor"] == each) for each in np.unique(rows["sensor"])):
        time, place = rows["time"][own], logged_places(rows[own])
        if sweep := sweep_time(time, place, np.zeros(len(own))):
            scan[own] = (time - time[0]) // sweep
            times += [sweep] * len(own)
    return float(np.median(times)) if 2 * len(times) > len(rows) else 0.0, scan


def first_guess(rows: np.ndarray, step: float) -> dict[str, float]:
    """Rough noise and agility, from each detection's neighbours in the scans on either side.

    Where these are all one target's, half their difference is its move, and their second
    difference is √6 times the noise. The smaller ones are used, since clutter's are large.
    """
    rows = rows[np.isfinite(rows["range"] + rows["bearing"]) & (rows["range"] > 0)]
    rows = rows[np.lexsort((rows["time"], rows["sensor"]))]
    place = logged_places(rows) @ (1, 1j)
    sight = np.exp(1j * (rows["bearing"] + rows["sensor_yaw"]))
    starts = np.flatnonzero((np.diff(scan_time(rows)[1]) != 0) | (np.diff(rows["sensor"]) != 0)) + 1
    scans, triples = np.split(np.arange(len(rows)), starts), []
    for index in range(1, len(scans) - 1, 1 + len(scans) // MAX_TRIPLES):
        before, now, after = scans[index - 1 : index + 2]
        if rows["sensor"][before[0]] == rows["sensor"][after[0]]:
            nearest = [side[_nearest(place[side], place[now])] for side in (before, after)]
            mutual = [_nearest(place[now], place[side]) == np.arange(len(now)) for side in nearest]
            triples.append(np.array((nearest[0], now, nearest[1]))[:, mutual[0] & mutual[1]])
    if not sum(part.size for part in triples):
        return {}
    before, now, after = np.hstack(triples)
    time = rows["time"]
    velocity = (place[after] - place[before]) / (time[after] - time[before])
    bend = 2 * (place[before] + velocity * (time[now] - time[before]) - place[now]) / sight[now]
    along, across = np.abs(bend.real), np.abs(bend.imag) / rows["range"][now]
    lower_third = 0.43 * np.sqrt(6)  # Of the size of a second difference, in σ.
    speed = np.median(np.abs(velocity)[np.abs(bend) <= np.median(np.abs(bend))])
    return {
        "range_std": max(np.quantile(along, 1 / 3) / lower_third, 1e-4 * np.median(rows["range"])),
        "bearing_std": max(np.quantile(across, 1 / 3) / lower_third, 1e-4),
        "process_noise": speed**2 * step,
    }


def with_names(log: DetectionLog, config: Config) -> DetectionLog:
    """The detections that an associator gives to lasting tracks, each named after its track."""
    config = dataclasses.replace(config, labelled=False)
    steps, offsets = nearest_steps(log.rows, config.step_period)
    order = np.lexsort((log.rows["sensor"], steps))
    rows, steps, offsets = log.rows[order], steps[order], offsets[order]
    made, source = to_measurements(
        dataclasses.replace(log, rows=rows), steps << 32 | rows["sensor"], offsets, config
    )
    associator, last, key = Associator(config.air), -1, np.full(len(rows), -1)
    numbers, starts = np.unique(steps[source], return_index=True)
    for step, part in zip(numbers, np.split(np.arange(len(made)), starts[1:]), strict=True):
        np.maximum.at(key, source[part], associator.step(made[part], step - last).key)
        last = step
    lasting = (key >= 0) & (np.bincount(key + 1)[key + 1] >= LEAST_SIGHTINGS)
    rows = rows[lasting]
    keys, rows["target"] = np.unique(key[lasting], return_inverse=True)
    rows = rows[rows["time"].argsort(kind="stable")]
    return dataclasses.replace(log, targets=tuple(map(str, keys)), rows=rows)


def _nearest(among: np.ndarray, places: np.ndarray) -> np.ndarray:
    return KDTree(among[:, None].view(float)).query(places[:, None].view(float))[1]
