"""The ground's picture: each drone's latest word on its tracks, and the targets that they make."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.tracking.fusion.combining import combined
from uav_tracking.tracking.fusion.grouping import Traits, grouped
from uav_tracking.tracking.fusion.identity import inherited
from uav_tracking.tracking.fusion.sources import (
    COASTING,
    ENDED,
    FRESH,
    REMEMBERED,
    Predicted,
    Sources,
)
from uav_tracking.tracking.tracks import Estimates, Searched, TrackTable, among, rows_of

MAX_GROWTH = 100.0
"""A source that has grown by more than this many times its variance could pass for any target."""
SILENT_CYCLES = 3
"""A track that misses one of its drone's cycles coasts. After so many it is no track."""
ENDED_TIME = 30.0
"""In s: how long an ended track keeps its id, should it return, and refuses late reports."""
SEARCHED_CHANCE, GRACE_TIME = 0.9, 2.0
"""A coasting track becomes a last-seen target when another drone has searched all round it with
this chance of detection, and has not reported it within so many seconds."""
REACH_CELLS = 4
"""In cells of its searched area: about how far a drone sees."""
_CORNERS = np.array(((-1, -1, 1, 1), (-1, 1, -1, 1)))[..., None]


class SenderTraits(NamedTuple):
    """One boot of one drone."""

    gnss_variance: tuple[float, float, float]
    cycle: float  # In s: it reports each of its tracks this often.
    lag: float  # How old its latest packet was when it came.
    memory: float
    contact: float  # For how many seconds in all it has been heard.


class Fused(NamedTuple):
    """The targets at one time."""

    estimates: Estimates
    growth: np.ndarray  # The variance on each axis that each gains in the time `ahead`.
    last_seen: Sources  # `track` holds their ids.
    classes: dict[int, int]


@dataclasses.dataclass(frozen=True)
class _Held(TrackTable):
    """Each drone's track, and the target that it is taken to be of."""

    source: Sources
    told: np.ndarray  # The time of the latest news of it.
    contact: np.ndarray  # Its sender's at that time.
    target: np.ndarray  # The id of the target that it is of, or −1 while it is new.
    since: np.ndarray  # When it took that id, or came back to it.
    outdated: np.ndarray  # Whether another drone has since seen its target go elsewhere.
    missed: np.ndarray  # When another drone searched its place since it was seen, or else ∞.

    @classmethod
    def of(cls, source: Sources, told: np.ndarray, contact: np.ndarray) -> "_Held":
        count = len(told)
        rest = np.full(count, -1), told, np.zeros(count, bool), np.full(count, np.inf)
        return cls(source.track, source, told, contact, *rest)


