"""Names for a stretch of a log that has none, so that it can be fitted like any other."""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from uav_tracking.config.parameters import Config
from uav_tracking.logs.fit.sample import usual_distance
from uav_tracking.logs.merging import returns_of
from uav_tracking.logs.readings import logged_places, to_measurements
from uav_tracking.logs.rows import DetectionLog, by_sensor, field, has, is_sight
from uav_tracking.logs.source import nearest_steps
from uav_tracking.models.places import sight_axes, unit_vectors
from uav_tracking.tracking.association.associator import Associator
from uav_tracking.tracking.association.sweeps import sweep_time

MAX_STEPS, MAX_ROWS = 300, 12_000
"""The limits of the stretch of a log that is associated."""
MIN_SIGHTINGS = 8
"""A track with fewer detections is left out: it may be clutter, and says little of noise."""
MAX_TRIPLES = 300
"""The first guess looks at about so many runs of three scans."""
MIN_CAMERA_STD = 0.005
"""In rad. Cameras are first taken to agree no better than this, however steady each one is."""


def most_complete(rows: np.ndarray) -> np.ndarray:
    """Which rows are placed or are lines of sight, or if none is, which have a bearing."""
    whole = has(rows, "east") | (has(rows, "bearing") & has(rows, "range", "elevation"))
    return whole if whole.any() else has(rows, "bearing")


def busiest_stretch(log: DetectionLog, step: float) -> DetectionLog:
    """The MAX_STEPS that hold the most rows of `most_complete`, cut at MAX_ROWS."""
    time = log.rows["time"]
    whole = np.append(0, most_complete(log.rows).cumsum())
    ends = time.searchsorted(time + MAX_STEPS * step)
    first = time.searchsorted(time[(whole[ends] - whole[:-1]).argmax()])
    return dataclasses.replace(log, rows=log.rows[first : min(ends[first], first + MAX_ROWS)])


def scan_time(rows: np.ndarray, config: Config) -> tuple[float, np.ndarray]:
    """The usual time of a sweep, or 0 if the sensors do not sweep; and each row's scan.

    A sensor that stamps each detection or sector makes one scan in each sweep.
    """
    times, scan = [], np.unique(rows["time"], return_inverse=True)[1]
    places = _places(rows, config)[0]
    for own in by_sensor(rows):
        time, place = rows["time"][own], places[own, :2]
        if sweep := sweep_time(time, place, np.zeros(len(own))):
            scan[own] = (time - time[0]) // sweep
            times += [sweep] * len(own)
    return float(np.median(times)) if 2 * len(times) > len(rows) else 0.0, scan


def first_guess(log: DetectionLog, step: float, config: Config) -> dict[str, float]:
    """Rough noise and agility, from each detection's neighbours in the scans on either side.

    Where these are all one target's, half their difference is its move, and their second
    difference is √6 times the noise. The smaller ones are used, since clutter's are large.
    """
    rows = log.rows[most_complete(log.rows) & (log.rows["range"] != 0)]
    rows = rows[np.lexsort((rows["time"], rows["sensor"]))]
    (place, sight, distance), scan = _places(rows, config), scan_time(rows, config)[1]
    starts = np.flatnonzero((np.diff(scan) != 0) | (np.diff(rows["sensor"]) != 0)) + 1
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
    time, rate = rows["time"][:, None], returns_of(dataclasses.replace(log, rows=rows), config)[1]
    state = np.column_stack((place, rate))
    slope = (state[after] - state[before]) / (time[after] - time[before])
    bend = 2 * (state[before] + slope * (time[now] - time[before]) - state[now])
    along, left, up = np.abs(sight_axes(sight[now]) @ bend[:, :3, None])[..., 0].T
    rows, distance, size = rows[now], distance[now], np.linalg.norm(bend[:, :3], axis=1)
    level = np.where(is_sight(rows), 1, np.hypot(*sight[now, :2].T))
    apart = len(np.unique(rows["sensor"])) > 1 and not has(rows, "range").any()
    least_angle = MIN_CAMERA_STD if apart else 1e-4
    speed = np.median(np.linalg.norm(slope[:, :3], axis=1)[size <= np.median(size)])
    guess = {"process_noise": speed**2 * step}
    for name, bends, least in (
        ("range_std", along[has(rows, "range", "east")], 1e-4 * np.median(distance)),
        ("bearing_std", (left / distance / level)[has(rows, "bearing")], least_angle),
        ("elevation_std", (up / distance)[has(rows, "elevation")], least_angle),
        ("range_rate_std", np.abs(bend[~np.isnan(bend[:, 3]), 3]), 0.01),
    ):
        if len(bends):  # The lower third of the size of a second difference ends at 0.43 √6 σ.
            guess[name] = max(np.quantile(bends, 1 / 3) / (0.43 * np.sqrt(6)), least)
    return guess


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
    lasting = (key >= 0) & (np.bincount(key + 1)[key + 1] >= MIN_SIGHTINGS)
    rows = rows[lasting]
    keys, rows["target"] = np.unique(key[lasting], return_inverse=True)
    rows = rows[rows["time"].argsort(kind="stable")]
    return dataclasses.replace(log, targets=tuple(map(str, keys)), rows=rows)


def _nearest(among: np.ndarray, places: np.ndarray) -> np.ndarray:
    return KDTree(among).query(places)[1]


def _places(rows: np.ndarray, config: Config) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(n, 3) where each row points, its direction, and its distance, or else the usual one."""
    elevation = np.nan_to_num(field(rows, "elevation"))
    sight = unit_vectors(np.nan_to_num(rows["bearing"]) + rows["sensor_yaw"], elevation)
    sensor = np.column_stack([rows[f"sensor_{axis}"] for axis in "xyz"])
    level = logged_places(rows, config)
    distance = np.linalg.norm(level - sensor[:, :2], axis=1) / np.cos(elevation)
    if np.isnan(distance).any():
        distance[np.isnan(distance)] = usual_distance(rows, config) or 1.0
    place = sensor + distance[:, None] * sight
    place[:, 2] *= config.dimensions > 2
    place[has(rows, "east"), :2] = level[has(rows, "east")]
    return place, sight, distance
