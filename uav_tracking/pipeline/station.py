"""The ground station: a control unit that has only frames to tell it the time."""

import contextlib
from collections.abc import Callable, Iterator

from uav_tracking.config.links import MAX_DATAGRAM
from uav_tracking.config.settings import RadioSettings
from uav_tracking.link.bulletin import is_bulletin
from uav_tracking.link.frames import Framing
from uav_tracking.link.packet import MismatchError
from uav_tracking.pipeline.drones import Drones
from uav_tracking.pipeline.hearing import GroundStep, Hearing, Receipt
from uav_tracking.pipeline.swarms import Swarms

LEAST_FRAME = 4


class Station:
    """A flight's steps come out in order, each once. Times are on the station's own clock."""

    def __init__(
        self,
        settings: RadioSettings,
        key: bytes | Framing | None,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        """In place of the `key`, a Framing may check the frames."""
        self._framing = key if isinstance(key, Framing) else Framing(key)
        self.hearing = Hearing(say)
        self.counts = self.hearing.counts
        self._swarms = Swarms(settings, self._framing, self.hearing)
        self.drones = Drones(settings, self._framing, self.hearing)
        self.mismatch, self.mismatched = "", b""
        """Why the latest sender with another config or version is ignored, and its frame."""

    def hear(self, frame: bytes, now: float, source: str = "", overhead: int = 0) -> None:
        """`source` tells senders apart where the link can, and `overhead` is the link's bytes."""
        if self._take(frame, Receipt(now, source, len(frame) + overhead)):
            return
        # Another device's bytes on a plain line end up in front of the next frame.
        contexts = [(), *self._swarms.contexts()]
        for size in range(LEAST_FRAME, min(len(frame), MAX_DATAGRAM + 1)):
            end = frame[-size:]
            is_ours = self._framing.fits_any(end, contexts) or self.drones.expects(end, now)
            if is_ours and self._take(end, Receipt(now, source, size)):
                return
        self.counts["damaged"] += 1
        with contextlib.suppress(ValueError):
            self._swarms.hold(frame, Receipt(now, source, len(frame) + overhead))

    def steps(self, now: float) -> Iterator[GroundStep]:
        """Those that are due. Each is of the flight that `hearing` has as it comes out."""
        yield from self.drones.steps(now)
        yield from self._swarms.steps(now)
        self.hearing.name_the_silent(now)

    def _take(self, frame: bytes, receipt: Receipt) -> bool:
        """Whether the frame is sound, and then it has been counted."""
        try:
            side = self.drones if is_bulletin(self._framing.bits(frame)) else self._swarms
            return side.hear(frame, receipt)
        except MismatchError as error:
            self.counts["mismatched"] += 1
            self.mismatch, self.mismatched = str(error), frame
            return True
        except ValueError:
            return False
