"""Weigh the detections of some scans against the tracks."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit

from uav_tracking.models.adaptive import likeliest
from uav_tracking.models.groups import best_of_each
from uav_tracking.models.measurements import UNNAMED
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.assignment import assign
from uav_tracking.tracking.association.clutter import Clutter
from uav_tracking.tracking.association.detections import Detections, ScanTable
from uav_tracking.tracking.association.footprints import Footprints
from uav_tracking.tracking.association.hypotheses import Hypotheses, moments
from uav_tracking.tracking.association.likelihood import likelihood
from uav_tracking.tracking.classes import NO_CLASS
from uav_tracking.tracking.matching import SAME_TARGET

PLAIN_RIVALS, DOUBTFUL_RIVALS, RAY_RIVALS = 2, 8, 24
"""How many of the nearest tracks a detection is weighed against: one that is plainly a confirmed
track's, any other place, and a ray, which may pass through many."""
FEW_DETECTIONS = 200
"""Up to so many detections, it is quicker to take them all as doubtful."""


class Looks(NamedTuple):
    """Each scan's look at each track that it could have seen."""

    track: np.ndarray
    cells: np.ndarray  # The cells of Footprints that give the detection probability there.
    inside: np.ndarray  # How surely the scan covered the target, from 0 to 1.
    viewpoint: np.ndarray  # Where the sensor was.
    seen: np.ndarray  # The probability of a detection, if the target exists and is visible.
    evidence: np.ndarray  # The factor on the odds that the target exists and is visible.
    hit: np.ndarray  # The probability that it gave a detection, if it exists and is visible.


class Pairs(NamedTuple):
    """A track and a detection that it may have given."""

    detection: np.ndarray
    track: np.ndarray
    look: np.ndarray
    share: np.ndarray  # The chance that the track gave it, if its target exists and is visible.
    trust: np.ndarray  # The factor on the detection's information, which is low for a stray.
    ratio: np.ndarray  # Of its likelihood to that of clutter or a new target.
    surprise: np.ndarray  # The squared Mahalanobis length of the innovation.


def weigh(
    tracks: Hypotheses,
    able: np.ndarray,
    scans: ScanTable,
    found: Detections,
    footprints: Footprints,
    clutter: Clutter,
    coasting: float,
) -> tuple[Looks, Pairs]:
    """Only the rows `able` of `tracks` take part. `found.scan` indexes `scans`, and a track has
    gone unseen after `coasting` s."""
    # A target that has stood unseen is expected where it was. Elsewhere it has to be recognized.
    state = likeliest(tracks.state, ~tracks.hit & (tracks.unseen > coasting))
    mean, variance = (each[able] for each in moments(state))
    size, rays = state.dimensions, found.ray
    gate = _gated_with_rays if rays.any() else _gated
    detection, track = gate(mean, variance, tracks, able, found, clutter)
    offset = mean[:, :size] - scans.position[:, None, :size]
    if scans.time.any():
        offset += scans.time[:, None, None] * mean[:, size:]
    near = footprints.within_reach(scans, offset)
    paired = found.scan[detection] * len(able) + track
    near.flat[paired] = True
    index = near.ravel().nonzero()[0]
    look, (scan, own) = index.searchsorted(paired), np.divmod(index, max(len(able), 1))
    offset, own, track = offset.reshape(-1, size).take(index, axis=0), able[own], able[track]
    depth, sensed, cells = footprints.look(scans, scan, offset)
    # Near the edge a detection is no surprise, while a miss may only mean that it is outside.
    depth /= np.sqrt(np.minimum(variance, tracks.usual[able]))[index % max(len(able), 1)]
    inside, chance = depth.clip(0, 1) * scans.exposure[scan], sensed * (1 + depth / 3).clip(0.1, 1)
    if (sights := footprints.sights[scans.sensor]).any():
        # Some ray passes near any place, so a ghost there would gain by hits and lose by nothing.
        inside = np.where(sights[scan], (0.5 + depth / 2).clip(0.02, 1), inside)
        chance = np.where(sights[scan], sensed * inside, chance)
    met, each = found, detection
    if rays.any():
        met = found[detection].beside(found.origin[detection] + offset[look])
        each = np.arange(len(detection))
    fit, trust, surprise = likelihood(state, track, met, each, tracks.roughness[track])
    background = met.background[each]
    if (has_rate := found.has_rate).any():
        # A return that a known target explains, in place and in rate, may be one more of its own.
        known = tracks.confirmed[track] & has_rate[detection]
        extra = priors.EXTRA_RETURNS * fit * known * expit(tracks.odds[track])
        further = np.bincount(detection, extra)
        background = background + further[detection] * ~tracks.confirmed[track]
    ratio = chance[look] * fit / background
    if found.label.max(initial=NO_CLASS) != NO_CLASS:
        ratio *= tracks.class_fit(track, found.label[detection])
    if (found.name != UNNAMED).any():
        given, name = found.name[detection], tracks.name[track]
        ratio *= np.where((given != UNNAMED) & (name != UNNAMED), 1e6 * (given == name), 1)
    seen, present = sensed * inside, (expit(tracks.odds) * tracks.visible)[own]
    evidence, share = assign(np.minimum(ratio, 1e12), look, detection, present, seen)
    hit, viewpoint = np.bincount(look, share, len(own)), scans.position[scan, :size]
    looks = Looks(own, cells, inside, viewpoint, seen, evidence, hit)
    return looks, Pairs(detection, track, look, share, trust, ratio + 1e-300, surprise)


