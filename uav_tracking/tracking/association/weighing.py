"""Weigh the detections of some scans against the tracks, and update the tracks with them."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from uav_tracking.models.measurements import UNNAMED
from uav_tracking.tracking.association.assignment import unclaimed
from uav_tracking.tracking.association.candidates import CERTAIN, Candidates, mixture_of
from uav_tracking.tracking.association.clutter import Clutter, crowding
from uav_tracking.tracking.association.coverage import Coverage
from uav_tracking.tracking.association.detections import rotated
from uav_tracking.tracking.association.kinematics import STRAY_VARIANCE, gaussian, likelihood

NEAREST = 8
"""How many tracks a detection is weighed against."""
GATE = 16.0
"""In squared deviations of the widest mode."""
ECHO = 0.05
"""Second detections that a target is expected to give in a scan, within twice the noise."""
BEYOND = 0.1
"""The detection probability of a track that is predicted just out of reach."""
NEW = 0.3
"""A detection that is this likely to belong to no track starts one."""


@dataclasses.dataclass
class Sensors:
    """What has been learned of the sensors that give positions."""

    coverage: Coverage
    clutter: Clutter
    reach: np.ndarray  # The distance of each one's farthest detection.
    bearing_std: np.ndarray


class _Pairs(NamedTuple):
    detection: np.ndarray
    track: np.ndarray
    offset: np.ndarray  # (pairs, 2): the detection less the track's prediction.


class _Looks(NamedTuple):
    """Each scan's look at each track that it could have seen."""

    scan: np.ndarray
    track: np.ndarray
    chances: np.ndarray
    probability: np.ndarray  # Of a detection.
    within: np.ndarray  # Whether the track is in reach, so that a miss says something.
    of_pair: np.ndarray


