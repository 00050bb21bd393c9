"""How many bytes a leader may send in a step. It follows from the packets that it has sent."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

from uav_tracking.link.frames import Framing
from uav_tracking.link.units import Units

LEAST_BITS = 40
"""A packet with room for less is mostly overhead, so the leader saves up."""
ITEM_BYTES, TURN_BYTES = 6, 3
"""About the bytes of a measurement or a whole report, and how many more a whole report takes than a
brief one. A *turn* is the repeat of a track as a whole report, or of the sync."""
HEADROOM = 0.96
"""The share of the rate that a steady sender plans on, so that its bursts fit too."""


class Spent(NamedTuple):
    """What a leader sent in one step."""

    step: int
    size: int  # In bytes.
    measurements: int


def no_packets(units: Units) -> collections.deque[Spent]:
    """An empty record of a leader's packets, which keeps as many as an Allowance looks back on."""
    return collections.deque(maxlen=2 * units.window + 9)


class Allowance:
    def __init__(
        self, sent: Sequence[Spent], step: int, rate: int, units: Units, framing: Framing
    ) -> None:
        self._sent, self._step, self._bytes = sent, step, rate // 8
        self._window, self._cycle, self._framing = units.window, units.refresh_steps, framing
        self._starters = units.dimensions  # So many measurements start a track.
        self._last = max(step - units.window, sent[-1].step) if sent else step - units.window
        spent = sum(each.size for each in sent if each.step > step - units.window)
        self._left = self._bytes - spent
        self.limit = min(self._left, framing.largest)
        """The largest packet that keeps every second within the rate."""

    def steady(self, least: float, extra: int) -> int:
        """For bulletins: the bytes of all this step's packets, with `extra` ones on credit.

        A burst leaves a gap one second later, as the limit holds in every second. So little is
        saved up, unless a packet needs `least`, and a debt is paid off over several steps.
        """
        share = self._bytes / self._window * (HEADROOM if self._window > 1 else 1)
        credit = self._credit(share, max(2 * share, least + share))
        if credit < share and least <= share:
            credit = share + (credit - share) / 3
        return min(int(credit) + extra, self._left)

    def has_spare(self) -> bool:
        """Whether a quarter of the rate has lately gone unused."""
        steps = max(self._window, 4)
        spent = sum(each.size for each in self._sent if each.step >= self._step - steps)
        return spent <= 0.75 * self._bytes * steps / self._window

    def cap(self) -> int:
        """How many measurements fit, at what the last ones cost. A token bucket pays for them."""
        overhead, recent = self._framing.size(8), [each for each in self._sent if each.measurements]
        paid = sum(each.size - overhead for each in recent) + ITEM_BYTES
        cost = paid / (sum(each.measurements for each in recent) + 1)
        # Some of each second is kept back for the packets that turn out dearer than expected.
        share = (self._bytes - min(self._bytes / 20, 2 * cost)) / self._window
        least = min(overhead + self._starters * cost, 0.9 * self._bytes)
        room = min(self._credit(share, max(share, least) + 2 * cost), self.limit)
        return max(int((room - overhead) / cost), self._starters) if room >= least else 0

    def turns(self, items: int) -> int:
        """How many of these are due, so that each has its turn in a refresh cycle or sooner."""
        return self._since(self._last, self._turns_a_second(items)) if self._sent else 0

    def slot(self, items: int) -> tuple[int, int]:
        """For reports: the bytes of this step's packet, and the most that it has saved up for.

        Every second has the same pattern of sizes, which alone fills every second to the limit.
        The packets in which an item has its turn are larger, so that all report as finely.
        """
        turns = self._turns_a_second(items)
        own, saved = (
            self._since(last, self._bytes - TURN_BYTES * turns)
            + TURN_BYTES * self._since(last, turns)
            for last in (self._step - 1, self._last)
        )
        if own < (least := self._framing.size(LEAST_BITS)):
            own = min(saved, 2 * least) if saved >= least else 0
        return min(own, self.limit), min(saved, self.limit)

    def _credit(self, share: float, depth: float) -> float:
        """Of a token bucket that gains a `share` each step."""
        credit, spent = depth, 0
        for each in reversed(self._sent):
            spent += each.size
            credit = min(credit, depth + share * (self._step - each.step) - spent)
        return credit

    def _turns_a_second(self, items: int) -> int:
        """Turns take a tenth of the bytes if that is enough, and never over a third."""
        needed = math.ceil(items * self._window / self._cycle)
        ample = min(self._bytes // (12 * TURN_BYTES), items)
        return max(min(max(needed, ample), self._bytes // (3 * ITEM_BYTES)), 1)

    def _since(self, last: int, each_second: int) -> int:
        """The part of `each_second` that falls to the steps after `last`, up to this one."""
        window = self._window
        return (self._step + 1) * each_second // window - (last + 1) * each_second // window
