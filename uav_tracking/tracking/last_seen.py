"""How last-seen targets get from the leaders' memory into the control unit's.

A leader tells of one by ending its track and adding the place. An end without a place gives it up.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from uav_tracking.config.settings import FilterSettings
from uav_tracking.tracking.roster import leader_bit
from uav_tracking.tracking.tracks import NONE_SEEN, LastSeen, Tracked, Uplink

Seen = TypeVar("Seen", bound=LastSeen)

ROUND_STEPS = 20
"""Where the link has room, every target has its turn within this many steps."""
TURN_BYTES = 600
"""A link_rate pays for one turn in this many bytes, of which the turn takes about 12."""


class Reminders:
    """One leader's repeats, for a control unit that has missed the news or has restarted.

    Each turn names a target that is remembered, and one that was given up but is not yet so old
    that the control unit would have dropped it by itself.
    """

    def __init__(self) -> None:
        self._step, self._credit = -1, 0.0
        self._ever = NONE_SEEN
        self._latest = [-1, -1]  # The ids that had the last turn.

    def due(
        self, step: int, tracked: Tracked, link_rate: int, settings: FilterSettings
    ) -> list[int]:
        """The ids to end again in this step."""
        lapse, self._step = step - self._step, step
        kept = tracked.last_seen.track
        if not tracked.last_seen and not self._ever:
            return []
        ever = self._ever[(step - self._ever.step) * settings.step_period <= settings.memory]
        self._ever = _newest(ever.joined(tracked.last_seen))
        held = np.concatenate((kept, tracked.estimates.track, tracked.rows["target"]))
        given_up = self._ever.track[~np.isin(self._ever.track, held)]
        turns = math.ceil(max(len(kept), len(given_up)) / ROUND_STEPS)
        if link_rate:
            earned = lapse * settings.step_period * link_rate / (8 * TURN_BYTES)
            self._credit = min(self._credit + earned, turns + 1)
            turns = min(turns, int(self._credit))
            self._credit -= turns
        due = []
        for kind, ids in enumerate((kept, given_up)):
            if own := np.roll(ids, -ids.searchsorted(self._latest[kind], "right"))[:turns].tolist():
                due += own
                self._latest[kind] = own[-1]
        return due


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
        holders, ended, fed = self.holders.copy(), *np.zeros((2, len(self)), bool)
        for uplink in uplinks:
            fed |= np.isin(self.track, uplink.fed)
            given_up = np.isin(self.track, list({*uplink.ended} - {*uplink.last_seen.track}))
            holders[given_up] &= ~leader_bit(uplink.leader)
            ended |= given_up
        gone = fed | ended & (holders & sum(set(map(leader_bit, alive))) == 0)
        heard = dataclasses.replace(self, age=self.age + lapse, holders=holders)[~gone].joined(
            *news
        )
        result = _newest(heard)
        np.bitwise_or.at(result.holders, result.track.searchsorted(heard.track), heard.holders)
        return result[result.age * settings.step_period <= settings.memory]

    def without(self, tracks: np.ndarray) -> LastSeen:
        """Those that are not among these ids, which some leader still holds as tracks."""
        if not self:
            return NONE_SEEN
        return LastSeen(self.track, self.position, self.step)[~np.isin(self.track, tracks)]


def _newest(table: Seen) -> Seen:
    """A row for each id: its latest, and of equally late ones the first."""
    order = (-table.step).argsort(kind="stable")
    return table[order[np.unique(table.track[order], return_index=True)[1]]]
