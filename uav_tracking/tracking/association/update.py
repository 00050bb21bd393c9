"""Update the tracks with weighed detections, and start tracks on those that are left."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit, logit

from uav_tracking.models.adaptive import AdaptiveModel
from uav_tracking.models.measurements import UNNAMED
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.assignment import best_of_each
from uav_tracking.tracking.association.detections import Detections
from uav_tracking.tracking.association.hypotheses import GONE, Hypotheses
from uav_tracking.tracking.association.weighing import Looks, Pairs
from uav_tracking.tracking.matching import SAME_TARGET


def update(tracks: Hypotheses, looks: Looks, pairs: Pairs, found: Detections) -> Hypotheses:
    """`tracks` with any new branches after them. This fills in `owner`, `free` and `doubt`.

    In each scan a track takes its likeliest detection, if it probably gave one. Rival tracks may
    each follow one detection, but only the likeliest owns it.
    """
    count = len(tracks.track)
    believe(tracks, slice(None), np.bincount(looks.track, np.log(looks.evidence), count))
    tracks.looked[:] += np.bincount(looks.track, looks.inside, count)
    row, visible = pairs.track.copy(), tracks.visible[pairs.track]
    share, taken = pairs.share * visible, best_of_each(pairs.look, pairs.share)
    belief, taken = (
        share * expit(tracks.odds)[row],
        taken[(looks.hit[pairs.look] * visible)[taken] > 0.5],
    )
    found.free[:] -= np.bincount(pairs.detection, belief, len(found.free))
    _weigh_glints(tracks, looks, pairs.look[taken])

    # One scan may not tell which detection is a new track's second, so it follows several.
    young = tracks.sightings[row] <= 1
    branches = young & ~(tracks.hit | tracks.confirmed)[row] & (share > priors.BRANCH)
    branches[taken] = False
    if len(branches := branches.nonzero()[0]):
        tracks = _branched(tracks, row[branches], belief[branches])
        row[branches], taken = count + np.arange(len(branches)), np.append(taken, branches)
    if not len(taken):
        return tracks

    row, detection, own = row[taken], pairs.detection[taken], found[pairs.detection[taken]]
    trust = (pairs.trust * np.where(young, 1, share))[taken] / tracks.roughness[row]
    tracks.fuse(row, own.time, own.position, own.matrices(trust[:, None] / own.variance))
    tracks.hit[row] = True
    change = np.log(pairs.ratio[taken]) - tracks.sharpness[row]
    tracks.sharpness[row] += change / (tracks.sightings[row] - 1).clip(1, 4)
    # Roughness grows while innovations are over twice their expected square, outliers aside.
    excess = np.bincount(
        row, np.minimum(pairs.surprise[taken], SAME_TARGET) / 4 - 1, len(tracks.hit)
    )
    np.maximum(tracks.roughness * np.exp(excess / 3), 1, out=tracks.roughness)
    best = best_of_each(detection, belief[taken])
    found.owner[detection[best]], found.doubt[detection[best]] = row[best], 1 / trust[best]
    if len(named := best[own.name[best] != UNNAMED]):
        np.minimum.at(tracks.name, row[named], own.name[named])
    if len(best) < len(taken):
        _merge_twins(tracks, row, found.owner[detection])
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
    tracks: Hypotheses, found: Detections, model: AdaptiveModel, revisit: float
) -> Hypotheses:
    """`tracks` with a tentative one on each detection that is likely to belong to none of them."""
    new = np.where(found.name == UNNAMED, found.free > 0.3, found.owner < 0).nonzero()[0]
    if not len(new):
        return tracks
    born = Hypotheses.of(own := found[new], model)
    sharp = tracks.sharpness > logit(priors.CONFIRM)
    born.odds[:] += np.log(own.free.clip(0.3, 1))
    if len(leads := (tracks.reported & (tracks.odds > 0) & sharp).nonzero()[0]):
        _follow_neighbours(born, tracks, leads, revisit)
    if own.time.any():  # A track is of its step's time, and not of its detection's.
        back = np.eye(4) - np.eye(4, k=2) * own.time[:, None, None, None]
        born.state.mean[:] = (back @ born.state.mean[..., None])[..., 0]
        born.state.covariance[:] = back @ born.state.covariance @ back.swapaxes(2, 3)
    found.owner[new] = np.where(own.owner < 0, len(tracks.track) + np.arange(len(new)), own.owner)
    return tracks.joined(born)


def _weigh_glints(tracks: Hypotheses, looks: Looks, hits: np.ndarray) -> None:
    """Each look is evidence on whether a track is detected as often as a target, or as a glint."""
    gain = np.log1p(-priors.STEADY * looks.seen) - np.log1p(-priors.GLINT * looks.seen)
    gain[hits] = np.log(priors.STEADY / priors.GLINT)
    total = tracks.genuine + np.bincount(looks.track, gain, len(tracks.track))
    np.maximum(total, logit(priors.DELETE), out=tracks.genuine)


def _branched(tracks: Hypotheses, parent: np.ndarray, belief: np.ndarray) -> Hypotheses:
    """A copy of each `parent` that exists with the probability `belief`, which it gives up."""
    copies, left = tracks[parent], expit(tracks.odds[parent]) - np.bincount(parent, belief)[parent]
    copies.track[:], copies.odds[:], copies.visible[:] = -1, logit(belief.clip(1e-15, 0.999)), 1
    tracks.odds[parent] = logit(left.clip(1e-15, 0.999))
    return tracks.joined(copies)


def _merge_twins(tracks: Hypotheses, row: np.ndarray, owner: np.ndarray) -> None:
    """A tentative track that follows another's detection at the same velocity is that track."""
    lesser = (tracks.odds[row] - tracks.odds[owner] + 1e-9 * (owner - row) < 0) & ~tracks.confirmed[
        row
    ]
    row, owner = row[lesser], owner[lesser]
    mean, covariance = tracks.state[np.append(row, owner)].merged()
    gap = mean[: len(row), 2:] - mean[len(row) :, 2:]
    spread = (covariance[:, 2, 2] + covariance[:, 3, 3]).reshape(2, -1).sum(axis=0) / 2
    same = (gap * gap).sum(axis=1) < SAME_TARGET / 2 * spread
    row, owner = row[same], owner[same]
    both = (expit(tracks.odds[row]) + expit(tracks.odds[owner])).clip(1e-15, 0.95)
    tracks.odds[owner], tracks.odds[row] = np.maximum(logit(both), tracks.odds[owner]), GONE


