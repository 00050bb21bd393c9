"""One timeline from the stamps of several sensors, any of which may be wrong.

`now` is always the receiver's time: a node's clock, or when a bag recorded a message. Stamps need
not agree with it, nor run at its speed.
"""

import dataclasses
import math
from typing import Any

LATE_MARGIN, AHEAD_MARGIN = 1.0, 0.5
"""In s: how far behind the newest stamp, and how far ahead, a stamp is still on the timeline. Late
scans keep their own times, so a sensor that is ahead by under LATE_MARGIN pushes no other off."""
MAX_DELAY = 5.0
"""A sensor's scans may all come this many seconds late. Any later, its clock is taken to be off."""
MAX_SILENCE = 1.0
"""A sensor has stopped after this many seconds without a scan, or three of its intervals."""
START_WAIT = 0.5
"""Seconds for which the first sensor waits for the rest, if its clock is not the receiver's."""
MAX_LEAP = 60.0
"""When all clocks leap further ahead than this many seconds, a new timeline begins."""


def seconds(message: Any) -> float:
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


@dataclasses.dataclass(frozen=True)
class _LatestScan:
    stamp: float
    now: float  # When it came.
    gap: float = 0.0  # Since the stamp before.
    interval: float = 0.0  # The lesser of the last two gaps, so that one leap does not count.
    strays: int = 0  # Scans in a row that were off the timeline.

    @property
    def offset(self) -> float:
        return self.stamp - self.now

    @property
    def longest_delay(self) -> float:
        """How far others may lag behind this scan. One stamped in the near future is wrong."""
        is_ahead = LATE_MARGIN < self.offset <= MAX_DELAY + LATE_MARGIN
        return LATE_MARGIN if is_ahead else MAX_DELAY + AHEAD_MARGIN


class Clock:
    """Follows the clock that most sensors share; in a tie the receiver's, or the one it has."""

    def __init__(self, sensors: int) -> None:
        self.timelines = 0
        self._sensors = sensors
        self._heard: dict[int, _LatestScan] = {}
        self._newest = _LatestScan(math.nan, math.nan)
        self._first = math.inf
        self._reached: dict[int, float] = {}  # Each sensor's greatest stamp on this timeline.

    @property
    def offset(self) -> float:
        """Its time less the receiver's; 0 if a delay could explain that."""
        offset = self._newest.offset
        return offset if offset > LATE_MARGIN or offset < -MAX_DELAY else 0.0

    def admit(self, sensor: int, stamp: float, now: float) -> bool:
        """Whether a scan is on the timeline, which may be a new one from this scan on."""
        last, newest = self._heard.get(sensor, _LatestScan(stamp, now, strays=1)), self._newest
        gap = stamp - last.stamp
        heard = _LatestScan(stamp, now, gap, max(min(gap, last.gap), 0))
        # In a bag that is played fast, a slow sensor gains most of its interval with each scan.
        ahead = AHEAD_MARGIN + max(now - newest.now, 0) + (0 if last.strays else heard.interval)
        if abs(heard.offset) <= AHEAD_MARGIN and newest.offset < 0:  # All so far came late.
            ahead += min(-newest.offset, MAX_DELAY)
        reached = self._reached.get(sensor, -math.inf)
        admitted = -newest.longest_delay <= stamp - newest.stamp <= ahead
        admitted &= stamp >= reached - LATE_MARGIN  # A late sensor's stamps do not go back.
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
        if abs(self._newest.offset) > LATE_MARGIN:
            due = min((heard.interval for heard in self._alive(now) if not heard.strays), default=0)
            elapsed = min(elapsed, max(due, least))
        return self._newest.stamp + elapsed

    def silence(self, sensor: int, now: float) -> float:
        """Seconds since a sensor that has stopped was heard; infinite if never, 0 if it runs."""
        heard = self._heard.get(sensor)
        if heard is None:
            return math.inf
        quiet = abs(now - heard.now)
        return quiet if quiet > max(MAX_SILENCE, 3 * heard.interval) else 0.0

    def _alive(self, now: float) -> list[_LatestScan]:
        return [heard for sensor, heard in self._heard.items() if not self.silence(sensor, now)]

    def _prevails(self, stray: _LatestScan, now: float) -> bool:
        alive = self._alive(now)

        def support(one: _LatestScan) -> tuple[int, bool, bool]:
            leads = (each.offset - one.offset for each in alive)
            sharing = sum(-one.longest_delay <= lead <= LATE_MARGIN for lead in leads)
            return sharing, abs(one.offset) <= LATE_MARGIN, not one.strays

        if self.timelines:  # One wild stamp is no new clock.
            ready = stray.strays > 1 and 0 < stray.gap <= MAX_LEAP
        else:
            mustered = len(self._heard) == self._sensors or now > self._first + START_WAIT
            ready = mustered or abs(stray.offset) <= LATE_MARGIN
        return ready and support(stray) == max(map(support, alive))
