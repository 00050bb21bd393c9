"""What a ground station knows of its links, whichever kind of packet they bring."""

import collections
import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from uav_tracking.tracking.tracks import Tracks, Uplink

SILENCE = 2.0
"""In s. A sender that has not been heard for this long, and two of its steps, is silent."""
MAX_LAG = 10.0
"""In s. A sender that is further behind the others has another clock, not a slower radio."""
ENOUGH_PACKETS = 3
"""Fewer packets than this may be strays, and change neither the flight nor a sender's clock."""
METER_TIME = 10.0
"""Seconds over which a link's rate and loss are measured."""
VERDICTS = ("accepted", "damaged", "repeated", "mismatched", "late")

GroundStep = tuple[Tracks, list[Uplink]]


class Receipt(NamedTuple):
    """How a frame came."""

    time: float  # On the station's clock, in s.
    source: str
    size: int  # In bytes, with what its link added.


@dataclasses.dataclass
class Meter:
    """The packets of one sender."""

    name: str
    period: float  # Of the sender's steps, in s.
    first: float
    heard: float
    packets: int = 0
    lost: int = 0
    longest_silence: float = 0.0
    is_missed: bool = False  # Whether its silence has been announced.
    _recent: collections.deque[tuple[float, int, int]] = dataclasses.field(
        default_factory=collections.deque
    )

    def add(self, receipt: Receipt, skipped: int, is_newest: bool) -> None:
        """`skipped` packets have gone missing since the last. It is −1 if this one fills a gap."""
        self.packets, self.lost = self.packets + 1, max(self.lost + skipped, 0)
        self._recent.append((receipt.time, receipt.size, skipped))
        while self._recent[0][0] <= receipt.time - self._window:
            self._recent.popleft()
        if is_newest:  # An old packet does not show that its sender is still there.
            self.longest_silence = max(self.longest_silence, receipt.time - self.heard)
            self.heard = max(self.heard, receipt.time)

    def is_silent(self, now: float) -> bool:
        return now >= self.heard + SILENCE + 2 * self.period

    def figures(self, now: float) -> tuple[float, float, float]:
        """The rate in bit/s and the share of packets lost, both lately, and the silence in s."""
        recent = [each for each in self._recent if each[0] > now - self._window]
        seconds = min(max(now - self.first + self.period, 1.0), self._window)
        lost = max(sum(skipped for _, _, skipped in recent), 0)
        loss = lost / (lost + len(recent)) if recent else 1.0
        return 8 * sum(size for _, size, _ in recent) / seconds, loss, max(now - self.heard, 0.0)

    @property
    def _window(self) -> float:
        return max(METER_TIME, ENOUGH_PACKETS * self.period)


class Hearing:
    """The counts of frames, each sender's meter, and the words for the person on the ground."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self.counts: collections.Counter[str] = collections.Counter()
        """Of the frames with each of the VERDICTS."""
        self.flight = 0
        """The number of the present flight, from 1."""
        self.meters: dict[int, Meter] = {}
        """Of the present flight's senders."""
        self.warnings: dict[str, str] = {}
        """By topic: what has been wrong in the present flight."""
        self._standing: set[str] = set()  # The topics of those that still hold.
        self._end: Callable[[], None] = lambda: None

    def is_idle(self, now: float) -> bool:
        return all(meter.is_silent(now) for meter in self.meters.values())

    def begin_flight(self, end: Callable[[], None]) -> None:
        """`end` will be called when the next one begins."""
        self._end()
        self.flight, self._end = self.flight + 1, end
        if self.flight > 1:
            self.meters, self.warnings, self._standing = {}, {}, set()
            self.say(f"a new flight has begun: flight {self.flight}")

    def warn(self, topic: str, text: str) -> None:
        """Once for each `topic`, until it is mended."""
        if topic not in self._standing:
            self._standing.add(topic)
            self.warnings[topic] = text
            self.say(text)

    def mend(self, topic: str, text: str) -> None:
        if topic in self._standing:
            self._standing.remove(topic)
            self.say(text)

    def standing(self) -> list[str]:
        """The warnings that still hold."""
        return [text for topic, text in self.warnings.items() if topic in self._standing]

    def warn_of_other_kind(self) -> None:
        self.warn(
            "kinds",
            "both a swarm and drones with radios of their own are sending, and only those that "
            "came first are followed: give the others another ground station",
        )

    def meter(self, sender: int, name: str, period: float, now: float) -> Meter:
        meter = self.meters.setdefault(sender, Meter(name, period, now, now))
        meter.period = period
        return meter

    def name_the_silent(self, now: float) -> None:
        for meter in self.meters.values() if now < math.inf else ():
            if meter.is_missed != meter.is_silent(now):
                meter.is_missed = not meter.is_missed
                self.say(f"{meter.name} is {'not heard' if meter.is_missed else 'heard again'}")
