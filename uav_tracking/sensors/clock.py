"""One timeline from the stamps of several sensors, any of which may be wrong.

`now` is always the receiver's time: a node's clock, or when a bag recorded a message. Stamps need
not agree with it, nor run at its speed.
"""

import dataclasses
import math
from typing import Any

LATE, AHEAD = 1.0, 0.5
"""A stamp is on the timeline within these seconds of the newest. Late scans keep their own times,
so a sensor that runs ahead by less than LATE pushes no other off."""
MAX_DELAY = 5.0
"""A sensor's scans may all come this many seconds late. Any later, its clock is taken to be off."""
QUIET = 1.0
"""A sensor has stopped after this many seconds without a scan, or three of its intervals."""
MUSTER = 0.5
"""Seconds for which the first sensor waits for the rest, if its clock is not the receiver's."""
MAX_LEAP = 60.0
"""When all clocks leap further ahead than this many seconds, a new timeline begins."""


def seconds(message: Any) -> float:
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


@dataclasses.dataclass(frozen=True)
class _Heard:
    """A sensor's latest scan."""

    stamp: float
    now: float
    gap: float = 0.0  # Since the stamp before.
    interval: float = 0.0  # The lesser of the last two gaps, so that one leap does not count.
    strays: int = 0  # Scans in a row that were off the timeline.

    @property
    def offset(self) -> float:
        return self.stamp - self.now

    @property
    def longest_delay(self) -> float:
        """Of others, if this leads. A stamp in the near future is wrong, and makes nobody late."""
        return LATE if LATE < self.offset <= MAX_DELAY + LATE else MAX_DELAY + AHEAD


class Clock:
    """It follows the clock that most sensors share; in a tie the receiver's, or the one it has."""

    def __init__(self, sensors: int) -> None:
        self.timelines = 0
        self._sensors = sensors
        self._heard: dict[int, _Heard] = {}
        self._newest = _Heard(math.nan, math.nan)
        self._first = math.inf
        self._reached: dict[int, float] = {}  # Each sensor's greatest stamp on this timeline.

    @property
    def offset(self) -> float:
        """Its time less the receiver's; 0 if a delay could explain that."""
        offset = self._newest.offset
        return offset if offset > LATE or offset < -MAX_DELAY else 0.0

    def admit(self, sensor: int, stamp: float, now: float) -> bool:
        """Whether a scan is on the timeline, which may be a new one from this scan on."""
        last, newest = self._heard.get(sensor, _Heard(stamp, now, strays=1)), self._newest
        gap = stamp - last.stamp
        heard = _Heard(stamp, now, gap, max(min(gap, last.gap), 0))
        # In a bag that is played fast, a slow sensor gains most of its interval with each scan.
        ahead = AHEAD + max(now - newest.now, 0) + (0 if last.strays else heard.interval)
        if abs(heard.offset) <= AHEAD and newest.offset < 0:  # Only late ones were heard so far.
            ahead += min(-newest.offset, MAX_DELAY)
        reached = self._reached.get(sensor, -math.inf)
        admitted = -newest.longest_delay <= stamp - newest.stamp <= ahead
        admitted &= stamp >= reached - LATE  # A late sensor's stamps do not go back.
        self._heard[sensor] = (
            heard if admitted else dataclasses.replace(heard, strays=last.strays + 1)
        )
        self._first = min(self._first, now)
        if not admitted and self._prevails(self._heard[sensor], now):
            if not 0 < stamp - newest.stamp <= MAX_LEAP:
                self.timelines, self._reached = self.timelines + 1, {}
            self._heard[sensor] = self._newest = heard
            self._reached[sensor] = stamp
            return True
        if admitted:
            self._reached[sensor] = max(reached, stamp)
            self._newest = heard if stamp > newest.stamp else newest
        return admitted

    def read(self, now: float, least: float) -> float:
        """The time on the timeline; NaN before there is one.

        A clock other than the receiver's may be slow or paused, so it is taken to run on only
        until the next scan is due, or for `least` seconds if that is more.
        """
        elapsed = max(now - self._newest.now, 0)
        if abs(self._newest.offset) > LATE:
            due = min((heard.interval for heard in self._alive(now) if not heard.strays), default=0)
            elapsed = min(elapsed, max(due, least))
        return self._newest.stamp + elapsed

    def silence(self, sensor: int, now: float) -> float:
        """Seconds since a sensor that has stopped was heard; infinite if never, 0 if it runs."""
        heard = self._heard.get(sensor)
        if heard is None:
            return math.inf
        quiet = abs(now - heard.now)
        return quiet if quiet > max(QUIET, 3 * heard.interval) else 0.0

    def _alive(self, now: float) -> list[_Heard]:
        return [heard for sensor, heard in self._heard.items() if not self.silence(sensor, now)]

    def _prevails(self, stray: _Heard, now: float) -> bool:
        alive = self._alive(now)

        def support(one: _Heard) -> tuple[int, bool, bool]:
            sharing = sum(-one.longest_delay <= each.offset - one.offset <= LATE for each in alive)
            return sharing, abs(one.offset) <= LATE, not one.strays

        if self.timelines:  # One wild stamp is no new clock.
            ready = stray.strays > 1 and 0 < stray.gap <= MAX_LEAP
        else:
            mustered = len(self._heard) == self._sensors or now > self._first + MUSTER
            ready = mustered or abs(stray.offset) <= LATE
        return ready and support(stray) == max(map(support, alive))
