"""Tell targets from what else lasts, and so is confirmed as a track too.

A track's `genuine` is the log odds that it is a target. The rival depends on how it began:

- on a place: a glint, such as a shore or a wake gives, which is detected less often than a target;
- on a range rate, where radars see the ground: a piece of that, which stands still;
- where rays cross: a ghost, which lies on a target's ray at the wrong distance.
"""

import numpy as np
from scipy.special import logit

from uav_tracking.models.adaptive import WANDER, AdaptiveModel
from uav_tracking.models.measurements import UNNAMED
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections
from uav_tracking.tracking.association.hypotheses import Hypotheses
from uav_tracking.tracking.association.sensors import rate_densities
from uav_tracking.tracking.association.weighing import Looks
from uav_tracking.tracking.matching import SAME_TARGET


def add_evidence(
    tracks: Hypotheses,
    looks: Looks,
    hits: np.ndarray,
    found: Detections,
    detection: np.ndarray,
    model: AdaptiveModel,
) -> None:
    """Add the evidence of a round's `looks`, of which those at `hits` gave each `detection`."""
    gain = np.log1p(-priors.TARGET_HITS * looks.seen) - np.log1p(-priors.GLINT_HITS * looks.seen)
    gain[hits] = np.log(priors.TARGET_HITS / priors.GLINT_HITS)
    if tracks.doppler.any():
        gain[tracks.doppler[looks.track]] = 0
        own = found.has_rate[detection] & tracks.doppler[looks.track[hits]]
        ground, mover = rate_densities(found.rate[detection[own]], model.speed_squared)
        gain[hits[own]] = np.minimum(np.log(mover / ground), -logit(priors.DELETE) / 2)
    if len(crossed := tracks.baseline[looks.track].nonzero()[0]):
        # From the viewpoint of its last detection, a ghost is detected as well as a target is.
        row, evidence = looks.track[crossed], np.log(looks.evidence[crossed])
        moved = np.linalg.norm(looks.viewpoint[crossed] - tracks.viewpoint[row], axis=1)
        is_new = moved > tracks.baseline[row] / 2
        gain[crossed] = np.minimum(evidence, is_new * -logit(priors.DELETE) / 2)
        turned = is_new & (evidence > 0)
        tracks.viewpoint[row[turned]] = looks.viewpoint[crossed[turned]]
    total = tracks.genuine + np.bincount(looks.track, gain, len(tracks.track))
    np.maximum(total, logit(priors.DELETE), out=tracks.genuine)


def targets(tracks: Hypotheses, found: Detections, position: np.ndarray) -> np.ndarray:
    """Which confirmed tracks are targets. A wide margin or a name settles the matter.

    Glints come and go, depend on where they are seen from, and fill coarse cells sooner than fine
    ones. So `genuine` must exceed a bar that rises with a track's coarseness, and is also settled
    by motion, or by a place without a range rate from a second viewpoint.
    """
    genuine, usual, bar = tracks.genuine, tracks.usual, np.zeros(len(tracks.hit))
    if not (open_ := (genuine < np.inf)).any():
        return tracks.confirmed.copy()
    if (settled := tracks.reported & ~open_ & (tracks.odds > 0) & (tracks.sightings >= 10)).any():
        coarseness = usual / (2 * np.median(usual[settled]))
        may_be_glint = tracks.on_place & ~tracks.reported
        bar = priors.COARSE_ODDS * np.log(np.maximum(coarseness, 1)) * may_be_glint
    moved = ((position - tracks.origin) ** 2).sum(axis=1) > SAME_TARGET / 2 * usual
    moved &= tracks.on_place & tracks.hit
    moved &= (bar == 0) | (tracks.sharpness > priors.MOVER_SHARPNESS)
    genuine[moved | (tracks.name != UNNAMED) | (genuine > bar - logit(priors.DELETE))] = np.inf
    own = found[(found.owner >= 0) & open_[found.owner] & ~found.ray]
    row, baseline = own.owner, own.origin - tracks.viewpoint[own.owner]
    is_second = (baseline**2).sum(axis=1) > SAME_TARGET / 2 * usual[row]
    genuine[row[is_second & ~own.on_ground]] = np.inf
    if own.on_ground.any():
        # What crosses the line of sight has no range rate. Nor has a wall's nearest point, but
        # that keeps pace with the radar.
        path = position[row] - tracks.origin[row]
        squared = np.minimum((path**2).sum(axis=1), ((path - baseline) ** 2).sum(axis=1))
        cruises = tracks.state.weight[row, :WANDER].sum(axis=1) > 0.9
        cruises &= tracks.sharpness[row] > priors.TRUSTED_SHARPNESS
        genuine[row[cruises & (squared > SAME_TARGET * usual[row])]] = np.inf
    return tracks.confirmed & (genuine > bar)