def _gated_with_rays(
    mean: np.ndarray,
    variance: np.ndarray,
    tracks: Hypotheses,
    able: np.ndarray,
    found: Detections,
    clutter: Clutter,
) -> tuple[np.ndarray, np.ndarray]:
    """As `_gated`, where there are rays. Each is paired with the tracks nearest in angle."""
    placed, rays = (~found.ray).nonzero()[0], found.ray.nonzero()[0]
    own, track = _gated(mean, variance, tracks, able, part := found[placed], clutter)
    found.clutter[placed], pairs = part.clutter, [(placed[own], track)]
    position, velocity = np.split(mean, 2, axis=1)
    for scan in np.unique(found.scan[rays]) if len(mean) else ():
        own = rays[found.scan[rays] == scan]
        offset = position + found.time[own[0]] * velocity - found.origin[own[0]]
        squared = (offset**2).sum(axis=1) + 1e-18
        tree = cKDTree(np.nan_to_num(offset / squared[:, None] ** 0.5))
        rivals = min(RAY_RIVALS, len(mean))
        angle, track = (each.ravel() for each in tree.query(found.direction[own], rivals))
        own = own.repeat(rivals)
        noise = found.variance[own, 0] * tracks.roughness[able][track]
        spread = (variance / squared)[track] + noise
        close = angle**2 < np.minimum(priors.STRAY_VARIANCE * SAME_TARGET * spread, 1)
        pairs.append((own[close], track[close]))
    detection, track = map(np.concatenate, zip(*pairs, strict=True))
    return detection, track


def _gated(
    mean: np.ndarray,
    variance: np.ndarray,
    tracks: Hypotheses,
    able: np.ndarray,
    found: Detections,
    clutter: Clutter,
) -> tuple[np.ndarray, np.ndarray]:
    """The detection and the track of each pair that is worth weighing.

    Most detections are plainly a confirmed track's: its nearest in their scan, and sharp beside
    the clutter. Only the others are given more rivals, and a closer look at the clutter there.
    The gate reaches out to where a stray's density has fallen to a tenth of the clutter's.
    """
    count, doubtful, pairs = len(found.scan), np.ones(len(found.scan), bool), []
    if not len(mean) or not count:
        np.maximum(found.clutter, clutter.density(found), out=found.clutter)
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    time, noise = found.time.sum() / count, np.einsum("ni->n", found.variance)
    position, velocity = np.split(mean, 2, axis=1)
    tree = cKDTree(position + time * velocity, balanced_tree=False, compact_nodes=False)

    def nearest(rows: np.ndarray, rivals: int) -> tuple[np.ndarray, ...]:
        """The pairs, the square of each one's distance, and the variance expected of that."""
        distance, track = tree.query(found.position[rows], rivals := min(rivals, len(mean)))
        own, track = rows.repeat(rivals), np.minimum(track.ravel(), len(mean) - 1)
        distance = distance.ravel()
        if found.time.any():
            travel = np.abs(found.time[own] - time) * np.linalg.norm(velocity, axis=1)[track]
            distance = np.maximum(distance - travel, 0)
        return own, track, distance**2, variance[track] + noise[own] * tracks.roughness[able][track]

    if count > FEW_DETECTIONS:
        own, track, squared, spread = first = nearest(np.arange(count), PLAIN_RIVALS)
        plain = tracks.confirmed[able][track] & (squared < SAME_TARGET / 4 * spread)
        is_sharp = np.pi * spread * found.clutter[own] < priors.MAX_FALSE_COVERED
        plain = (plain & is_sharp).nonzero()[0]
        best = best_of_each(found.scan[own[plain]] * len(mean) + track[plain], -squared[plain])
        doubtful[own[plain[best]]] = False
        pairs.append([each[~doubtful[own]] for each in first])
    rows = doubtful.nonzero()[0]
    found.clutter[rows] = np.maximum(found.clutter[rows], clutter.density(found[rows]))
    pairs.append(list(nearest(rows, DOUBTFUL_RIVALS)))
    own, track, squared, spread = map(np.concatenate, zip(*pairs, strict=True))
    stray = 10 * priors.STRAY_SHARE * priors.STRAY_VARIANCE / np.pi / (found.clutter + found.births)
    close = squared < np.maximum(SAME_TARGET * spread, np.sqrt(spread * stray[own]))
    return own[close], track[close]
