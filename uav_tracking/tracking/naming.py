"""The ids of a leader's tracks, kept in step with the control unit's.

Leaders do not confer. Each compares its tracks with the control unit's forecast, takes over the id
that a target already has there, and says which tracks should start anew or end.
"""

from dataclasses import replace

import numpy as np

from uav_tracking.config.settings import AirSettings
from uav_tracking.models.measurements import UNNAMED
from uav_tracking.tracking.association.associator import Association, Associator
from uav_tracking.tracking.classes import NO_CLASS, may_be_one
from uav_tracking.tracking.matching import SAME_TARGET, match, neighbours, separation
from uav_tracking.tracking.tracks import GROWTH_STEPS, Estimates, Tracked, among, growth

ASTRAY_SEPARATION = 36.0
"""The `separation` from a leader's track past which the control unit's has lost its target."""
TWIN_SEPARATION = 9.0
"""The `separation` within which a track that has an id gives it up for an older id."""
MAX_DISPUTES = 8
"""A track that has been astray for more steps than this takes a new id, as its old one must be
another target's. Each step of agreement takes a quarter of a step off that count."""
END_STEPS = 10
"""For how many steps the end of a track is repeated."""
ORPHAN_STEPS, NAMED_ORPHAN_STEPS = 10, 100
"""After how many steps a leader ends a track of the control unit's that nobody feeds: one without
a name, and one with."""
LEAST_VARIANCE_SHARE = 0.02
"""A target may have set off by less than its detections' noise. So a track that a lone drone
reports claims no more than this share of a detection's variance, and all of it when out of view."""


