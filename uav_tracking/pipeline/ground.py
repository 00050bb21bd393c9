"""All that the control unit does in a step. It knows no ROS, no files and no truth."""

from collections.abc import Sequence

from uav_tracking.config.settings import RadioSettings
from uav_tracking.link.channel import Frame
from uav_tracking.link.packet import Packet
from uav_tracking.link.receiver import Receiver
from uav_tracking.tracking.control_unit import ControlUnit
from uav_tracking.tracking.tracks import Estimates, Tracks, Uplink


class Ground:
    def __init__(
        self,
        settings: RadioSettings,
        key: bytes | None = None,
        prior: Estimates | None = None,
        max_delay: int = 0,
        strict: bool = False,
    ) -> None:
        """`prior` is the forecast for the first step. `max_delay` is as for ControlUnit, and
        `strict` as for Receiver."""
        self.receiver = Receiver(settings, key, strict)
        prior = prior or Estimates.none(settings.dimensions)
        self.control_unit, self._radios = ControlUnit(settings, prior, max_delay), None
        if settings.coordination == "radio":
            # Fusion needs parts of SciPy that are slow to import, and that other runs do not.
            from uav_tracking.pipeline.radios import Radios

            self._radios = Radios(settings, self.receiver, max_delay)

    def step(
        self,
        step: int,
        arrived: Sequence[Uplink | Frame | Packet],
        alive: Sequence[int],
        lapse: float | None = None,
    ) -> tuple[Tracks, list[Uplink]]:
        """The tracks at `step`, and the uplinks that were read from what `arrived` in it."""
        if self._radios:
            return self._radios.step(step, arrived, alive, lapse)
        uplinks = self.receiver.unpack(step, arrived)
        return self.control_unit.advance(step, uplinks, alive, lapse), uplinks
