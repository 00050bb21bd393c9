"""Which of a drone's tracks to report next: greedily, by the error that each bit takes away."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from uav_tracking.link.bulletin import Bulletin
from uav_tracking.link.shapes import trace
from uav_tracking.link.track_report import MAX_BACK, Report, TrackState, brief, whole

CYCLE_TIME = 3.0
"""In s: each track has a whole report this often, if a third of the rate is enough for that."""
MAX_CHAIN_LOSS = 0.2
"""Brief reports follow a whole one until the chance that one of them was lost is about this."""
WHOLE_BITS, BRIEF_BITS = 64, 20
"""About what a report takes."""
LEAST_DOUBT_WEIGHT = 0.05
"""What an error in the variance that the ground holds counts for at least, where an equal squared
error in its position counts 1."""
LEAST_GAIN = 0.03
"""A report that would take away less than this share of its track's variance is not sent."""


class Agenda:
    """It knows what the ground holds if it has lost nothing, and so how wrong that is."""

    def __init__(self, period: float, loss: float) -> None:
        self._period, self._loss = period, loss
        self._told: dict[int, Report] = {}
        self.cycle, self.has_classes = 1, False

    @property
    def bases(self) -> dict[int, dict[int, Report]]:
        return {track: {base.step: base} for track, base in self._told.items()}

    def told(self, said: Bulletin) -> None:
        self._told |= said.reports

    def ranked(self, step: int, items: Mapping[int, TrackState], rate: int) -> list[int]:
        """The tracks that are worth a report: new and overdue ones, then by gain for each bit."""
        self._told = {track: each for track, each in self._told.items() if track in items}
        self.has_classes = any(each.class_id >= 0 for each in items.values())
        # Turns take no more than a third of the rate.
        seconds = max(CYCLE_TIME, 3 * len(items) * WHOLE_BITS / rate)
        self.cycle = max(int(seconds / min(self._period, 1)), 1)
        ranks = []
        for track, item in items.items():
            if not (told := self._told.get(track)):
                ranks.append((math.inf, 0.0, track))
            elif step - told.whole >= self.cycle:
                ranks.append((step - told.whole, 0.0, track))
            elif gain := self._gain(step - told.step, item, told.motion):
                bits = BRIEF_BITS if self._base(step, track, item) else WHOLE_BITS
                ranks.append((0, gain / bits, track))
        return [track for *_, track in sorted(ranks, reverse=True)]

    def reports(
        self, step: int, items: Mapping[int, TrackState], tracks: list[int], parts: int = 0
    ) -> Iterator[tuple[int, str]]:
        """The bits of each, whole and in so many `parts`, or by default as brief as it can be."""
        for track in tracks:
            item = items[track]
            if not parts and (base := self._base(step, track, item)):
                yield track, brief(step, item, base)
            else:
                yield track, whole(item, parts or 1, self.has_classes)

    def _gain(self, age: int, item: TrackState, told: TrackState) -> float:
        """By how much a report lowers the ground's squared error, in this step and the next.

        That error is the drone's own variance plus the square of the gap between their estimates.
        The ground may also have lost the last report, and it weighs drones by their variances.
        """
        gap = np.subtract(item.mean, told.after(age))
        later = gap + item.velocity - told.velocity
        variance, before = trace(item.covariance), trace(told.covariance)
        growth = before * ((1 + age / told.pace) ** 3 - 1)
        doubt = growth + abs(variance - before)
        doubt += variance * ((told.coasting, told.class_id) != (item.coasting, item.class_id))
        error = float(gap @ gap + later @ later)
        is_worth = error + doubt > LEAST_GAIN * variance
        return (error + max(self._loss, LEAST_DOUBT_WEIGHT) * doubt) * is_worth

    def _base(self, step: int, track: int, item: TrackState) -> Report | None:
        """Its last report, if a brief one can build on that."""
        base = self._told.get(track)
        if not base or base.motion.class_id != item.class_id or step - base.step > MAX_BACK:
            return None
        age = step - base.whole
        is_overdue = age >= self.cycle or age * self._loss > MAX_CHAIN_LOSS
        if is_overdue or item.pace < base.motion.pace / 4:
            return None
        # A brief report can scale a covariance, but not turn or stretch it.
        ratio = trace(item.covariance) / trace(base.motion.covariance)
        stretch = np.linalg.solve(base.motion.covariance, item.covariance).trace() / ratio
        return base if 1 / 4 < ratio < 4 and stretch < 2 * len(item.mean) else None