class Naming:
    def __init__(self, settings: AirSettings) -> None:
        self._associator = Associator(settings)
        self._is_alone = settings.coordination == "radio"
        self._first = self._next = settings.first_track
        self._ids: dict[int, int] = {}  # By key. A hidden track keeps its id, should it return.
        self._labels: dict[int, int] = {}  # By id: the class that it had here.
        self._disputes: dict[int, float] = {}
        self._shown: set[int] = set()
        self._remembered: set[int] = set()
        self._ending: dict[int, int] = {}  # How many more times each end is to be told.
        self._orphans: dict[int, tuple[float, int]] = {}  # Variance, and steps for which it grew.

    def step(
        self, rows: np.ndarray, step: int, lapse: float, forecast: Estimates, turn: tuple[int, int]
    ) -> Tracked:
        """Associate canonical `rows`, `lapse` periods on.

        New ids are `turn[0]` modulo `turn[1]`.
        """
        found = self._associator.step(rows, lapse)
        ids, astray = self._identify(found, forecast, *turn)
        if turn[1] > 1:
            found = self._deferring(found, among(ids, astray))
        rows, taken = rows.copy(), (found.key >= 0) & (rows["target"] == UNNAMED)
        rows["target"][taken] = ids[found.shown.track.searchsorted(found.key[taken])]
        rows["std"][taken] = found.std[taken]
        own = replace(found.shown, track=ids)[order := ids.argsort()]
        last = found.last_seen
        named = np.array([self._ids.get(key, -1) for key in last.track.tolist()], np.intp)
        last = replace(last, track=named, step=step - last.step).sorted()
        last, fed = last[last.track >= 0], rows["target"][~taken]
        fed, remembered = set(fed[fed != UNNAMED].tolist()), set(last.track.tolist())
        ended = self._ends(set(ids.tolist()), remembered, fed, forecast)
        assigned = found.assigned._replace(rows=rows)
        tracked = Tracked(rows, own, astray, ended, found.shed, last, found.searched, {}, assigned)
        if not self._is_alone:
            return tracked
        later = self._associator.later(found.shown.track[order], GROWTH_STEPS)
        coasting, gained = found.coasting[order], growth(own, later)
        least = found.usual[order] * np.where(coasting, 1, LEAST_VARIANCE_SHARE)
        own = own.widened(least / own.dimensions)
        return replace(tracked, estimates=own, growth=gained, coasting=coasting)

    def _deferring(self, found: Association, astray: np.ndarray) -> Association:
        """Another leader may be seeing a target that is out of this one's view.

        So such a track claims no more than one detection would, and goes if the control unit has
        its target elsewhere.
        """
        self._associator.forget(found.shown.track[astray & found.coasting])
        least = found.usual * found.coasting
        return replace(found, shown=found.shown.widened(least / found.shown.dimensions))

    def _identify(
        self, found: Association, forecast: Estimates, leader: int, leaders: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The id of each shown track, and those ids that have gone astray."""
        own, keys = found.shown, found.shown.track.tolist()
        self._next = max(self._next, int(forecast.track.max(initial=-1)) + 1)
        named = found.name != UNNAMED
        ids = np.where(named, found.name, np.array([self._ids.get(key, -1) for key in keys], int))
        theirs = forecast.of(ids)
        agreed = theirs.started & ((separation(own, theirs) < ASTRAY_SEPARATION) | named)
        free = forecast.started & ~among(forecast.track, ids[agreed | named])
        free &= forecast.track >= self._first
        self._adopt(ids, agreed, ~named, found, forecast, free.nonzero()[0])
        astray = among(ids, forecast.track[forecast.started]) & ~agreed
        self._disputes = {key: n - 0.25 for key, n in self._disputes.items() if n > 0.25}
        for row in astray.nonzero()[0].tolist():
            self._disputes[keys[row]] = self._disputes.get(keys[row], 0) + 1.25
            if self._disputes[keys[row]] > MAX_DISPUTES:
                ids[row], astray[row], self._disputes[keys[row]] = -1, False, 0
        for row in (ids < 0).nonzero()[0].tolist():
            ids[row] = self._next + (leader - self._next) % leaders
            self._next = int(ids[row]) + 1
        held, known = set(ids.tolist()), set(found.known.tolist())
        self._ids = {k: each for k, each in self._ids.items() if k in known and each not in held}
        self._ids.update(zip(keys, ids.tolist(), strict=True))
        if self._labels or (found.label != NO_CLASS).any():
            there = self._labels.keys() & forecast.track.tolist()
            self._labels = {each: self._labels[each] for each in there}
            self._labels.update(zip(ids.tolist(), found.label.tolist(), strict=True))
        return ids, ids[astray]

    def _adopt(
        self,
        ids: np.ndarray,
        agreed: np.ndarray,
        unnamed: np.ndarray,
        found: Association,
        forecast: Estimates,
        free: np.ndarray,
    ) -> None:
        """Give the ids of the forecast's `free` rows to the tracks that match, closest first."""
        if not len(free):
            return
        pairs = neighbours(forecast[free], found.shown)
        offered, rows = forecast.track[free[pairs.first]], pairs.second
        dropped = among(offered, [*self._ending, *self._shown])
        double = (pairs.separation < TWIN_SEPARATION) & (offered < ids[rows]) & ~dropped
        fits = unnamed[rows] & np.where(agreed[rows], double, pairs.separation < SAME_TARGET)
        labels = [self._labels.get(each, NO_CLASS) for each in offered.tolist()]
        fits &= may_be_one(np.array(labels, np.intp), found.label[rows])
        for theirs, row in match(pairs, fits).items():
            ids[ids == forecast.track[free[theirs]]] = -1
            ids[row], agreed[row] = forecast.track[free[theirs]], True

    def _ends(
        self, shown: set[int], remembered: set[int], fed: set[int], forecast: Estimates
    ) -> tuple[int, ...]:
        """The tracks just let go, until the control unit drops them; and those left to nobody."""
        variance = forecast.variance[forecast.started]
        there = dict(zip(forecast.track[forecast.started].tolist(), variance.tolist(), strict=True))
        ending = {each: n - 1 for each, n in self._ending.items() if n > 1 and each in there}
        ending |= dict.fromkeys(self._shown - shown | self._remembered - remembered, END_STEPS)
        orphans, held = {}, shown | fed
        for each in there.keys() - held:
            before, steps = self._orphans.get(each, (np.inf, 0))
            steps = steps + 1 if there[each] > before else 0
            orphans[each] = there[each], steps
            patience = ORPHAN_STEPS if each >= self._first else NAMED_ORPHAN_STEPS
            if steps >= patience and steps % ORPHAN_STEPS == 0:
                ending.setdefault(each, 1)
        self._ending = {each: n for each, n in ending.items() if each not in held}
        self._shown, self._remembered, self._orphans = shown, remembered, orphans
        return tuple(sorted(self._ending))
