"""Update the tracks with weighed detections, and start tracks on those that are left."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit, logit

from uav_tracking.models.adaptive import AdaptiveModel
from uav_tracking.models.gaussians import mahalanobis_squared
from uav_tracking.models.groups import best_of_each
from uav_tracking.models.measurements import UNNAMED
from uav_tracking.tracking.association import lasting, priors
from uav_tracking.tracking.association.crossings import Crossings
from uav_tracking.tracking.association.detections import Detections
from uav_tracking.tracking.association.hypotheses import MERGED_ODDS, Hypotheses
from uav_tracking.tracking.association.weighing import Looks, Pairs
from uav_tracking.tracking.matching import SAME_TARGET

Heirs = list[tuple[np.ndarray, np.ndarray]]
"""Rows of tracks, and the rows of those that have taken over their detections."""


def update(
    tracks: Hypotheses,
    looks: Looks,
    pairs: Pairs,
    found: Detections,
    model: AdaptiveModel,
    heirs: Heirs,
) -> Hypotheses:
    """`tracks` with any new branches after them. This fills in `owner`, `free` and `doubt`.

    In each scan a track takes its likeliest detection, if it probably gave one. Rival tracks may
    each follow one detection, but only the likeliest owns it.
    """
    count = len(tracks.track)
    believe(tracks, slice(None), np.bincount(looks.track, np.log(looks.evidence), count))
    tracks.looked[:] += np.bincount(looks.track, looks.inside, count)
    row, visible = pairs.track.copy(), tracks.visible[pairs.track]
    share, taken = pairs.share * visible, best_of_each(pairs.look, pairs.share)
    belief = share * expit(tracks.odds)[row]
    taken = taken[(looks.hit[pairs.look] * visible)[taken] > 0.5]
    found.free[:] -= np.bincount(pairs.detection, belief, len(found.free))
    lasting.add_evidence(tracks, looks, pairs.look[taken], found, pairs.detection[taken], model)

    # One scan may not tell which detection is a new track's second, so it follows several.
    young = tracks.sightings[row] <= 1
    branches = young & ~(tracks.hit | tracks.confirmed)[row] & (share > priors.LEAST_BRANCH)
    branches[taken] = False
    if len(branches := branches.nonzero()[0]):
        tracks = _branched(tracks, row[branches], belief[branches])
        heirs.append((row[branches], count + np.arange(len(branches))))
        row[branches], taken = count + np.arange(len(branches)), np.append(taken, branches)
    if not len(taken):
        return tracks

    row, detection, own = row[taken], pairs.detection[taken], found[pairs.detection[taken]]
    trust = (pairs.trust * np.where(young, 1, share))[taken] / tracks.roughness[row]
    tracks.absorb(row, own, trust)
    tracks.hit[row] = True
    change = np.log(pairs.ratio[taken]) - tracks.sharpness[row]
    tracks.sharpness[row] += change / (tracks.sightings[row] - 1).clip(1, 4)
    # Roughness grows while innovations are over twice their expected square, outliers aside.
    surprise = np.minimum(pairs.surprise[taken], SAME_TARGET)
    excess = np.bincount(row, surprise / 4 - 1, len(tracks.hit))
    np.maximum(tracks.roughness * np.exp(excess / 3), 1, out=tracks.roughness)
    best = best_of_each(detection, belief[taken])
    found.owner[detection[best]], found.doubt[detection[best]] = row[best], 1 / trust[best]
    if len(named := best[own.name[best] != UNNAMED]):
        np.minimum.at(tracks.name, row[named], own.name[named])
    if len(best) < len(taken):
        heirs.append(_merge_twins(tracks, row, found.owner[detection], own.ray))
    return tracks


def believe(tracks: Hypotheses, rows: np.ndarray | slice, log_evidence: np.ndarray) -> None:
    """Bayes' rule, for scans that were L times likelier if the target exists and is visible.

    With v the probability that it is visible, the odds of existence gain the factor vL + 1 − v.
    """
    if_visible = tracks.visible[rows] * np.exp(np.minimum(log_evidence, 200))
    total = if_visible + (1 - tracks.visible[rows]) + 1e-300
    tracks.odds[rows] = np.minimum(tracks.odds[rows] + np.log(total), 30)
    tracks.visible[rows] = if_visible / total


def initiate(
    tracks: Hypotheses,
    found: Detections,
    crossings: Crossings,
    model: AdaptiveModel,
    revisit: float,
) -> Hypotheses:
    """`tracks` with a tentative one on each detection that is likely to belong to none of them.

    A ray gets one wherever it crosses another.
    """
    is_free = np.where(found.name == UNNAMED, found.free > priors.LEAST_FREE, found.owner < 0)
    new = is_free.nonzero()[0]
    own, baseline = found[new], np.zeros(len(new))
    if (rays := found.ray).any():
        crossed, placed, apart = crossings.starts(found, new[rays[new]], model, revisit)
        own, new = own[~rays[new]].joined(placed), np.append(new[~rays[new]], crossed)
        baseline = np.append(np.zeros(len(new) - len(apart)), apart)
    if not len(new):
        return tracks
    born = Hypotheses.of(own, model)
    born.baseline[:] = baseline
    sharp = tracks.sharpness > logit(priors.CONFIRM)
    born.odds[:] += np.log(own.free.clip(priors.LEAST_FREE, 1))
    if len(leads := (tracks.reported & (tracks.odds > 0) & sharp).nonzero()[0]):
        _follow_neighbours(born, own.has_rate, tracks, leads, revisit)
    if own.time.any():  # A track is of its step's time, and not of its detection's.
        size = born.state.mean.shape[2]
        back = np.eye(size) - np.eye(size, k=size // 2) * own.time[:, None, None, None]
        born.state.mean[:] = (back @ born.state.mean[..., None])[..., 0]
        born.state.covariance[:] = back @ born.state.covariance @ back.swapaxes(2, 3)
    found.owner[new] = np.where(own.owner < 0, len(tracks.track) + np.arange(len(new)), own.owner)
    return tracks.joined(born)


def _branched(tracks: Hypotheses, parent: np.ndarray, belief: np.ndarray) -> Hypotheses:
    """A copy of each `parent` that exists with the probability `belief`, which it gives up."""
    copies, left = tracks[parent], expit(tracks.odds[parent]) - np.bincount(parent, belief)[parent]
    copies.track[:], copies.odds[:], copies.visible[:] = -1, logit(belief.clip(1e-15, 0.999)), 1
    tracks.odds[parent] = logit(left.clip(1e-15, 0.999))
    return tracks.joined(copies)


def _merge_twins(
    tracks: Hypotheses, row: np.ndarray, owner: np.ndarray, rays: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A tentative track that follows another's detection at the same velocity is that track.

    On one of the `rays` it must be as far out too. Returns those that go, and those that stay.
    """
    lesser = tracks.odds[row] - tracks.odds[owner] + 1e-9 * (owner - row) < 0
    lesser &= ~tracks.confirmed[row]
    row, owner = row[lesser], owner[lesser]
    mean, covariance = tracks.state[np.append(row, owner)].merged()
    gap, size = mean[: len(row)] - mean[len(row) :], tracks.state.dimensions
    spread = covariance[: len(row)] + covariance[len(row) :]
    of_velocity = np.einsum("nii->n", spread[:, size:, size:])
    same = (gap[:, size:] ** 2).sum(axis=1) < SAME_TARGET / 4 * of_velocity
    if rays.any():
        apart = mahalanobis_squared(gap[:, :size], spread[:, :size, :size])
        same &= ~rays[lesser] | (apart < SAME_TARGET / 4)
    row, owner = row[same], owner[same]
    both = (expit(tracks.odds[row]) + expit(tracks.odds[owner])).clip(1e-15, 0.95)
    tracks.odds[owner], tracks.odds[row] = np.maximum(logit(both), tracks.odds[owner]), MERGED_ODDS
    return row, owner


