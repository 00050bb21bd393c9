"""One leader among others that run elsewhere, and how it joins them under a link_rate."""

from collections.abc import Sequence

from uav_tracking.config.settings import LiveSettings
from uav_tracking.link.channel import Frame
from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.link import Sent
from uav_tracking.pipeline.sender import Sender
from uav_tracking.tracking.tracks import Scans

SETTLING_STEPS = 5
"""Steps for which a newcomer tracks in silence, until its tracks have taken the ids in use."""


class Member:
    """A `newcomer` first only listens, until each track of the others has come by whole.

    If it named tracks sooner, it would give out ids that mean other targets on the ground.
    """

    def __init__(self, air: Air, link: Sender, newcomer: bool) -> None:
        self._air, self.link, self.step = air, link, -1
        listens = link.units.refresh_steps + 1
        self.joining_steps = listens + SETTLING_STEPS
        # They count the steps that it has worked, as one that is held up hears nothing meanwhile.
        self._to_join = self.joining_steps * newcomer
        self._patience = self.joining_steps

    def send(
        self, scans: Scans, index: int, live: LiveSettings, past: Sequence[Frame]
    ) -> Sent | None:
        """`past` is the frames of earlier steps that are new to it, its own among them."""
        if self.step >= 0:
            self.link.hear(self.step, past)
        self.step = scans.step
        if self._to_join > SETTLING_STEPS:
            if past or not self._patience:
                self._to_join -= 1
            else:  # The others may be gone, or not yet discovered.
                self._patience -= 1
            return None
        (sent,) = self._air.step(scans, {index: live}, self.link)
        if self._to_join:
            self._to_join -= 1
            return None
        return sent
