"""Readings that are neither a place nor a ray that could cross another, such as a range alone.

Far more things lie on a ray or a circle than at a point, and a camera repeats its error in every
frame. So these readings start no track and keep none alive. A track takes one of each kind from
each sensor in a step, and only where there is little doubt.
"""

import numpy as np

from uav_tracking.models.groups import best_of_each
from uav_tracking.models.kinds import kinds, linearize, normalized_innovation
from uav_tracking.models.measurements import MAX_KINDS
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.assignment import assign
from uav_tracking.tracking.association.hypotheses import Hypotheses
from uav_tracking.tracking.tracks import Estimates

MAX_PAIRS = 1_000_000
"""The most pairs of a lone reading and a track in a step. The earliest readings are shed."""


def fuse_lone(
    tracks: Hypotheses, shown: np.ndarray, rows: np.ndarray, scan: np.ndarray, range_model: str
) -> np.ndarray:
    """Update the tracks at `shown` with lone `rows`. Returns the key that takes each, or −1."""
    own = tracks.estimates()[shown]
    key = np.full(len(rows), -1)
    reading, track = _claimed(rows, scan, own, range_model)
    if len(reading):
        rows, own, time = rows.take(reading), own[track], rows["time_offset"][reading].astype(float)
        position = own.positions_at(time)
        matrix, vector = linearize(rows, position, range_model, own.covariance).information()
        tracks.fuse(shown[track], time, position, matrix.T, vector.T)
        key[reading] = own.track
    return key


def _claimed(
    rows: np.ndarray, scan: np.ndarray, tracks: Estimates, range_model: str
) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the `rows` that are taken, and the row of `tracks` that takes each.

    Any reading of a scan may be false, spread evenly over a turn or out to its own value.
    """
    reading, track = np.divmod(np.arange(len(rows) * len(tracks.track)), len(tracks.track))
    paired, own = rows.take(reading), tracks[track]
    position = own.positions_at(paired["time_offset"])
    off, width = normalized_innovation(paired, position, own.covariance, range_model)
    fit = np.exp(-(off**2) / 2) / (np.sqrt(2 * np.pi) * width)
    angular = np.isin(rows["kind"], [code for code, k in kinds(range_model).items() if k.angular])
    source = np.unique(scan * MAX_KINDS + rows["kind"], return_inverse=True)[1]
    span = np.where(angular, 2 * np.pi, np.abs(rows["value"]) + rows["std"])
    density, seen = np.bincount(source)[source] / span, priors.DETECTION_PROBABILITY
    look = source[reading] * len(tracks.track) + track
    sure = np.ones(look.max() + 1)
    _, share = assign(seen * fit / density[reading], look, reading, sure, seen * sure)
    taken = (share > 0.9).nonzero()[0]
    once = (paired["sensor"][taken].astype(np.intp) * MAX_KINDS + paired["kind"][taken]) * len(sure)
    taken = taken[best_of_each(once + track[taken], -np.abs(paired["time_offset"][taken]))]
    return reading[taken], track[taken]
