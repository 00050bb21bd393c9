"""The class of each track: the one that its detections have mostly given."""

import collections
from typing import Any

import numpy as np

from uav_tracking.models.measurements import CLASS, UNNAMED
from uav_tracking.tracking.tracks import Classes, Tracked

NO_CLASS = -1
MAX_KEPT = 50_000
"""Past so many ids, the votes of the one that has gone longest without any are forgotten."""


def may_be_one(label: Any, other: Any) -> Any:
    """Whether things of these classes may be the same. Either may be an array."""
    return (label == other) | (label == NO_CLASS) | (other == NO_CLASS)


class Votes:
    def __init__(self) -> None:
        self._votes: dict[int, collections.Counter[int]] = {}
        self._winner: dict[int, int] = {}

    def count(self, tracked: Tracked) -> Classes:
        """Add a step's detections. Returns the classes of the ids that the step speaks of."""
        rows = tracked.rows
        notes = rows.compress((rows["kind"] == CLASS) & (rows["target"] != UNNAMED))
        for track, label in zip(notes["target"].tolist(), notes["value"].tolist(), strict=True):
            self._votes[track] = votes = self._votes.pop(track, None) or collections.Counter()
            votes[label := int(label)] += 1
            if votes[label] > votes[self._winner.setdefault(track, label)]:
                self._winner[track] = label
        while len(self._votes) > MAX_KEPT:
            del self._votes[oldest := next(iter(self._votes))], self._winner[oldest]
        if not self._winner:
            return {}
        ids = np.concatenate((tracked.estimates.track, tracked.last_seen.track, notes["target"]))
        return {each: self._winner[each] for each in ids.tolist() if each in self._winner}
