"""Targets that have gone unseen for long: looking for them, and knowing them again."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from uav_tracking.models.adaptive import STILL, STILL_WEIGHT, likeliest
from uav_tracking.models.gaussians import Mixture, mahalanobis_squared
from uav_tracking.models.measurements import UNNAMED
from uav_tracking.models.places import unit_vectors
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import ScanTable
from uav_tracking.tracking.association.footprints import Footprints
from uav_tracking.tracking.association.hypotheses import SAMPLES, Hypotheses, moments
from uav_tracking.tracking.association.update import believe
from uav_tracking.tracking.classes import may_be_one
from uav_tracking.tracking.matching import SAME_TARGET, Candidates, match, separation
from uav_tracking.tracking.tracks import Estimates

RAY_ELONGATION = 10.0
"""A track lies along a ray if its variance is so many times greater that way than any other."""
_QUANTILES = (np.arange(SAMPLES) + 0.5) / SAMPLES
_POINTS = np.sqrt(-np.log(_QUANTILES))[:, None] * unit_vectors(2.39996 * np.arange(SAMPLES))
"""Equally likely points of a round Gaussian whose variances sum to 1, on a sunflower's spiral."""


def look_for(
    tracks: Hypotheses, rows: np.ndarray, scans: ScanTable, footprints: Footprints
) -> None:
    """Lower the odds of the wide tracks `rows`, by the chance that these scans missed them.

    A wide track reaches past the footprints, and looking at one part twice says little more than
    once. So each of its points keeps its own chance of having been missed.
    """
    mean, variance = moments(likeliest(tracks.state[rows]))
    size = tracks.state.dimensions
    points = mean[:, None, :size].repeat(SAMPLES, axis=1)
    points[..., :2] += np.sqrt(variance)[:, None, None] * _POINTS
    offset = points.reshape(-1, size) - scans.position[:, None, :size]
    scan, point = (near := footprints.within_reach(scans, offset)).nonzero()
    depth, seen, _ = footprints.look(scans, scan, offset[near])
    missed = np.bincount(point, np.log1p(-seen * (depth > 0) * scans.exposure[scan]), near.shape[1])
    after = tracks.unsearched[rows] * np.exp(missed).reshape(-1, SAMPLES) + 1e-30
    tracks.unsearched[rows] = after / (chance := after.mean(axis=1))[:, None]
    tracks.looked[rows] = 1 - chance
    believe(tracks, rows, np.log(chance))


def successors(
    tracks: Hypotheses,
    estimates: Estimates,
    new: np.ndarray,
    kept: np.ndarray,
    density: float,
    speed_squared: float,
) -> dict[int, int]:
    """For rows of young tracks, the row of a `kept` one that has lost the same target.

    `new` are those just confirmed. The rest is as for `recognized`.
    """
    held, same = kept & tracks.reported & (tracks.name == UNNAMED), {}
    # One that stands unseen keeps its id until it has been looked for, lest it leave the map.
    stands = tracks.state.weight[:, STILL] > STILL_WEIGHT
    stands &= (tracks.odds > 0) & (tracks.visible > 0.5)
    stands &= estimates.variance < priors.GOOD_VARIANCE * tracks.usual
    if len(new) and len(lost := (held & ~(tracks.hit | stands)).nonzero()[0]):
        pairs = recognized(tracks[new], tracks[lost], density, speed_squared)
        same = {new[own]: lost[old] for own, old in pairs.items()}
    # A track that shares a ray with the old one is never confirmed, so it is enough that it exists.
    crossed = (tracks.baseline > 0) & tracks.hit & ~tracks.reported
    crossed &= tracks.odds > logit(priors.CONFIRM)
    crossed[list(same)] = held[list(same.values())] = False
    if crossed.any():
        young, old = crossed.nonzero()[0], held.nonzero()[0]
        pairs = relocated(estimates[young], estimates[old])
        same |= {young[first]: old[second] for first, second in pairs.items()}
    return same


def recognized(
    new: Hypotheses, lost: Hypotheses, density: float, speed_squared: float
) -> dict[int, int]:
    """For rows of the newly confirmed tracks, the row of the `lost` one whose target it is.

    A lost target predicts the new track's position and velocity with its own mixture, or may have
    strayed in any direction. A stranger is anywhere, as the `density` of targets says. Heights
    are left out, and classes must agree.
    """
    mean, covariance = _level(new.state).merged()
    speeds = (mean[:, 2:] ** 2).sum(axis=1)
    spread = np.maximum(speed_squared, speeds / 4) + (covariance[:, 2, 2] + covariance[:, 3, 3]) / 2
    gap = np.abs(mean[:, None, :2] @ (1, 1j) - lost.last_position[:, :2] @ (1, 1j)) ** 2
    roamed = spread[:, None] * lost.unseen**2 + lost.usual
    could = (gap < SAME_TARGET * roamed) & (lost.unseen > new.age[:, None])
    first, second = (could & may_be_one(new.label[:, None], lost.label)).nonzero()
    old, gap, roamed = _level(lost.state[second]), gap[first, second], roamed[first, second]
    total = covariance[first, None] + old.covariance
    squared = np.abs(mahalanobis_squared(mean[first, None] - old.mean, total))
    fit = (old.weight * np.exp(-squared / 2) / np.sqrt(np.abs(np.linalg.det(total)))).sum(axis=1)
    predicted = fit / (np.exp(-speeds / (2 * spread)) / spread)[first]
    anyhow = np.exp(-gap / (2 * roamed)) / roamed
    either = ((1 - priors.STRAY_SHARE) * predicted + priors.STRAY_SHARE * anyhow) / (2 * np.pi)
    ratio = either * expit(lost.odds[second]) / (priors.UNSEEN_SHARE * density)
    return match(Candidates(first, second, -ratio), ratio > 1)


def _level(state: Mixture) -> Mixture:
    """Without its height and its climb."""
    kept = np.array([0, 1, state.dimensions, state.dimensions + 1])
    return Mixture(state.weight, state.mean[..., kept], state.covariance[..., kept[:, None], kept])


def relocated(new: Estimates, old: Estimates) -> dict[int, int]:
    """For rows of `new` tracks where rays cross, the row of the `old` one whose target it is.

    While one camera alone sees a target, its track may drift along the ray by far more than its
    covariance says. A second camera then starts another track, somewhere along that ray.
    """
    first, second = (RAY_ELONGATION * new.variance[:, None] < old.variance).nonzero()
    length, axes = np.linalg.eigh(old.covariance[second])
    is_ray = length[:, -1] > RAY_ELONGATION * length[:, -2]
    length[:, -1] *= RAY_ELONGATION**2
    wide = replace(old[second], covariance=(axes * length[:, None]) @ axes.swapaxes(1, 2))
    apart = separation(new[first], wide)
    allowed = is_ray & (apart < priors.STRAY_VARIANCE * SAME_TARGET)
    return match(Candidates(first, second, apart), allowed)
