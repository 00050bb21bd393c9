"""Weigh the detections of some scans against the tracks."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit

from uav_tracking.models.adaptive import likeliest
from uav_tracking.models.gaussians import Mixture
from uav_tracking.models.measurements import UNNAMED
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.assignment import assign, best_of_each
from uav_tracking.tracking.association.clutter import Clutter
from uav_tracking.tracking.association.detections import Detections, ScanTable
from uav_tracking.tracking.association.hypotheses import Hypotheses, moments
from uav_tracking.tracking.association.sensors import Footprints
from uav_tracking.tracking.matching import SAME_TARGET

NEAREST = 2, 8
"""How many tracks a detection is weighed against, if it is plain and if it is doubtful."""
FEW = 200
"""Up to so many detections, it is quicker to take them all as doubtful."""


class Looks(NamedTuple):
    """Each scan's look at each track that it could have seen."""

    track: np.ndarray
    cells: np.ndarray  # Of the sensor's detection probability.
    inside: np.ndarray  # How surely the scan covered the target, from 0 to 1.
    seen: np.ndarray  # The probability of a detection, if the target exists and is visible.
    evidence: np.ndarray  # The factor on the odds of that.
    hit: np.ndarray  # The probability that there was one, likewise.


class Pairs(NamedTuple):
    """A track and a detection that it may have given."""

    detection: np.ndarray
    track: np.ndarray
    look: np.ndarray
    share: np.ndarray  # The probability that it did, if its target exists and is visible.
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
    detection, track = _gated(mean, variance, tracks, able, found, clutter)
    offset = mean[:, :2] - scans.position[:, None]
    if scans.time.any():
        offset += scans.time[:, None, None] * mean[:, 2:]
    near = np.einsum("sni,sni->sn", offset, offset) < footprints.reach[scans.sensor, None] ** 2
    paired = found.scan[detection] * len(able) + track
    near.flat[paired] = True
    index = near.ravel().nonzero()[0]
    look, (scan, own) = index.searchsorted(paired), np.divmod(index, max(len(able), 1))
    offset, own, track = offset.reshape(-1, 2).take(index, axis=0), able[own], able[track]
    depth, sensed, cells = footprints.look(scans.sensor[scan], scans.yaw[scan], offset)
    # Near the edge a detection is no surprise, while a miss may only mean that it is outside.
    depth /= np.sqrt(np.minimum(variance, tracks.usual[able]))[index % max(len(able), 1)]
    inside = depth.clip(0, 1) * scans.exposure[scan]
    noise = found.matrices(found.variance).reshape(-1, 4).T[[0, 1, 3]].take(detection, axis=1)
    fit, trust, surprise = likelihood(
        state, track, found, detection, noise * tracks.roughness[track]
    )
    chance = sensed * (1 + depth / 3).clip(0.1, 1)
    ratio = chance[look] * fit / (found.clutter + found.births)[detection]
    if (found.name != UNNAMED).any():
        given, name = found.name[detection], tracks.name[track]
        ratio *= np.where((given != UNNAMED) & (name != UNNAMED), 1e6 * (given == name), 1)
    seen, present = sensed * inside, (expit(tracks.odds) * tracks.visible)[own]
    evidence, share = assign(np.minimum(ratio, 1e12), look, detection, present, seen)
    looks = Looks(own, cells, inside, seen, evidence, np.bincount(look, share, len(own)))
    return looks, Pairs(detection, track, look, share, trust, ratio + 1e-300, surprise)


def likelihood(
    state: Mixture, track: np.ndarray, found: Detections, detection: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For pairs of a `track` and a `detection`: the likelihood, the trust and the surprise.

    `noise` holds the entries xx, xy and yy of R. With S = HPHᵀ + R, d² the squared Mahalanobis
    length of the innovation, ε = STRAY and c = STRAY_VARIANCE, each mode has the density

        ((1 − ε)·exp(−d²/2) + (ε/c)·(1 + d²/2c)⁻²) / (2π√|S|),

    whose tail is Student's t with two degrees of freedom. A stray is trusted by 4/(2c + d²).
    """
    mean, p, t = state.mean, state.covariance, found.time[detection]

    def of(values: np.ndarray) -> np.ndarray:
        return values.T.take(track, axis=1)

    x, y = found.position.T.take(detection, axis=1)
    x, y = x - of(mean[..., 0]), y - of(mean[..., 1])
    xx, xy, yy = (
        noise[0] + of(p[..., 0, 0]),
        noise[1] + of(p[..., 0, 1]),
        noise[2] + of(p[..., 1, 1]),
    )
    if t.any():
        x, y = x - t * of(mean[..., 2]), y - t * of(mean[..., 3])
        xx += t * (2 * of(p[..., 0, 2]) + t * of(p[..., 2, 2]))
        xy += t * (of(p[..., 0, 3] + p[..., 1, 2]) + t * of(p[..., 2, 3]))
        yy += t * (2 * of(p[..., 1, 3]) + t * of(p[..., 3, 3]))
    determinant = np.maximum(xx * yy - xy * xy, 1e-15 * xx * yy)
    squared = np.minimum(np.abs(yy * x * x + (xx * y - 2 * xy * x) * y) / determinant, 1e12)
    peak, faint = of(state.weight) / np.sqrt(determinant), 4 / (2 * priors.STRAY_VARIANCE + squared)
    usual = (1 - priors.STRAY) * peak * np.exp(np.maximum(squared / -2, -200))
    stray = priors.STRAY * priors.STRAY_VARIANCE / 4 * peak * faint * faint
    both = usual + stray
    total = both.sum(axis=0)
    trust = (usual + stray * faint).sum(axis=0) / total
    return total / (2 * np.pi), trust, (both * squared).sum(axis=0) / total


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
    time, noise = found.time.sum() / count, found.variance[:, 0] + found.variance[:, 1]
    tree = cKDTree(mean[:, :2] + time * mean[:, 2:], balanced_tree=False, compact_nodes=False)

    def nearest(rows: np.ndarray, rivals: int) -> tuple[np.ndarray, ...]:
        """The pairs, the square of each one's distance, and the variance expected of that."""
        distance, track = tree.query(found.position[rows], rivals := min(rivals, len(mean)))
        own, track = rows.repeat(rivals), np.minimum(track.ravel(), len(mean) - 1)
        distance = distance.ravel()
        if found.time.any():
            travel = np.abs(found.time[own] - time) * np.hypot(mean[track, 2], mean[track, 3])
            distance = np.maximum(distance - travel, 0)
        return own, track, distance**2, variance[track] + noise[own] * tracks.roughness[able][track]

    if count > FEW:
        own, track, squared, spread = first = nearest(np.arange(count), NEAREST[0])
        plain = tracks.confirmed[able][track] & (squared < SAME_TARGET / 4 * spread)
        plain = (plain & (np.pi * spread * found.clutter[own] < priors.AMBIGUOUS)).nonzero()[0]
        best = best_of_each(found.scan[own[plain]] * len(mean) + track[plain], -squared[plain])
        doubtful[own[plain[best]]] = False
        pairs.append([each[~doubtful[own]] for each in first])
    rows = doubtful.nonzero()[0]
    found.clutter[rows] = np.maximum(found.clutter[rows], clutter.density(found[rows]))
    pairs.append(list(nearest(rows, NEAREST[1])))
    own, track, squared, spread = map(np.concatenate, zip(*pairs, strict=True))
    stray = 10 * priors.STRAY * priors.STRAY_VARIANCE / np.pi / (found.clutter + found.births)
    close = squared < np.maximum(SAME_TARGET * spread, np.sqrt(spread * stray[own]))
    return own[close], track[close]
