"""Which detections made up each of the tracker's tracks, from before it was confirmed."""

import numpy as np

from uav_tracking.report.flight import FlightRecord

_BY_ID = 2**40
"""Added to an id, it gives a number that is no key."""


def pieces(flight: FlightRecord) -> list[np.ndarray]:
    """For each track that was ever shown, its detections in order of time."""
    found = flight.detections
    own = np.where(found.key >= 0, found.key, np.where(found.track >= 0, _BY_ID + found.track, -1))
    shown = found.track >= 0
    last_shown = dict(zip(own[shown].tolist(), found.step[shown].tolist(), strict=True))
    piece = np.where(np.isin(own, list(last_shown)), own, -1)

    heirs: dict[int, tuple[int, int]] = {}  # By key: until which step, and to which shown track.
    for step, old, new in reversed(flight.heirs):
        heir = heirs[new][1] if new in heirs else new
        if heir in last_shown and last_shown.get(old, step) <= step:
            heirs.setdefault(old, (step, heir))
    passed = np.isin(own, list(heirs)).nonzero()[0]
    until, heir_of = np.array([heirs[key] for key in own[passed].tolist()], int).reshape(-1, 2).T
    passed, heir_of = (each[found.step[passed] <= until] for each in (passed, heir_of))
    # A track that followed two guesses had a detection for each. The one that lasted was right.
    scan = flight.scan
    is_rival = np.isin(heir_of + 1j * scan[passed], piece + 1j * scan) & ~shown[passed]
    piece[passed] = np.where(is_rival, -1, heir_of)

    named = flight.is_named
    names = dict(zip(piece[named].tolist(), (_BY_ID + found.track[named]).tolist(), strict=True))
    keys, index = np.unique(piece, return_inverse=True)
    piece = np.array([names.get(key, key) for key in keys.tolist()], int)[index]
    piece[named] = _BY_ID + found.track[named]

    order = np.lexsort((found.time, found.step, piece))
    order = order[piece[order] >= 0]
    return np.split(order, np.diff(piece[order]).nonzero()[0] + 1) if len(order) else []
