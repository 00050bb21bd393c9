"""The link as a leader sees it, and the link whose budget is a count of measurements."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from uav_tracking.config.settings import LeaderSettings, LiveSettings
from uav_tracking.link.channel import Frame
from uav_tracking.tracking.tracks import Estimates, Scans, Tracked, Uplink


class Sent(NamedTuple):
    """What one leader sends in a step."""

    uplink: Uplink  # Under a link_rate only observers see this.
    frame: Frame  # Empty if there is no link_rate, or nothing to say.

    @property
    def carried(self) -> Uplink | Frame:
        return self.frame if self.uplink.live.link_rate else self.uplink


class Link(Protocol):
    """What Air needs of any link, whether its budget is measurements or bits."""

    alive: Collection[int]
    """The leaders that are known to be sending."""

    def forecast(self, scans: Scans) -> Estimates:
        """The control unit's tracks for the step of `scans`, as far as a leader can know them."""

    def caps(self, step: int, live: LiveSettings) -> np.ndarray | None:
        """How many measurements each leader has room for; None if `budget_fraction` decides."""

    def has_spare(self, leader: int, step: int, live: LiveSettings) -> bool:
        """Whether more can be said at no cost to the tracks."""

    def pack(
        self, uplinks: Sequence[Uplink], tracked: Tracked, forecast: Estimates, alive: list[int]
    ) -> list[Sent]: ...


class CountedLink:
    """It carries the chosen measurements as they are, and the control unit's forecast back."""

    def __init__(self, settings: LeaderSettings, prior: Estimates, step: int) -> None:
        """`prior` is what is known of the targets at `step`, before anything is heard."""
        self._settings = settings
        self.hear(prior, step, range(settings.num_leaders))

    def hear(self, forecast: Estimates, step: int, alive: Collection[int]) -> None:
        """Take the control unit's `forecast` for `step`, and the leaders that it hears."""
        self._forecast, self._step, self.alive = forecast, step, alive

    def forecast(self, scans: Scans) -> Estimates:
        return self._forecast.aged(scans.step - self._step, self._settings)

    def caps(self, step: int, live: LiveSettings) -> None:
        return None

    def has_spare(self, leader: int, step: int, live: LiveSettings) -> bool:
        return True

    def pack(
        self, uplinks: Sequence[Uplink], tracked: Tracked, forecast: Estimates, alive: list[int]
    ) -> list[Sent]:
        return [Sent(each, Frame(each.step, each.leader, b"")) for each in uplinks]
