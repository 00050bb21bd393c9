"""The control unit: it keeps a track of each target from what the uplinks carry."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.measurements import canonical, join
from uav_tracking.tracking.ekf import update
from uav_tracking.tracking.last_seen import Remembered
from uav_tracking.tracking.roster import restarted, weeded, with_reports
from uav_tracking.tracking.track_filter import TrackFilter
from uav_tracking.tracking.tracks import NONE_SEEN, Estimates, Tracks, Uplink, by_row


@dataclasses.dataclass
class _PastStep:
    """What it takes to filter a step again, when one of its uplinks comes late."""

    step: int
    lapse: float
    predicted: TrackFilter
    remembered: Remembered  # As the step before left it.
    uplinks: list[Uplink]
    leaders: Sequence[int]

    def fused(self) -> TrackFilter:
        tracks, uplinks = self.predicted, self.uplinks
        rows = canonical(join(uplink.measurements for uplink in uplinks))
        ids, reported = tracks.table.track, [each.reports.track for each in uplinks if each.reports]
        rows, ids = by_row(rows, np.union1d(ids, np.hstack(reported)) if reported else ids)
        tracks = with_reports(tracks.with_ids(ids), uplinks)
        tracks, tracked = restarted(tracks, uplinks, rows)
        tracks = tracks.fused(rows, tracked, self.step)
        return weeded(tracks, self.predicted.table, uplinks, self.leaders, self.step)


class ControlUnit:
    """Filters step by step. An uplink up to `max_delay` steps late is fused at its own step."""

    def __init__(self, settings: FilterSettings, prior: Estimates, max_delay: int = 0) -> None:
        """`prior` is the forecast for the first step."""
        self._latest = self._next = TrackFilter.of(prior, settings, update)
        self._forecast = self._next.estimates()
        self._remembered = Remembered.told(NONE_SEEN, 0, 0)
        self._classes: dict[int, int] = {}
        self._history: collections.deque[_PastStep] = collections.deque(maxlen=max_delay + 1)

    def forecast(self, step: int, lapse: float | None = None) -> Estimates:
        """The estimates at `step`, if nothing more arrives. `lapse` is as for `advance`."""
        lapse = self._lapse(step, lapse)
        return self._forecast if lapse == 1 else self._latest.predicted(lapse).estimates()

    def advance(
        self,
        step: int,
        arrived: Sequence[Uplink],
        leaders: Sequence[int],
        lapse: float | None = None,
    ) -> Tracks:
        """The tracks at `step`. Steps must increase, and may skip.

        Where steps are uneven, `lapse` is the time since the last one, in step periods.
        """
        lapse = self._lapse(step, lapse)
        predicted = self._next if lapse == 1 else self._latest.predicted(lapse)
        self._history.append(_PastStep(step, lapse, predicted, self._remembered, [], leaders))
        first = min((uplink.step for uplink in arrived), default=step)
        for place, entry in enumerate([each for each in self._history if each.step >= first]):
            if place:
                entry.predicted = self._latest.predicted(entry.lapse)
                entry.remembered = self._remembered
            entry.uplinks += [uplink for uplink in arrived if uplink.step == entry.step]
            self._latest = entry.fused()
            self._remembered = entry.remembered.advanced(
                entry.lapse, entry.uplinks, entry.leaders, self._latest.settings
            )
        estimate = self._conclude()
        if (sound := self._latest.without_wrecks(estimate, self._forecast)) is not self._latest:
            self._latest = sound
            estimate = self._conclude()
        last_seen = self._remembered.without(estimate.track[estimate.started])
        for uplink in arrived:
            self._classes.update(uplink.classes)
        if self._classes:
            ids = np.append(estimate.track, last_seen.track).tolist()
            self._classes = {each: self._classes[each] for each in ids if each in self._classes}
        classes = dict(self._classes)
        return Tracks(step, estimate, self._forecast, tuple(leaders), last_seen, classes)

    def _conclude(self) -> Estimates:
        self._next = self._latest.predicted(1)
        self._forecast = self._next.estimates()
        return self._latest.estimates()

    def _lapse(self, step: int, lapse: float | None) -> float:
        if lapse is not None:
            return lapse
        return step - self._history[-1].step if self._history else 1