def _follow_neighbours(
    born: Hypotheses, tracks: Hypotheses, leads: np.ndarray, revisit: float
) -> None:
    """Give the gentlest mode of a new track the velocity of a track that it may be following.

    Otherwise the vehicles of a convoy pass for slow ones, each taking the next one's detection.
    """
    state = tracks.state
    mean = (state.weight[:, None] @ state.mean)[leads, 0]
    tree = cKDTree(mean[:, :2], balanced_tree=False, compact_nodes=False)
    gap, near = (
        each.reshape(len(born.track), -1) for each in tree.query(born.origin, min(3, len(leads)))
    )
    stride = np.hypot(mean[:, 2], mean[:, 3]) * revisit + 1e-9
    chance = 0.95 * np.exp(-((gap / (priors.CONVOY * stride[near])) ** 2))
    if len(rows := (chance.max(axis=1) > 0.1).nonzero()[0]):
        closest = chance[rows].argmax(axis=1)
        chance, (lead, spread) = chance[rows, closest], state[leads[near[rows, closest]]].merged()
        born.state.mean[rows, 0, 2:] = lead[:, 2:]
        born.state.covariance[rows, 0, 2:, 2:] = spread[:, 2:, 2:]
        born.state.weight[rows] *= 1 - chance[:, None]
        born.state.weight[rows, 0] += chance
