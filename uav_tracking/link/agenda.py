"""Which of a drone's tracks to report next: greedily, by the error that each bit takes away."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from uav_tracking.link.bulletin import Bulletin
from uav_tracking.link.shapes import trace
from uav_tracking.link.track_report import FINE, MAX_BACK, Base, Motion, brief, whole

CYCLE, BASE_TIME = 2.0, 1.0
"""In s: every track is reported once in a cycle, and a whole report is built on for so long."""
WHOLE_BITS, BRIEF_BITS = 60, 24
"""About what a report takes."""
LEAST_LOSS = 0.05
"""What a link is taken to lose at least, so that spare bits buy safety."""
NEGLIGIBLE = 0.01
"""A report that would take away less than this share of its track's variance is not sent."""


class Agenda:
    """It knows what the ground holds if it has lost nothing, and so how wrong that is."""

    def __init__(self, period: float, loss: float) -> None:
        self._period, self._loss = period, max(loss, LEAST_LOSS)
        self._told: dict[int, tuple[int, Motion]] = {}  # By track: the step of its last report.
        self._bases: dict[int, Base] = {}
        self.cycle, self.has_classes = 1, False

    @property
    def bases(self) -> dict[int, dict[int, Base]]:
        return {track: {base.step: base} for track, base in self._bases.items()}

    def told(self, step: int, said: Bulletin) -> None:
        self._told |= {track: (step, each) for track, each in said.reports.items()}
        self._bases |= said.bases

    def ranked(self, step: int, items: Mapping[int, Motion], rate: int) -> list[int]:
        """The tracks that are worth a report: new and overdue ones, then by gain for each bit."""
        self._told = {track: each for track, each in self._told.items() if track in items}
        self._bases = {track: each for track, each in self._bases.items() if track in items}
        self.has_classes = any(each.class_id >= 0 for each in items.values())
        # Turns take no more than a third of the rate.
        seconds = max(CYCLE, 3 * len(items) * WHOLE_BITS / rate)
        self.cycle = max(int(seconds / min(self._period, 1)), 1)
        ranks = []
        for track, item in items.items():
            then, told = self._told.get(track, (0, None))
            if not told or (told.coasting, told.class_id) != (item.coasting, item.class_id):
                ranks.append((math.inf, 0.0, track))
            elif step - then >= self.cycle:
                ranks.append((step - then, 0.0, track))
            elif gain := self._gain(step - then, item, told):
                bits = BRIEF_BITS if self._base(step, track, item) else WHOLE_BITS
                ranks.append((0, gain / bits, track))
        return [track for *_, track in sorted(ranks, reverse=True)]

    def reports(
        self, step: int, items: Mapping[int, Motion], tracks: list[int], fine: bool
    ) -> Iterator[tuple[int, str]]:
        """The bits of each, which are brief where they can be, unless they are to be `fine`."""
        for track in tracks:
            item = items[track]
            if not fine and (base := self._base(step, track, item)):
                yield track, brief(step, item, base)
            else:
                yield track, whole(item, FINE if fine else 1, self.has_classes)

    def _gain(self, age: int, item: Motion, told: Motion) -> float:
        """By how much a report lowers the ground's squared error, in this step and the next.

        That error is the drone's own variance plus the square of the gap between their estimates.
        The ground may also have lost the last report, and it weighs drones by their variances.
        """
        gap = np.subtract(item.mean, told.after(age))
        later = gap + item.velocity - told.velocity
        variance, before = trace(item.covariance), trace(told.covariance)
        growth = before * ((1 + age / told.pace) ** 3 - 1)
        gain = float(gap @ gap + later @ later) + self._loss * (growth + abs(variance - before))
        return gain if gain > NEGLIGIBLE * variance else 0.0

    def _base(self, step: int, track: int, item: Motion) -> Base | None:
        """Its last whole report, if that is recent and still describes it."""
        base = self._bases.get(track)
        if not base or step - base.step > min(BASE_TIME / self._period, MAX_BACK):
            return None
        ratio = trace(item.covariance) / trace(base.motion.covariance)
        is_same = (base.motion.coasting, base.motion.class_id) == (item.coasting, item.class_id)
        return base if is_same and 1 / 3 < ratio < 2 and item.pace > base.motion.pace / 4 else None