class FusedPicture:
    def __init__(self, first_track: int = 0) -> None:
        """Targets without a name get the ids from `first_track` on. Names below it are ids."""
        self._first = self._next = first_track
        self._held = _Held.of(Sources.none(), np.zeros(0), np.zeros(0))
        self._shown = np.zeros(0, np.int64)
        self.senders: list[SenderTraits] = []

    def hear(self, news: Sources) -> None:
        """For each track the latest news counts, in whatever order it comes.

        News of a track that is REMEMBERED or ENDED leaves its estimate as it was, if it had one.
        """
        order = np.lexsort((news.state, news.time, news.track))
        news = news[order[np.diff(news.track[order], append=-1) != 0]]
        contact = np.array([each.contact for each in self.senders])[news.sender]
        new, held = _Held.of(news, news.time.copy(), contact), self._held
        rows = rows_of(news.track, held.track)
        if (is_known := rows >= 0).any():
            own, old = new[is_known], held[rows[is_known]]
            said, before = own.source, old.source
            is_over, is_dated = said.state >= REMEMBERED, np.isin(said.state, (FRESH, REMEMBERED))
            for name in ("time", "mean", "velocity", "covariance", "pace", "variance"):
                getattr(said, name)[is_over] = getattr(before, name)[is_over]
            said.seen[~is_dated] = before.seen[~is_dated]
            said.class_id[:] = np.where(said.class_id < 0, before.class_id, said.class_id)
            own.target[:] = old.target
            own.since[:] = np.where(is_over | (before.state < REMEMBERED), old.since, own.since)
            own.outdated[:] = old.outdated & (said.state != FRESH)
            own.missed[:] = np.where(said.state == FRESH, np.inf, old.missed)
            is_later = own.told >= old.told
            held[rows[is_known][is_later]] = own[is_later]
        if not is_known.all():
            self._held = held.joined(new[~is_known]).sorted()

    def search(self, sender: int, time: float, place: Sequence[float], searched: Searched) -> None:
        """Take note of the coasting tracks that a `sender` at `place` should see, and does not."""
        held, source = self._held, self._held.source
        is_near = np.hypot(*(source.mean[:, :2] - place).T) < REACH_CELLS * searched.cell
        rows = (is_near & (source.state == COASTING) & (source.sender != sender)).nonzero()[0]
        if not len(rows):
            return
        own, gnss = source[rows], np.array([each.gnss_variance[0] for each in self.senders])
        margin = searched.cell / 2 + np.sqrt(own.variance + gnss[own.sender] + gnss[sender])
        x, y = own.mean.T[:2, None] + _CORNERS * margin
        found = held.target[(source.sender == sender) & (source.state <= COASTING)]
        is_searched = searched.at(x, y).min(axis=0) > SEARCHED_CHANCE
        rows = rows[is_searched & ~among(held.target[rows], found)]
        held.missed[rows] = np.minimum(held.missed[rows], time)

    def at(self, now: float, dimensions: int, ahead: float) -> Fused:
        state = self._forget(now)
        held, source = self._held, self._held.source
        gnss = np.array([each.gnss_variance for each in self.senders]).reshape(-1, 3)
        sources = dataclasses.replace(source, state=state).at(now, dimensions, gnss)
        self._identify(sources, state, now)

        is_fresh = np.isin(held.target, held.target[state == FRESH])
        held.outdated[:] |= is_fresh & (state == REMEMBERED)
        held.missed[is_fresh & (state != REMEMBERED)] = np.inf
        used = ((state <= np.where(is_fresh, FRESH, COASTING)) & ~held.outdated).nonzero()[0]
        self._shown, group = np.unique(held.target[used], return_inverse=True)
        estimates = combined(sources[used], group, self._shown)
        growth = np.full(len(self._shown), np.inf)
        later = source[used].at(now + ahead, dimensions, gnss).growth - sources.growth[used]
        np.minimum.at(growth, group, later.clip(0))

        kept = (state == REMEMBERED) & ~held.outdated & ~np.isin(held.target, self._shown)
        kept = kept.nonzero()[0][(-source.seen[kept]).argsort(kind="stable")]
        ids, latest = np.unique(held.target[kept], return_index=True)
        rows = np.append(kept, used)
        rows = rows[source.class_id[rows] >= 0]
        classes = dict(zip(held.target[rows].tolist(), source.class_id[rows].tolist(), strict=True))
        last_seen = dataclasses.replace(source[kept[latest]], track=ids)
        return Fused(estimates, growth, last_seen, classes)

    def targets_of(self, keys: np.ndarray) -> np.ndarray:
        """The ids that these sources had in the last step, or −1."""
        return np.append(self._held.target, -1)[rows_of(keys, self._held.track)]

    def _forget(self, now: float) -> np.ndarray:
        """Drop what is too old, and return the state of the rest.

        A silent drone's tracks become last-seen targets. But if a drone is heard and does not
        speak of a track, the news of its end was lost.
        """
        held, source = self._held, self._held.source
        limits = np.array([(s.cycle, s.lag, s.memory, s.contact) for s in self.senders])
        cycle, lag, memory, contact = limits.reshape(-1, 4)[source.sender].T
        patience, silence = SILENT_CYCLES * cycle, now - held.told - lag
        source.state[(source.state <= COASTING) & (contact - held.contact > patience)] = ENDED
        state = np.maximum(source.state, COASTING * (silence > cycle))
        is_lost = (silence > patience) | (now - held.missed >= GRACE_TIME)
        state = np.maximum(state, REMEMBERED * is_lost)
        kept = (state != REMEMBERED) | (now - source.seen <= memory)
        kept &= (state != ENDED) | (silence <= ENDED_TIME + patience)
        if not kept.all():
            self._held = held[kept]
        return state[kept]

    def _identify(self, sources: Predicted, state: np.ndarray, now: float) -> None:
        """Group the sources, and give each group its id. Those that take no part follow theirs."""
        held, source = self._held, self._held.source
        is_placed = sources.growth <= MAX_GROWTH * (source.variance + sources.gnss[:, 0])
        is_new = (held.target < 0) & (state != ENDED)
        # An ended track matters only as long as a new one might take its id.
        takes_part = is_placed & ~held.outdated & (held.target >= 0)
        takes_part &= (state != ENDED) | is_new.any()
        if not len(rows := (takes_part | is_new).nonzero()[0]):
            return
        age = (now - held.since[rows]) * ~is_new[rows]
        traits = Traits(
            held.target[rows], age, source.class_id[rows], source.name[rows], state[rows]
        )
        _, group = np.unique(grouped(sources[rows], traits), return_inverse=True)
        ids, olds, heirs, is_left = inherited(group, traits, self._shown)
        is_named = (traits.name >= 0) & (traits.name < self._first)
        ids[group[is_named]] = traits.name[is_named]
        unnamed = np.unique(group[(ids[group] < 0) & ~is_left])
        ids[unnamed] = self._next + np.arange(len(unnamed))
        self._next += len(unnamed)

        follows = rows_of(held.target, olds)
        target = np.where(follows >= 0, np.append(ids[heirs], 0)[follows], held.target)
        target[rows[~is_left]] = ids[group[~is_left]]
        held.outdated[rows[is_left]] = True
        held.since[target != held.target] = now
        held.target[:] = target