def weigh(
    candidates: Candidates,
    sensors: Sensors,
    scans: np.ndarray,
    found: np.ndarray,
    starts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The key of the track that takes or starts on each detection, and the factor on its variances.

    The detections' `scan` indexes these `scans`, of which `starts` may start unnamed tracks.

    With r a track's existence, p its detection probability, ℓ a detection's likelihood and λ the
    density of clutter and new targets there, a pair has the ratio ρ = pℓ/λ and the weight
    rρ/(1 − rp). Given the shares ν of `unclaimed`, each scan multiplies the track's odds by
    L = 1 − p + Σρν. If the track exists, it gave a detection with the probability ρν/L.
    """
    tracks = candidates.tracks
    mean = np.einsum("nm,nmi->ni", tracks["weight"], tracks["mean"])
    detection, track, offset = pairs = _pairs(tracks, mean, found)
    looks = _looks(candidates, mean, sensors, scans, found["scan"][detection], track)
    paired, look, existence = found.take(detection), looks.of_pair, expit(tracks["odds"])
    noise = rotated(paired["variance"], paired["direction"])
    fit, trust = likelihood(
        mixture_of(tracks, track),
        paired["time_offset"],
        paired["position"],
        noise,
        rotated(paired["variance"] * STRAY_VARIANCE, paired["direction"]),
    )
    newness, suspicion, density = _densities(
        candidates, sensors, scans, found, pairs, looks, noise, fit
    )
    ratio = looks.probability[look] * fit / density
    name = tracks["name"][track]
    named = (paired["name"] != UNNAMED) & (name != UNNAMED)
    ratio = np.minimum(np.where(named, 1e6 * ratio * (paired["name"] == name), ratio), 1e12)
    missed = 1 - existence[track] * looks.probability[look]
    support = ratio * unclaimed(ratio * existence[track] / missed, look, detection)
    total = 1 - looks.probability * looks.within + np.bincount(look, support, len(looks.scan))
    share = support / total[look]

    gain = np.bincount(looks.track, np.log(total), len(tracks))
    odds = tracks["odds"] + gain
    tracks["odds"] = np.minimum(odds, CERTAIN)
    chances = looks.chances
    chances["key"], chances["hit"] = (
        tracks["key"][looks.track],
        np.bincount(look, share, len(total)),
    )
    sensors.coverage.note(chances.compress(looks.within & tracks["known"][looks.track]))
    tracks["new_due"] += np.bincount(looks.track, chances["due"][:, 2] * looks.within, len(tracks))

    # Rival tracks may each follow one detection, but only the likeliest owns it.
    belief = share * expit(odds)[track]
    taken = (share > 0.5).nonzero()[0]
    taken = taken[(-belief[taken]).argsort(kind="stable")]
    owned = taken[np.unique(detection[taken], return_index=True)[1]]
    key = np.full(len(found), -1)
    key[detection[owned]] = tracks["key"][track[owned]]
    tracks["new_hits"] += np.bincount(track[owned], minlength=len(tracks))
    tracks["evidence"][track[owned]] *= 0.7
    tracks["evidence"][track[owned]] += 0.3 * np.log(ratio[owned])
    tracks["noise"][track[owned]] = paired["variance"][owned].sum(axis=1)
    np.minimum.at(tracks["name"], track[owned], paired["name"][owned])
    trust *= share[:, None]
    doubt = np.ones((len(found), 2))
    doubt[detection[owned]] = 1 / trust[owned]
    xx, xy, yy = rotated(trust / paired["variance"], paired["direction"])
    x, y = offset.T
    terms = np.array((xx, xy, yy, xx * x + xy * y, xy * x + yy * y))
    candidates.correct(track[taken], paired["time_offset"][taken], terms[:, taken], mean)

    free = 1 - np.bincount(detection, belief, len(found))
    fresh = (free > NEW) & starts[found["scan"]]
    new = np.where(found["name"] == UNNAMED, fresh, key < 0).nonzero()[0]
    born = candidates.start(found.take(new), (free * newness)[new], suspicion[new])
    key[new] = np.where(key[new] < 0, born, key[new])
    return key, doubt


def _pairs(tracks: np.ndarray, mean: np.ndarray, found: np.ndarray) -> _Pairs:
    count, time = min(NEAREST, len(tracks)), found["time_offset"]
    if not count or not len(found):
        return _Pairs(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros((0, 2)))
    tree = KDTree(mean[:, :2] + mean[:, 2:] * time.mean(), balanced_tree=False)
    track = tree.query(found["position"], count)[1].reshape(-1, count)
    near = mean[track]
    offset = found["position"][:, None] - near[..., :2] - near[..., 2:] * time[:, None, None]
    diagonal = tracks["covariance"].diagonal(axis1=2, axis2=3)
    widest = (diagonal @ np.repeat((1, (time**2).max()), 2)).max(axis=1)
    gate = GATE * (widest[track] + found["variance"].sum(axis=1)[:, None])
    close = np.einsum("nki,nki->nk", offset, offset) < gate
    return _Pairs(close.nonzero()[0], track[close], offset[close])


def _looks(
    candidates: Candidates,
    mean: np.ndarray,
    sensors: Sensors,
    scans: np.ndarray,
    scan_of_pair: np.ndarray,
    track_of_pair: np.ndarray,
) -> _Looks:
    tracks, trusted = candidates.tracks, candidates.trusted()
    sensor, time = scans["sensor"].astype(np.intp), scans["time_offset"][:, None]
    dx = mean[:, 0] + time * mean[:, 2] - scans["sensor_x"][:, None]
    dy = mean[:, 1] + time * mean[:, 3] - scans["sensor_y"][:, None]
    within = dx * dx + dy * dy <= sensors.reach[sensor, None] ** 2
    looked = within.copy()
    looked[scan_of_pair, track_of_pair] = True
    scan, track = looked.nonzero()
    of_pair = (scan * len(tracks) + track).searchsorted(scan_of_pair * len(tracks) + track_of_pair)
    dx, dy, within, sensor = dx[looked], dy[looked], within[looked], sensor[scan]
    distance, angle, known = np.hypot(dx, dy), np.arctan2(dy, dx), trusted[track]
    solid = tracks["shown"][track] & (tracks["streak"][track] == 0)
    clearance = _clearance(scan * 100 + angle, distance, np.sqrt(tracks["noise"][track]), solid)
    chances, probability = sensors.coverage.chances(
        sensor,
        distance,
        angle - scans["value"][scan],
        np.where(known, clearance / sensors.bearing_std[sensor], np.inf),
        tracks["streak"][track] * known,
    )
    return _Looks(scan, track, chances, np.where(within, probability, BEYOND), within, of_pair)


def _clearance(
    angle: np.ndarray, distance: np.ndarray, depth: np.ndarray, solid: np.ndarray
) -> np.ndarray:
    """The angle from each track to the next `solid` one that is nearer, or within `depth` of it."""
    order = solid.nonzero()[0]
    if not len(order):
        return np.full(len(angle), np.inf)
    order = order[angle[order].argsort(kind="stable")]
    near = order.take(angle[order].searchsorted(angle) + np.arange(-2, 3)[:, None], mode="clip")
    hides = (distance[near] < distance + depth) & (near != np.arange(len(angle)))
    return np.where(hides, np.abs(angle[near] - angle), np.inf).min(axis=0)


def _densities(
    candidates: Candidates,
    sensors: Sensors,
    scans: np.ndarray,
    found: np.ndarray,
    pairs: _Pairs,
    looks: _Looks,
    noise: np.ndarray,
    fit: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each detection, a new track's existence and suspicion; for each pair, λ."""
    tracks, (detection, track, offset), count = candidates.tracks, pairs, len(found)
    sensor, scan = scans["sensor"].astype(np.intp), found["scan"]
    due = expit(tracks["odds"])[looks.track] * looks.probability * looks.within
    due = np.bincount(looks.scan, due, len(scans))
    surplus = np.maximum(np.bincount(scan, minlength=len(scans)) - due, 0)
    area = np.pi * sensors.reach[sensor] ** 2
    even = (sensors.clutter.rate(sensor, surplus) / area)[scan]
    # Clutter that is even in range and bearing is dense near the sensor.
    distance = np.maximum(found["distance"], np.sqrt(found["variance"][:, 0]))
    even *= np.maximum(sensors.reach[found["sensor"]] / (4 * distance), 1)
    births = (candidates.turnover * (due + 1) / area)[scan]

    # The detections alone come first, then the pairs.
    both, variance = np.append(np.arange(count), detection), np.sqrt(found["variance"].prod(axis=1))
    key = np.append(np.full(count, -2), tracks["key"][track])
    local = sensors.clutter.density(found["sensor"], found["position"], variance, both, key)
    shown = tracks["shown"][track]
    loose = np.bincount(detection, fit * shown, count) * variance < 1e-3
    crowd = np.zeros(count)
    crowd[loose] = crowding(found["position"][loose], scan[loose])
    echo = ECHO * np.bincount(detection, shown * gaussian(*offset.T, *(4 * noise)), count)
    density = np.maximum(np.maximum(local, even[both]), np.append(crowd, crowd[detection] * ~shown))
    density += births[both] + np.append(echo, echo[detection] * ~shown)
    return (
        np.maximum(births / density[:count], candidates.success),
        np.log(np.maximum(local[:count] / even, 1)),
        density[count:],
    )
