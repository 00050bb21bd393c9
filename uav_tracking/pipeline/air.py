"""All that a leader does in a step. It knows no ROS, no files and no truth."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from uav_tracking.config.settings import AirSettings, LiveSettings
from uav_tracking.models.measurements import SCAN
from uav_tracking.pipeline.link import Link, Sent
from uav_tracking.steering.pilot import Pilot
from uav_tracking.tracking.audit.evidence import Audit
from uav_tracking.tracking.chooser import Chooser
from uav_tracking.tracking.local_tracker import LocalTracker
from uav_tracking.tracking.policies.registry import Policy, load_policy
from uav_tracking.tracking.tracks import Scans


class Air:
    """Leaders that hear the same scans reach the same picks, so one object can speak for all."""

    def __init__(
        self,
        settings: AirSettings,
        find_policy: Callable[[str], Policy] = load_policy,
        audit: Audit | None = None,
        pilot: Pilot | None = None,
    ) -> None:
        self._settings, self._find_policy, self._audit = settings, find_policy, audit
        self.pilot = pilot
        self._tracker = LocalTracker(settings)
        self.chooser = Chooser(settings, find_policy, audit)

    def anew(self) -> "Air":
        """Another that knows no track, and adds to the same audit."""
        return Air(self._settings, self._find_policy, self._audit, self.pilot)

    def step(self, scans: Scans, leaders: Mapping[int, LiveSettings], link: Link) -> list[Sent]:
        """What each of `leaders` sends over `link`, under its own live settings."""
        settings, heard, rows = self.chooser.settings, scans, scans.measurements
        if not self._settings.associates and np.count_nonzero(places := rows["kind"] == SCAN):
            scans = replace(scans, measurements=rows.compress(~places))  # They are for the pilot.
        forecast, alive = link.forecast(scans), sorted({*link.alive, *leaders})
        # Leaders that hear different scans must not give out the same new ids.
        alone = settings.coordination in ("independent", "nearby")
        turn = (min(leaders, default=0), settings.num_leaders) if alone else (0, 1)
        fuses = any(live.policy == "fused" for live in leaders.values())

        tracked = self._tracker.step(scans, forecast, turn, keeps_tracks=fuses)
        uplinks = self.chooser.choose(
            scans, tracked, forecast, leaders, alive, link.caps, link.has_spare
        )
        sent = link.pack(uplinks, tracked, forecast, alive)
        if self.pilot and (legs := self.pilot.step(heard, tracked, leaders, alive)):
            return [Sent(replace(up, legs=legs[up.leader]), frame) for up, frame in sent]
        return sent
