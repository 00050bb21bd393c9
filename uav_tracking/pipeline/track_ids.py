"""The ids that a ground station shows for a swarm's tracks. None passes to another target.

They are the leaders' own, until a leader that has restarted, or a second swarm, uses one again.
"""

import collections
import dataclasses
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from uav_tracking.config.settings import RadioSettings
from uav_tracking.pipeline.hearing import GroundStep
from uav_tracking.tracking.matching import SAME_TARGET, neighbours, separation
from uav_tracking.tracking.tracks import Estimates, Tracks, TrackTable, Uplink, among

TableT = TypeVar("TableT", bound=TrackTable)
Said = TypeVar("Said", Tracks, Uplink)


@dataclasses.dataclass(frozen=True)
class _Fed(Estimates):
    """Each track as it was when a packet last spoke of it."""

    step: np.ndarray


class TrackIds:
    """Of one run. The runs of a flight share the set of ids that are `taken`."""

    def __init__(self, settings: RadioSettings, taken: set[int], shift: int) -> None:
        """`shift` is added to the run's steps, to give the flight's."""
        self._settings, self._taken, self.shift = settings, taken, shift
        self._shown: dict[int, int] = {}
        self._is_renamed = False
        self._fed: _Fed | None = None
        self._gaps: collections.deque[tuple[int, bool]] = collections.deque()
        self._gap = self._restart = -1  # The first steps of the latest that have been reached.

    def note_gap(self, first: int, is_restart: bool) -> None:
        """No packet came from step `first` on. With `is_restart` there are signs of why."""
        self._gaps.append((first, is_restart))

    def step(self, tracks: Tracks, uplinks: list[Uplink]) -> GroundStep:
        """A step of the run, in the ids and steps of the flight."""
        estimate = tracks.estimate
        fed = np.concatenate([np.zeros(0, np.intp), *(each.fed for each in uplinks)])
        self._give(each for each in np.unique(fed).tolist() if each not in self._shown)
        while self._gaps and self._gaps[0][0] <= tracks.step:
            self._gap, is_restart = self._gaps.popleft()
            self._restart = self._gap if is_restart else self._restart
        if self._settings.associates:
            fed = np.concatenate(
                [fed[:0], *(each.fed for each in uplinks if each.step >= self._gap)]
            )
            is_fed = estimate.started & among(estimate.track, fed)
            self._review(estimate[is_fed & (estimate.track >= self._settings.first_track)], tracks)
        if not self._is_renamed and not self.shift:
            return tracks, uplinks
        estimate, forecast = self._table(estimate), self._table(tracks.forecast)
        tracks = dataclasses.replace(self._renamed(tracks), estimate=estimate, forecast=forecast)
        return tracks, list(map(self._uplink, uplinks))

    def _give(self, ids: Iterable[int]) -> None:
        for track in ids:
            shown = track
            if track in self._taken:
                shown = max(*self._taken, self._settings.first_track - 1) + 1
                self._is_renamed = True
            self._shown[track] = shown
            self._taken.add(shown)

    def _review(self, new: Estimates, tracks: Tracks) -> None:
        """Give a new id to each track that is first fed after a gap, and is not where it was."""
        step, old = tracks.step, self._fed
        latest = _Fed(**vars(new), step=np.full(len(new.track), step))
        if old is not None:
            doubted = old[old.step < self._gap]
            if len(back := among(new.track, doubted.track).nonzero()[0]):
                self._give(new.track[back][~self._are_the_same(new[back], doubted, step)].tolist())
            latest = old[~among(old.track, new.track)].joined(latest)
        self._fed = latest.sorted()

    def _are_the_same(self, new: Estimates, old: _Fed, step: int) -> np.ndarray:
        """A target may have turned any way meanwhile. After a restart its id says nothing, so no
        other old track may fit it either."""
        lapse = (step - old.step) * self._settings.step_period
        spread = self._settings.process_noise * lapse + (old.velocity**2).sum(axis=1) * lapse**2 / 4
        old = old.widened(spread)
        own = old[old.track.searchsorted(new.track)]
        same, pairs = separation(new, own) < SAME_TARGET, neighbours(new, old)
        is_other = old.track[pairs.second] != new.track[pairs.first]
        rivalled = pairs.first[is_other & (pairs.separation < SAME_TARGET)]
        same[rivalled] &= own.step[rivalled] >= self._restart
        return same

    def _ids(self, ids: Iterable[int]) -> list[int]:
        ids = list(ids)
        self._give({track for track in ids if track not in self._shown})
        return [self._shown[track] for track in ids]

    def _table(self, table: TableT) -> TableT:
        track = np.array(self._ids(table.track.tolist()), np.intp)
        return dataclasses.replace(table, track=track).sorted()

    def _renamed(self, said: Said) -> Said:
        seen, classes = self._table(said.last_seen), said.classes
        return dataclasses.replace(
            said,
            step=said.step + self.shift,
            last_seen=dataclasses.replace(seen, step=seen.step + self.shift),
            classes=dict(zip(self._ids(classes), classes.values(), strict=True)),
        )

    def _uplink(self, said: Uplink) -> Uplink:
        rows = said.measurements.copy()
        rows["target"] = self._ids(rows["target"].tolist())
        return dataclasses.replace(
            self._renamed(said),
            measurements=rows,
            restart=tuple(self._ids(said.restart)),
            ended=tuple(self._ids(said.ended)),
            reports=said.reports and self._table(said.reports),
        )


def together(step: int, parts: Sequence[Tracks]) -> Tracks:
    """The tracks of several runs, whose ids differ, as those of one `step`."""
    if len(parts) == 1:
        return parts[0]

    def joined(tables: list[TableT]) -> TableT:
        return tables[0].joined(*tables[1:]).sorted()

    return Tracks(
        step,
        joined([each.estimate for each in parts]),
        joined([each.forecast for each in parts]),
        parts[0].leaders,
        joined([each.last_seen for each in parts]),
        {track: kind for each in parts for track, kind in each.classes.items()},
    )
