"""All that a leader does in a step. It knows no ROS, no files and no truth."""

from collections.abc import Callable, Mapping

from uav_tracking.config.settings import AirSettings, LiveSettings
from uav_tracking.pipeline.link import Link, Sent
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
    ) -> None:
        self._given = settings, find_policy, audit
        self._tracker = LocalTracker(settings)
        self.chooser = Chooser(settings, find_policy, audit)

    def anew(self) -> "Air":
        """Another that knows no track, and adds to the same audit."""
        return Air(*self._given)

    def step(self, scans: Scans, leaders: Mapping[int, LiveSettings], link: Link) -> list[Sent]:
        """What each of `leaders` sends over `link`, under its own live settings."""
        settings = self.chooser.settings
        forecast, alive = link.forecast(scans), sorted({*link.alive, *leaders})
        # Leaders that hear different scans must not give out the same new ids.
        alone = settings.coordination in ("independent", "nearby")
        turn = (min(leaders, default=0), settings.num_leaders) if alone else (0, 1)
        fuses = any(live.policy == "fused" for live in leaders.values())

        tracked = self._tracker.step(scans, forecast, turn, keeps_tracks=fuses)
        uplinks = self.chooser.choose(
            scans, tracked, forecast, leaders, alive, link.caps, link.has_spare
        )
        return link.pack(uplinks, tracked, forecast, alive)
