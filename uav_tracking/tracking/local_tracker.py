"""What a leader makes of the scans that it hears: whose each reading is, and its own tracks."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from uav_tracking.config.settings import AirSettings
from uav_tracking.models.measurements import UNNAMED, canonical, measures
from uav_tracking.models.motion import at_step_time
from uav_tracking.tracking.classes import Votes
from uav_tracking.tracking.gate import Gate
from uav_tracking.tracking.iterated import iterated_update
from uav_tracking.tracking.track_filter import TrackFilter
from uav_tracking.tracking.tracks import (
    GROWTH_STEPS,
    Assigned,
    Estimates,
    Scans,
    Tracked,
    by_row,
    growth,
)

if TYPE_CHECKING:
    from uav_tracking.tracking.naming import Naming


class LocalTracker:
    """A target's name is a certain assignment. Readings without one are given to tracks by
    association, from the first step that has any."""

    def __init__(self, settings: AirSettings) -> None:
        self._settings, self._step = settings, -1
        self._gate, self._votes = Gate(settings), Votes()
        self._named: TrackFilter | None = None
        self._naming = None if settings.labelled else _naming(settings)

    def step(
        self, scans: Scans, forecast: Estimates, turn: tuple[int, int], keeps_tracks: bool
    ) -> Tracked:
        """`forecast` is the control unit's. New tracks get ids of `turn[0]` modulo `turn[1]`.

        Named readings need no tracks of the leader's own, unless it `keeps_tracks` to report.
        """
        rows = canonical(scans.measurements)
        lapse = max(scans.step - self._step, 1) if scans.lapse is None else scans.lapse
        self._step = scans.step
        if self._naming is None and (rows["target"] == UNNAMED).any():
            self._naming = _naming(self._settings)
        if self._naming:
            tracked = self._naming.step(rows, scans.step, lapse, forecast, turn)
        elif keeps_tracks:
            tracked = self._filter(rows, lapse, forecast)
        else:
            self._named, tracked = None, Tracked(rows, forecast, assigned=Assigned(rows))
        classes = self._votes.count(tracked)
        return replace(tracked, classes=classes) if classes else tracked

    def _filter(self, heard: np.ndarray, lapse: float, forecast: Estimates) -> Tracked:
        if self._named:
            tracks = self._named.predicted(lapse)
        else:
            tracks = TrackFilter.of(forecast, self._settings, iterated_update)
        rows, ids = by_row(heard.compress(measures(heard)), tracks.table.track)
        own = (tracks := tracks.with_ids(ids)).estimates()
        agrees, starts = self._gate.screen(at_step_time(rows, own.velocity), own)
        tracked = own.started.copy()
        tracked[rows["target"][starts]] = False
        tracks = tracks.fused(rows.compress(agrees | starts), tracked, self._step)
        self._named = tracks.without_wrecks(own := tracks.estimates())
        own = own[started := self._named.table.started]
        if self._settings.coordination != "radio":
            return Tracked(heard, own, assigned=Assigned(heard))
        later = tracks.model.reported(
            tracks.model.predict(tracks.table.state[started], GROWTH_STEPS)
        )
        return Tracked(
            heard, own, assigned=Assigned(heard), growth=growth(own, later), coasting=~own.started
        )


def _naming(settings: AirSettings) -> "Naming":
    # It needs SciPy, which is slow to import, and a labelled run does not.
    from uav_tracking.tracking.naming import Naming

    return Naming(settings)
