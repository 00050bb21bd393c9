"""What is decided of each track at the end of a step: is it a target, and is it to be reported?"""

import numpy as np
from scipy.special import logit

from uav_tracking.models.groups import best_of_each
from uav_tracking.models.measurements import UNNAMED
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections
from uav_tracking.tracking.association.hypotheses import MERGED_ODDS, Hypotheses
from uav_tracking.tracking.association.update import Heirs
from uav_tracking.tracking.matching import SAME_TARGET, neighbours
from uav_tracking.tracking.tracks import Estimates

RECORD_LOOKS = 12
"""How many of a track's latest looks its `record` holds."""
_FULL_RECORD = (1 << RECORD_LOOKS) - 1
_BIT_COUNTS = np.array([each.bit_count() for each in range(_FULL_RECORD + 1)])


def note_sightings(
    tracks: Hypotheses, found: Detections, position: np.ndarray, predicted: np.ndarray
) -> None:
    """The tracks are now at `position`, and had the variance `predicted` before this step."""
    hit, count = tracks.hit, len(tracks.hit)
    tracks.sightings[:] += hit
    tracks.unseen[hit], tracks.last_position[hit], tracks.unsearched[hit] = 0, position[hit], 1
    record = (tracks.record << 1 | hit) & _FULL_RECORD
    np.copyto(tracks.record, record, where=hit | (tracks.looked > 0))
    owned = np.bincount(found.owner + 1, minlength=count + 1)[1:]
    noise = np.bincount(found.owner + 1, found.variance.sum(axis=1), count + 1)[1:]
    innovation = predicted + tracks.roughness * noise / np.maximum(owned, 1)
    # One return after a long absence must not make wide innovations usual.
    change = (np.minimum(innovation, 4 * tracks.usual) - tracks.usual) * (owned > 0)
    tracks.usual[:] += change * (tracks.sightings > 2) / (tracks.sightings - 2).clip(1, 5)


def confirm(tracks: Hypotheses) -> np.ndarray:
    """Returns the rows that are newly confirmed.

    The ground and ghosts must stay tentative, or they could take the id of a lost target.
    """
    sure = tracks.odds > logit(priors.CONFIRM)
    sure &= tracks.on_place | (tracks.genuine > logit(priors.CONFIRM))
    sure |= (tracks.name != UNNAMED) & (tracks.odds > MERGED_ODDS)
    new = (tracks.hit & ~tracks.confirmed & sure).nonzero()[0]
    tracks.confirmed[new], tracks.least_odds[new] = True, logit(priors.DELETE)
    tracks.odds[new] = np.maximum(tracks.odds[new], logit(priors.CONFIRM))
    return new


def merge_alternating(
    tracks: Hypotheses, estimates: Estimates, revisit: float, heirs: Heirs
) -> None:
    """Two neighbours that take turns to be detected are one target, whose centre jumps.

    Two targets would now and then be detected together, or missed together. The record of a
    track that has long been out of view is of other steps, and cannot be compared.
    """
    turns = _BIT_COUNTS[(tracks.record ^ tracks.record >> 1) & _FULL_RECORD >> 1]
    current = (tracks.hit | (tracks.looked > 0.5)) & (tracks.unseen < RECORD_LOOKS * revisit)
    if len(rows := ((turns >= 3) & current & (tracks.odds > -2)).nonzero()[0]) < 2:
        return
    pairs = neighbours(estimates[rows], estimates[rows])
    first, second = rows[pairs.first], rows[pairs.second]
    one, other = tracks.record[first], tracks.record[second]
    same = (one & other == 0) & (_BIT_COUNTS[one | other] >= RECORD_LOOKS - 1) & (first < second)
    same &= pairs.separation < SAME_TARGET**3
    first, second = first[same], second[same]
    jump = ((estimates.mean[first] - estimates.mean[second]) ** 2).sum(axis=1)
    tracks.roughness[first] *= 1 + jump / tracks.usual[first]
    tracks.usual[first] += jump
    tracks.genuine[first[tracks.on_place[first]]] = np.inf
    tracks.visible[first], tracks.record[first] = 1, _FULL_RECORD
    tracks.odds[first] = np.maximum(tracks.odds[first], tracks.odds[second])
    tracks.odds[second] = MERGED_ODDS
    heirs.append((second, first))


def survivors(tracks: Hypotheses, memory: float, patience: float) -> np.ndarray:
    """Which tracks stay. Undetected ones last `memory` s if confirmed, and else `patience` s."""
    kept = tracks.odds > tracks.least_odds
    kept &= (tracks.baseline == 0) | (tracks.genuine > logit(priors.DELETE))
    kept &= tracks.unseen <= np.where(tracks.confirmed, max(memory, patience), patience)
    if len(named := (kept & (tracks.name != UNNAMED)).nonzero()[0]):
        merit = 1e-9 * tracks.sightings[named] - tracks.unseen[named]
        kept[np.delete(named, best_of_each(tracks.name[named], merit))] = False
    return kept


def is_placed(tracks: Hypotheses, variance: np.ndarray, coasting_time: float) -> np.ndarray:
    """Whose position is still good. A miss or two is ordinary, unless the time was long.

    A Doppler radar also loses a target that slows down among the ground's returns, so the course
    of one that it no longer sees cannot be relied on.
    """
    briefly = (tracks.unseen < coasting_time) & (variance < 4 * tracks.usual)
    is_known = variance < priors.GOOD_VARIANCE * tracks.usual
    is_known &= ~tracks.doppler | (tracks.visible > 0.5)
    return tracks.hit | briefly | is_known
