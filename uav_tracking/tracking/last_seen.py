"""How last-seen targets get from the leaders' memory into the control unit's.

A leader tells of one by ending its track and adding the place. An end without a place gives it up.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from uav_tracking.config.settings import FilterSettings, LeaderSettings
from uav_tracking.models.groups import best_of_each
from uav_tracking.tracking.roster import leader_bit, released
from uav_tracking.tracking.tracks import NONE_SEEN, LastSeen, Tracked, Uplink, among

Seen = TypeVar("Seen", bound=LastSeen)

ROUND_STEPS = 20
"""Where the link has room, every target has its turn within this many steps."""
IDLE_BYTES, BUSY_BYTES = 300, 1500
"""A leader earns one reminder, of about 12 bytes, for each IDLE_BYTES of its link_rate while it has
rate to spare, and otherwise for each BUSY_BYTES."""
SAVED_TURNS = 4
"""So many earned reminders are saved for targets whose place has not been told yet."""


@dataclasses.dataclass(frozen=True)
class _Queued(LastSeen):
    """The last-seen targets that a leader reminds the control unit of."""

    turn: np.ndarray  # The step of its latest turn. The least goes next.


class Reminders:
    """One leader's repeats, for a control unit that has missed the news or has restarted.

    Each turn names a target that is remembered, and one that was given up but is not yet so old
    that the control unit would have dropped it by itself.
    """

    def __init__(self, leader: int) -> None:
        self._leader, self._step, self._credit = leader, -1, float(SAVED_TURNS)
        self._queue = _Queued(**vars(NONE_SEEN), turn=NONE_SEEN.step)

    def due(
        self, step: int, tracked: Tracked, link_rate: int, has_spare: bool, settings: LeaderSettings
    ) -> list[int]:
        """The ids to end again in this step."""
        lapse, self._step, kept, queue = step - self._step, step, tracked.last_seen, self._queue
        if not kept and not queue:
            return []
        # New ones go first, as a busy link has left out their places. Joint leaders share them.
        sharers = settings.num_leaders if settings.coordination == "joint" else 1
        first = np.where((kept.track - self._leader) % sharers, step, -1)
        queue = queue[(step - queue.step) * settings.step_period <= settings.memory]
        self._queue = queue = _newest(queue.joined(_Queued(**vars(kept), turn=first)))
        is_kept = among(queue.track, kept.track)
        is_back = among(queue.track, np.append(tracked.estimates.track, tracked.rows["target"]))
        waits = ~among(queue.track, tracked.ended)
        groups = (waits & is_kept).nonzero()[0], (waits & ~is_kept & ~is_back).nonzero()[0]
        turns = math.ceil(max(map(len, groups)) / ROUND_STEPS)
        if link_rate:
            earned = lapse * settings.step_period * link_rate / 8
            earned /= IDLE_BYTES if has_spare else BUSY_BYTES
            self._credit = min(self._credit + earned, SAVED_TURNS + turns + 1)
            paid, new = int(self._credit), int((queue.turn[groups[0]] < 0).sum())
            turns = min(turns, paid, max(new, paid - SAVED_TURNS))
            self._credit -= turns
        rows = np.hstack([own[queue.turn[own].argsort(kind="stable")[:turns]] for own in groups])
        queue.turn[rows] = step
        return queue.track[rows].tolist()


@dataclasses.dataclass(frozen=True)
class Remembered(LastSeen):
    """The control unit's memory. Every method returns a new one, as a TrackFilter's does."""

    age: np.ndarray  # In step periods. Where steps are uneven, their numbers do not tell it.
    holders: np.ndarray  # A bit for each leader that has told of it and not given it up.

    @classmethod
    def told(cls, seen: LastSeen, step: int, leader: int) -> "Remembered":
        holders = np.full(len(seen.track), leader_bit(leader))
        return cls(seen.track, seen.position, seen.step, step - seen.step, holders)

    def advanced(
        self,
        lapse: float,
        uplinks: Sequence[Uplink],
        alive: Sequence[int],
        settings: FilterSettings,
    ) -> "Remembered":
        """`lapse` periods later. Of several leaders' sightings of a target the latest counts.

        A target goes when its track is fed again, when a leader gives it up and no other living
        leader holds it, or when it is older than `memory`.
        """
        news = [self.told(up.last_seen, up.step, up.leader) for up in uplinks if up.last_seen]
        if not self and not news:
            return self
        given_up = [(up.leader, list({*up.ended} - {*up.last_seen.track})) for up in uplinks]
        holders, gone = released(self.track, self.holders, given_up, alive)
        for uplink in uplinks:
            gone |= among(self.track, uplink.fed)
        kept = dataclasses.replace(self, age=self.age + lapse, holders=holders)[~gone]
        heard = kept.joined(*news)
        result = _newest(heard)
        np.bitwise_or.at(result.holders, result.track.searchsorted(heard.track), heard.holders)
        return result[result.age * settings.step_period <= settings.memory]

    def without(self, tracks: np.ndarray) -> LastSeen:
        """Those that are not among these ids, which some leader still holds as tracks."""
        if not self:
            return NONE_SEEN
        return LastSeen(self.track, self.position, self.step)[~among(self.track, tracks)]


def _newest(table: Seen) -> Seen:
    """A row for each id: its latest, and of equally late ones the first."""
    return table[best_of_each(table.track, table.step)]