def _follow_neighbours(
    born: Hypotheses, measured: np.ndarray, tracks: Hypotheses, leads: np.ndarray, revisit: float
) -> None:
    """Give the gentlest mode of a new track the velocity of a track that it may be following.

    Otherwise the vehicles of a convoy pass for slow ones, each taking the next one's detection.
    Those whose range rate was `measured` need no such help.
    """
    state, size = tracks.state, tracks.state.dimensions
    mean = state.average[leads]
    tree = cKDTree(mean[:, :size], balanced_tree=False, compact_nodes=False)
    gap, near = (
        each.reshape(len(born.track), -1) for each in tree.query(born.origin, min(3, len(leads)))
    )
    stride = np.hypot.reduce(mean[:, size:], axis=1) * revisit + 1e-9
    chance = 0.95 * np.exp(-((gap / (priors.CONVOY_STRIDES * stride[near])) ** 2))
    if len(rows := ((chance.max(axis=1) > 0.1) & ~measured).nonzero()[0]):
        closest = chance[rows].argmax(axis=1)
        chance, (lead, spread) = chance[rows, closest], state[leads[near[rows, closest]]].merged()
        born.state.mean[rows, 0, size:] = lead[:, size:]
        born.state.covariance[rows, 0, size:, size:] = spread[:, size:, size:]
        born.state.weight[rows] *= 1 - chance[:, None]
        born.state.weight[rows, 0] += chance
