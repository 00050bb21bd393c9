"""The readings that an uplink carries to start a track at the control unit."""

import numpy as np

from uav_tracking.models.kinds import linearize
from uav_tracking.models.measurements import (
    BEARING,
    ELEVATION,
    RANGE,
    canonical,
    join,
    opens_detection,
)
from uav_tracking.models.places import placing_rows, rows_by_kind
from uav_tracking.tracking.tracks import Estimates, among


def starters(
    rows: np.ndarray,
    wanted: np.ndarray,
    leader: np.ndarray,
    room: np.ndarray,
    rng: np.random.Generator,
    piecemeal: bool,
    dimensions: int,
) -> np.ndarray:
    """Indices of the `wanted` rows to send: for each target, those of one detection that places it.

    With `piecemeal`, a target for which no such detection fits gets a few lone measurements,
    which the control unit collects over the steps.
    """
    room, picks, served, target = room.copy(), [], set(), rows["target"]
    placing = placing_rows(rows, dimensions)
    placing = placing[wanted[placing].all(axis=1)]
    # The nearest reading has the smallest error across the line of sight.
    first = rows.take(placing[:, 0])
    nearness = np.where(first["kind"] == ELEVATION, -np.abs(first["value"]), first["value"])
    for own in placing[nearness.argsort(kind="stable")].tolist():
        if target[own[0]] not in served and room[leader[own[0]]] >= len(own):
            room[leader[own[0]]] -= len(own)
            served.add(target[own[0]])
            picks += own
    if piecemeal:
        sent, order = np.zeros(int(target.max()) + 1, np.intp), rng.permutation(wanted.nonzero()[0])
        if dimensions > 2:  # Two whole lines of sight cross, where four loose angles may not.
            detection = opens_detection(rows).cumsum()
            order = order[rng.permutation(len(rows) + 1)[detection[order]].argsort(kind="stable")]
        for index in order.tolist():
            is_due = target[index] not in served and sent[target[index]] <= dimensions
            if is_due and room[leader[index]]:
                room[leader[index]] -= 1
                sent[target[index]] += 1
                picks.append(index)
    return np.array(picks, dtype=np.intp)


def with_distances(rows: np.ndarray, new: Estimates, range_model: str) -> np.ndarray:
    """Canonical `rows`, and a range for each of the leader's `new` tracks that none of them places.

    Such a track came from lines of sight that crossed, perhaps many steps apart. The range is the
    distance that the leader has found along one of them, so that one detection starts the track.
    """
    size = new.dimensions
    own = rows.compress(among(rows["target"], new.track))
    own = own.compress(~among(own["target"], own["target"][placing_rows(own, size)[:, 0]]))
    sights = rows_by_kind(own, BEARING, ELEVATION)[:, : size - 1]
    sights = sights[(sights >= 0).all(axis=1), 0]
    if not len(sights):
        return rows
    ranges = own.take(sights[np.unique(own["target"][sights], return_index=True)[1]])
    at = new.of(ranges["target"].astype(np.intp))
    ranges["kind"], ranges["value"], ranges["std"] = RANGE, 0, 0
    model = linearize(ranges, at.positions_at(ranges["time_offset"]), range_model)
    ranges["value"], ranges["std"] = -model.innovation, model.width(at.covariance)
    return canonical(join((rows, ranges)))
